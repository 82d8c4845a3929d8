"""The mean latency that the fluid model predicts from the settings alone, before anything has run."""

from collections.abc import Sequence

from aimd_shared.control.policy import WorkerSpec
from aimd_shared.model.fluid import equilibrium

FEWEST_REQUESTS_PER_CYCLE = 5
"""A worker that gets fewer does not behave as a fluid."""


def latency_range(workers: Sequence[WorkerSpec], arrival_rate: float, law: str | None) -> tuple[float, float]:
    """The mean over all requests at equilibrium, as (low, high).

    Under the paper's law a queue keeps whatever swing it starts with, so latency can be up to twice the low
    end. The damped law removes the swing, and both ends are the same.
    """
    settled = equilibrium(workers, arrival_rate).workers
    low = sum(worker.latency_band[0] * worker.u_av for worker in settled) / arrival_rate
    high = sum(worker.latency_band[1] * worker.u_av for worker in settled) / arrival_rate
    return (low, low) if law == "damped" else (low, high)


def half_service_s(worker_count: int, arrival_rate: float) -> float:
    """About the most that whole requests add to `latency_range`.

    Each of n workers serves at about its share of λ, so a request takes n / λ on average. Latency counts half
    of that even when nothing is queued, whereas a fluid would pass at once.
    """
    return worker_count / arrival_rate / 2


def why_unpredictable(workers: Sequence[WorkerSpec], arrival_rate: float) -> str | None:
    """Why `latency_range` does not hold for these workers under an even load, as a clause; else None."""
    if not workers or not arrival_rate > 0:
        return "there is no load, or no worker"
    period, settled = equilibrium(workers, arrival_rate)
    if any(own.u > worker.rate_limit for own, worker in zip(settled, workers, strict=True)):
        return "a worker would reach its max_rate"
    if min(own.u_av for own in settled) * period < FEWEST_REQUESTS_PER_CYCLE:
        return f"a worker would get under {FEWEST_REQUESTS_PER_CYCLE} requests a cycle, too few to be a fluid"
    return None
