"""Runs a scenario at several values of one or two keys, and sums up each point's replications."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, permutations, product
from math import exp, hypot, inf, isnan, log, nan, prod
from typing import Any

from aimd_lab.analysis.results import relative_error
from aimd_lab.analysis.statistics import half_interval
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.running.tasks import RunSummary, Task, usual_target_s
from aimd_lab.experiments.seeds import Replications
from aimd_lab.scenarios.fit_error import scenarios_at_fit_ends
from aimd_lab.scenarios.keys import changes_the_autoscaler, check_key, with_settings
from aimd_lab.scenarios.manifests import resolve_manifest
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError, require_between, shown
from aimd_shared.scenario import Scenario
from aimd_shared.scenario.plain_data import plain_data

MAX_VALUES = 200
MAX_POINTS = 2500


@dataclass
class SweepPoint:
    """One value of each varied key, and the runs that were made with those values."""

    values: dict[str, Any]
    scenario: Scenario
    notices: Sequence[str] = ()
    """Warnings from reading its trace and its manifest."""
    is_long: bool = False
    runs: Replications = field(default_factory=Replications)
    repeats_exactly: bool = False
    """Whether a second seed gave exactly the same result, so that more seeds would add nothing."""
    at_fit_ends: list[RunSummary] = field(default_factory=list)
    """For a profiled service, two more runs with its mean time at the ends of the fit's 95% interval."""

    @property
    def label(self) -> str:
        return label_of(self.values)

    @property
    def mean(self) -> dict[str, float]:
        """`interval_s` is half the 95% interval of `measured_s`: across runs, or across one run's batches."""
        mean = self.runs.mean
        if "measured_s" not in mean:
            return mean
        if len(self.runs) > 1:
            mean["interval_s"] = half_interval(self.runs.values("measured_s"))
        for form in ("formula", "whole_request"):
            mean[f"{form}_error"] = relative_error(mean["measured_s"], mean[f"{form}_s"])
        return mean

    def interval(self, name: str) -> float:
        chance = self.mean["interval_s"] if name == "measured_s" else self.runs.interval(name)
        if len(self.at_fit_ends) < 2:
            return chance
        one, other = (run.row.get(name, nan) for run in self.at_fit_ends)
        return hypot(0.0 if isnan(chance) else chance, (one - other) / 2)

    def bounds(self, name: str) -> tuple[float, float] | None:
        """The ends of the 95% interval, where ± would mislead.

        Near saturation a fit's error reaches much further up than down, and no figure can be negative.
        """
        mean = self.mean.get(name, nan)
        ends = [run.row.get(name, nan) for run in self.at_fit_ends]
        if len(ends) < 2 or not all(0 < each < inf for each in (mean, *ends)):
            half = self.interval(name)
            return (0.0, mean + half) if half > mean >= 0 else None
        chance = self.mean["interval_s"] if name == "measured_s" else self.runs.interval(name)
        chance = 0.0 if isnan(chance) else chance
        low = mean * exp(-hypot(chance / mean, log(mean / min(mean, *ends))))
        return low, mean + hypot(chance, max(mean, *ends) - mean)

    @property
    def caveats(self) -> Sequence[str]:
        """Why the fluid model does not apply, from the run that has the most reasons."""
        return max((run.caveats for run in self.runs), key=len)

    @property
    def warnings(self) -> list[str]:
        """Of those that differ between seeds only in their numbers, the first seed's."""
        by_wording: dict[str, list[str]] = {}
        for run in self.runs:
            own: dict[str, list[str]] = {}
            for line in run.warnings(reports_goodput="goodput" in run.figures):
                own.setdefault(re.sub(r"\d[\d,.]*", "", line), []).append(line)
            by_wording |= {wording: lines for wording, lines in own.items() if wording not in by_wording}
        return list(dict.fromkeys([*self.notices, *chain.from_iterable(by_wording.values())]))


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def text_of(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.12g}" if is_number(value) else json.dumps(value)


