"""Turns a run's raw records into measured and predicted figures."""

from aimd_lab.analysis.checks import count_outcomes, run_checks
from aimd_lab.analysis.end_to_end import cpu_delivery, whole_run
from aimd_lab.analysis.figures import run_figures
from aimd_lab.analysis.goodput import goodput
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.laws import check_laws
from aimd_lab.analysis.ledger import starting_from_formula
from aimd_lab.analysis.long_run import analyse_long
from aimd_lab.analysis.over_time import worst_stretch
from aimd_lab.analysis.phase_answers import formula_holds
from aimd_lab.analysis.phases import MAX_PHASES, find_spans
from aimd_lab.analysis.prediction import prediction
from aimd_lab.analysis.replayed import replay
from aimd_lab.analysis.replicas import scaling_result
from aimd_lab.analysis.requirements import judge
from aimd_lab.analysis.results import Analysis, Latency, Phase, Service, WorkerResult
from aimd_lab.analysis.steady import analyse_phase
from aimd_lab.analysis.utilization import utilization
from aimd_lab.analysis.verdict import verdict
from aimd_lab.analysis.warnings import warnings
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Run

__all__ = ["Analysis", "Latency", "Phase", "Service", "WorkerResult", "analyse"]


def analyse(run: Run) -> Analysis:
    """Measure the run, and set each of its steady phases beside the fluid model and the ledger."""
    if isinstance(run, LongRun):
        return analyse_long(run)
    records = index_run(run)
    outcomes = count_outcomes(records)
    checks = run_checks(records, outcomes)
    notices = list(warnings(records, outcomes))
    spans = find_spans(records)
    if len(spans) > MAX_PHASES:
        notices.append(f"The run has {len(spans):,} phases. Only the {MAX_PHASES} longest are analysed.")
        longest = sorted(spans, key=lambda span: span.start - span.end)[:MAX_PHASES]
        spans = sorted(longest, key=lambda span: span.start)
    replayed = replay(records)
    phases = tuple(analyse_phase(records.under_policy_at(span.start), replayed, span) for span in spans)
    laws = check_laws(records)
    if not laws.breaches():
        phases = tuple(starting_from_formula(phase) if formula_holds(phase) else phase for phase in phases)
    service, scaling = whole_run(records), scaling_result(run)
    predicted = prediction(run)
    return Analysis(
        verdict=verdict(records, phases, laws, checks, service, scaling if len(run.replicas) else None),
        warnings=tuple(notices),
        outcomes=outcomes,
        checks=checks,
        service=service,
        phases=phases,
        cpu=cpu_delivery(records) if run.serving == "cpu" else None,
        scaling=scaling,
        overload=goodput(records),
        prediction=predicted,
        utilization=utilization(records),
        worst_stretch=worst_stretch(records),
        requirements=judge(run.required, run_figures(records, service, predicted)) if run.required else (),
    )
