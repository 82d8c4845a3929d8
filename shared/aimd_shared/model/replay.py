"""A run played again request by request, on ideal parts. The report and the live page both use it.

Neither stage reads the timestamp that it predicts. The first goes from arrivals and ramps to admissions,
and the second from admissions and γ(t) to service.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf, isnan, nan, nextafter, sqrt
from statistics import median
from typing import NamedTuple

from aimd_shared.control.admission.cycle_plan import AHEAD_S, PERIOD_S
from aimd_shared.control.admission.cycles import CARRIED_CREDIT, GUARD_SHARE
from aimd_shared.control.admission.ramp import Ramp
from aimd_shared.control.admission.step_size import LONGEST_GUARD_SHARE
from aimd_shared.records import CycleRecord, ProbeRecord

_SLACK = 1e-4
"""Of a credit, for records that are rounded to a microsecond."""
_NO_LIMIT = 1e7
"""A rate that stands for none, since sums of inf cannot be taken apart again."""
_UNHEARD_TRIPS = 2
"""The dispatcher has surely heard of an arrival after this many of its round trips."""


class Plumbing(NamedTuple):
    """What one process's probe found, as means."""

    lateness_s: float = 0.0
    transit_s: float = 0.0
    round_trip_s: float = 0.0
    step: int = 1
    """The requests that it takes at once. A clearance keeps a share of their credit."""

    @staticmethod
    def of(probes: Iterable[ProbeRecord]) -> "Plumbing":
        rows = list(probes)

        def mean(top: str, bottom: str) -> float:
            count = sum(getattr(row, bottom) for row in rows)
            return float(sum(getattr(row, top) for row in rows) / count) if count else 0.0

        round_trip_s = median(row.round_trip for row in rows) if rows else 0.0
        return Plumbing(
            mean("lateness", "timers"),
            mean("transit", "trips"),
            round_trip_s,
            int(mean("timers", "steps")) or 1,
        )


@dataclass(slots=True)
class _Change:
    """What happens to Σu at one moment."""

    rate: float = 0.0
    slope: float = 0.0
    overdraft: float = 0.0
    begins_cycle: bool = False
    backs_off: bool = False
    awake: bool = False


