"""A run's results in a screenful."""

from math import isnan
from pathlib import Path

from aimd_lab.analysis import Analysis, Phase
from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.long_run import LongAnalysis
from aimd_lab.analysis.wording import duration, percent, within
from aimd_lab.report import run_tables
from aimd_lab.report.document import TitledTable, print_opening, print_titled_table
from aimd_lab.report.goodput import goodput_line
from aimd_lab.report.long_run import worst_intervals_table
from aimd_lab.report.opening import is_paper_run, run_findings, run_targets
from aimd_lab.report.paper import CITATION, SYMBOLS_IN_BRIEF
from aimd_lab.report.scaling import print_cost, print_scaling
from aimd_lab.report.tables import print_line
from aimd_lab.report.utilization import utilization_line
from aimd_lab.report.verdict import LATENCY_MEANS, against_expected, answers_table, expected_range
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Run

_MOST_WORKERS = 6


def print_analysis(run: Run, analysis: Analysis, report: Path) -> None:
    findings = run_findings(run, analysis)
    print_opening(findings, run_targets(run, analysis), analysis.warnings)
    for finding in findings[1:]:
        print_line(finding)
    print()
    if is_paper_run(run, analysis):
        _print_against_the_paper(analysis, findings[0])
    else:
        _print_what_clients_got(run, analysis, findings[0])
    if analysis.overload:
        print_line(goodput_line(analysis.overload))
    if analysis.scaling and isinstance(run, LongRun):
        print_cost(analysis.scaling)
    elif analysis.scaling:
        print_scaling(analysis.scaling, RunClock.of(run))
    if cpu := analysis.cpu:
        print_line(f"A new CPU quota took {duration(cpu.delay_p50_s)} to take effect, at the median.")
        for table in run_tables.cpu_tables(cpu):
            print_titled_table(table)
    if analysis.checks and all(check.passed for check in analysis.checks):
        order = "" if isinstance(run, LongRun) else ", served in order"
        print_line(f"Checks passed: {analysis.checks[0].detail}, one result each{order}.")
    print_line(f"Report: {report}")


def _print_what_clients_got(run: Run, analysis: Analysis, opening: str) -> None:
    if not isnan(analysis.service.mean_s):
        print_titled_table(run_tables.whole_run_table(run, analysis))
    if isinstance(run, LongRun) and isinstance(analysis, LongAnalysis) and analysis.worst_intervals:
        print_titled_table(worst_intervals_table(run, analysis))
    if len(analysis.phases) > 1:
        print_titled_table(run_tables.phase_table(analysis.phases))
    if analysis.utilization:
        print_line(utilization_line(analysis.utilization))
    if analysis.verdict.failed:
        _print_answers(analysis, opening)
    elif run.mode != "simulated":
        # A simulation has no machine that could fall behind.
        for question, answer, why in answers_table(analysis.verdict).rows[-1:]:
            print_line(f"{question} {answer}. {why}")


def _print_against_the_paper(analysis: Analysis, opening: str) -> None:
    _print_answers(analysis, opening)
    print()
    if len(analysis.phases) > 1:
        caveats = [f"From {p.start_s:,.0f} s: {p.caveats[0]}" for p in analysis.phases if p.caveats]
        print_titled_table(run_tables.phase_table(analysis.phases)._replace(notes=[LATENCY_MEANS, *caveats]))
    elif analysis.steady.latency.requests:
        print_titled_table(_latency_table(analysis.steady))
    if not isnan((service := analysis.service).mean_s):
        print_line(
            f"Over the whole run, warm-up included, p99 response time is {duration(service.p99_s)} "
            f"and the median is {duration(service.p50_s)}."
        )
    print_line(f"The paper is {CITATION}.")
    print_line(SYMBOLS_IN_BRIEF)


def _print_answers(analysis: Analysis, opening: str) -> None:
    for question, answer, why in answers_table(analysis.verdict, opening).rows:
        print_line(f"{question:<27}{answer}. {why}")


def _latency_table(phase: Phase) -> TitledTable:
    workers = run_tables.workers_to_show(phase, _MOST_WORKERS)
    heading = f"Latency in ms, after the warm-up, {run_tables.window_of(phase)}"
    if len(workers) < len(phase.workers):
        heading += f", for the worst {len(workers)} of {len(phase.workers):,} workers"
    notes = [f"{LATENCY_MEANS} Explained is what a replay of the run gives, overhead included."]
    if phase.expected_s:
        notes.append(
            f"The settings alone predict {expected_range(phase)}, and the measured "
            f"{duration(phase.latency.measured_s)} is {against_expected(phase)} that."
        )
    if not isnan(phase.littles_law.error):
        notes.append(run_tables.littles_law(phase.littles_law))
    if not isnan(phase.period_error):
        notes.append(
            f"A cycle lasts {duration(phase.period_s)}, against the paper's T* = "
            f"{duration(phase.predicted_period_s)} ({percent(phase.period_error)}). "
            f"Every admission rate is within {within(w.u_error for w in phase.workers)} of the paper's u*."
        )
    return TitledTable(heading, run_tables.ledger_table(phase, workers, brief=True), notes)
