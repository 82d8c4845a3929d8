"""The CPU cores of one replica, shared by the requests that are computing."""

from heapq import heappop, heappush
from math import ceil, floor, inf
from typing import Generic, TypeVar

Item = TypeVar("Item")
THROTTLE_PERIOD_S = 0.1
"""Linux enforces a CPU limit as a quota for each period of this length."""
ROUNDING_S = 1e-9


class SharedCores(Generic[Item]):
    """Processor sharing: a request uses at most one core, and more requests than cores share them equally.

    A fraction of a core is a container's CPU limit. With 0.5, requests run on a whole core until they
    have used 50 ms of a period, and then all stand still until the next period. With 1.5 they run on two
    cores, for 150 ms of CPU a period. Periods start at the multiples of 100 ms.
    """

    def __init__(self, cores: float) -> None:
        self._whole_cores = ceil(cores)
        self._quota_s = inf if cores == self._whole_cores else cores * THROTTLE_PERIOD_S
        self._quota_left_s = self._quota_s
        self._period_ends_at = inf if self._quota_s == inf else -inf

        self._time = 0.0
        self._given_s = 0.0
        """The CPU time that a request would have had if it had been here since the cores were last idle."""
        self._requests: list[tuple[float, int, Item]] = []
        """A heap, by the value of `_given_s` at which each request is done."""
        self._added = 0

        self.due_at = inf
        """When a request is next done, the quota runs out or a period ends. Call `step` then."""
        self._done_at = self._throttled_at = inf

    def add(self, now: float, item: Item, cpu_s: float) -> None:
        """`now` must not be after `due_at`."""
        self._run_until(now)
        self._added += 1
        heappush(self._requests, (self._given_s + cpu_s, self._added, item))
        self._plan()

    def step(self) -> Item | None:
        """Go to `due_at`. Returns the request that is then done, if one is."""
        now = self.due_at
        done = None
        if now == self._throttled_at:
            self._run_until(now, quota_runs_out=True)
        else:
            self._run_until(now)
        if now == self._done_at:
            self._given_s, _, done = heappop(self._requests)
            if not self._requests:
                self._given_s = 0.0
        self._plan()
        return done

    def _run_until(self, now: float, *, quota_runs_out: bool = False) -> None:
        if self._requests and self._quota_left_s > 0:
            used_s = (now - self._time) * min(len(self._requests), self._whole_cores)
            self._given_s += used_s / len(self._requests)
            self._quota_left_s = 0.0 if quota_runs_out else self._quota_left_s - used_s
        if now >= self._period_ends_at:
            self._quota_left_s = self._quota_s
            self._period_ends_at = (floor((now + ROUNDING_S) / THROTTLE_PERIOD_S) + 1) * THROTTLE_PERIOD_S
        self._time = now

    def _plan(self) -> None:
        self._done_at = self._throttled_at = inf
        if not self._requests:
            self.due_at = inf
            return
        if self._quota_left_s > 0:
            count = len(self._requests)
            busy_cores = min(count, self._whole_cores)
            left_s = max(self._requests[0][0] - self._given_s, 0.0)
            self._done_at = self._time + left_s * count / busy_cores
            self._throttled_at = self._time + self._quota_left_s / busy_cores
            # A request that needs exactly the quota must not wait a period because of rounding.
            if self._throttled_at < self._done_at < self._throttled_at + ROUNDING_S:
                self._done_at = self._throttled_at
        self.due_at = min(self._done_at, self._throttled_at, self._period_ends_at)
