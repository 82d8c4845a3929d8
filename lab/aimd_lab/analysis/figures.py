"""The figures of a whole run that a user can set a limit on, or compare between two runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite, nan
from typing import Literal, NamedTuple

import numpy as np

from aimd_lab.analysis.end_to_end import whole_run
from aimd_lab.analysis.goodput import in_time
from aimd_lab.analysis.indexed import IndexedRun, index_run
from aimd_lab.analysis.prediction import PredictedFigure, Prediction, prediction
from aimd_lab.analysis.replicas import replicas_used
from aimd_lab.analysis.results import Outcomes, ScalingResult, Service
from aimd_lab.analysis.slow_minutes import slow_minutes, slow_minutes_of_long_run
from aimd_lab.analysis.statistics import percentiles, ratio
from aimd_lab.analysis.wording import NO_FIGURE, duration, money, number
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Run


def _share(share: float) -> str:
    return f"{number(100 * share) if share else 0}%" if isfinite(share) else NO_FIGURE


def _whole(count: float) -> str:
    return f"{count:,.0f}" if isfinite(count) else NO_FIGURE


class FigureKind(NamedTuple):
    label: str
    text: Callable[[float], str]
    about: Literal["time", "unserved", "minutes", "cost"]
    percentile: float | None = None


FIGURES = {
    "mean": FigureKind("mean response time", duration, "time"),
    "p50": FigureKind("p50 response time", duration, "time", 50),
    "p95": FigureKind("p95 response time", duration, "time", 95),
    "p99": FigureKind("p99 response time", duration, "time", 99),
    "max": FigureKind("longest response time", duration, "time", 100),
    "unserved": FigureKind("share of requests unserved", _share, "unserved"),
    "cost": FigureKind("cost", money, "cost"),
    "replica_seconds": FigureKind("replica-seconds", number, "cost"),
    "mean_replicas": FigureKind("replicas on average", number, "cost"),
    "scaling_changes": FigureKind("changes of the replica count", _whole, "cost"),
    "capacity": FigureKind("capacity over work served", number, "cost"),
    "rate_changes_per_worker": FigureKind("rate changes a worker-second", number, "cost"),
}
SLOW_MINUTES = "slow_minutes"
LIMITED = FIGURES | {SLOW_MINUTES: FigureKind("share of minutes with p99 over its limit", _share, "minutes")}
"""What `--require` can name. Slow minutes depend on the limit on p99, so `aimd diff` leaves them out."""
OF_REPLICAS = ("cost", "replica_seconds", "mean_replicas", "scaling_changes")
PREDICTED = ("mean", "p50", "p95", "p99", "cost", "replica_seconds", "mean_replicas")
"""A simulation of a profiled service gives an interval for each of these."""
Repeats = Sequence[Mapping[str, float]]
"""The figures, by name, of some simulations of one scenario."""


@dataclass(frozen=True)
class RunFigures:
    """What a run gave, whether or not it kept a row for each request."""

    service: Service
    replicas: ScalingResult | None
    prediction: Prediction | None
    requests: int
    """Every try that a client made."""
    finished: int
    unserved: int
    """Those that were refused, failed, expired, never finished, or finished after their time-out."""
    percentile: Callable[[float], float]
    """From 0 to 100, of the response times of those that finished."""
    slow_minutes: Callable[[float], float]
    """The share of the minutes whose p99 was over so many seconds."""
    interrupted: bool = False

    def value(self, name: str) -> float:
        """NaN if the run does not have this figure. Times cover the requests that finished."""
        replicas = self.replicas
        figures = {
            "mean": self.service.mean_s,
            "p50": self.service.p50_s,
            "p95": self.service.p95_s,
            "p99": self.service.p99_s,
            "max": self.service.max_s,
            "unserved": self.unserved / self.requests if self.requests else nan,
            "cost": nan if replicas is None or replicas.cost is None else replicas.cost,
            "replica_seconds": replicas.replica_seconds if replicas else nan,
            "mean_replicas": replicas.mean_replicas if replicas else nan,
            "scaling_changes": replicas.changes if replicas else nan,
            "capacity": self.service.capacity,
            "rate_changes_per_worker": self.service.rate_changes_per_worker_s,
        }
        return figures[name]

    def predicted(self, name: str) -> PredictedFigure | None:
        """What the real service may give, if this is a simulation of a profiled one."""
        if self.prediction is None or name not in PREDICTED:
            return None
        if FIGURES[name].about == "time":
            times: PredictedFigure = getattr(self.prediction, f"{name}_s")
            return times
        value, replica_seconds = self.value(name), self.value("replica_seconds")
        if not isfinite(value):
            return None
        if (used := self.prediction.replica_seconds) is None or not replica_seconds:
            # A fixed count costs the same whatever the fit's error.
            return PredictedFigure(value, value, value)
        return PredictedFigure(
            *(each * value / replica_seconds for each in (used.low, used.middle, used.high))
        )


def figures_of(run: Run) -> RunFigures:
    if isinstance(run, LongRun):
        return _long_run_figures(run)
    records = index_run(run)
    return run_figures(records, whole_run(records), prediction(run))


def run_figures(records: IndexedRun, service: Service, prediction: Prediction | None) -> RunFigures:
    run = records.run
    finished = records.done & records.offered
    without_record = run.unrecorded + (run.generator.missed if run.generator else 0)
    requests = int(records.offered.sum()) + without_record

    def percentile(level: float) -> float:
        return percentiles((records.requests.finished - records.offered_at)[finished], [level])[0]

    return RunFigures(
        service=service,
        replicas=replicas_used(run),
        prediction=prediction,
        requests=requests,
        finished=int(finished.sum()),
        unserved=requests - int(np.count_nonzero(in_time(records))),
        percentile=percentile,
        slow_minutes=partial(slow_minutes, records),
        interrupted=run.interrupted,
    )


def outcomes_of(run: LongRun) -> Outcomes:
    total, done, expired = (
        int(getattr(run.intervals, name).sum()) for name in ("requests", "done", "expired")
    )
    return Outcomes(total, done, 0, 0, total - done - expired, 0, expired)


def _long_run_figures(run: LongRun) -> RunFigures:
    assert run.scenario and run.scenario.service
    intervals, totals, outcomes = run.intervals, run.totals, outcomes_of(run)
    longest = float(np.nanmax(intervals.max_s)) if outcomes.done else nan
    latency = run.latency

    def percentile(level: float) -> float:
        return longest if level >= 100 else min(float(latency.percentile(level)[0]), longest)

    service = Service(
        mean_s=float(ratio(np.nansum(intervals.mean_s * intervals.done), outcomes.done)),
        p50_s=percentile(50),
        p95_s=percentile(95),
        p99_s=percentile(99),
        max_s=longest,
        capacity=float(ratio(run.scenario.service.spec().capacity * totals.serving_s, totals.work)),
        rate_changes_per_worker_s=float(ratio(totals.rate_changes, totals.serving_s)),
    )
    return RunFigures(
        service=service,
        replicas=replicas_used(run),
        prediction=prediction(run),
        requests=outcomes.total,
        finished=outcomes.done,
        unserved=outcomes.total - outcomes.done + totals.missed_deadline,
        percentile=percentile,
        slow_minutes=partial(slow_minutes_of_long_run, run),
    )
