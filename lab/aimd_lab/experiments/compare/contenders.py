"""Who takes part in a comparison: a pair of policies, and the options that are swept along its curve."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import Any

from aimd_shared.control.allocation.adaptive import DEFAULT_HEADROOM
from aimd_shared.errors import SettingError, suggest
from aimd_shared.scenario import Scenario

MAX_SETTINGS = 200
_ADMISSION_PREFIX = "admission."
_FAST_PERIOD_S = 0.5
"""As often as the adaptive policy plans. Every other window shrinks by the same factor."""


@dataclass(frozen=True)
class Contender:
    name: str
    admission: str
    allocation: str
    options: Mapping[str, Any] = field(default_factory=dict)
    """The allocation policy's, and the admission policy's as `admission.NAME`."""
    swept: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def settings(self) -> list[dict[str, Any]]:
        return [dict(zip(self.swept, values, strict=True)) for values in product(*self.swept.values())]

    def applied_to(self, scenario: Scenario, setting: Mapping[str, Any]) -> Scenario:
        admission = {"seed": scenario.seed} if self.admission == "two-choices" else {}
        allocation = {}
        for key, value in {**self.options, **setting}.items():
            if key.startswith(_ADMISSION_PREFIX):
                admission[key.removeprefix(_ADMISSION_PREFIX)] = value
            else:
                allocation[key] = value
        try:
            changed = scenario.with_changes(
                admission=self.admission,
                allocation=self.allocation,
                admission_options=admission,
                allocation_options=allocation,
            )
            # Checking a scenario leaves a user's own classes alone.
            changed.admission_policy()
            changed.allocation_policy(changed.worker_specs()[0])
        except SettingError as error:
            raise SettingError(f"policy {self.name!r}: {error}") from None
        return changed


def _autoscalers() -> list[Contender]:
    found = []
    for name, metric, targets, fast_window_s in (
        ("hpa", "busy", (0.5, 0.65, 0.8, 0.9), 10.0),
        ("hpa-rps", "rps", (0.5, 0.7, 0.85, 1.0), 10.0),
        ("kpa", "concurrency", (0.5, 0.7, 0.85, 1.0), 15.0),
        ("kpa-rps", "rps", (0.5, 0.7, 0.85, 1.0), 15.0),
    ):
        usual = Contender(name, "shortest-queue", name[:3], {"metric": metric}, {"target": targets})
        fast = {"metric": metric, "period": _FAST_PERIOD_S, "window": fast_window_s}
        found += [usual, replace(usual, name=f"{name}-fast", options=fast)]
    return found


PRESETS = {
    contender.name: contender
    for contender in (
        Contender("paper", "aimd", "tangent"),
        Contender("adaptive", "adaptive", "adaptive", swept={"headroom": (0.0, DEFAULT_HEADROOM, 0.5)}),
        *_autoscalers(),
        Contender("static", "shortest-queue", "static"),
    )
}
_LIVE_PRESETS = ("paper", "adaptive", "hpa", "kpa")


def choose_contenders(
    scenario: Scenario, texts: Sequence[str], *, live: bool = False, limited: bool = False
) -> list[Contender]:
    """Those that `texts` name, or the usual field.

    Live runs take real time, so their presets are not swept. `limited` promises every worker a max_rate.
    """
    presets = {name: replace(preset, swept={}) if live else preset for name, preset in PRESETS.items()}
    own = _contender_of(scenario)
    if texts:
        return [_parse(text, presets | {own.name: own}) for text in dict.fromkeys(texts)]
    can_be_static = limited or all(group.max_rate for group in scenario.workers)
    names = _LIVE_PRESETS if live else [name for name in presets if name != "static" or can_be_static]
    chosen = [presets[name] for name in names]
    is_preset = (own.admission, own.allocation) in (("aimd", "tangent"), ("adaptive", "adaptive"))
    return chosen if is_preset and not own.options else [own, *chosen]


def _contender_of(scenario: Scenario) -> Contender:
    options = {_ADMISSION_PREFIX + key: value for key, value in scenario.admission_options.items()}
    return Contender(
        "scenario", scenario.admission, scenario.allocation, options | scenario.allocation_options
    )


def _parse(text: str, presets: Mapping[str, Contender]) -> Contender:
    """`PRESET` or `ADMISSION/ALLOCATION`, then any number of `OPTION=VALUE,VALUE…`."""
    head, *words = text.split() or [""]
    admission, slash, allocation = head.partition("/")
    if not slash and head not in presets:
        raise SettingError(
            f"--policy {head!r} is neither ADMISSION/ALLOCATION nor a preset; {suggest(head, presets)}"
        )
    base = Contender(head, admission, allocation) if slash else presets[head]
    name, options, swept = [head], dict(base.options), dict(base.swept)
    for word in words:
        key, _, listed = word.partition("=")
        if not key or not all(listed.split(",")):
            raise SettingError(f"--policy {text!r}: {word!r} must have the form option=value,value")
        values = [_value(item) for item in dict.fromkeys(listed.split(","))]
        if len(values) > 1 or key in swept:
            swept[key] = values
        else:
            options[key] = values[0]
            name.append(word)
    if (count := prod(map(len, swept.values()))) > MAX_SETTINGS:
        raise SettingError(f"--policy {head!r} has {count:,} settings; the limit is {MAX_SETTINGS}")
    return replace(base, name=" ".join(name), options=options, swept=swept)


def _value(text: str) -> Any:
    for read in (json.loads, float):
        try:
            return read(text)
        except ValueError:
            continue
    return text
