"""Sheds the requests that could not finish in time even if every worker ran at its limit.

It never judges by today's service rate. Most allocation policies set that from the load, so refusing by it
would hold it down, and the refusals would never end.
"""

from math import inf

from aimd_shared.control.overload.interface import ACCEPT, REFUSE, Offer, OverloadPolicy, Pressure
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.traits import OverloadTraits
from aimd_shared.errors import require_between

_SIZES_REMEMBERED = 200
_AT_THE_LIMIT = 0.95
_LEAST_PATIENCE = 0.1
"""As a share of the deadline."""


class DeadlineOverload(OverloadPolicy):
    """`margin` is the share of the deadline held in reserve, since some queues are longer than others."""

    traits = OverloadTraits(needs_deadlines=True, limits_backlog=True)

    def __init__(self, margin: float = 0.15) -> None:
        require_between("margin", margin, 0, 0.99)
        self._margin = margin
        self._mean_size = 1.0
        self._sizes_seen = 0

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"margin": Range(0.0, 0.5)}

    def decide(self, seen: Pressure, offer: Offer) -> float:
        answer = self._answer(seen, offer)
        if answer:
            self._sizes_seen = min(self._sizes_seen + 1, _SIZES_REMEMBERED)
            self._mean_size += (offer.size - self._mean_size) / self._sizes_seen
        return answer

    def _answer(self, seen: Pressure, offer: Offer) -> float:
        waiting = seen.unfinished + 1 - seen.workers
        if offer.deadline_s == inf or waiting <= 0 or not 0 < seen.rate_limit < inf:
            return ACCEPT
        # Admission counts requests, so small ones pass no faster than those of size 1.
        wait_s = waiting * max(self._mean_size, 1.0) / seen.rate_limit
        # One worker serves the request, at only its share of the total rate.
        service_s = offer.size * seen.workers / seen.rate_limit
        longest_wait_s = (1 - self._margin) * (offer.deadline_s - service_s)
        patience_s = max(longest_wait_s, _LEAST_PATIENCE * offer.deadline_s)
        is_at_limit = seen.service_rate >= _AT_THE_LIMIT * seen.rate_limit
        if is_at_limit and longest_wait_s / 2 < wait_s <= longest_wait_s:
            # It should be in time, unless the limits are overstated or its own queue is a long one.
            return patience_s
        # Workers under their limit are about to speed up, so they get the whole deadline.
        if wait_s <= (longest_wait_s if is_at_limit else offer.deadline_s):
            return ACCEPT
        if is_at_limit and not seen.autoscaled:
            return REFUSE
        # Capacity can still grow, and it is the queue that makes it grow. So the request joins the queue,
        # and is dropped only once it has waited too long. Under AIMD it waits in two queues.
        return patience_s / 2 if seen.period_s else patience_s
