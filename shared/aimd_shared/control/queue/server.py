"""One worker's queue: first come, first served, at the pace that its allocation policy sets."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from aimd_shared.control.policy import AllocationPolicy, CycleStart, Observation, WorkerSpec
from aimd_shared.control.queue.cycle_log import CycleLog, Totals
from aimd_shared.control.queue.expiries import remove_from
from aimd_shared.control.queue.pace import Pace
from aimd_shared.records import CycleRecord

Item = TypeVar("Item")


class RateServer(Generic[Item]):
    """Requests pass one at a time. One of size s takes s / γ seconds, and a new γ applies to it at once.

    For the paper's workers that time is the whole service. Where there is real work to do, such as
    a handler, it only spaces the starts: the work begins at `on_start`, and `may_start` holds the
    next request back while the work has no free slot.

    The server has no timer. Each call first does all that fell due before `now`, and reports it
    through the callbacks with the time at which it was due.
    """

    def __init__(
        self,
        policy: AllocationPolicy,
        *,
        on_start: Callable[[Item, float], object],
        on_finish: Callable[[Item, float], object],
        on_record: Callable[[CycleRecord], object],
        on_rate: Callable[[float, float], object] = lambda at, rate: None,
        actuation_delay_s: float = 0.0,
        paced: bool = True,
    ) -> None:
        """With `paced` off, γ is still chosen and reported, but something else enforces it: a CPU quota."""
        self._on_start = on_start
        self._on_finish = on_finish
        self._paced = paced
        self.pace = Pace(policy, actuation_delay_s, on_rate)
        self.log = CycleLog(policy.worker, on_record)

        self.waiting: deque[tuple[Item, float]] = deque()
        """Each request that has not started, with its size."""
        self._current: tuple[Item, float] | None = None
        self._remaining = 0.0
        """How much of the current request's size is left."""
        self.may_start: Callable[[Item], bool] | None = None
        """Whether the work has room for this request. Call `retry_start` when the answer may have changed."""
        self.unpaced_backlog = 0.0
        """With `paced` off, the driver's estimate of the unserved part of the requests in progress."""

        self._time = 0.0
        self._speed = 0.0
        """γ, or inf with `paced` off."""
        self._pace_due_at = inf
        """When the policy is next to be asked, or a chosen rate takes effect."""

        self._admitted = self._served = 0
        self._busy_s = self._request_s = 0.0
        self.blocked_s = 0.0
        """For how long in all the pace would have let a request start, but the work had no room."""
        self._lagging = False
        self._saturated_offset_s = 0.0

    def __len__(self) -> int:
        return len(self.waiting) + (self._current is not None)

    @property
    def backlog(self) -> float:
        """The paper's w: the waiting requests, and the unserved fraction of the current one."""
        remaining = self._remaining
        return len(self.waiting) + (remaining if remaining < 1 else 1.0) + self.unpaced_backlog

    @property
    def service_rate(self) -> float:
        return self.pace.rate

    @property
    def saturated(self) -> bool:
        """Whether max_rate or the handler now holds back service, or a limit holds back admission."""
        return self.pace.capped or self._lagging or self.log.ramp_is_at_limit(self._time)

    def deadline(self) -> float:
        """When something next falls due."""
        if self._current is None or not self._speed:
            return self._pace_due_at
        finish_at = self._time + self._remaining / self._speed
        return finish_at if finish_at < self._pace_due_at else self._pace_due_at

    def length_at(self, now: float) -> int:
        """The length that the queue has at `now`, found without serving it until then.

        Serving in two steps rounds differently from serving in one, so a probe would change the run.
        """
        self._follow_pace_until(now)
        work = self._speed * (now - self._time) - self._remaining
        if self._current is None or work < 0:
            return len(self)
        length = len(self.waiting)
        for _, size in self.waiting:
            if (work := work - size) < 0:
                break
            length -= 1
        return length

    def preload(self, now: float, item: Item, size: float) -> None:
        """Queue a request that stands for w0. It does not count as admitted, and does not wake the policy."""
        self.advance(now)
        self.waiting.append((item, size))
        self._start_next()

    def admit(self, now: float, item: Item, size: float = 1.0) -> None:
        # This is `advance`, written out because every request of a simulation comes through here.
        if self._pace_due_at <= now:
            self._follow_pace_until(now)
        self._serve(now)
        self.waiting.append((item, size))
        if self._current is None:
            self._start_next()
        threshold = self.pace.ask_above
        if threshold != inf and self.backlog > threshold:
            self._ask_policy()
        self._admitted += 1

    def drop(self, item: Item) -> bool:
        """Take a request out of the queue. False if it is not waiting here."""
        return remove_from(self.waiting, lambda entry: entry[0] == item)

    def begin_cycle(self, now: float, cycle: CycleStart) -> None:
        self.advance(now)
        self._ask_policy(cycle)

    def wake(self, now: float) -> None:
        """Ask the policy if it has never been asked, so that a preloaded queue is not left waiting."""
        self.advance(now)
        if self.waiting and not self.pace.was_asked:
            self._ask_policy()

    def replace_policy(self, now: float, policy: AllocationPolicy) -> None:
        """Start afresh, with the queue as it is: no cycle is open, and no rate is in force."""
        self.close(now)
        self.pace.restart(now, policy)
        self._apply_due_rates()
        if len(self):
            self._ask_policy()

    def retune(self, now: float, worker: WorkerSpec, policy: AllocationPolicy | None = None) -> None:
        """Go on with other settings, in the open cycle. A new max_rate needs a new policy."""
        self.advance(now)
        pace = self.pace
        pace.policy = policy or pace.policy
        pace.policy.worker = self.log.worker = worker
        pace.limit = worker.rate_limit
        if policy is not None and pace.was_asked:
            self._ask_policy()

    def retry_start(self, now: float) -> None:
        self.advance(now)
        self._start_next()

    def set_lagging(self, now: float, lagging: bool) -> None:
        """Say whether the handler is too slow for γ. While it is, the worker counts as saturated.

        That holds even with an empty queue, since a lagging worker gives its waiting jobs back.
        """
        self.advance(now)
        so_far_s = self._saturated_s()
        self._lagging = lagging
        self._saturated_offset_s += so_far_s - self._saturated_s()

    def close(self, now: float) -> None:
        """End the open cycle record."""
        self.advance(now)
        self.log.begin_row(self.totals())

    def abandon(self) -> list[Item]:
        """Give up every unfinished request, oldest first."""
        entries = [self._current, *self.waiting] if self._current else list(self.waiting)
        self._current = None
        self._remaining = 0.0
        self.waiting.clear()
        return [item for item, _ in entries]

    def totals(self) -> Totals:
        return Totals(
            self._time,
            self.backlog,
            self._admitted,
            self._served,
            self.pace.capacity(self._time),
            self._saturated_s(),
            self.pace.changes,
        )

    def observe(self, cycle: CycleStart | None = None) -> Observation:
        return Observation(
            self._time,
            self.backlog,
            self.pace.rate,
            self._admitted,
            self._served,
            self._busy_s,
            self._request_s,
            cycle,
        )

    def advance(self, now: float) -> None:
        """Do all that falls due until `now`."""
        if self._pace_due_at <= now:
            self._follow_pace_until(now)
        self._serve(now)

    def _saturated_s(self) -> float:
        if self._lagging:
            return self._saturated_offset_s + self._time
        blocked_s = self.blocked_s if self._paced else 0.0
        return self._saturated_offset_s + self.pace.capped_s(self._time) + blocked_s

    def _serve(self, until: float) -> None:
        """Serve at the present γ, which must not be due to change before `until`."""
        while self._current is not None:
            speed = self._speed
            span_s = self._remaining / speed if speed else inf
            finishes = self._time + span_s <= until
            if not finishes:
                span_s = until - self._time
            self._busy_s += span_s
            self._request_s += (len(self.waiting) + 1) * span_s
            if not finishes:
                left = self._remaining - speed * span_s
                self._remaining = left if left > 0 else 0.0
                self._time = until
                return
            self._time += span_s
            self._served += 1
            item = self._current[0]
            self._current = None
            self._remaining = 0.0
            self._on_finish(item, self._time)
            if self.waiting:
                self._start_next()
        if self.waiting:
            # Nothing could start: either γ is 0, or the work had no room.
            span_s = until - self._time
            self._request_s += len(self.waiting) * span_s
            if self._speed:
                self._busy_s += span_s
                self.blocked_s += span_s
        self._time = until

    def _start_next(self) -> None:
        waiting = self.waiting
        if not waiting or self._current is not None or not self._speed:
            return
        if self.may_start is None or self.may_start(waiting[0][0]):
            self._current = waiting.popleft()
            item, self._remaining = self._current
            self._on_start(item, self._time)

    def _follow_pace_until(self, now: float) -> None:
        """Serve up to each decision or change of rate that falls due by `now`, and carry it out."""
        while self._pace_due_at <= now:
            self._serve(self._pace_due_at)
            if self.pace.ask_at <= self._time:
                self._ask_policy()
            else:
                self._apply_due_rates()

    def _ask_policy(self, cycle: CycleStart | None = None) -> None:
        # Under an admission policy with no cycles, a row spans the time from one decision to the next.
        if cycle is not None or self.log.cycle is None:
            self.log.begin_row(self.totals(), cycle)
        self.pace.ask(self.observe(cycle))
        self._apply_due_rates()

    def _apply_due_rates(self) -> None:
        pace = self.pace
        pending = pace.pending
        while pending and pending[0][0] <= self._time:
            rate = pace.apply_next(self._time)
            self._speed = rate if self._paced else inf
            if self._current is None:
                self._start_next()
        self._pace_due_at = min(pace.ask_at, pending[0][0]) if pending else pace.ask_at
