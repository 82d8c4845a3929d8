"""Runs a scenario at several values of one or two keys, and sums up each point's replications."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations, product
from math import prod
from typing import Any

import numpy as np

from aimd_lab.analysis.results import relative_error
from aimd_lab.analysis.statistics import half_interval
from aimd_lab.experiments.measures import MEASURES, interval_of, mean_of
from aimd_lab.experiments.running.runner import TaskRunner, require_whole
from aimd_lab.experiments.running.tasks import (
    GOODPUT_FIGURES,
    SCALING_FIGURES,
    UNSERVED,
    RunSummary,
    Task,
    usual_target_s,
)
from aimd_lab.scenarios.keys import changes_the_autoscaler, check_key, with_settings
from aimd_lab.scenarios.manifests import resolve_manifest
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError, require_between, require_positive, shown, suggest
from aimd_shared.scenario import Scenario

MAX_VALUES = 200
MAX_REPLICATIONS = 100
MAX_POINTS = 2500


@dataclass
class SweepPoint:
    """One value of each key, with the reading of each run made there."""

    values: dict[str, Any]
    scenario: Scenario
    notices: Sequence[str] = ()
    """Of its manifest, which `scenario` no longer names."""
    readings: dict[int, RunSummary] = field(default_factory=dict)
    """By seed."""
    repeats_exactly: bool = False
    """Whether another seed gave the very same result, so that replications would say nothing."""

    @property
    def label(self) -> str:
        return label_of(self.values)

    @property
    def runs(self) -> dict[int, dict[str, float]]:
        """By seed."""
        return {seed: one.row for seed, one in sorted(self.readings.items())}

    @property
    def mean(self) -> dict[str, float]:
        """`interval_s` is half the 95% interval of measured_s: across runs, or a lone run's batches."""
        runs = list(self.runs.values())
        mean = mean_of(runs)
        if "measured_s" not in mean:
            return mean
        if len(runs) > 1:
            mean["interval_s"] = half_interval([run["measured_s"] for run in runs])
        for form in ("formula", "whole_request"):
            mean[f"{form}_error"] = relative_error(mean["measured_s"], mean[f"{form}_s"])
        return mean

    def interval(self, name: str) -> float:
        if name == "measured_s":
            return self.mean["interval_s"]
        return interval_of(list(self.runs.values()), name)

    @property
    def caveats(self) -> Sequence[str]:
        """Why the fluid model does not apply, from the run with the most to say."""
        return max((one.caveats for _, one in sorted(self.readings.items())), key=len)

    @property
    def warnings(self) -> list[str]:
        faults = (line for _, one in sorted(self.readings.items()) for line in one.faults)
        if "goodput" in self.mean:
            # What was refused or expired is then the result, and no fault.
            faults = (line for line in faults if not line.endswith(UNSERVED))
        return list(dict.fromkeys([*self.notices, *faults]))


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
        points.append(SweepPoint(values, plan.scenario, [*notices, *plan.warnings]))
    if len(axes) == 2:
        _refuse_masked_keys(points)
    return points


def _refuse_masked_keys(points: Sequence[SweepPoint]) -> None:
    for masked, other in permutations(points[0].values):
        runs = {(repr(point.values[other]), hash(point.scenario.model_dump_json())) for point in points}
        if len(runs) == len({value for value, _ in runs}) < len(points):
            raise SettingError(f"with {other} set, every value of {masked} gives the same run")


def choose_metrics(points: Sequence[SweepPoint], metric: str | None = None) -> list[str]:
    """What to plot. With `measured_s` first, the sweep is set against the formula."""
    scaled = any(point.scenario.scaling for point in points)
    guarded = any(point.scenario.client or point.scenario.overload for point in points)
    usual = ["goodput"] * guarded + ["p99_s"] + ["replica_seconds"] * scaled
    if metric is None:
        return usual if scaled or guarded else ["measured_s", *usual]
    if (name := metric if metric in MEASURES else f"{metric}_s") not in MEASURES:
        raise SettingError(f"the metric cannot be {metric!r}; {suggest(str(metric), MEASURES)}")
    if name in SCALING_FIGURES and not scaled:
        raise SettingError(f"the metric {name} needs a scenario with [scaling]")
    if name in GOODPUT_FIGURES and not guarded:
        raise SettingError(f"the metric {name} needs a scenario with [client] or [overload]")
    return list(dict.fromkeys([name, *usual]))


def run_sweep(
    points: Sequence[SweepPoint],
    replications: int,
    runner: TaskRunner,
    metrics: Sequence[str] = ("measured_s",),
    target_s: float | None = None,
    *,
    live: bool = False,
) -> None:
    """Fills in the points as it goes, so that they keep what was done if it is interrupted."""
    require_whole("replications", replications, 1, MAX_REPLICATIONS)
    if "seed" in points[0].values:
        # The next seed is another point's.
        replications = 1
    if target_s is not None:
        require_positive("target", target_s)
    with_model = "measured_s" in {*metrics, *choose_metrics(points)}

    def task(point: SweepPoint, seed: int) -> Task:
        name = "-".join(f"{key}-{text_of(value)}" for key, value in point.values.items())
        safe = re.sub(r"[^\w.+-]", "_", name)
        # Two values must not share a folder because of what was replaced or cut.
        name = name if safe == name and len(name) < 100 else f"{safe[:100]}-{points.index(point) + 1}"
        folder = runner.folder / f"{name}-seed-{seed}" if live and runner.folder else None
        return Task(
            point.scenario.with_changes(seed=seed),
            target_s or usual_target_s(point.scenario),
            with_model,
            folder,
            point.label,
        )

    # The first two rounds tell which points the seed changes.
    for rounds in (range(replications)[:2], range(2, replications)):
        # Each round visits every point, so that a machine's drift is not mistaken for a key's effect.
        due = [(p, p.scenario.seed + offset) for offset in rounds for p in points if not p.repeats_exactly]
        for number, reading in runner.as_finished([task(*run) for run in due], "Sweep"):
            point, seed = due[number]
            point.readings[seed] = reading
            if (
                not live
                and len(point.readings) == 2
                and len({repr(r.figures) for r in point.readings.values()}) == 1
            ):
                point.repeats_exactly = True
                del point.readings[max(point.readings)]


def _axis(key: str, values: Iterable[Any]) -> list[Any]:
    """Numbers are sorted, and anything else keeps its order."""
    check_key(key)
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise SettingError(f"the values of {key} must be a list, got {shown(values)}")
    plain = {}
    for _, value in zip(range(100 * MAX_VALUES), values, strict=False):
        value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        value = int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
        try:
            plain[json.dumps(value)] = value
        except (TypeError, ValueError):
            raise SettingError(f"{key} cannot be {shown(value)}") from None
    require_between("the number of values", len(plain), 1, MAX_VALUES)
    return sorted(plain.values()) if all(map(is_number, plain.values())) else list(plain.values())
