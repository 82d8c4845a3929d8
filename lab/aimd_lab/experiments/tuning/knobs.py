"""The options of an autoscaler that `aimd tune` may change, and their ranges."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from aimd_lab.experiments.search.settings import MAX_KNOBS, Setting, parse_values
from aimd_lab.scenarios.manifests.editing import EditableManifest
from aimd_shared.control.ranges import Choice, Range, Ranges, SearchContext
from aimd_shared.control.registry import policy_class
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario import Scenario

Varied = Mapping[str, str | Sequence[Any]]
"""For each option, `LOW..HIGH` or the values to choose from."""


def scaler_traits(policy: str) -> ScalingTraits:
    traits: ScalingTraits = policy_class("scaling", policy).traits
    return traits


def usual_knobs(scenario: Scenario, latency_s: float, peak_replicas: int) -> Ranges:
    """The policy's own ranges, and `min`. That is never lowered, since it may be there for availability."""
    scaling = scenario.scaling
    assert scaling is not None and scaling.policy is not None
    capacity = scenario.replica_capacity()
    spec = scenario.scaling_spec()
    peak = min(peak_replicas, spec.max)
    context = SearchContext(
        scaling.options or {}, capacity, latency_s, spec.min, peak, spec.cores, spec.cores_used(capacity)
    )
    knobs = dict(policy_class("scaling", scaling.policy).manifest_ranges(context))
    if not knobs:
        raise SettingError(f"name the options of {scaling.policy} to tune, as in --vary seconds=0.5..10")
    if scaler_traits(scaling.policy).count_option == "min" and peak > spec.min:
        knobs["min"] = Range(spec.min, peak)
    return knobs


def varied_knobs(varied: Varied) -> Ranges:
    """The ranges that the user gave. A key may be written in full, as `scaling.options.target`."""
    if len(varied) > MAX_KNOBS:
        raise SettingError(f"at most {MAX_KNOBS} options can be varied, got {len(varied)}")
    named = {re.sub(r"^scaling\.(options\.)?", "", key): given for key, given in varied.items()}
    return {key: _knob(key, given) for key, given in named.items()}


def as_keys(scenario: Scenario, setting: Setting) -> dict[str, Any]:
    """A setting as keys of the scenario. The run starts at the new minimum, as a real cluster would."""
    assert scenario.scaling is not None and scenario.scaling.policy is not None
    keys = {
        f"scaling.{key}" if key in ("min", "max", "startup") else f"scaling.options.{key}": value
        for key, value in setting.items()
    }
    least = setting.get(scaler_traits(scenario.scaling.policy).count_option)
    if type(least) is int and least > scenario.workers[0].count and not scenario.events:
        keys["workers[1].count"] = least
    return keys


def _knob(key: str, given: str | Sequence[Any]) -> Range | Choice:
    values = parse_values(key, given) if isinstance(given, str) else given
    if isinstance(values, Range):
        return values
    if not isinstance(values, Sequence) or not values:
        raise SettingError(f"{key} needs a list of values or a range such as '1..9', got {shown(given)}")
    return Choice(list(values))


def settable_knobs(manifest: EditableManifest, knobs: Ranges) -> tuple[Ranges, dict[str, str]]:
    """Those that the manifest can hold, and for each of the others the reason why it cannot."""
    reasons = {
        key: reason
        for key, knob in knobs.items()
        if (reason := manifest.why_not_settable(key, [knob.value_at(place) for place in (0.0, 0.5, 1.0)]))
    }
    return {key: knob for key, knob in knobs.items() if key not in reasons}, reasons


def within_manifest(manifest: EditableManifest, knobs: Ranges) -> Ranges:
    """The usual ranges, with the manifest's own values in them.

    KEDA may idle at zero and still have a minimum while it is active. That is not lowered either.
    """
    fitted = dict(knobs)
    for key, knob in knobs.items():
        if (current := manifest.current(key)) is None:
            continue
        if isinstance(knob, Choice):
            fitted[key] = Choice(sorted({*knob.values, current}))
        elif key == "min":
            fitted[key] = Range(current, knob.high) if current < knob.high else Choice([current])
        elif not knob.low <= current <= knob.high:
            fitted[key] = Range(min(knob.low, current), max(knob.high, current))
    return fitted
