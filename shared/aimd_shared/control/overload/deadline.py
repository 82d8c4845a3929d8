"""Refuses a request that the workers' expected service rate cannot finish before its deadline."""

from math import inf

from aimd_shared.control.allocation.tangent import tangent_rate
from aimd_shared.control.overload.interface import ACCEPT, REFUSE, Offer, OverloadPolicy, Pressure
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.traits import OverloadTraits
from aimd_shared.errors import require_between

RESPONSIVE_S, _CYCLES_TO_ANSWER = 2.0, 2
"""If work waits and γ has not changed for this many seconds and this many cycles, no rise is expected."""
_SIZES_REMEMBERED = 200


class DeadlineOverload(OverloadPolicy):
    """Compares the work ahead of a request with the rate that the paper's law will set for that backlog.

    Going by the present γ would refuse the very requests whose backlog makes the workers raise γ.
    `margin` is the share of the deadline held in reserve, since some workers' queues are longer than others.
    """

    traits = OverloadTraits(needs_deadlines=True)

    def __init__(self, margin: float = 0.15) -> None:
        require_between("margin", margin, 0, 0.99)
        self._margin = margin
        self._service_rate, self._moved_at = 0.0, -inf
        self._mean_size, self._sizes = 1.0, 0

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"margin": Range(0.0, 0.5)}

    def decide(self, seen: Pressure, offer: Offer) -> float:
        if seen.service_rate != self._service_rate or not seen.unfinished:
            self._service_rate, self._moved_at = seen.service_rate, seen.now
        # An empty system accepts any request. Otherwise an idle cluster, with γ = 0, would never restart.
        if offer.deadline_s < inf and seen.unfinished:
            # Admission counts requests, so small ones pass no faster than those of size 1.
            ahead = max(seen.unfinished + 1 - seen.workers, 0) * max(self._mean_size, 1.0)
            # One worker serves the request, at only its share of the total rate, so its size counts n times.
            work = ahead + seen.workers * offer.size
            if work > self._expected_rate(seen) * (1 - self._margin) * offer.deadline_s:
                return REFUSE
        self._sizes = min(self._sizes + 1, _SIZES_REMEMBERED)
        self._mean_size += (offer.size - self._mean_size) / self._sizes
        return ACCEPT

    def _expected_rate(self, seen: Pressure) -> float:
        if not seen.alpha:
            return seen.service_rate
        climb_s = seen.rate_limit / seen.alpha if seen.rate_limit < inf else seen.period_s
        if seen.now - self._moved_at > max(_CYCLES_TO_ANSWER * climb_s, RESPONSIVE_S):
            return seen.service_rate
        return min(tangent_rate(seen.service_rate, seen.alpha, seen.unfinished), seen.rate_limit)
