"""Checks that a run's recorded back-offs, ramps, service rates and clearances follow the paper's laws.

The equations are written out again here on purpose. A check that called the controllers' own functions
would share their faults.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Sequence
from math import inf, isclose, isnan, sqrt
from typing import Literal

from aimd_shared.control.admission.cycles import GUARD_SHARE
from aimd_shared.control.allocation.damped import REMEMBERED_CYCLES
from aimd_shared.model.breaches import Tallies
from aimd_shared.model.overhead import Overhead
from aimd_shared.model.setup import WorkerSetup
from aimd_shared.records import CycleRecord

RateLaw = Literal["tangent", "damped"]

_TOLERANCE = 1e-3
"""Relative. A sound record is exact but for rounding."""
_SAME_MOMENT_S = 1e-5
_CLOCK_ERROR_S = 0.001
_RETUNING_S = 2.0
"""A live worker may use a new β for this long before the dispatcher does."""
_RATES_SEARCHED = 40
_LIVE_ANNOUNCEMENT_S, _OVERHEADS_ALLOWED = 0.01, 3
"""A live worker may hear of a clearance this late, plus so many times the measured overhead."""
_UNUSED_CREDIT = 1.25
"""In requests. A clearance drops half a credit, so one that drops much more came late."""


class WorkerLaws:
    """Checks one worker's cycle records, each against the one before. They may come in chunks."""

    def __init__(self, *, live: bool) -> None:
        self._live = live
        self._last: CycleRecord | None = None
        self._recent_ramps: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_CYCLES)
        """The credit and the period of each of the cycles just before `_last`."""
        self._knows_all_ramps = False
        """Whether those go back to when the worker's own memory began."""
        self._last_gamma: float | None = None
        self._retuned_at = -inf
        self._rate_times: list[float] = []
        self._rates: list[float] = []

    @property
    def last_start(self) -> float:
        return self._last.start if self._last else -inf

    def add_rates(self, changes: Iterable[tuple[float, float]]) -> None:
        """Each is a time and the γ from then on, in order. A live worker also repeats its γ."""
        for at, rate in changes:
            if not self._rates or rate != self._rates[-1]:
                self._rate_times.append(at)
                self._rates.append(rate)

    def forget_rates_before(self, moment: float) -> None:
        old = max(bisect_left(self._rate_times, moment) - 1, 0)
        del self._rate_times[:old], self._rates[:old]

    def check(
        self,
        rows: Iterable[CycleRecord],
        rate_law: RateLaw | None,
        setup: WorkerSetup,
        overhead_s: float,
        tallies: Tallies,
    ) -> None:
        """The rates that these cycles set must have been added. With no `rate_law`, γ is not checked.

        `overhead_s` is the measured time that a decision of the dispatcher takes to reach this worker.
        """
        for row in rows:
            last, self._last = self._last, row
            if last and (row.beta != last.beta or _limit(row) != _limit(last)):
                self._retuned_at = row.start
            self._check_back_off(row, setup, tallies)
            follows_on = last and abs(last.start + last.period - row.start) < _SAME_MOMENT_S
            # A change of settings ends a row in the middle of its cycle. A cycle of length zero has no row.
            if last and follows_on and row.k == last.k + 1:
                self._check_ramp(last, row, tallies)
                if rate_law:
                    self._check_gamma(last, rate_law, setup, overhead_s, tallies)
                self._recent_ramps.append(((last.start_rate + row.u) / 2 * last.period, last.period))
                if rate_law is None or not _limit(last):
                    self._forget_ramps(at_a_start=rate_law is not None)
            else:
                self._forget_ramps(at_a_start=last is None and row.k == 0)
                self._last_gamma = None

    def _forget_ramps(self, *, at_a_start: bool) -> None:
        self._recent_ramps.clear()
        self._knows_all_ramps = at_a_start

    def _lawful_gamma(self, row: CycleRecord, rate_law: RateLaw, delay_s: float | None) -> float | None:
        """γ = βu + √(2αw). `damped` keeps it at or above the worker's recent mean admission rate."""
        gamma = row.start_rate + sqrt(2 * row.alpha * max(row.w, 0.0))
        if rate_law == "tangent":
            return gamma
        ramps = self._recent_ramps
        if self._knows_all_ramps or len(ramps) == REMEMBERED_CYCLES:
            return (
                max(gamma, sum(credit for credit, _ in ramps) / sum(s for _, s in ramps)) if ramps else gamma
            )
        # The floor is not known, so only a γ below the paper's is wrong.
        return gamma if delay_s == 0 and 0 < row.gamma < gamma else None

    def _check_back_off(self, row: CycleRecord, setup: WorkerSetup, tallies: Tallies) -> None:
        limit = _limit(row)
        if not row.u or not limit:
            return
        if setup.alphas:
            announced = any(_close(row.alpha, alpha) for alpha in setup.alphas)
            breach = None if announced else (row.k, row.alpha, setup.alphas[-1])
            tallies.count("alpha", row.worker, breach, certain=not self._live)
        # While every ramp is at its limit the queue cannot clear, and cycles go on with no back-off.
        holds = _close(row.start_rate, min(row.beta * row.u, limit)) or _close(row.start_rate, limit)
        breach = None if holds else (row.k, row.start_rate / row.u, row.beta)
        just_retuned = self._live and row.start < self._retuned_at + _RETUNING_S
        if holds or not just_retuned:
            tallies.count("back-off", row.worker, breach, certain=True)

    def _check_ramp(self, row: CycleRecord, following: CycleRecord, tallies: Tallies) -> None:
        limit = _limit(row)
        if not limit or _limit(following) != limit:
            return
        peak = min(row.start_rate + row.alpha * row.period, limit)
        slack = row.alpha * (_CLOCK_ERROR_S if self._live else _SAME_MOMENT_S)
        holds = isclose(following.u, peak, rel_tol=_TOLERANCE, abs_tol=slack)
        # A slow handler lowers a worker's limit in the middle of a cycle, and no record shows by how much.
        if holds or not (self._live and row.saturated):
            slope = (following.u - row.start_rate) / row.period
            breach = None if holds else (row.k, slope, row.alpha)
            tallies.count("ramp", row.worker, breach, certain=not self._live)

    def _check_gamma(
        self, row: CycleRecord, rate_law: RateLaw, setup: WorkerSetup, overhead_s: float, tallies: Tallies
    ) -> None:
        delay_s = setup.actuation_delay_s
        lawful = self._lawful_gamma(row, rate_law, delay_s)
        last_gamma, self._last_gamma = self._last_gamma, None
        # At γ = 0, and while the dispatcher is idle, a worker decides again without a clearance.
        if not lawful or not _limit(row):
            return
        # A ramp's limit is usually the worker's max_rate, which caps γ. A slow service's limit does not.
        allowed = (min(lawful, setup.max_rate or inf), min(lawful, _limit(row)), lawful)
        due_at = row.start + (delay_s or 0.0)
        held = next((gamma for gamma in allowed if _close(row.gamma, gamma)), None)
        if held is None and delay_s != 0:
            held = next((gamma for gamma in allowed if self._when_set(gamma, due_at) is not None), None)
        if held is not None:
            tallies.count("gamma", row.worker, None, certain=True)
            self._last_gamma = held
            if delay_s is not None and last_gamma and not isclose(held, last_gamma, rel_tol=3 * _TOLERANCE):
                self._check_announcement(row, held, due_at, overhead_s, tallies)
        elif delay_s == 0 or self._was_serving(row.start, due_at):
            found = row.gamma if delay_s == 0 else self._rate_at(due_at + row.period / 2)
            # A live worker may get two clearances at once, which leaves no time for a mean γ, or a new
            # max_rate in the middle of a cycle.
            no_time = row.gamma == 0 and row.rate_changes > 0
            began_well = self._when_set(allowed[0], due_at) is not None
            excusable = self._live and (no_time or began_well or row.rate_changes > 1 or row.saturated > 0)
            tallies.count("gamma", row.worker, (row.k, found, allowed[0]), certain=not excusable)

    def _check_announcement(
        self, row: CycleRecord, gamma: float, due_at: float, overhead_s: float, tallies: Tallies
    ) -> None:
        if (set_at := self._when_set(gamma, due_at)) is not None:
            live_s = _LIVE_ANNOUNCEMENT_S + _OVERHEADS_ALLOWED * overhead_s
            on_time = abs(set_at - due_at) <= (live_s if self._live else _CLOCK_ERROR_S)
            tallies.count(
                "announcement", row.worker, None if on_time else (row.k, set_at - due_at, 0.0), certain=False
            )

    def _when_set(self, gamma: float, near: float) -> float | None:
        """The time of the change to this γ that is nearest to `near`, if there is one."""
        times, rates = self._rate_times, self._rates
        after = bisect_left(times, near - _CLOCK_ERROR_S)
        if after < len(times) and _close(rates[after], gamma):
            return times[after]
        for distance in range(_RATES_SEARCHED):
            pair = (n for n in (after + distance, after - 1 - distance) if 0 <= n < len(times))
            if found := [times[n] for n in pair if _close(rates[n], gamma)]:
                return min(found, key=lambda at: abs(at - near))
        return None

    def _was_serving(self, start: float, end: float) -> bool:
        """Whether the rate records cover this time, and show that the worker did not stop in it."""
        times = self._rate_times
        covered = bool(times) and times[0] < end < times[-1]
        return covered and all(self._rates[bisect_left(times, start) : bisect_right(times, end)])

    def _rate_at(self, moment: float) -> float:
        return self._rates[bisect_right(self._rate_times, moment) - 1]


