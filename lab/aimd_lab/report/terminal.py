"""A run's results in a screenful."""

from math import isnan
from pathlib import Path

from aimd_lab.analysis import Analysis, Phase
from aimd_lab.analysis.results import Verdict
from aimd_lab.analysis.wording import counted, duration, number, percent, within
from aimd_lab.report.goodput import goodput_line
from aimd_lab.report.prediction import prediction_sentence
from aimd_lab.report.run_tables import cpu_table, ledger_table, littles_law, phase_table, workers_to_show
from aimd_lab.report.scaling import print_scaling
from aimd_lab.report.tables import print_line, print_table
from aimd_lab.report.utilization import utilization_line
from aimd_lab.report.verdict import LATENCY_MEANS, against_expected, answers_table, expected_range

_MOST_WORKERS = 10


def print_analysis(analysis: Analysis, report: Path) -> None:
    for warning in analysis.warnings:
        print_line(f"Warning: {warning}")
    if analysis.prediction:
        print_line(prediction_sentence(analysis.prediction), "bold")
    _print_verdict(analysis.verdict)
    print()
    if len(analysis.phases) > 1:
        print_table(phase_table(analysis.phases))
        for phase in analysis.phases:
            if phase.caveats and analysis.verdict.kind != "not-applicable":
                print_line(f"From {phase.start_s:,.0f} s: {phase.caveats[0]}")
        print()
    if analysis.steady.latency.requests:
        _print_phase(analysis.steady)
    if cpu := analysis.cpu:
        print_line(f"CPU quota, in requests a second; actuation delay {duration(cpu.delay_p50_s)} at p50:")
        print_table(cpu_table(cpu))
    if analysis.utilization:
        print_line(utilization_line(analysis.utilization))
    if analysis.overload:
        print_line(goodput_line(analysis.overload), "bold")
    if analysis.scaling:
        print_scaling(analysis.scaling)
    if not isnan((service := analysis.service).mean_s):
        print_line(
            f"Whole run: response time p50 {duration(service.p50_s)}, p99 {duration(service.p99_s)}; "
            f"capacity {number(service.capacity)} times the work served."
        )
    if analysis.checks and all(check.passed for check in analysis.checks):
        print_line(f"Checks passed: {analysis.checks[0].detail}, one result each, FCFS on every worker.")
    print_line(f"Report: {report}")


def _print_verdict(verdict: Verdict) -> None:
    print_line(verdict.headline, "bold red" if verdict.failed else "bold")
    if verdict.kind in ("faulty", "no-data"):
        print_line(verdict.detail)
    for question, answer, why in answers_table(verdict).rows:
        print_line(f"  {question:<27}{answer}. {why}")


def _print_phase(phase: Phase) -> None:
    workers = workers_to_show(phase, _MOST_WORKERS)
    some = (
        f", worst {len(workers)} of {len(phase.workers):,} workers"
        if len(workers) < len(phase.workers)
        else ""
    )
    cycles = f" ({counted(phase.cycles, 'cycle')})" if phase.cycles else ""
    print_line(f"Latency in ms, {phase.window_start_s:,.1f} to {phase.window_end_s:,.1f} s{cycles}{some}:")
    print_table(ledger_table(phase, workers, brief=True))
    print()
    print_line(LATENCY_MEANS)
    if phase.expected_s:
        print_line(
            f"The settings alone predict {expected_range(phase)}, and the measured "
            f"{duration(phase.latency.measured_s)} is {against_expected(phase)} that."
        )
    if not isnan(phase.littles_law.error):
        print_line(littles_law(phase.littles_law))
    if not isnan(phase.period_error):
        worst = within(worker.u_error for worker in phase.workers)
        print_line(
            f"Cycle {duration(phase.period_s)}, T* {duration(phase.predicted_period_s)} "
            f"({percent(phase.period_error)}); every u within {worst} of u*."
        )
