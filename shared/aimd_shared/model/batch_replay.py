"""Simulates the batch queue again, from the recorded arrivals and ramps.

It follows the dispatcher's rules in `control.admission.cycles`: the ramps earn credit, each request spends
one whole credit, and credit that finds nobody waiting is dropped.
"""

from collections import deque
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf, isnan, nan, nextafter, sqrt

from aimd_shared.control.admission.cycle_plan import PERIOD_S
from aimd_shared.control.admission.cycles import CARRIED_CREDIT, GUARD_SHARE
from aimd_shared.control.admission.ramp import Ramp
from aimd_shared.control.admission.step_size import LONGEST_GUARD_SHARE
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.model.overhead import Overhead
from aimd_shared.records import CycleRecord

_SLACK = 1e-4
"""The share of a credit that may be missing because records are rounded to a microsecond."""
_NO_LIMIT = 1e7
"""Stands for an unlimited rate. Limits are added to a sum and later subtracted, which inf would spoil."""
_UNHEARD_TRIPS = 2
"""The dispatcher has surely heard of an arrival after this many of its round trips."""


@dataclass(slots=True)
class _Change:
    """How the total admission rate Σu changes at one moment."""

    rate: float = 0.0
    slope: float = 0.0
    overdraft: float = 0.0
    """How many requests may be admitted before their credit has been earned."""
    begins_cycle: bool = False
    backs_off: bool = False
    awake: bool = False


class BatchQueueReplay:
    """Give it the cycles in order of their start, and then the arrivals that they cover, in order."""

    def __init__(self, admission: AdmissionTraits) -> None:
        self._backs_off_only_when_clear = admission.follows_paper
        self._ahead_s = admission.ahead_s
        self._overdraft = 0.0
        self._changes: dict[float, _Change] = {}
        self._times: list[float] = []
        self._k: int | None = None
        self._time = self._known_from = self._began_at = -inf
        self._credit = self._rate = self._slope = 0.0
        self._asleep = True
        self._in_cycle = 0
        self._clearances: deque[float] = deque()
        self.dispatcher = Overhead()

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
        """Whether the dispatcher cleared before it heard of this request, which then waits a whole cycle.

        A clearance needs one whole credit left unspent. If admitting this request would have spent that
        credit, the dispatcher cannot have known of it. A dispatcher that admits several requests a step
        waits for the next batch of arrivals before it clears, and so misses none.
        """
        if self.dispatcher.step > 1:
            return False
        self._advance_to(arrived)
        span_s = max(clearance - self._time, 0.0)
        return self._credit + (self._rate + self._slope * span_s / 2) * span_s < 2 - _SLACK

    def _advance_to(self, arrived: float) -> None:
        times = self._times
        while times and times[0] < arrived:
            self._apply_next_change(waiting=False)
        if arrived > self._time:
            self._accrue(arrived)
            # Credit that finds nobody waiting is dropped.
            step = self.dispatcher.step
            self._credit = self._credit if self._credit < 1 + step else step + self._credit % 1

    def _admit(self, heard: float) -> float:
        self._advance_to(heard)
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
            if self._credit + self._overdraft < 1 - _SLACK and self._apply_next_change(waiting=True):
                # It was admitted by then after all, on credit that these records do not show.
                self._credit = min(self._credit, 0.0)
                return self._time
        self._credit -= 1
        self._in_cycle += 1
        return self._time

    def _apply_next_change(self, *, waiting: bool) -> bool:
        """Returns True instead if a clearance shows that the waiting request had already been admitted."""
        self._accrue(self._times[0])
        change = self._changes[self._times[0]]
        cleared = change.begins_cycle and change.backs_off and self._backs_off_only_when_clear
        if cleared and waiting and not self._asleep:
            return True
        no_workers = bool(self._ahead_s) and self._overdraft < _SLACK and change.begins_cycle
        del self._changes[heappop(self._times)]
        self._rate += change.rate
        self._slope += change.slope
        self._overdraft += change.overdraft
        # After a whole cycle with no worker, the dispatcher starts afresh.
        self._asleep |= no_workers and self._time > self._began_at + 2 * PERIOD_S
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
