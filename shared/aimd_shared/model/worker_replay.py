"""Simulates one worker again, from its recorded admissions and service rates."""

from collections import deque
from collections.abc import Iterable
from math import inf, nan

from aimd_shared.model.overhead import Overhead

_ROUNDING = 1e-9
"""A request may finish at the very moment that γ falls to 0. Rounding must not leave a trace of it queued."""


class WorkerReplay:
    """One FCFS queue. Give it the changes of γ, and then the admissions that they cover, in order."""

    def __init__(self, changes: Iterable[tuple[float, float]] = ()) -> None:
        self.changes = deque(changes)
        """Each is a time, and the service rate from then on."""
        self._rate = 0.0
        self._free_at = -inf

    def serve(self, admitted: float, size: float) -> tuple[float, float]:
        """When the request starts and finishes. NaN if γ stays 0."""
        changes = self.changes
        now = started = admitted if admitted > self._free_at else self._free_at
        while changes and (changes[0][0] <= now or not self._rate):
            at, self._rate = changes.popleft()
            now = started = max(now, at)
        while changes and (work := self._rate * (changes[0][0] - now)) < size - _ROUNDING:
            size -= work
            now, self._rate = changes.popleft()
        if not self._rate:
            return nan, nan
        self._free_at = now + size / self._rate
        return started, self._free_at


class InboxReplay:
    """A worker has one read of its inbox under way at a time, so a slow link brings requests in bunches."""

    def __init__(self) -> None:
        self._read_at = -inf
        self._waited_s = 0.0
        self._requests = 0

    def hear(self, admitted: float, link: Overhead) -> float:
        """When the worker gets the request. The times are shifted so that the mean delay is the probe's."""
        if admitted > self._read_at:
            self._read_at = max(admitted, self._read_at + link.round_trip_s)
        self._waited_s += self._read_at - admitted
        self._requests += 1
        return self._read_at + link.transit_s - self._waited_s / self._requests
