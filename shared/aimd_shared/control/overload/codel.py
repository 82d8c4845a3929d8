"""CoDel (controlled delay) for servers: while the queue never empties, requests get a short time-out."""

from math import exp, inf

from aimd_shared.control.overload.interface import ACCEPT, REFUSE, Ending, Offer, OverloadPolicy, Pressure
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.traits import OverloadTraits
from aimd_shared.errors import require_positive

SHORTEST_INTERVAL_S = 0.1
TARGET_SHARE = 0.15
"""The default target, as a share of the interval. The default interval is the longest recent cycle, and
AIMD admission makes requests wait for up to a sixth of a cycle even when there is no overload."""
_CYCLE_MEMORY_S = 30.0


class Codel(OverloadPolicy):
    """Once the shortest wait in an `interval` exceeds `target`, requests may wait only twice the target."""

    traits = OverloadTraits(limits_backlog=True)

    def __init__(self, target: float | None = None, interval: float | None = None) -> None:
        for name, seconds in (("target", target), ("interval", interval)):
            if seconds is not None:
                require_positive(name, seconds)
        self._target_s, self._interval_s = target, interval
        self._interval_from: float | None = None
        self._least_wait_s = inf
        self._overloaded = False
        self._long_cycle_s, self._seen_at = 0.0, -inf

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        timeout_s = context.latency_s
        return {"target": Range(timeout_s / 50, timeout_s / 2), "interval": Range(timeout_s / 10, timeout_s)}

    def on_end(self, now: float, ending: Ending) -> None:
        self._least_wait_s = min(self._least_wait_s, ending.waited_s)

    def decide(self, seen: Pressure, offer: Offer) -> float:
        # Dropping requests shortens the cycles. Remembering long ones keeps the target from shrinking too.
        fading = exp((self._seen_at - seen.now) / _CYCLE_MEMORY_S)
        self._long_cycle_s, self._seen_at = max(seen.period_s, fading * self._long_cycle_s), seen.now
        interval_s = self._interval_s or max(min(self._long_cycle_s, offer.deadline_s), SHORTEST_INTERVAL_S)
        target_s = self._target_s or TARGET_SHARE * interval_s
        if self._interval_from is None or not seen.unfinished:
            self._interval_from, self._least_wait_s, self._overloaded = seen.now, inf, False
        elif seen.now >= self._interval_from + interval_s and self._least_wait_s < inf:
            self._overloaded = self._least_wait_s > target_s
            self._interval_from, self._least_wait_s = seen.now, inf
        if not self._overloaded:
            return ACCEPT
        # A request with no deadline cannot be dropped later, so refuse it now if it would wait too long.
        too_long = seen.unfinished - seen.workers >= 2 * target_s * seen.service_rate
        return REFUSE if too_long and offer.deadline_s == inf else 2 * target_s
