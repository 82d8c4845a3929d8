"""The requests that are still to be sent. The live controls may change the rate or add a burst."""

from collections import deque
from collections.abc import Iterator
from math import inf

from aimd_shared.workload.schedule import RequestSchedule

_END = (inf, 0.0)


class Arrivals:
    """`at` and `size` are the next request's time and size. After the last request, `at` is inf."""

    def __init__(self, schedule: RequestSchedule) -> None:
        self._duration_s = schedule.duration_s
        self._scheduled: Iterator[tuple[float, float]] = iter(schedule)
        self._next = self.at, self.size = next(self._scheduled, _END)
        self._extra: deque[float] = deque()

    def advance(self) -> None:
        if self._extra and self._extra[0] <= self._next[0]:
            self._extra.popleft()
        else:
            self._next = next(self._scheduled, _END)
        self._choose()

    def switch(self, schedule: RequestSchedule, now: float) -> None:
        """Follow another schedule from `now`, until the first one would have ended."""
        self._scheduled = _between(schedule, now, self._duration_s)
        if self._next[0] > now:
            self._next = next(self._scheduled, _END)
        self._choose()

    def burst(self, count: int, now: float) -> None:
        self._extra.extend([now] * count)
        self._choose()

    def _choose(self) -> None:
        extra_first = self._extra and self._extra[0] <= self._next[0]
        self.at, self.size = (self._extra[0], 1.0) if extra_first else self._next


def _between(schedule: RequestSchedule, start: float, end: float) -> Iterator[tuple[float, float]]:
    for at, size in schedule:
        if start + at >= end:
            return
        yield start + at, size
