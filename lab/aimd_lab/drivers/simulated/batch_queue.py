"""The dispatcher's batch queue in a simulation."""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence


class SimulatedBatchQueue:
    """Most requests are never put in it: they are the range of `arrivals` that has arrived and is not taken.

    So a backlog of millions costs no memory, and an arrival behind a backlog costs no time.
    """

    def __init__(self, arrivals: Sequence[float]) -> None:
        self.arrivals = arrivals
        """Arrival times, by request. Empty with clients or an overload policy, which fill `added` instead."""
        self.taken = 0
        """How many of `arrivals` have been admitted to a worker."""
        self.added: deque[int] = deque()
        """Requests that a worker gave back or the overload policy accepted. They go ahead of `arrivals`."""

    def length_at(self, now: float) -> int:
        return bisect_right(self.arrivals, now) - self.taken + len(self.added)

    def is_finished(self) -> bool:
        """Whether it is empty, with none of `arrivals` still to come."""
        return self.taken == len(self.arrivals) and not self.added