def label_of(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {text_of(value)}" for key, value in values.items())


def plan_sweep(
    scenario: Scenario, vary: Mapping[str, Iterable[Any]], *, live: bool = False
) -> list[SweepPoint]:
    """Every point is checked now, so that a bad one does not surface after an hour of runs."""
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise SettingError("a sweep varies one key or two, each with its list of values")
    axes = {key: _axis(key, values) for key, values in vary.items()}
    if (count := prod(map(len, axes.values()))) > MAX_POINTS:
        raise SettingError(f"the sweep has {count:,} points; the limit is {MAX_POINTS:,}")
    notices = resolve_manifest(scenario)[1] if changes_the_autoscaler(axes) else []
    points = []
    for chosen in product(*axes.values()):
        values = dict(zip(axes, chosen, strict=True))
        try:
            plan = make_plan(with_settings(scenario, values), live=live)
            plan.scenario.admission_policy()
            for group in plan.scenario.workers:
                plan.scenario.allocation_policy(group.spec("1"))
        except SettingError as error:
            raise SettingError(f"at {label_of(values)}: {error}") from None
        points.append(SweepPoint(values, plan.scenario, [*notices, *plan.warnings], plan.is_long))
    if len(axes) == 2:
        _refuse_masked_keys(points)
    return points


def _refuse_masked_keys(points: Sequence[SweepPoint]) -> None:
    """Refuse two keys of which one overrides the other, such as `rate` and `load.rate`."""
    for masked, other in permutations(points[0].values):
        runs = {(repr(point.values[other]), hash(point.scenario.model_dump_json())) for point in points}
        if len(runs) == len({value for value, _ in runs}) < len(points):
            raise SettingError(f"with {other} set, every value of {masked} gives the same run")


def run_sweep(
    points: Sequence[SweepPoint],
    replications: int,
    runner: TaskRunner,
    target_s: float | None = None,
    *,
    with_model: bool = True,
    live: bool = False,
) -> None:
    """Adds each run to its point as it finishes, so an interrupted sweep keeps what was done."""
    if "seed" in points[0].values:
        # A replication would take the next seed, which belongs to another point.
        replications = 1

    def task(point: SweepPoint, seed: int) -> Task:
        folder = None
        if live and runner.folder:
            folder = runner.folder / f"{_folder_name(point, points.index(point) + 1)}-seed-{seed}"
        return Task(
            point.scenario.with_changes(seed=seed),
            target_s or usual_target_s(point.scenario),
            with_model,
            folder,
            point.label,
        )

    # The first two seeds show at which points the seed matters. Only those points get the other seeds.
    for offsets in (range(replications)[:2], range(2, replications)):
        # Each seed visits every point in turn, so that a machine's drift is not mistaken for a key's effect.
        due = [(p, p.scenario.seed + offset) for offset in offsets for p in points if not p.repeats_exactly]
        for number, summary in runner.as_finished([task(*run) for run in due], "Sweep"):
            point, seed = due[number]
            point.runs.by_seed[seed] = summary
            if not live and len(point.runs) == 2 and point.runs.are_identical:
                point.repeats_exactly = True
                del point.runs.by_seed[max(point.runs.by_seed)]

    ends = [(p, end) for p in points if not live for end in scenarios_at_fit_ends(p.scenario)]
    tasks = [replace(task(point, end.seed), scenario=end) for point, end in ends]
    for number, summary in runner.as_finished(tasks, "The fit's error") if tasks else ():
        ends[number][0].at_fit_ends.append(summary)


def _folder_name(point: SweepPoint, number: int) -> str:
    name = "-".join(f"{key}-{text_of(value)}" for key, value in point.values.items())
    safe = re.sub(r"[^\w.+-]", "_", name)
    # Once characters are replaced or cut off, two points could share a name. The number keeps them apart.
    return name if safe == name and len(name) < 100 else f"{safe[:100]}-{number}"


def _axis(key: str, values: Iterable[Any]) -> list[Any]:
    """The distinct values of one key. Numbers are sorted, and anything else keeps its order."""
    check_key(key)
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise SettingError(f"the values of {key} must be a list, got {shown(values)}")
    plain = {}
    for _, value in zip(range(100 * MAX_VALUES), values, strict=False):
        value = plain_data(value)
        value = int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
        try:
            plain[json.dumps(value)] = value
        except (TypeError, ValueError):
            raise SettingError(f"{key} cannot be {shown(value)}") from None
    require_between("the number of values", len(plain), 1, MAX_VALUES)
    return sorted(plain.values()) if all(map(is_number, plain.values())) else list(plain.values())
