"""Runs a scenario at several values of one setting, and sums up each value's replications."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice
from math import nan
from typing import Any, NamedTuple

import numpy as np

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.analysis.results import relative_error
from aimd_lab.analysis.statistics import half_interval
from aimd_lab.drivers.plan import Plan, make_plan
from aimd_lab.runs.run import Run
from aimd_loadgen.schedule import Schedule
from aimd_shared.errors import SettingError, require_between, require_positive, suggest
from aimd_shared.scenario import MAX_WORKERS, Scenario

SETTINGS = ("workers", "rate", "alpha", "beta")
MAX_VALUES = 200
MAX_REPLICATIONS = 100


class Figures(NamedTuple):
    """Of one run's steady window, or their means over replications."""

    measured_s: float
    formula_s: float
    whole_request_s: float
    band_low_s: float
    band_high_s: float
    period_s: float
    predicted_period_s: float
    requests_per_worker_cycle: float
    end_to_end_p99_s: float
    capacity: float
    explained_s: float


@dataclass
class Point:
    """One value of the setting, with the analysis of each run made at it."""

    value: float
    scenario: Scenario
    analyses: list[Analysis] = field(default_factory=list)
    repeats_exactly: bool = False
    """Whether another seed gave the very same result, so that replications would say nothing."""

    @property
    def runs(self) -> list[Figures]:
        return [_figures(analysis) for analysis in self.analyses]

    @property
    def mean(self) -> Figures:
        return Figures(*np.mean(self.runs, axis=0).tolist())

    @property
    def interval_s(self) -> float:
        """Half the 95% interval of the measured mean: across runs, or across a lone run's batches."""
        if len(self.analyses) == 1:
            return self.analyses[0].steady.latency.interval_s
        return half_interval([run.measured_s for run in self.runs])

    @property
    def formula_error(self) -> float:
        return relative_error(self.mean.measured_s, self.mean.formula_s)

    @property
    def whole_request_error(self) -> float:
        return relative_error(self.mean.measured_s, self.mean.whole_request_s)

    @property
    def caveats(self) -> Sequence[str]:
        """Why the fluid model does not apply, from the run with the most to say."""
        return max((analysis.steady.caveats for analysis in self.analyses), key=len)

    @property
    def warnings(self) -> list[str]:
        lines = [line for analysis in self.analyses for line in analysis.warnings]
        for analysis in self.analyses:
            if analysis.verdict.explained is False or analysis.verdict.kind == "no-data":
                lines.append(f"{analysis.verdict.headline} {analysis.verdict.detail}")
            if len(analysis.phases) > 1:
                lines.append("The run has several phases. The figures are those of the busiest.")
        return list(dict.fromkeys(lines))


def plan_sweep(
    scenario: Scenario, setting: str, values: Sequence[float], *, live: bool = False
) -> list[Point]:
    """Every value is checked now, so that a bad one does not surface after an hour of runs."""
    if setting not in SETTINGS:
        raise SettingError(f"cannot vary {setting!r}; {suggest(setting, SETTINGS)}")
    require_between("the number of values", len(values), 1, MAX_VALUES)
    points = []
    for value in sorted(set(values)):
        try:
            plan = make_plan(scenario.with_changes(**_changes(scenario, setting, value)), live=live)
        except SettingError as error:
            raise SettingError(f"at {setting} = {value:g}: {error}") from None
        points.append(Point(value, plan.scenario))
    return points


def run_sweep(points: Sequence[Point], replications: int, run_one: Callable[[Point, Plan], Run]) -> None:
    """Fills in the points as it goes, so that they keep what was done if it is interrupted."""
    require_between("replications", replications, 1, MAX_REPLICATIONS)
    # Each round visits every value, so that a machine's drift is not mistaken for the setting's effect.
    for replication in range(replications):
        for point in points:
            if point.repeats_exactly:
                continue
            run = run_one(
                point, make_plan(point.scenario.with_changes(seed=point.scenario.seed + replication))
            )
            if run.interrupted:
                raise KeyboardInterrupt
            analysis = analyse(run)
            if run.mode == "simulated" and replication == 1 and analysis.service == point.analyses[0].service:
                point.repeats_exactly = True
            else:
                point.analyses.append(analysis)


def _changes(scenario: Scenario, setting: str, value: float) -> dict[str, Any]:
    if setting == "rate":
        return {"load": _load_at(scenario, value)}
    groups = [group.model_dump() for group in scenario.workers]
    if setting != "workers":
        return {"workers": [group | {setting: value} for group in groups]}
    if not (1 <= value <= MAX_WORKERS and value == int(value)):
        raise SettingError(f"the count must be a whole number from 1 to {MAX_WORKERS:,}")
    if len(groups) == 1:
        return {"workers": [groups[0] | {"count": int(value)}]}
    each = [group | {"count": 1} for group in groups for _ in range(group["count"])]
    return {"workers": list(islice(cycle(each), int(value)))}


def _load_at(scenario: Scenario, rate: float) -> dict[str, Any]:
    """The same shape, with `rate` as its mean over the run."""
    require_positive("rate", rate)
    load = scenario.load.model_dump()
    if scenario.load.kind in ("constant", "poisson", "trace"):
        return load | {"rate": rate}
    if not (requests := Schedule(scenario.load, scenario.sizes, scenario.duration, 0).expected_requests):
        raise SettingError("the load has no request within the duration")
    factor = rate * scenario.duration / requests
    if scenario.load.steps:
        return load | {"steps": [(at, step_rate * factor) for at, step_rate in scenario.load.steps]}
    return load | {
        key: load[key] * factor for key in ("rate", "to_rate", "amplitude", "off_rate") if key in load
    }


def _figures(analysis: Analysis) -> Figures:
    phase = analysis.steady
    latency = phase.latency
    band = [nan, nan]
    if latency.requests:
        weights = [worker.latency.requests for worker in phase.workers]
        band = np.average([worker.latency_band_s for worker in phase.workers], 0, weights).tolist()
    return Figures(
        latency.measured_s,
        latency.formula_s,
        latency.whole_request_s,
        band[0],
        band[1],
        phase.period_s,
        phase.predicted_period_s,
        phase.requests_per_worker_cycle,
        phase.service.p99_s,
        phase.service.capacity,
        phase.ledger.predicted_s,
    )