class BatchQueueReplay:
    """Give it the cycles in order of their start, and then the arrivals that they cover, in order."""

    def __init__(self, admission: str, *, on_debt: bool = True) -> None:
        """Without `on_debt`, the run is from a release whose adaptive policy always waited for credit."""
        self._backs_off_only_when_clear = admission == "aimd"
        self._ahead_s = AHEAD_S if admission == "adaptive" and on_debt else 0.0
        self._overdraft = 0.0
        self._changes: dict[float, _Change] = {}
        self._times: list[float] = []
        self._k: int | None = None
        self._time = self._known_from = self._began_at = -inf
        self._credit = self._rate = self._slope = 0.0
        self._asleep = True
        self._in_cycle = 0
        self._clearances: deque[float] = deque()
        self.dispatcher = Plumbing()

    def add_cycle(self, row: CycleRecord) -> None:
        if self._k is None and row.k:
            # The records begin in the middle of a run, with the queue taken to be clear.
            self._known_from, self._asleep, self._credit = row.start, False, 1.0
        ramp = Ramp(row.start_rate, row.alpha, inf if isnan(row.limit) else row.limit)
        opening = self._change(row.start, ramp.start_rate, row.alpha)
        opening.begins_cycle |= row.k != self._k
        opening.backs_off |= row.start_rate < row.u
        if self._backs_off_only_when_clear and opening.begins_cycle and opening.backs_off:
            self._clearances.append(row.start)
        opening.awake |= row.limit != 0
        self._change(row.start + min(ramp.knee_s, row.period), 0.0, -row.alpha)
        overdraft = self._ahead_s * min(ramp.limit, _NO_LIMIT)
        opening.overdraft += overdraft
        self._change(row.start + row.period, -ramp.rate(row.period), 0.0).overdraft -= overdraft
        self._k = row.k

    def wait(self, arrived: float) -> float:
        """The next request's wait for a whole credit, once the dispatcher has heard of it. NaN if unknown."""
        if arrived < self._known_from:
            return nan
        clearances, trip_s = self._clearances, self.dispatcher.transit_s
        while clearances and clearances[0] < arrived:
            clearances.popleft()
        heard = arrived + trip_s / 2
        if clearances and (clearance := clearances[0]) - arrived < _UNHEARD_TRIPS * trip_s:
            missed = self._misses(clearance, arrived)
            heard = max(heard, nextafter(clearance, inf)) if missed else min(heard, clearance)
        return self._admit(heard) - heard

    def _misses(self, clearance: float, arrived: float) -> bool:
        """Whether the dispatcher cleared before it heard of this request, which then lengthens a whole cycle.

        It did if the request would have spent the credit that a clearance leaves over. But one that admits
        in steps waits for the next batch of arrivals before it clears.
        """
        if self.dispatcher.step > 1:
            return False
        self._reach(arrived)
        span_s = max(clearance - self._time, 0.0)
        return self._credit + (self._rate + self._slope * span_s / 2) * span_s < 2 - _SLACK

    def _reach(self, arrived: float) -> None:
        times = self._times
        while times and times[0] < arrived:
            self._turn(waiting=False)
        if arrived > self._time:
            self._accrue(arrived)
            # Credit that finds nobody waiting is dropped.
            step = self.dispatcher.step
            self._credit = self._credit if self._credit < 1 + step else step + self._credit % 1

    def _admit(self, heard: float) -> float:
        self._reach(heard)
        times = self._times
        while (missing := 1 - self._overdraft - self._credit) > _SLACK:
            rate, slope = self._rate, self._slope
            square = rate * rate + 2 * slope * missing
            pace = rate + sqrt(square) if square > 0 else rate
            if not times:
                return nan
            if pace > 0 and (due := self._time + 2 * missing / pace) <= times[0]:
                self._accrue(due)
                break
            self._accrue(times[0])
            if self._credit + self._overdraft < 1 - _SLACK and self._turn(waiting=True):
                # It was admitted by then after all, on credit that these records do not show.
                self._credit = min(self._credit, 0.0)
                return self._time
        self._credit -= 1
        self._in_cycle += 1
        return self._time

    def _turn(self, *, waiting: bool) -> bool:
        """Make the next change. Returns whether it shows that a request taken to be waiting was not."""
        self._accrue(self._times[0])
        change = self._changes[self._times[0]]
        cleared = change.begins_cycle and change.backs_off and self._backs_off_only_when_clear
        if cleared and waiting and not self._asleep:
            return True
        unmanned = bool(self._ahead_s) and self._overdraft < _SLACK and change.begins_cycle
        del self._changes[heappop(self._times)]
        self._rate += change.rate
        self._slope += change.slope
        self._overdraft += change.overdraft
        # With no worker left for a whole cycle, the loop starts afresh.
        self._asleep |= unmanned and self._time > self._began_at + 2 * PERIOD_S
        if change.begins_cycle:
            self._began_at = self._time
            if self._asleep:
                self._credit = 1.0
            elif cleared or (not waiting and self._credit >= 1 - _SLACK):
                longest_step = 1 + LONGEST_GUARD_SHARE * GUARD_SHARE * self._in_cycle
                self._credit = CARRIED_CREDIT * min(self.dispatcher.step, longest_step)
            self._asleep, self._in_cycle = not change.awake, 0
            self._credit *= change.awake
        return False

    def _accrue(self, until: float) -> None:
        if (span_s := until - self._time) > 0:
            if span_s < inf:
                gain = self._slope * span_s
                self._credit += (self._rate + gain / 2) * span_s
                self._rate += gain
            self._time = until

    def _change(self, at: float, rate: float, slope: float) -> _Change:
        if at not in self._changes:
            self._changes[at] = _Change()
            heappush(self._times, at)
        change = self._changes[at]
        change.rate += rate
        change.slope += slope
        return change


class WorkerReplay:
    """One FCFS queue. Give it the changes of γ, and then the admissions that they cover, in order."""

    def __init__(self, changes: Iterable[tuple[float, float]] = ()) -> None:
        self.changes = deque(changes)
        self._rate = 0.0
        self._free_at = -inf

    def serve(self, admitted: float, size: float) -> tuple[float, float]:
        """When the request starts and finishes. NaN if γ stays 0."""
        changes = self.changes
        now = started = admitted if admitted > self._free_at else self._free_at
        while changes and (changes[0][0] <= now or not self._rate):
            at, self._rate = changes.popleft()
            now = started = max(now, at)
        while changes and (work := self._rate * (changes[0][0] - now)) < size:
            size -= work
            now, self._rate = changes.popleft()
        if not self._rate:
            return nan, nan
        self._free_at = now + size / self._rate
        return started, self._free_at


class InboxReplay:
    """A worker has one read of its inbox under way at a time, so a slow link brings it bunches."""

    def __init__(self) -> None:
        self._read_at = -inf
        self._waited_s = self._requests = 0.0

    def hear(self, admitted: float, plumbing: Plumbing) -> float:
        """When the worker gets the request. On average that is the probe's transit later."""
        if admitted > self._read_at:
            self._read_at = max(admitted, self._read_at + plumbing.round_trip_s)
        self._waited_s += self._read_at - admitted
        self._requests += 1
        return self._read_at + plumbing.transit_s - self._waited_s / self._requests


def added_by(dispatcher: Plumbing, worker: Plumbing, queued_share: float) -> tuple[float, float]:
    """By timers and by Redis. A worker's late timer delays every finish, and the start of one that queued."""
    lateness_s = dispatcher.lateness_s + worker.lateness_s * (1 + queued_share) / 2
    return lateness_s, dispatcher.transit_s + worker.transit_s
