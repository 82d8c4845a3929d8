"""A fixed bound on the requests in the system."""

from aimd_shared.control.overload.interface import ACCEPT, REFUSE, Offer, OverloadPolicy, Pressure
from aimd_shared.errors import require_between


class QueueLimit(OverloadPolicy):
    """Refuses while `limit` requests are unfinished, those in service included: the K of M/M/1/K."""

    def __init__(self, limit: int = 100) -> None:
        require_between("limit", limit, 1, 10**9)
        self._limit = limit

    def decide(self, seen: Pressure, offer: Offer) -> float:
        return ACCEPT if seen.unfinished < self._limit else REFUSE
