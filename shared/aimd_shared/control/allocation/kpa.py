"""Allocation in the style of the Knative Pod Autoscaler."""

from collections import deque
from math import inf

from aimd_shared.control.allocation.autoscaler import (
    LONGEST_WINDOW_S,
    Autoscaler,
    arrival_rate,
    require_metric,
)
from aimd_shared.control.policy import Observation, WorkerSpec
from aimd_shared.errors import require_between

MAX_GROWTH = 1000.0
MAX_SHRINKAGE = 2.0


class KpaAllocation(Autoscaler):
    """Every `period`: mean demand over `window`, divided by `target`; in a panic, over `panic_window` too.

    The metric `rps` is the arrival rate. The metric `concurrency` asks for a replica for each unfinished
    request: the rate being served, and `replica_rate` more for each request that waits.
    """

    def __init__(
        self,
        worker: WorkerSpec,
        target: float = 0.7,
        metric: str = "concurrency",
        period: float = 2.0,
        window: float = 60.0,
        panic_window: float | None = None,
        panic_threshold: float = 2.0,
        replica_rate: float = 1.0,
    ) -> None:
        super().__init__(worker, target, period, replica_rate)
        require_metric(metric, ("concurrency", "rps"))
        require_between("window", window, period, LONGEST_WINDOW_S)
        panic_window = window / 10 if panic_window is None else panic_window
        require_between("panic_window", panic_window, 0, window)
        require_between("panic_threshold", panic_threshold, 1, MAX_GROWTH)
        self._metric = metric
        self._window_s = window
        self._panic_periods = max(round(panic_window / period), 1)
        self._panic_threshold = panic_threshold
        self._readings: deque[Observation] = deque(maxlen=round(window / period) + 1)
        self._panic_until = -inf

    def _start(self, seen: Observation) -> None:
        self._readings.append(seen)

    def _scale(self, seen: Observation, current: float) -> float:
        readings = self._readings
        readings.append(seen)
        wanted = self._wanted_since(readings[0], seen)
        urgent = self._wanted_since(readings[max(len(readings) - 1 - self._panic_periods, 0)], seen)
        if urgent >= self._panic_threshold * current:
            self._panic_until = seen.now + self._window_s
        if seen.now <= self._panic_until:
            wanted = max(wanted, urgent, current)
        return min(max(wanted, current / MAX_SHRINKAGE), current * MAX_GROWTH)

    def _wanted_since(self, earlier: Observation, seen: Observation) -> float:
        if self._metric == "rps":
            return arrival_rate(earlier, seen) / self._target
        waiting_s = (seen.request_s - earlier.request_s) - (seen.busy_s - earlier.busy_s)
        demand = (seen.served - earlier.served + waiting_s * self._replica_rate) / (seen.now - earlier.now)
        return demand / self._target
