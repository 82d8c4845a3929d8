"""Who takes part in a comparison: a policy, the settings that are listed for it, and the knobs to tune."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import Any, Literal

from aimd_lab.experiments.search.settings import MAX_KNOBS, Setting, parse_values
from aimd_shared.control.ranges import Range, Ranges
from aimd_shared.control.registry import takes_option
from aimd_shared.errors import SettingError, suggest
from aimd_shared.scenario import Scenario

MAX_SETTINGS = 200
_PARTS: tuple[Literal["admission", "allocation"], ...] = ("admission", "allocation")
KindName = Literal["rates", "scaling", "overload"]
Role = Literal["ours", "rival", "ablation", "bound"]
"""An ablation is our policy with one part removed. A bound knows the arrivals in advance."""


@dataclass(frozen=True)
class Contender:
    """One policy in a comparison."""

    name: str
    options: Mapping[str, Any]
    """`admission` and `allocation` name those policies, and `policy` the scaler or overload policy. Any other
    key is an option of the policy under comparison, unless it begins with `admission.` or `allocation.`."""
    swept: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Options with a list of values. Every combination of them is run and reported."""
    knobs: Ranges = field(default_factory=dict)
    """Options to tune, each within its range."""
    starts: Sequence[Setting] = ()
    """The settings that its tuning tries first."""
    role: Role = "rival"
    default: Setting | None = None
    """The one of the swept settings that counts as its untuned setting."""
    about: str = ""
    has_users_ranges: bool = False
    """Whether the user wrote its ranges, as in `kpa window=5..60`."""
    variant_of: str = ""
    """The preset that this is a faster variant of. A plot gives both one colour."""
    needs_max_rate: bool = False
    without: str = ""
    """For an ablation, the part of our policy that it lacks."""

    def settings(self) -> list[Setting]:
        return [dict(zip(self.swept, values, strict=True)) for values in product(*self.swept.values())]

    def applied_to(self, scenario: Scenario, kind: KindName, setting: Setting) -> Scenario:
        try:
            changed = scenario.with_changes(**_changes(scenario, kind, {**self.options, **setting}))
            # Parsing a scenario does not build a user's own classes, so build them to check their options.
            changed.admission_policy()
            changed.allocation_policy(changed.workers[0].spec("1"))
            changed.overload_policy()
            if changed.scaling:
                changed.scaling_policy()
        except SettingError as error:
            raise SettingError(f"policy {self.name!r}: {error}") from None
        return changed


def pair_of(scenario: Scenario) -> dict[str, Any]:
    """Its admission and allocation policies, as a contender's options."""
    options: dict[str, Any] = {"admission": scenario.admission, "allocation": scenario.allocation}
    options |= {f"admission.{key}": value for key, value in scenario.admission_options.items()}
    return options | {f"allocation.{key}": value for key, value in scenario.allocation_options.items()}


def _changes(scenario: Scenario, kind: KindName, options: dict[str, Any]) -> dict[str, Any]:
    """The top-level keys of the scenario that a contender's options replace."""
    changes: dict[str, Any] = {}
    for part in _PARTS:
        name = changes[part] = options.pop(part, getattr(scenario, part))
        # Overload policies are all compared in front of the scenario's own policies and options.
        kept = getattr(scenario, f"{part}_options") if kind == "overload" else {}
        seeded = {"seed": scenario.seed} if takes_option(part, name, "seed") else {}
        given = {key.partition(".")[2]: options.pop(key) for key in [*options] if key.startswith(f"{part}.")}
        changes[f"{part}_options"] = seeded | (kept if name == getattr(scenario, part) else {}) | given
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
    """`text` is a preset or a name of that `form`, followed by any options.

    An option is `KEY=VALUE`, `KEY=A,B,C` or `KEY=LOW..HIGH`.
    """
    head, *words = text.split() or [""]
    if not (base := presets.get(head) or unlisted(head)):
        raise SettingError(f"--policy {head!r} is neither {form} nor a preset; {suggest(head, presets)}")
    if not words:
        return base
    name = [head]
    options = dict(base.options)
    swept = dict(base.swept)
    knobs = {}
    for word in words:
        key, _, listed = word.partition("=")
        if not key or not all(listed.split(",")):
            raise SettingError(f"--policy {text!r}: {word!r} must have the form option=value,value")
        try:
            values = parse_values(key, listed)
        except SettingError as error:
            raise SettingError(f"--policy {text!r}: {error}") from None
        if isinstance(values, Range):
            knobs[key] = values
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
        # A single value that the user gave for a swept option must stay fixed while the others are tuned.
        fixed = {key: values for key, values in swept.items() if values != base.swept.get(key)}
        if any(len(values) > 1 for values in fixed.values()):
            raise SettingError(f"--policy {text!r} has both a list and a range; give each its own --policy")
        options |= {key: values[0] for key, values in fixed.items()}
        swept = {}
        name = [head, *words]
    changed = replace(base, name=" ".join(name), options=options, swept=swept, knobs=knobs, starts=())
    changed = replace(changed, has_users_ranges=bool(knobs))
    return changed if base.default in changed.settings() else replace(changed, default=None)
