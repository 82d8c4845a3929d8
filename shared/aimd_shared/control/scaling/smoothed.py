"""A simple baseline autoscaler: a moving average of the arrival rate, plus the backlog."""

from math import exp

from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.windows import WindowMax, round_up
from aimd_shared.errors import require_between


class SmoothedScaling(ScalingPolicy):
    """Wants enough replicas for the average arrival rate, and to clear the backlog in `drain` seconds.

    The average is over `memory` seconds, and `headroom` is added to it as a share. To avoid flapping, it
    keeps the highest count that it wanted in the last `hold` seconds.
    """

    def __init__(
        self,
        spec: ScalingSpec,
        headroom: float = 0.2,
        memory: float = 30.0,
        drain: float = 30.0,
        hold: float = 30.0,
    ) -> None:
        super().__init__(spec)
        spec.require_capacity()
        require_between("headroom", headroom, -1, 100)
        require_between("memory", memory, 0.1, 86_400)
        require_between("drain", drain, 0.1, 86_400)
        require_between("hold", hold, 0, 86_400)
        self._margin, self._memory_s, self._drain_s = 1 + headroom, memory, drain
        self._highest = WindowMax(hold)
        self._rate, self._before = 0.0, (0.0, 0)

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {
            "headroom": Range(-0.3, 1.5),
            "memory": Range(1.0, 600.0),
            "drain": Range(2.0, 600.0),
            "hold": Range(1, 300),
        }

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        return {**cls.search_ranges(context), "memory": Range(1, 300), "drain": Range(2, 600)}

    def decide(self, seen: Fleet) -> Scale:
        (then, earlier), self._before = self._before, (seen.now, seen.arrived)
        if (span_s := seen.now - then) <= 0:
            return Scale()
        # For the first `memory` seconds, this weight gives the plain mean since the start.
        weight = max(1 - exp(-span_s / self._memory_s), span_s / seen.now)
        self._rate += ((seen.arrived - earlier) / span_s - self._rate) * weight
        waiting = max(seen.unfinished - len(seen.ready), 0)
        needed = round_up((self._rate * self._margin + waiting / self._drain_s) / self.spec.capacity)
        count = self._highest.add(seen.now, max(needed, int(seen.unfinished > 0)))
        if seen.now < self.spec.startup_s:
            # Do not scale down on the first few seconds of data: a mistake takes a start-up to undo.
            count = max(count, seen.wanted)
        return Scale(count, f"load {self._rate:,.1f} a second, and {waiting:,} waiting")
