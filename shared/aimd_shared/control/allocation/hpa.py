"""Allocation in the style of Kubernetes' Horizontal Pod Autoscaler with `behavior` unset."""

from collections import deque

from aimd_shared.control.allocation.autoscaler import (
    LONGEST_WINDOW_S,
    Autoscaler,
    arrival_rate,
    require_metric,
)
from aimd_shared.control.policy import Observation, WorkerSpec
from aimd_shared.errors import require_between

GROWTH_FACTOR = 2.0
GROWTH_REPLICAS = 4
"""One step may double the rate, or take it to this many replicas if that is more."""


class HpaAllocation(Autoscaler):
    """Every `period`: wanted = current × utilisation / target, and the largest wanted of `window` wins.

    The metric `busy` is the share of time spent serving. Like CPU use under a limit, it stops at 1.
    The metric `rps` is arrivals over the rate. Like a custom metric, it shows how far behind a worker is.
    """

    def __init__(
        self,
        worker: WorkerSpec,
        target: float = 0.8,
        metric: str = "busy",
        period: float = 15.0,
        window: float = 300.0,
        tolerance: float = 0.1,
        replica_rate: float = 1.0,
    ) -> None:
        super().__init__(worker, target, period, replica_rate)
        require_metric(metric, ("busy", "rps"))
        require_between("window", window, 0, LONGEST_WINDOW_S)
        require_between("tolerance", tolerance, 0, 1)
        self._metric = metric
        self._window_s = window
        self._tolerance = tolerance
        self._wanted: deque[tuple[float, float]] = deque()
        """Times and rates, falling, so that the first is the window's largest."""

    def _start(self, seen: Observation) -> None:
        self._last = seen

    def _scale(self, seen: Observation, current: float) -> float:
        last, self._last = self._last, seen
        if self._metric == "busy":
            utilisation = (seen.busy_s - last.busy_s) / (seen.now - last.now)
        else:
            utilisation = arrival_rate(last, seen) / current
        ratio = utilisation / self._target
        wanted = current if abs(ratio - 1) <= self._tolerance else current * ratio
        ceiling = max(GROWTH_FACTOR * current, GROWTH_REPLICAS * self._replica_rate)
        return min(self._stabilise(seen.now, wanted), ceiling)

    def _stabilise(self, now: float, wanted: float) -> float:
        history = self._wanted
        while history and history[-1][1] <= wanted:
            history.pop()
        history.append((now, wanted))
        while history[0][0] < now - self._window_s:
            history.popleft()
        return history[0][1]
