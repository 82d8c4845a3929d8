"""The paper's fluid model: its cycles, their equilibrium, and the formula for queueing time."""

from collections.abc import Iterator, Sequence
from math import ceil, log, nan, sqrt
from typing import Any, NamedTuple

from aimd_shared.control.allocation.tangent import tangent_rate
from aimd_shared.control.policy import WorkerSpec
from aimd_shared.records import CycleRecord, queueing_time

SETTLED = 0.01
"""The warm-up lasts until this share of a disturbance of the admission rates is left."""


def formula_sums(row: Any) -> tuple[Any, Any]:
    """A cycle's total queueing time by the formula, T_i(k) u_av T, and its number of requests, u_av T.

    Sum each over many cycles, and their ratio is the mean latency.

    `row` is a cycle record, or columns of them. An idle dispatcher's sleep has no ramp, and so adds nothing.
    """
    return (row.w + row.w_next) / 2 * row.period * (row.u_av != 0), row.u_av * row.period


def has_requests(row: CycleRecord) -> bool:
    """An idle worker's cycles have an admission rate but no requests, so running means leave them out."""
    return row.u_av > 0 and bool(row.admitted or row.w)


def fcfs_term(period: float, alpha: float, u_av: float, total_alpha: float, total_u_av: float) -> float:
    """(T² / 12)(Σα / λ − α_i / u_av,i): swaps a worker's own share of the batch wait for the common one."""
    return period**2 / 12 * (total_alpha / total_u_av - alpha / u_av)


def cycles_to_converge(largest_beta: float) -> int:
    # No eigenvalue of Φ is larger in size than the largest β.
    return ceil(log(SETTLED) / log(min(max(largest_beta, SETTLED), 1 - 1e-9)))


def invariant_bound(alpha: float, period: float) -> float:
    """α T² / 2: a queue between 0 and this at one clearance is there at the next (Theorem 3)."""
    return alpha * period**2 / 2


class WorkerCycle(NamedTuple):
    """One worker's part in a cycle. `u` is its admission rate just before the back-off."""

    u: float
    u_av: float
    gamma: float
    w: float
    w_next: float
    queueing_time: float


class FluidCycle(NamedTuple):
    k: int
    start: float
    period: float
    workers: list[WorkerCycle]


def trajectory(workers: Sequence[WorkerSpec], arrival_rate: float) -> Iterator[FluidCycle]:
    """The cycles from each worker's u0 and w0, without end. The model knows no max_rate."""
    total_alpha = sum(worker.alpha for worker in workers)
    rates, backlogs = [worker.u0 for worker in workers], [worker.w0 for worker in workers]
    k, start = 0, 0.0
    while True:
        floors = [worker.beta * u for worker, u in zip(workers, rates, strict=True)]
        # When Σβu > λ the paper's T(k) is negative. The queue is then clear at once: back off again.
        period = max(2 * (arrival_rate - sum(floors)) / total_alpha, 0.0)
        parts = [_worker_cycle(*state, period) for state in zip(workers, rates, backlogs, strict=True)]
        yield FluidCycle(k, start, period, parts)
        rates = [floor + worker.alpha * period for worker, floor in zip(workers, floors, strict=True)]
        backlogs = [part.w_next for part in parts]
        k, start = k + 1, start + period


def _worker_cycle(worker: WorkerSpec, u: float, w: float, period: float) -> WorkerCycle:
    floor = worker.beta * u
    u_av = floor + worker.alpha * period / 2
    w_next = (sqrt(w) - period * sqrt(worker.alpha / 2)) ** 2 if period else w
    latency = queueing_time(w, w_next, u_av) if period else nan
    return WorkerCycle(u, u_av, tangent_rate(floor, worker.alpha, w), w, w_next, latency)


class WorkerEquilibrium(NamedTuple):
    u: float
    u_av: float
    backlog_bound: float
    latency_band: tuple[float, float]
    """√w flips about √(α T² / 8) for ever. T_i is least with no swing and twice that with the widest."""


class Equilibrium(NamedTuple):
    period: float
    workers: list[WorkerEquilibrium]


def load_per_period(workers: Sequence[WorkerSpec]) -> float:
    """λ / T* = Σ (α_i / 2)(1 + β_i) / (1 − β_i)."""
    return sum(w.alpha / 2 * (1 + w.beta) / (1 - w.beta) for w in workers)


def equilibrium(workers: Sequence[WorkerSpec], arrival_rate: float) -> Equilibrium:
    """T*, and u_i* = α_i T* / (1 − β_i), for λ above 0."""
    period = arrival_rate / load_per_period(workers)
    settled = []
    for worker in workers:
        u = worker.alpha * period / (1 - worker.beta)
        u_av = u * (1 + worker.beta) / 2
        bound = invariant_bound(worker.alpha, period)
        band = queueing_time(bound / 4, bound / 4, u_av), queueing_time(0.0, bound, u_av)
        settled.append(WorkerEquilibrium(u, u_av, bound, band))
    return Equilibrium(period, settled)