def check_clearance(
    rows: Sequence[CycleRecord],
    admissions: Sequence[float],
    guard_s: float | None,
    dispatcher: Overhead,
    tallies: Tallies,
) -> None:
    """A cycle must end once the batch queue is empty. If it ran on, admission credit went unused.

    `rows` are all workers' records of one cycle, and `admissions` are the sorted times at which requests
    were admitted. During the guard at a cycle's start, credit may go unused.
    """
    start, period_s = rows[0].start, rows[0].period
    total_alpha = sum(row.alpha for row in rows)
    if guard_s is None:
        guard_s = GUARD_SHARE * sum(row.u * (1 - row.beta) for row in rows) / total_alpha
    if period_s < 1.5 * guard_s or any(row.saturated or not _limit(row) for row in rows):
        return

    def admitted_within(seconds: float) -> int:
        return bisect_right(admissions, start + seconds) - bisect_right(admissions, start)

    # A worker does not count a request that expired on the way, and an unfinished one has no record.
    admitted = max(sum(row.admitted for row in rows), admitted_within(period_s))
    start_rate = sum(row.start_rate for row in rows)
    guard_credit = (start_rate + total_alpha * guard_s / 2) * guard_s
    unused = (start_rate + total_alpha * period_s / 2) * period_s - admitted
    unused -= max(guard_credit - admitted_within(guard_s), 0.0)
    spare_rate = max(start_rate + total_alpha * period_s - admitted / period_s, 0.0)
    overhead_s = dispatcher.lateness_s + dispatcher.transit_s
    allowed = _UNUSED_CREDIT + _OVERHEADS_ALLOWED * (dispatcher.step - 1 + spare_rate * overhead_s)
    tallies.count("clearance", "", (rows[0].k, unused, 0.0) if unused > allowed else None, certain=False)


def by_cycle(rows: Iterable[CycleRecord]) -> Iterable[list[CycleRecord]]:
    """Groups rows, given in order of their start, by cycle. Cycles that a change broke up are left out."""
    cycle: list[CycleRecord] = []
    for row in rows:
        if cycle and row.k != cycle[0].k:
            if _is_whole(cycle):
                yield cycle
            cycle = []
        cycle.append(row)
    if cycle and _is_whole(cycle):
        yield cycle


def _is_whole(cycle: list[CycleRecord]) -> bool:
    first = cycle[0]
    return all(abs(r.start - first.start) + abs(r.period - first.period) < _SAME_MOMENT_S for r in cycle)


def _limit(row: CycleRecord) -> float:
    return inf if isnan(row.limit) else row.limit


def _close(found: float, expected: float) -> bool:
    return isclose(found, expected, rel_tol=_TOLERANCE, abs_tol=1e-9)
