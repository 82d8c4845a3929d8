"""The analysis of a run that kept figures for each interval. Its results mean what any run's do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isnan

import numpy as np

from aimd_lab.analysis.figures import figures_of, outcomes_of
from aimd_lab.analysis.goodput import total_rate_limit
from aimd_lab.analysis.replicas import scaling_result
from aimd_lab.analysis.requirements import judge
from aimd_lab.analysis.results import (
    Analysis,
    Check,
    Goodput,
    Outcomes,
    Utilization,
    Verdict,
    WorstStretch,
)
from aimd_lab.analysis.service_load import service_load_warnings
from aimd_lab.analysis.slow_minutes import LATE_SHARE_ALLOWED
from aimd_lab.analysis.statistics import ratio
from aimd_lab.analysis.utilization import serving_seconds
from aimd_lab.analysis.verdict import NO_DATA, response_headline
from aimd_lab.analysis.warnings import left_out_of_latency
from aimd_lab.analysis.wording import counted
from aimd_lab.runs.long_run import LongRun

_SETTLING_S = 180.0
_WORST_LISTED = 5
_INTERVALS_APART = 30
"""So that the list names five bad spells, and not five minutes of one."""


@dataclass(frozen=True)
class WorstInterval:
    start_s: float
    end_s: float
    requests: int
    unserved: int
    late: int
    p99_s: float
    max_s: float
    replicas: float


@dataclass(frozen=True, kw_only=True)
class LongAnalysis(Analysis):
    """It has no `phases`, and so no `steady`."""

    intervals_over_target: int
    """Those in which over 1% of the requests were late."""
    worst_intervals: tuple[WorstInterval, ...]


def analyse_long(run: LongRun) -> LongAnalysis:
    outcomes, figures, worst = outcomes_of(run), figures_of(run), _worst_intervals(run)
    check = _one_result_each(outcomes)
    verdict = NO_DATA
    if not check.passed:
        detail = f"{check.name}? No: {check.detail}."
        verdict = Verdict("faulty", f"The records fail 1 check: {check.detail}.", detail, explained=False)
    elif outcomes.done:
        headline = response_headline(figures.service, figures.replicas if len(run.replicas) else None)
        verdict = Verdict("not-applicable", headline, "The paper's formula is not about this run.")
    intervals = run.intervals
    return LongAnalysis(
        verdict=verdict,
        warnings=(
            *run.warnings,
            *service_load_warnings(run),
            *left_out_of_latency(outcomes),
            *_cold_start(run, worst),
        ),
        outcomes=outcomes,
        checks=(check,) if outcomes.total else (),
        service=figures.service,
        phases=(),
        cpu=None,
        scaling=scaling_result(run),
        overload=_goodput(run),
        prediction=figures.prediction,
        utilization=_utilization(run, outcomes),
        worst_stretch=_as_stretch(run, worst[0]) if worst and not isnan(worst[0].max_s) else None,
        requirements=judge(run.required, figures) if run.required else (),
        intervals_over_target=int((intervals.late > LATE_SHARE_ALLOWED * intervals.requests).sum()),
        worst_intervals=worst,
    )


def _one_result_each(outcomes: Outcomes) -> Check:
    others = {"never finished": outcomes.unfinished, "expired": outcomes.expired}
    parts = [f"{count:,} {what}" for what, count in others.items() if count]
    detail = ", ".join([f"{outcomes.done:,} of {outcomes.total:,} done", *parts])
    return Check("Every accepted request has one result", not outcomes.unfinished, detail)


def _worst_intervals(run: LongRun) -> tuple[WorstInterval, ...]:
    """By p99, which one odd request cannot decide. Leaving over 1% unserved is worse than any p99."""
    intervals = run.intervals
    unserved = intervals.requests - intervals.done
    beyond_p99 = np.where(unserved > LATE_SHARE_ALLOWED * intervals.requests, unserved, 0)
    order = np.lexsort((-np.nan_to_num(intervals.p99_s), -beyond_p99))
    warmup_s = (run.scenario and run.scenario.warmup) or 0.0
    counts = (intervals.requests > 0) & (intervals.start >= warmup_s)
    chosen: list[int] = []
    for row in order[counts[order]].tolist():
        if all(abs(row - other) >= _INTERVALS_APART for other in chosen):
            chosen.append(row)
        if len(chosen) == _WORST_LISTED:
            break
    return tuple(
        WorstInterval(
            start_s=float(intervals.start[row]),
            end_s=float(intervals.start[row] + intervals.seconds[row]),
            requests=int(intervals.requests[row]),
            unserved=int(unserved[row]),
            late=int(intervals.late[row]),
            p99_s=float(intervals.p99_s[row]),
            max_s=float(intervals.max_s[row]),
            replicas=float(intervals.replica_seconds[row] / intervals.seconds[row]),
        )
        for row in chosen
    )


def _cold_start(run: LongRun, worst: Sequence[WorstInterval]) -> Iterator[str]:
    """Too few replicas at time 0 make a bad minute that the real service, already running, did not have."""
    scenario = run.scenario
    if not worst or not scenario or not scenario.scaling:
        return
    settled_s = 2 * scenario.scaling.startup + _SETTLING_S
    is_early = worst[0].start_s < settled_s < run.duration_s / 10
    if is_early and worst[0].late > LATE_SHARE_ALLOWED * worst[0].requests:
        yield (
            f"The worst {run.unit} is at the start, where the run has only the scenario's "
            f"{counted(scenario.workers[0].count, 'replica')}. If the real service had more by then, raise "
            f"workers.count, or set warmup = {settled_s:g}."
        )


def _as_stretch(run: LongRun, worst: WorstInterval) -> WorstStretch:
    return WorstStretch(run.unit, worst.start_s, worst.end_s, worst.p99_s, worst.max_s)


def _goodput(run: LongRun) -> Goodput | None:
    if not run.scenario or not run.scenario.client:
        return None
    totals, start = run.totals, run.scenario.warmup or 0.0
    seconds = run.duration_s - start
    return Goodput(
        start_s=start,
        end_s=run.duration_s,
        offered_rate=totals.sent / seconds,
        try_rate=totals.sent / seconds,
        throughput=totals.served / seconds,
        goodput=(totals.served - totals.served_late) / seconds,
        rate_limit=total_rate_limit(run),
        refused_share=float(ratio(0, totals.sent)),
        expired_share=float(ratio(totals.sent_expired, totals.sent)),
        late_share=float(ratio(totals.sent_late, totals.sent)),
        wasted_work_share=float(ratio(totals.served_late_work, totals.served_work)),
        in_time_share=float(ratio(totals.sent_in_time, totals.sent)),
    )


def _utilization(run: LongRun, outcomes: Outcomes) -> Utilization | None:
    assert run.scenario and run.scenario.service
    if not (replica_s := serving_seconds(run, run.scenario)) > 0:
        return None
    service = run.scenario.service.spec()
    return Utilization(
        replica_capacity=service.capacity,
        load_share=outcomes.total / (service.capacity * replica_s),
        busy_slots_share=run.totals.in_slot_s / (service.slots * replica_s),
        cpu_cores=run.totals.work_in_duration * service.cpu_s / replica_s,
    )
