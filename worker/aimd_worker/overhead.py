"""Measures a worker's overhead: how late its timers fire, and how long a job takes to come through Redis."""

from collections import deque

from aimd_shared.control.queue.probe import Probe
from aimd_shared.records import ProbeRecord

_REMEMBERED = 32
_MOST_ROUND_TRIPS = 2
"""A message waits at most for the next read to reach Redis, and then comes back."""


class WorkerProbe(Probe):
    def __init__(self, now: float, worker: str) -> None:
        super().__init__(now, worker)
        self._transits_s: deque[float] = deque(maxlen=_REMEMBERED)
        self.round_trips_s: deque[float] = deque(maxlen=_REMEMBERED)

    def on_trips(self, count: int, transit_s: float) -> None:
        super().on_trips(count, transit_s)
        self._transits_s.append(transit_s)

    def report(self, now: float, epoch: float) -> ProbeRecord | None:
        """The next record, with any error in our clock taken out of the transit times.

        A transit time compares two machines' clocks, while a round trip uses only ours. So if even the
        quickest transit is longer than the round trips allow, the excess is the clock's error.
        """
        quickest_s = min(self.round_trips_s, default=0.0)
        skew_s = max(min(self._transits_s, default=0.0) - _MOST_ROUND_TRIPS * quickest_s, 0.0)
        record = self.take(now, epoch, skew_s)
        return record and record._replace(
            round_trip=sum(self.round_trips_s) / max(len(self.round_trips_s), 1)
        )
