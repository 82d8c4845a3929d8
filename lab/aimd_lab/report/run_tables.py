"""The tables of a run's report."""

from collections.abc import Sequence
from math import isnan, nan

import numpy as np

from aimd_lab.analysis.results import CpuResult, Latency, Ledger, LittlesLaw, Phase, WorkerResult
from aimd_lab.analysis.wording import NO_FIGURE, milliseconds, number, percent, signed_milliseconds
from aimd_lab.report.ledger_plots import TERMS
from aimd_lab.report.tables import Table

_BRIEF = {
    "formula": "Formula",
    "fcfs_batch_queue": "FCFS",
    "whole_requests": "Whole",
    "batch_queue": "Batch",
    "worker_queue": "Queue",
    "service": "Service",
    "real_work": "Work",
    "late_timers": "Timers",
    "redis": "Redis",
}


def workers_to_show(phase: Phase, most: int) -> Sequence[WorkerResult]:
    """All workers, or else the `most` that have the most unexplained latency, in their own order."""
    if len(phase.workers) <= most:
        return phase.workers
    # Where nothing is unexplained, as in a simulation, show the slowest.
    left_ms = [round(abs(1000 * np.nan_to_num(worker.ledger.unexplained_s)), 1) for worker in phase.workers]
    order = np.lexsort((np.nan_to_num([worker.latency.measured_s for worker in phase.workers]), left_ms))
    return [phase.workers[n] for n in np.sort(order[-most:])]


def ledger_table(phase: Phase, workers: Sequence[WorkerResult], *, brief: bool = False) -> Table:
    """In milliseconds. The brief form fits a terminal."""
    terms = [name for name in phase.ledger.terms_s if name != "formula"]
    formula = [] if isnan(phase.latency.formula_s) else ["formula"]
    adds = "formula" in phase.ledger.terms_s

    def row(name: str, latency: Latency, ledger: Ledger) -> list[str]:
        cells = [name, milliseconds(latency.sojourn_s), with_interval(latency.measured_s, latency.interval_s)]
        cells += [milliseconds(latency.formula_s) for _ in formula]
        for position, term in enumerate(terms):
            cells.append(
                (signed_milliseconds if adds or position else milliseconds)(ledger.terms_s.get(term, nan))
            )
        return [*cells, milliseconds(ledger.predicted_s), signed_milliseconds(ledger.unexplained_s)]

    names = [(_BRIEF if brief else TERMS)[name] for name in formula + terms]
    rows = [row(worker.name, worker.latency, worker.ledger) for worker in workers]
    return Table(
        [
            "Worker",
            "Response" if brief else "Response time",
            "Latency",
            *names,
            "Explained",
            "Left" if brief else "Unexplained",
        ],
        rows,
        row("All", phase.latency, phase.ledger),
    )


def spread_table(phase: Phase, workers: Sequence[WorkerResult]) -> Table:
    def row(name: str, of: Latency) -> list[str]:
        return [
            name,
            f"{of.requests:,}",
            *map(milliseconds, (of.waiting_s, of.sojourn_s, of.p50_s, of.p95_s, of.p99_s)),
        ]

    headings = ["Worker", "Requests", "Waiting", "Response time", "p50", "p95", "p99"]
    return Table(
        headings, [row(worker.name, worker.latency) for worker in workers], row("All", phase.latency)
    )


def with_interval(mean_s: float, interval_s: float) -> str:
    return milliseconds(mean_s) + ("" if isnan(interval_s) else f" ± {milliseconds(interval_s)}")


def littles_law(law: LittlesLaw) -> str:
    return (
        f"Little's law: the sampled queues held L = {number(law.in_system)} requests, and the records give "
        f"λW = {number(law.arrival_rate * law.sojourn_s)} ({percent(law.error)})."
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
    return Table([*headings, "Predicted band (ms)", "Saturated"], rows)


def latency_band(band_s: tuple[float, float]) -> str:
    return NO_FIGURE if isnan(band_s[0]) else " to ".join(map(milliseconds, band_s))


def phase_table(phases: Sequence[Phase]) -> Table:
    headings = [
        "Phase",
        "Workers",
        "λ",
        "T (s)",
        "T* (s)",
        "Response (ms)",
        "Latency",
        "Formula",
        "Explained",
        "Left",
    ]
    policy_changed = len({(phase.admission, phase.allocation) for phase in phases}) > 1
    rows = [
        [
            f"{phase.start_s:,.0f} to {phase.end_s:,.0f} s",
            f"{len(phase.workers):,}",
            number(phase.arrival_rate),
            number(phase.period_s),
            number(phase.predicted_period_s),
            milliseconds(phase.latency.sojourn_s),
            milliseconds(phase.latency.measured_s),
            milliseconds(phase.latency.formula_s),
            milliseconds(phase.ledger.predicted_s),
            signed_milliseconds(phase.ledger.unexplained_s),
        ]
        for phase in phases
    ]
    if not policy_changed:
        return Table(headings, rows)
    for row, phase in zip(rows, phases, strict=True):
        row.insert(1, f"{phase.admission}, {phase.allocation}")
    return Table([headings[0], "Policies", *headings[1:]], rows, labels=2)


def cpu_table(cpu: CpuResult) -> Table:
    rows = [
        [
            worker.worker,
            number(worker.commanded_rate),
            number(worker.delivered_rate),
            percent(worker.error),
            number(worker.mean_gamma),
            number(worker.throughput),
        ]
        for worker in cpu.workers
    ]
    return Table(["Worker", "Commanded", "Delivered", "Error", "Mean γ", "Throughput"], rows)
