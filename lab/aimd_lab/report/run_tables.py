"""The tables of a run's report."""

from collections.abc import Sequence
from math import isnan, nan

import numpy as np

from aimd_lab.analysis.results import Analysis, CpuResult, Latency, Ledger, LittlesLaw, Phase, WorkerResult
from aimd_lab.analysis.wording import (
    NO_FIGURE,
    counted,
    duration,
    length,
    milliseconds,
    number,
    percent,
    signed_milliseconds,
)
from aimd_lab.report.document import TitledTable
from aimd_lab.report.ledger_plots import TERMS
from aimd_lab.report.tables import Table
from aimd_lab.runs.run import Run


def window_of(phase: Phase) -> str:
    """The time that a phase's figures cover, such as "from 10.8 to 58.9 s (36 cycles)"."""
    cycles = f" ({counted(phase.cycles, 'cycle')})" if phase.cycles else ""
    return f"from {phase.window_start_s:,.1f} to {phase.window_end_s:,.1f} s{cycles}"


def whole_run_table(run: Run, analysis: Analysis) -> TitledTable:
    service = analysis.service
    times_s = (service.mean_s, service.p50_s, service.p95_s, service.p99_s, service.max_s)
    headings = ["Requests served", "Mean", "Median", "p95", "p99", "Slowest"]
    table = Table(headings, [[f"{analysis.outcomes.done:,}", *map(duration, times_s)]], labels=0)
    return TitledTable(f"Response time over the whole run of {length(run.duration_s)}", table)


def workers_to_show(phase: Phase, most: int) -> Sequence[WorkerResult]:
    """All workers, or else the `most` that have the most unexplained latency, in their own order."""
    if len(phase.workers) <= most:
        return phase.workers
    # Where nothing is unexplained, as in a simulation, show the slowest.
    left_ms = [round(abs(1000 * np.nan_to_num(worker.ledger.unexplained_s)), 1) for worker in phase.workers]
    order = np.lexsort((np.nan_to_num([worker.latency.measured_s for worker in phase.workers]), left_ms))
    return [phase.workers[n] for n in np.sort(order[-most:])]


def ledger_table(phase: Phase, workers: Sequence[WorkerResult], *, brief: bool = False) -> Table:
    """In milliseconds. The brief form fits a terminal: it has the sum of the terms, and not each."""
    terms = [] if brief else [name for name in phase.ledger.terms_s if name != "formula"]
    formula = [] if isnan(phase.latency.formula_s) else ["formula"]
    adds_to_formula = "formula" in phase.ledger.terms_s

    def row(name: str, latency: Latency, ledger: Ledger) -> list[str]:
        cells = [name, milliseconds(latency.sojourn_s), with_interval(latency.measured_s, latency.interval_s)]
        cells += [milliseconds(latency.formula_s) for _ in formula]
        for position, term in enumerate(terms):
            written = signed_milliseconds if adds_to_formula or position else milliseconds
            cells.append(written(ledger.terms_s.get(term, nan)))
        return [*cells, milliseconds(ledger.predicted_s), signed_milliseconds(ledger.unexplained_s)]

    names = [TERMS[name] for name in formula + terms]
    return Table(
        ["Worker", "Response time", "Latency", *names, "Explained", "Unexplained"],
        [row(worker.name, worker.latency, worker.ledger) for worker in workers],
        row("All", phase.latency, phase.ledger),
    )


def spread_table(phase: Phase, workers: Sequence[WorkerResult]) -> Table:
    def row(name: str, of: Latency) -> list[str]:
        return [
            name,
            f"{of.requests:,}",
            *map(milliseconds, (of.waiting_s, of.sojourn_s, of.p50_s, of.p95_s, of.p99_s)),
        ]

    headings = ["Worker", "Requests", "Mean wait", "Mean response time", "Median latency", "p95", "p99"]
    return Table(
        headings, [row(worker.name, worker.latency) for worker in workers], row("All", phase.latency)
    )


def with_interval(mean_s: float, interval_s: float) -> str:
    return milliseconds(mean_s) + ("" if isnan(interval_s) else f" ± {milliseconds(interval_s)}")


def littles_law(law: LittlesLaw) -> str:
    return (
        f"Little's law, L = λW: the queues held {number(law.in_system)} requests on average, and the arrival "
        f"rate times the response time is {number(law.arrival_rate * law.sojourn_s)} ({percent(law.error)})."
    )


def rate_table(workers: Sequence[WorkerResult]) -> Table:
    headings = ["Worker", "α", "β", "Mean u", "u*", "Error", "Requests a cycle", "Queue bound"]
    rows = [
        [
            worker.name,
            *(NO_FIGURE if isnan(value) else f"{value:.4g}" for value in (worker.alpha, worker.beta)),
            number(worker.u, 4),
            number(worker.predicted_u, 4),
            percent(worker.u_error),
            number(worker.requests_per_cycle),
            number(worker.backlog_bound),
            latency_band(worker.latency_band_s),
            percent(worker.saturated_share, signed=False),
        ]
        for worker in workers
    ]
    return Table([*headings, "Predicted latency (ms)", "Saturated"], rows)


def latency_band(band_s: tuple[float, float]) -> str:
    return NO_FIGURE if isnan(band_s[0]) else " to ".join(map(milliseconds, band_s))


def phase_table(phases: Sequence[Phase]) -> TitledTable:
    """A column that no phase has a figure for is left out."""
    labels = {"Phase": [f"{p.start_s:,.0f} to {p.end_s:,.0f} s" for p in phases]}
    if len({(phase.admission, phase.allocation) for phase in phases}) > 1:
        labels["Policies"] = [f"{p.admission}, {p.allocation}" for p in phases]
    figures = {
        "Workers": [f"{len(p.workers):,}" for p in phases],
        "Arrivals/s": [number(p.arrival_rate) for p in phases],
        "Cycle T": [duration(p.period_s) for p in phases],
        "Paper's T*": [duration(p.predicted_period_s) for p in phases],
        "Response time": [duration(p.latency.sojourn_s) for p in phases],
        "Latency": [duration(p.latency.measured_s) for p in phases],
        "Paper's formula": [duration(p.latency.formula_s) for p in phases],
    }
    columns = labels | {name: cells for name, cells in figures.items() if set(cells) != {NO_FIGURE}}
    table = Table(list(columns), list(zip(*columns.values(), strict=True)), labels=len(labels))
    note = "A new phase begins when the load, the workers or a policy changes."
    return TitledTable("Each phase: means after its own warm-up", table, [note])


def cpu_tables(cpu: CpuResult) -> list[TitledTable]:
    while_busy = [
        [worker.worker, number(worker.commanded_rate), number(worker.delivered_rate), percent(worker.error)]
        for worker in cpu.workers
    ]
    throughout = [[w.worker, number(w.mean_gamma), number(w.throughput)] for w in cpu.workers]
    return [
        TitledTable(
            "While a worker had a request (requests a second)",
            Table(["Worker", "Commanded γ", "Delivered", "Error"], while_busy),
        ),
        TitledTable(
            "Over the whole run (requests a second)", Table(["Worker", "Mean γ", "Throughput"], throughout)
        ),
    ]
