"""The options of an autoscaler that `aimd tune` may change, and their ranges."""

import re
from collections.abc import Mapping, Sequence
from math import ceil, inf
from typing import Any

import numpy as np

from aimd_lab.experiments.search.settings import MAX_KNOBS, Setting, parse_values
from aimd_lab.scenarios.plan import Plan
from aimd_shared.control.ranges import Choice, Range, Ranges, SearchContext
from aimd_shared.control.registry import policy_class
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario import Scenario

Varied = Mapping[str, str | Sequence[Any]]
"""For each option, `LOW..HIGH` or the values to choose from."""
_PEAK_WINDOW_S = 5.0


def scaler_traits(policy: str) -> ScalingTraits:
    traits: ScalingTraits = policy_class("scaling", policy).traits
    return traits


def usual_knobs(plan: Plan, latency_s: float) -> Ranges:
    """The policy's own ranges, and `min`. That is never lowered, since it may be there for availability."""
    scaling = plan.scenario.scaling
    assert scaling is not None and scaling.policy is not None
    capacity = plan.scenario.replica_capacity()
    spec = plan.scenario.scaling_spec()
    peak = min(_peak_replicas(plan, capacity, latency_s), spec.max)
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


def _peak_replicas(plan: Plan, capacity: float, latency_s: float) -> int:
    """Enough replicas to serve the busiest few seconds with 20% to spare."""
    times, sizes = np.array([(0.0, 0.0), *plan.schedule]).T
    window_s = min(latency_s, _PEAK_WINDOW_S)
    work = np.append(0.0, np.cumsum(sizes))
    busiest = (work[np.searchsorted(times, times + window_s)] - work[:-1]).max()
    return 1 if capacity == inf else ceil(1.2 * busiest / window_s / capacity)
