"""Who takes part in a comparison: a policy, the settings that are listed for it, and the knobs to tune."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import Any, Literal

from aimd_lab.experiments.compare.search import Knobs, Range, Setting
from aimd_shared.errors import SettingError, suggest
from aimd_shared.scenario import Scenario

MAX_SETTINGS = 200
MAX_KNOBS = 12
KindName = Literal["rates", "scaling", "overload"]
Role = Literal["ours", "rival", "ablation", "bound"]
_RANGE = re.compile(r"(.+?)\.\.(.+)")


@dataclass(frozen=True)
class Contender:
    name: str
    options: Mapping[str, Any]
    """`admission` and `allocation` name those policies, and `policy` the scaler or overload policy. Any other
    key is an option of the policy under comparison, unless it begins with `admission.` or `allocation.`."""
    swept: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Every combination is reported."""
    knobs: Knobs = field(default_factory=dict)
    starts: Sequence[Setting] = ()
    """Where its tuning begins."""
    role: Role = "rival"
    default: Setting | None = None
    """Which of the swept settings stands for it untuned."""
    about: str = ""

    def settings(self) -> list[Setting]:
        return [dict(zip(self.swept, values, strict=True)) for values in product(*self.swept.values())]

    def applied_to(self, scenario: Scenario, kind: KindName, setting: Setting) -> Scenario:
        try:
            changed = scenario.with_changes(**_changes(scenario, kind, {**self.options, **setting}))
            # Checking a scenario leaves a user's own classes alone.
            changed.admission_policy()
            changed.allocation_policy(changed.workers[0].spec("1"))
            changed.overload_policy()
            if changed.scaling:
                changed.scaling.make_policy(changed.replica_capacity())
        except SettingError as error:
            raise SettingError(f"policy {self.name!r}: {error}") from None
        return changed


def label(setting: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={str(v).lower() if isinstance(v, bool) else v}" for key, v in setting.items())


def pair_of(scenario: Scenario) -> dict[str, Any]:
    """Its admission and allocation policies, as a contender's options."""
    options: dict[str, Any] = {"admission": scenario.admission, "allocation": scenario.allocation}
    options |= {f"admission.{key}": value for key, value in scenario.admission_options.items()}
    return options | {f"allocation.{key}": value for key, value in scenario.allocation_options.items()}


def _changes(scenario: Scenario, kind: KindName, options: dict[str, Any]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for seam in ("admission", "allocation"):
        name = changes[seam] = options.pop(seam, getattr(scenario, seam))
        # Overload policies all stand before the scenario's own loop.
        kept = getattr(scenario, f"{seam}_options") if kind == "overload" else {}
        seeded = {"seed": scenario.seed} if name == "two-choices" else {}
        given = {key.partition(".")[2]: options.pop(key) for key in [*options] if key.startswith(f"{seam}.")}
        changes[f"{seam}_options"] = seeded | (kept if name == getattr(scenario, seam) else {}) | given
    if kind == "rates":
        changes["allocation_options"] |= options
    elif kind == "overload":
        changes["overload"] = {"policy": options.pop("policy"), "options": options}
    elif scenario.scaling:
        table = {key: options.pop(key) for key in ("policy", "min", "max") if key in options}
        changes["scaling"] = scenario.scaling.model_dump() | table | {"options": options}
    return changes


def parse_contender(
    text: str, presets: Mapping[str, Contender], unlisted: Callable[[str], Contender | None], form: str
) -> Contender:
    """A preset or a name of that `form`, then any of `KEY=VALUE`, `KEY=A,B,C` and `KEY=LOW..HIGH`."""
    head, *words = text.split() or [""]
    if not (base := presets.get(head) or unlisted(head)):
        raise SettingError(f"--policy {head!r} is neither {form} nor a preset; {suggest(head, presets)}")
    if not words:
        return base
    name, options, swept, knobs = [head], dict(base.options), dict(base.swept), {}
    for word in words:
        key, _, listed = word.partition("=")
        if not key or not all(listed.split(",")):
            raise SettingError(f"--policy {text!r}: {word!r} must have the form option=value,value")
        values = [read_value(item) for item in dict.fromkeys(listed.split(","))]
        if ends := _RANGE.fullmatch(listed):
            knobs[key] = _range(text, word, *map(read_value, ends.groups()))
            swept.pop(key, None)
            name.append(word)
        elif len(values) > 1 or key in swept:
            swept[key] = values
        else:
            options[key] = values[0]
            name.append(word)
    if (count := prod(map(len, swept.values()))) > MAX_SETTINGS:
        raise SettingError(f"--policy {head!r} has {count:,} settings; the limit is {MAX_SETTINGS}")
    if len(knobs) > MAX_KNOBS:
        raise SettingError(f"--policy {head!r} has {len(knobs)} ranges; the limit is {MAX_KNOBS}")
    if knobs:
        # What was written must hold in the tuned setting too.
        fixed = {key: values for key, values in swept.items() if values != base.swept.get(key)}
        if any(len(values) > 1 for values in fixed.values()):
            raise SettingError(f"--policy {text!r} has both a list and a range; give each its own --policy")
        options, swept = options | {key: values[0] for key, values in fixed.items()}, {}
        name = [head, *words]
    changed = replace(base, name=" ".join(name), options=options, swept=swept, knobs=knobs, starts=())
    return changed if base.default in changed.settings() else replace(changed, default=None)


def _range(text: str, word: str, low: Any, high: Any) -> Range:
    if not (all(type(end) in (int, float) and abs(end) < 1e15 for end in (low, high)) and low < high):
        raise SettingError(f"--policy {text!r}: {word!r} must go from a number to a higher one, as in 0.1..2")
    # 0..1 is a share far more often than a switch.
    return Range(0.0, 1.0) if (low, high) == (0, 1) else Range(low, high)


def read_value(text: str) -> Any:
    for read in (json.loads, float):
        try:
            return read(text)
        except ValueError:
            continue
    return text
