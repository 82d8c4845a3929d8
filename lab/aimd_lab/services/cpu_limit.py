"""From a worker's γ to its CPU limit."""

from aimd_shared.store.overview import WorkerStatus

MIN_CORES = 0.02
"""The least that the kernel allows under Compose. It keeps a worker's lease alive while γ is 0."""
_COST_STEP = 0.02


class CpuLimit:
    """One worker's limit: γ times the CPU cost of a request.

    The measured cost moves a little with every request. To save updates, the limit follows the cost only
    when γ changes too, or when the cost has moved by over 2%.
    """

    def __init__(self) -> None:
        self._cost_s = 0.0
        self._service_rate: float | None = None

    def wanted_cores(self, status: WorkerStatus | None) -> float | None:
        """None for a worker that is starting, leaving or not in CPU mode: it gets no limit."""
        if status is None or status.cpu_cost_s is None or status.limit == 0:
            return None
        cost_moved = abs(status.cpu_cost_s - self._cost_s) > _COST_STEP * self._cost_s
        if cost_moved or status.service_rate != self._service_rate:
            self._service_rate = status.service_rate
            self._cost_s = status.cpu_cost_s
        return max(status.service_rate * self._cost_s, MIN_CORES)
