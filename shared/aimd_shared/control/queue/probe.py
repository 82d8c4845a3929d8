"""A live process's measurements of its own queue and overhead, which the ledger and Little's law use."""

from math import floor, pi

from aimd_shared.records import CLOCK_SLACK_S, ProbeRecord

SAMPLES_PER_S = 100 * pi
"""An irrational rate, so that the samples cannot fall in step with arrivals or cycles."""


class Probe:
    """It needs no timer: when the length changes, it counts the samples that fell due at the old length."""

    def __init__(self, now: float, worker: str = "") -> None:
        self._worker = worker
        self._length = 0
        self._epoch: float | None = None
        self._sample = floor(now * SAMPLES_PER_S)
        self._begin(now)

    def on_length(self, now: float, length: int) -> None:
        sample = floor(now * SAMPLES_PER_S)
        self._sampled += (sample - self._sample) * self._length
        self._sample = sample
        self._length = length

    def on_timers(self, count: int, late_s: float) -> None:
        """The event loop handled `count` evenly spaced timers at once, and the first was `late_s` late.

        Later ones were less late, and the last by half a spacing on average. The factor adds that up.
        """
        self._timers += count
        self._steps += 1
        self._lateness_s += late_s * count**2 / (2 * count - 1)

    def on_trips(self, count: int, transit_s: float) -> None:
        """`count` requests each took `transit_s` to come through Redis."""
        self._trips += count
        self._transit_s += count * transit_s

    def take(self, now: float, epoch: float, skew_s: float = 0.0) -> ProbeRecord | None:
        """A record of the time since the last call, or None if nothing happened in it.

        `epoch` is Redis's clock less ours. `skew_s` is the part of each trip that was only a clock's error.
        """
        self.on_length(now, self._length)
        length = self._sampled / max(self._sample - self._first_sample, 1)
        queues = (0.0, length) if self._worker else (length, 0.0)
        overhead = self._timers, self._lateness_s, self._trips, self._transit_s - skew_s * self._trips
        step_s = 0.0 if self._epoch is None else epoch - self._epoch
        self._epoch = epoch
        record = ProbeRecord(
            self._start + epoch, now - self._start, self._worker, *queues, *overhead, step_s, self._steps
        )
        self._begin(now)
        return record if length or record.timers or record.trips or abs(step_s) > CLOCK_SLACK_S else None

    def _begin(self, now: float) -> None:
        self._start = now
        self._first_sample = self._sample
        self._sampled = self._timers = self._steps = self._trips = 0
        self._lateness_s = self._transit_s = 0.0
