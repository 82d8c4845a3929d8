"""The simple rival of the adaptive policy: a smoothed arrival rate, plus the backlog."""

from math import exp

from aimd_shared.control.policy import Allocation, AllocationPolicy, Observation, WorkerSpec
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.errors import require_between


class SmoothedAllocation(AllocationPolicy):
    """Every `period`: γ = (1 + headroom) × the admission rate, smoothed over `window`, + backlog / `drain`.

    A change of less than `tolerance` times the rate is not made.
    """

    def __init__(
        self,
        worker: WorkerSpec,
        headroom: float = 0.1,
        period: float = 0.5,
        window: float = 1.0,
        drain: float = 0.5,
        tolerance: float = 0.0,
    ) -> None:
        super().__init__(worker)
        require_between("headroom", headroom, -0.9, 10)
        for name, seconds in (("period", period), ("window", window), ("drain", drain)):
            require_between(name, seconds, 0.01, 86_400)
        require_between("tolerance", tolerance, 0, 0.9)
        self._headroom, self._tolerance = headroom, tolerance
        self._period_s, self._window_s, self._drain_s = period, window, drain
        self._last: Observation | None = None
        self._admitted = self._seconds = self._rate = 0.0

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {
            "headroom": Range(-0.8, 0.6),
            "period": Range(0.02, 2.0),
            "window": Range(0.05, 20.0),
            "drain": Range(0.04, 5.0),
            "tolerance": Range(0.0, 0.9),
        }

    def decide(self, seen: Observation) -> Allocation:
        last = self._last or seen
        if self._last and seen.now < last.now + self._period_s:
            return Allocation(None, last.now + self._period_s)
        self._last = seen
        kept = exp((last.now - seen.now) / self._window_s)
        self._admitted = kept * self._admitted + seen.admitted - last.admitted
        self._seconds = kept * self._seconds + seen.now - last.now
        smoothed = self._admitted / self._seconds if self._seconds else self.worker.u0
        # A part-served request counts as a whole one, or the last would never finish.
        wanted = (1 + self._headroom) * smoothed + max(seen.backlog, seen.backlog > 0) / self._drain_s
        if abs(wanted - self._rate) > self._tolerance * self._rate:
            self._rate = wanted
        if not seen.backlog and self._admitted < 0.01:
            self._last, self._rate = None, 0.0
            return Allocation(0.0, wake_above=0.0)
        return Allocation(self._rate, seen.now + self._period_s)
