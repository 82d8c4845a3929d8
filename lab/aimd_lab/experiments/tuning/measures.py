"""The runs that an autoscaler's tuning makes. Each is a `Task.measure`, so it may run in another process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, inf, nan

import numpy as np

from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.replicas import replica_rows, replica_seconds_between
from aimd_lab.drivers.simulated import run_long
from aimd_lab.experiments.running.tasks import RunSummary, simulated_run, summarise
from aimd_lab.experiments.tuning.target import TAIL_SHARES, LatencyTarget, Stretch
from aimd_lab.runs.long_run import BacklogTooLong, LongRun
from aimd_lab.runs.run import Floats, Run
from aimd_lab.scenarios.plan import Plan
from aimd_shared.scenario import Scenario

_TAIL_PERCENTILES = 100 * (1 - TAIL_SHARES)
_GIVEN_UP = "The replicas could not keep up. Millions of requests were waiting, so the run was stopped."


@dataclass(frozen=True)
class WholeRun:
    """Runs the traffic up to the last of `edges_s`, and keeps a stretch between each edge and the next."""

    target: LatencyTarget
    interval_s: float
    edges_s: tuple[float, ...]
    compiled: bool

    def __call__(self, plan: Plan) -> RunSummary:
        spans = list(pairwise(self.edges_s))
        if not self.compiled:
            run = simulated_run(plan, probes=False)
            stretches = _from_records(run, self.target, self.interval_s, spans)
            return _with_stretches(summarise(run, self.target.latency_s), stretches)
        window = None if self.edges_s[-1] == plan.scenario.duration else (0.0, self.edges_s[-1])
        if (long_run := _compiled_run(plan, self.target, self.interval_s, window)) is None:
            # The requests may have piled up only in the last stretch, which must not spoil those before.
            earlier = stretches_of(replace(self, edges_s=self.edges_s[:-1])(plan)) if spans[1:] else []
            given_up = RunSummary({"requests": nan, "unserved": 0}, [_GIVEN_UP])
            return _with_stretches(given_up, [*earlier, _given_up(*spans[-1], replicas=nan)])
        stretches = [_from_intervals(long_run, self.target, *span) for span in spans]
        return _with_stretches(summarise(long_run, self.target.latency_s), stretches)


@dataclass(frozen=True)
class SampledWindow:
    start_s: float
    end_s: float
    lead_in_s: float
    """The run begins this much earlier, so that the autoscaler has settled."""
    replicas: int
    """How many it begins with."""


@dataclass(frozen=True)
class SampledRuns:
    """Runs a few windows of the traffic, each by itself, and keeps a stretch for each."""

    target: LatencyTarget
    interval_s: float
    windows: tuple[SampledWindow, ...]

    def __call__(self, plan: Plan) -> RunSummary:
        return _with_stretches(RunSummary({}), [self._run(plan, window) for window in self.windows])

    def _run(self, plan: Plan, window: SampledWindow) -> Stretch:
        begin_s = window.start_s - window.lead_in_s
        replicas = within_bounds(plan.scenario, window.replicas)
        run = _compiled_run(plan, self.target, self.interval_s, (begin_s, window.end_s), replicas)
        if run is None:
            # The search needs some cost, and an overloaded autoscaler is at or near its maximum.
            return _given_up(window.start_s, window.end_s, plan.scenario.scaling_spec().max)
        stretch = _from_intervals(run, self.target, window.lead_in_s, window.end_s - begin_s)
        return stretch._replace(start_s=window.start_s)


def stretches_of(summary: RunSummary) -> list[Stretch]:
    return [Stretch(**each) for each in summary.stretches]


def within_bounds(scenario: Scenario, replicas: int) -> int:
    spec = scenario.scaling_spec()
    return min(max(replicas, spec.min), spec.max)


def _with_stretches(summary: RunSummary, stretches: Sequence[Stretch]) -> RunSummary:
    return replace(summary, stretches=[each._asdict() for each in stretches])


def _compiled_run(
    plan: Plan,
    target: LatencyTarget,
    interval_s: float,
    window: tuple[float, float] | None,
    replicas: int | None = None,
) -> LongRun | None:
    """None if requests pile up without end."""
    try:
        return run_long(
            plan,
            window=window,
            replicas=replicas,
            interval_s=interval_s,
            target_s=target.latency_s,
            histograms=True,
        )
    except BacklogTooLong:
        return None


def _given_up(start_s: float, end_s: float, replicas: float) -> Stretch:
    seconds = end_s - start_s
    return Stretch(start_s, seconds, 1, 1, replicas * seconds, inf, [inf], [nan], [inf] * len(TAIL_SHARES))


def _from_intervals(run: LongRun, target: LatencyTarget, start_s: float, end_s: float) -> Stretch:
    rows = slice(round(start_s / run.interval_s), ceil(round(end_s / run.interval_s, 6)))
    columns = run.intervals
    requests = columns.requests[rows]
    done = columns.done[rows]

    def latency_of(some: slice, percent: float | None) -> float:
        served = columns.done[some]
        share = served.sum() / max(columns.requests[some].sum(), 1)
        if percent is None and share == 1:
            return float(np.nansum(columns.mean_s[some] * served) / served.sum())
        return _with_unserved(
            lambda level: float(run.histograms.merged(some).percentile(level)[0]), percent, share
        )

    by_interval = np.array(getattr(columns, f"{target.metric}_s")[rows], dtype=np.float64)
    for row in np.flatnonzero(done < requests).tolist():
        by_interval[row] = latency_of(slice(rows.start + row, rows.start + row + 1), target.percentile)
    levels = _TAIL_PERCENTILES * requests.sum() / max(done.sum(), 1)
    tail_s = np.where(levels < 100, run.histograms.merged(rows).percentiles(np.minimum(levels, 100))[0], inf)
    return Stretch(
        start_s,
        end_s - start_s,
        int(requests.sum()),
        int(requests.sum() - done.sum()),
        float(columns.replica_seconds[rows].sum()),
        latency_of(rows, target.percentile) if requests.any() else nan,
        np.where(requests > 0, by_interval, nan).tolist(),
        (columns.replica_seconds[rows] / columns.seconds[rows]).tolist(),
        tail_s.tolist(),
    )


def _with_unserved(of_served: Callable[[float], float], percent: float | None, served_share: float) -> float:
    """A percentile of all the requests, from those of the served ones. The mean, for None, is inf."""
    if percent is None or percent >= 100 * served_share:
        return inf
    return of_served(percent / served_share)


def _from_records(
    run: Run, target: LatencyTarget, interval_s: float, spans: Sequence[tuple[float, float]]
) -> list[Stretch]:
    records = index_run(run)
    offered = np.flatnonzero(records.offered & np.isfinite(records.offered_at))
    offered = offered[np.argsort(records.offered_at[offered], kind="stable")]
    arrived = records.offered_at[offered]
    latencies_s = np.where(records.done[offered], records.requests.finished[offered] - arrived, inf)
    rows = replica_rows(run)
    paid_for = rows.wanted + rows.draining
    stretches = []
    for start_s, end_s in spans:
        edges_s = np.append(np.arange(start_s, end_s - 1e-9 * interval_s, interval_s), end_s)
        cuts = np.searchsorted(arrived, edges_s)
        replicas = replica_seconds_between(rows, paid_for, edges_s) / np.diff(edges_s)
        paid_until_s = end_s
        if end_s == run.duration_s:
            # Retries and the replicas that finish the last requests go on after the traffic has ended.
            cuts[-1] = len(arrived)
            paid_until_s = np.nanmax(run.requests.finished, initial=end_s)
        own = latencies_s[cuts[0] : cuts[-1]]
        stretches.append(
            Stretch(
                start_s,
                end_s - start_s,
                len(own),
                int(np.isinf(own).sum()),
                float(replica_seconds_between(rows, paid_for, np.array([start_s, paid_until_s]))[0]),
                _metric_of(own, target),
                [_metric_of(latencies_s[first:last], target) for first, last in pairwise(cuts)],
                replicas.tolist(),
                [],
            )
        )
    return stretches


def _metric_of(latencies_s: Floats, target: LatencyTarget) -> float:
    if not len(latencies_s):
        return nan
    if target.percentile is None:
        return float(latencies_s.mean())
    served = latencies_s[np.isfinite(latencies_s)]
    share = len(served) / len(latencies_s)
    return _with_unserved(lambda percent: float(np.percentile(served, percent)), target.percentile, share)
