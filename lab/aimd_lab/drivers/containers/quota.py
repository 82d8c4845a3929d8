"""From a worker's γ to its container's CPU quota."""

from aimd_lab.drivers.containers.engine import NO_QUOTA
from aimd_shared.store.overview import WorkerStatus

PERIOD_US = 50_000
"""Each update refills the quota, a gift of up to one period. A shorter one would raise the floor."""
MIN_QUOTA_US = 1000
"""The kernel's least. At 2% of a core it keeps a worker's lease alive while γ is 0."""
_COST_STEP = 0.02


class Quota:
    """One worker's. Calibration moves its cost a little with every request, and that alone is no news."""

    def __init__(self) -> None:
        self._cost_s = 0.0
        self._service_rate: float | None = None

    def wanted_us(self, status: WorkerStatus | None) -> int:
        """A worker that is starting, leaving or not in CPU mode is not held back."""
        if status is None or status.cpu_cost_s is None or status.limit == 0:
            return NO_QUOTA
        if status.service_rate != self._service_rate or abs(status.cpu_cost_s - self._cost_s) > (
            _COST_STEP * self._cost_s
        ):
            self._service_rate, self._cost_s = status.service_rate, status.cpu_cost_s
        return max(round(status.service_rate * self._cost_s * PERIOD_US), MIN_QUOTA_US)
