"""An adaptive limit on the requests in flight, after the AIMD limit of Netflix's concurrency-limits."""

from math import inf, sqrt

from aimd_shared.control.overload.interface import ACCEPT, REFUSE, Ending, Offer, OverloadPolicy, Pressure
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.traits import OverloadTraits
from aimd_shared.errors import require_between, require_positive

LATENCY_WITHOUT_DEADLINE_S = 1.0


class ConcurrencyLimit(OverloadPolicy):
    """The limit grows by its square root each round trip, and shrinks when a request expires or is slow.

    A request is slow if it takes over `latency` seconds, which by default is half of its deadline.
    """

    traits = OverloadTraits(limits_backlog=True)

    def __init__(self, latency: float | None = None, initial: int = 20, backoff: float = 0.9) -> None:
        if latency is not None:
            require_positive("latency", latency)
        require_between("initial", initial, 1, 10**9)
        require_between("backoff", backoff, 0.1, 0.999)
        self._latency_s, self._backoff = latency, backoff
        self._limit = float(initial)
        self._in_flight = 0
        self._backed_off_at = -inf

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"latency": Range(context.latency_s / 5, context.latency_s), "backoff": Range(0.5, 0.98)}

    def on_end(self, now: float, ending: Ending) -> None:
        usual_s = LATENCY_WITHOUT_DEADLINE_S if ending.deadline_s == inf else ending.deadline_s / 2
        if ending.expired or ending.sojourn_s > (self._latency_s or usual_s):
            # A request that arrived before the last back-off is no evidence against the new limit.
            if now - ending.sojourn_s >= self._backed_off_at:
                self._limit, self._backed_off_at = max(self._backoff * self._limit, 1.0), now
        elif 2 * self._in_flight >= self._limit:
            self._limit += 1 / sqrt(self._limit)

    def decide(self, seen: Pressure, offer: Offer) -> float:
        self._in_flight = seen.unfinished
        return ACCEPT if seen.unfinished < max(self._limit, seen.workers) else REFUSE
