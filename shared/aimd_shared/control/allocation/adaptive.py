"""Sets a worker's rate to its own load, plus enough to drain its queue, with a limit on changes of rate."""

from collections import deque
from collections.abc import Sequence
from math import ceil, floor, sqrt

from aimd_shared.control.allocation.own_load import WINDOWS_S, OwnLoad
from aimd_shared.control.policy import Allocation, AllocationPolicy, Observation, WorkerSpec
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.errors import require_between

DEFAULT_HEADROOM = 0.15
QUEUE_HEADROOM = 0.12
"""The spare capacity that draining the queue takes. Headroom above this is added to the rate at all times.
Headroom below it makes the worker tolerate a longer queue."""
USUAL_QUEUE_S, USUAL_QUEUE = 0.1, 0.3
"""A backlog of up to this many seconds of load, plus this many requests, does not raise the rate."""
QUICK_RATE, SPARE_SIGMAS = 1 / USUAL_QUEUE_S, 1.5
"""Below QUICK_RATE, service time is most of the latency, so a worker adds up to SPARE_SIGMAS × √load."""
DRAIN_S = 0.08
"""The time in which to drain any backlog above the usual."""
LONGEST_QUEUE_S = 0.8
URGENT_RISE, OVERSHOOT, URGENT_FALL = 1.8, 1.18, 0.7
WORTH_A_RISE, WORTH_A_FALL = 2.0, 0.65
"""A change that is not urgent waits until the gap in service has added up to this many times √γ requests."""
CHANGES_PER_S = 1.8
MOST_SAVED_CHANGES = 5.0
RESERVED_CHANGES = 2.0
"""Only urgent rises may use the last changes in the budget, so that a surge can always be met."""
CHECK_S = 0.22
IDLE_BELOW = 0.5


class AdaptiveAllocation(AllocationPolicy):
    """`headroom` is the spare capacity to aim for, as a share of the load: more buys lower latency."""

    windows_s: Sequence[float] = WINDOWS_S
    drain_s = DRAIN_S
    spare_sigmas = SPARE_SIGMAS

    def __init__(self, worker: WorkerSpec, headroom: float = DEFAULT_HEADROOM) -> None:
        super().__init__(worker)
        require_between("headroom", headroom, 0, 10)
        self._margin = 1 + max(headroom - QUEUE_HEADROOM, 0.0)
        self._patience = 2 - min(headroom / QUEUE_HEADROOM, 1.0)
        self._load: OwnLoad | None = None
        self._rate = self._wanted = self._shortfall = self._delay_s = 0.0
        self._orders: deque[tuple[float, float]] = deque(maxlen=100)
        """The times and rates of the changes that are not in force yet."""
        self._saved_changes = MOST_SAVED_CHANGES
        self._seen_at: float | None = None

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"headroom": Range(0.0, 0.6)}

    def decide(self, seen: Observation) -> Allocation:
        now, backlog = seen.now, seen.backlog
        self._load = self._load or OwnLoad(now, seen.admitted, self.windows_s)
        load = self._load.update(now, seen.admitted)
        # Draining faster than the actuation delay would make the rate oscillate.
        slowness = max(self._measure_delay(seen) / USUAL_QUEUE_S, 1.0)
        spare = min(self.spare_sigmas * sqrt(load), max(QUICK_RATE - load, 0.0))
        base = load + (2 - self._patience) * spare
        steady, drain_s = self._margin * base, self.drain_s * self._patience * slowness
        usual, longest_s = (
            USUAL_QUEUE + USUAL_QUEUE_S * self._patience * base,
            LONGEST_QUEUE_S * sqrt(slowness),
        )
        wanted = max(steady + max(backlog - usual, 0.0) / drain_s, ceil(backlog) / longest_s)
        self._move_to(now, wanted if backlog or load >= IDLE_BELOW else 0.0)
        if not self._rate and not self._wanted:
            self._load = None
            return Allocation(0.0, wake_above=0.0)
        if self._rate >= self.worker.rate_limit:
            return Allocation(self._rate, now + CHECK_S)
        urgent = URGENT_RISE * self._rate
        wake_above = min(floor(urgent * longest_s), usual + max(urgent - steady, 0.0) * drain_s)
        return Allocation(self._rate, now + CHECK_S, max(wake_above, 1.1 * backlog + 0.5))

    def _measure_delay(self, seen: Observation) -> float:
        """The actuation delay: the longest that a change of rate has taken to come into force."""
        orders = self._orders
        while any(rate == seen.service_rate for _, rate in orders):
            orders.popleft()
        if orders:
            self._delay_s = max(self._delay_s, seen.now - orders[0][0])
        return self._delay_s

    def _move_to(self, now: float, wanted: float) -> None:
        """Change the rate if that is worth it, and the budget allows."""
        elapsed_s, self._seen_at = 0.0 if self._seen_at is None else now - self._seen_at, now
        rate, limit = self._rate, self.worker.rate_limit
        self._saved_changes = min(self._saved_changes + CHANGES_PER_S * elapsed_s, MOST_SAVED_CHANGES)
        self._shortfall += (self._wanted - rate) * elapsed_s
        self._wanted = min(wanted, limit)
        if self._shortfall * (self._wanted - rate) < 0:
            self._shortfall = 0.0
        # Urgency is judged before the cap, or a worker could fall behind just under max_rate.
        urgent = wanted > URGENT_RISE * rate
        overdue = not -WORTH_A_FALL * sqrt(rate) <= self._shortfall <= WORTH_A_RISE * sqrt(rate)
        target = min(OVERSHOOT * wanted if urgent else wanted, limit)
        affordable = self._saved_changes >= (1 if urgent else 1 + RESERVED_CHANGES)
        if (urgent or overdue or wanted < URGENT_FALL * rate) and affordable and target != rate:
            self._rate, self._shortfall = target, 0.0
            self._saved_changes -= 1
            self._orders.append((now, target))
