"""Puts a phase's figures into the form that the verdict's rules take, and judges the formula on them."""

from dataclasses import replace
from math import isnan

from aimd_lab.analysis.caveats import ONLY_IMPRECISE, is_the_papers_system
from aimd_lab.analysis.results import Phase, WorkerResult
from aimd_lab.analysis.wording import duration, percent
from aimd_shared.model.answers import (
    MOST_BUNCHING_S,
    Answer,
    MeanLatency,
    formula_answer,
    formula_out_of_scope,
    machine_fault,
    rough_formula,
)

PERIOD_AGREEMENT = 0.05


def mean_latencies(phase: Phase) -> list[MeanLatency]:
    """That of all workers, and then each worker's."""
    return [_mean_latency(None, phase), *(_mean_latency(worker.name, worker) for worker in phase.workers)]


def _mean_latency(worker: str | None, of: Phase | WorkerResult) -> MeanLatency:
    latency, ledger = of.latency, of.ledger
    return MeanLatency(
        worker,
        measured_s=latency.measured_s,
        formula_s=latency.formula_s,
        fcfs_s=latency.fcfs_s,
        corrected_s=latency.whole_request_s,
        corrected_noise_s=latency.gap_interval_s,
        timers_s=ledger.terms_s.get("late_timers", 0.0),
        redis_s=ledger.terms_s.get("redis", 0.0),
        real_work_s=ledger.terms_s.get("real_work", 0.0),
        unexplained_s=ledger.unexplained_s,
        unexplained_noise_s=ledger.interval_s,
    )


def formula_holds(phase: Phase) -> bool:
    """Whether a ledger may start from the formula.

    If the formula is wrong or the machine stalled, that ledger would book the error to whole requests.
    """
    applies = is_the_papers_system(phase.caveat_kinds) and phase.bunching_s <= MOST_BUNCHING_S
    return applies and judge_formula(phase).passed is not False


def judge_formula(phase: Phase) -> Answer:
    caveats, latencies = " ".join(phase.caveats), mean_latencies(phase)
    if isnan(phase.latency.formula_error):
        return Answer("formula", None, "The paper's formula does not apply.", caveats)
    if not is_the_papers_system(phase.caveat_kinds):
        return formula_out_of_scope(latencies[0], caveats)
    reasons = [reason for kind, reason in ONLY_IMPRECISE.items() if kind in phase.caveat_kinds]
    if machine_fault(latencies, phase.bunching_s, judge_gaps=False):
        reasons.append("the machine fell behind")
    if any(latency.departs_from_ledger for latency in latencies):
        reasons.append("part of the latency is unexplained")
    if {"few-cycles", "opening-backlog"} & {*phase.caveat_kinds}:
        # The formula and the measurement then cover different requests, and may be any distance apart.
        return replace(rough_formula(latencies[0], reasons[0]), detail=caveats)
    answer = formula_answer(latencies, reasons[0] if reasons else "")
    if answer.passed is None:
        return replace(answer, detail=caveats)
    # A clearance drops half a credit, which lengthens a cycle by up to one request's time.
    allowed = PERIOD_AGREEMENT + 1 / (phase.arrival_rate * phase.predicted_period_s)
    # One hiccup makes a very short cycle and then a very long one, and a window may hold only one of them.
    allowed += phase.period_interval_s / phase.predicted_period_s
    if answer.passed and abs(phase.period_error) > allowed:
        summary = (
            f"The mean cycle is {duration(phase.period_s)}, {percent(phase.period_error)} from the "
            f"{duration(phase.predicted_period_s)} of the paper's formula for T*."
        )
        return Answer("formula", False, summary, answer.summary)
    return answer
