"""A worker's probe: its queue's length, how late its loop is, and how long its inbox's messages take."""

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
        """A round trip is read off one clock, so it keeps a late clock from passing for a slow link."""
        quickest_s = min(self.round_trips_s, default=0.0)
        skew_s = max(min(self._transits_s, default=0.0) - _MOST_ROUND_TRIPS * quickest_s, 0.0)
        record = self.take(now, epoch, skew_s)
        return record and record._replace(
            round_trip=sum(self.round_trips_s) / max(len(self.round_trips_s), 1)
        )
