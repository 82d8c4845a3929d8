"""A fixed bound on the requests in the system."""

from math import inf

from aimd_shared.control.overload.interface import ACCEPT, REFUSE, Offer, OverloadPolicy, Pressure
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.traits import OverloadTraits
from aimd_shared.errors import require_between


class QueueLimit(OverloadPolicy):
    """Refuses while `limit` requests are unfinished, those in service included: the K of M/M/1/K."""

    traits = OverloadTraits(limits_backlog=True)

    def __init__(self, limit: int = 100) -> None:
        require_between("limit", limit, 1, 10**9)
        self._limit = limit

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        in_time = served_in_time(context)
        return {"limit": Range(max(round(in_time / 10), 1), round(1.5 * in_time) + 2)}

    def decide(self, seen: Pressure, offer: Offer) -> float:
        return ACCEPT if seen.unfinished < self._limit else REFUSE


def served_in_time(context: SearchContext) -> float:
    """How many requests the workers can serve within a time-out. A guess, if they have no limit."""
    return 100 if context.capacity == inf else context.capacity * context.latency_s
