"""Turns a run's raw records into measured and predicted figures."""

from aimd_lab.analysis.checks import count_outcomes, run_checks
from aimd_lab.analysis.end_to_end import cpu_delivery, service
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.phases import MAX_PHASES, find_spans
from aimd_lab.analysis.results import Analysis, Latency, Phase, Service, WorkerResult
from aimd_lab.analysis.steady import analyse_phase
from aimd_lab.analysis.verdict import verdict, warnings
from aimd_lab.runs.run import Run

__all__ = ["Analysis", "Latency", "Phase", "Service", "WorkerResult", "analyse"]


def analyse(run: Run) -> Analysis:
    """Measure the run, and set each of its steady phases beside the fluid model."""
    records = index_run(run)
    outcomes = count_outcomes(records)
    checks = run_checks(records, outcomes)
    notices = list(warnings(records, outcomes))
    spans = find_spans(records)
    if len(spans) > MAX_PHASES:
        notices.append(f"The run has {len(spans):,} phases. Only the {MAX_PHASES} longest are analysed.")
        longest = sorted(spans, key=lambda span: span.start - span.end)[:MAX_PHASES]
        spans = sorted(longest, key=lambda span: span.start)
    phases = tuple(analyse_phase(records, span) for span in spans)
    whole_run = service(records, records.done, records.cycles)
    return Analysis(
        verdict=verdict(phases, checks, whole_run),
        warnings=tuple(notices),
        outcomes=outcomes,
        checks=checks,
        service=whole_run,
        phases=phases,
        cpu=cpu_delivery(records) if run.serving == "cpu" else None,
    )
