"""Allocation that follows a worker's own planned admissions, within a budget of rate changes."""

from math import ceil, inf

from aimd_shared.control.admission.cycle_plan import PERIOD_S
from aimd_shared.control.admission.ramp import Ramp
from aimd_shared.control.allocation.tangent import tangent_rate
from aimd_shared.control.policy import Allocation, AllocationPolicy, Observation, WorkerSpec
from aimd_shared.errors import require_between

DEFAULT_HEADROOM = 0.15
DEAD_BAND = 0.1
CHANGES_PER_S = 1.8
MOST_SAVED_CHANGES = 5.0
RESERVED_CHANGES = 2.0
"""Kept for urgent rises, so that fine tuning cannot leave a surge unanswered."""
URGENT_RISE = 1.25
_CHECK_S = 1.2 * PERIOD_S
"""A little longer than a cycle, so that it falls due only when no cycle is announced."""
_HIGHEST_START = 2 / 3
_ROUNDING = 1e-6


def adaptive_rate(mean_rate: float, start_rate: float, backlog: float, headroom: float) -> float:
    """γ for a ramp that begins at `start_rate` and averages `mean_rate` over the coming period."""
    enough = max((1 + headroom) * mean_rate, mean_rate + (backlog - 1) / PERIOD_S)
    # Early in a steep ramp there is little to serve. The paper's tangent is the fastest rate that never
    # idles; counting the headroom as backlog gives the fastest that idles away no more than that.
    # A nearly flat ramp is taken to be as steep as β = 0.5 makes it, or it would forbid all headroom.
    start_rate = min(start_rate, _HIGHEST_START * mean_rate)
    slope = 2 * (mean_rate - start_rate) / PERIOD_S
    useful = tangent_rate(start_rate, slope, backlog + headroom * mean_rate * PERIOD_S)
    return max(min(enough, useful), ceil(backlog) / PERIOD_S)


class AdaptiveAllocation(AllocationPolicy):
    """`headroom` is the spare capacity to aim for, as a share of the load: more buys lower latency."""

    def __init__(self, worker: WorkerSpec, headroom: float = DEFAULT_HEADROOM) -> None:
        super().__init__(worker)
        require_between("headroom", headroom, 0, 10)
        self._headroom = headroom
        self._rate = self._mean_rate = self._start_rate = 0.0
        self._forecast_from: Observation | None = None
        self._saved_changes = MOST_SAVED_CHANGES
        self._saved_at = -inf

    def decide(self, seen: Observation) -> Allocation:
        self._forecast(seen)
        wanted = adaptive_rate(self._mean_rate, self._start_rate, seen.backlog, self._headroom)
        if not wanted and not self._rate:
            return Allocation(None, wake_above=0.0)
        wait_s = self._move_to(seen.now, wanted)
        wake_above = max(2 * seen.backlog, self._rate * PERIOD_S)
        return Allocation(self._rate, seen.now + min(wait_s, _CHECK_S), wake_above)

    def _forecast(self, seen: Observation) -> None:
        """Expect what the cycle announces or, with no recent cycle, what has just been admitted."""
        earlier, cycle = self._forecast_from, seen.cycle
        if cycle is not None:
            ramp = Ramp(cycle.start_rate, cycle.alpha, inf if cycle.limit is None else cycle.limit)
            self._start_rate, self._mean_rate = ramp.start_rate, ramp.credit(PERIOD_S) / PERIOD_S
        elif earlier is not None:
            if seen.now - earlier.now < PERIOD_S:
                return
            self._start_rate = self._mean_rate = (seen.admitted - earlier.admitted) / (seen.now - earlier.now)
        self._forecast_from = seen

    def _move_to(self, now: float, wanted: float) -> float:
        """Change the rate if that is worth it. Returns how long to wait if the budget forbids it."""
        # The band is tested before the cap, or a worker could fall behind for ever just under max_rate.
        rate = min(wanted, self.worker.rate_limit)
        if rate == self._rate or abs(wanted - self._rate) <= DEAD_BAND * self._rate:
            return inf
        saved = min(self._saved_changes + CHANGES_PER_S * (now - self._saved_at), MOST_SAVED_CHANGES)
        needed = 1 if wanted > URGENT_RISE * self._rate else 1 + RESERVED_CHANGES
        if saved < needed - _ROUNDING:
            return (needed - saved) / CHANGES_PER_S
        self._rate, self._saved_changes, self._saved_at = rate, saved - 1, now
        return inf
