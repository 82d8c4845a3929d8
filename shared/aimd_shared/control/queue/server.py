"""One worker's FCFS queue, served at the rate that its allocation policy sets."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from aimd_shared.control.policy import AllocationPolicy, CycleStart, Observation, WorkerSpec
from aimd_shared.control.queue.cycle_log import CycleLog, Totals
from aimd_shared.control.queue.expiries import remove_from
from aimd_shared.errors import AimdError
from aimd_shared.records import CycleRecord

Item = TypeVar("Item")


class RateServer(Generic[Item]):
    """A request of size s takes s / γ seconds, and a new γ applies to the one in service at once.

    The server is lazy: each call first does all that fell due before `now`, and reports it through
    the callbacks with the time at which it was due. With `paced` off it still decides γ but leaves
    enforcing it to something else, such as a CPU quota.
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
        self._policy = policy
        self._on_start = on_start
        self._on_finish = on_finish
        self._on_rate = on_rate
        self._delay_s = actuation_delay_s
        self._paced = paced
        self._rate_limit = policy.worker.rate_limit
        self.log = CycleLog(policy.worker, on_record)

        self.waiting: deque[tuple[Item, float]] = deque()
        self._current: tuple[Item, float] | None = None
        self._remaining = 0.0
        self.may_start: Callable[[Item], bool] | None = None
        """A driver's veto while its handler is busy. It calls `retry_start` when that may have changed."""
        self.unpaced_backlog = 0.0
        """With `paced` off, the driver's estimate of the unserved part of the requests in progress."""

        self.service_rate = 0.0
        self._clipped = False
        self._speed = 0.0
        self._commands: deque[tuple[float, float]] = deque()
        self._policy_deadline = inf
        self._control_at = inf
        self._wake_above = -1.0

        self._time = self._rate_since = 0.0
        self._admitted = self._served = self.rate_changes = 0
        self._busy_s = self._request_s = self._capacity = self._clipped_s = 0.0
        self.blocked_s = 0.0
        """Time for which a request was due to start but the driver would not have it."""
        self._lagging = False
        self._saturated_offset_s = 0.0

    def __len__(self) -> int:
        return len(self.waiting) + (self._current is not None)

    @property
    def backlog(self) -> float:
        return len(self.waiting) + min(self._remaining, 1.0) + self.unpaced_backlog

    @property
    def saturated(self) -> bool:
        """Whether max_rate or the handler now holds back service, or a limit holds back admission."""
        return self._clipped or self._lagging or self.log.is_level(self._time)

    def deadline(self) -> float:
        """When something next falls due."""
        if self._current is None or not self._speed:
            return self._control_at
        return min(self._time + self._remaining / self._speed, self._control_at)

    def length_at(self, now: float) -> int:
        """It serves only as far as the last decision due, so that a look cannot change a run's rounding."""
        self._decide_until(now)
        length, work = len(self), self._speed * (now - self._time) - self._remaining
        if self._current is None or work < 0:
            return length
        for _, size in self.waiting:
            if (work := work - size) < 0:
                break
            length -= 1
        return length - 1

    def preload(self, now: float, item: Item, size: float) -> None:
        """Queue a request that stands for w0: it was not admitted, and it does not wake the policy."""
        self.advance(now)
        self.waiting.append((item, size))
        self._start_next()

    def admit(self, now: float, item: Item, size: float = 1.0) -> None:
        self.advance(now)
        self.waiting.append((item, size))
        if self._current is None:
            self._start_next()
        if self._wake_above != inf and self.backlog > self._wake_above:
            self._consult(None)
        self._admitted += 1

    def drop(self, item: Item) -> bool:
        """Take a request out of the queue. False if it is not waiting here."""
        return remove_from(self.waiting, lambda entry: entry[0] == item)

    def begin_cycle(self, now: float, cycle: CycleStart) -> None:
        self.advance(now)
        self._consult(cycle)

    def wake(self, now: float) -> None:
        """Ask the policy if it has never been asked, so that a preloaded queue is not left waiting."""
        self.advance(now)
        if self._wake_above < 0 and self.waiting:
            self._consult(None)

    def replace_policy(self, now: float, policy: AllocationPolicy) -> None:
        """Start afresh, with the queue as it is: no cycle is open, and no rate is in force."""
        self.advance(now)
        self.log.turn(self.totals())
        self._policy, self._policy_deadline, self._wake_above = policy, inf, -1.0
        self._commands = deque([(now, 0.0)])
        self._actuate()
        if len(self):
            self._consult(None)

    def retune(self, now: float, worker: WorkerSpec, policy: AllocationPolicy | None = None) -> None:
        """Go on with other settings, in the open cycle. A new max_rate needs a new policy."""
        self.advance(now)
        self._policy = policy or self._policy
        self._policy.worker = self.log.worker = worker
        self._rate_limit = worker.rate_limit
        if policy is not None and self._wake_above >= 0:
            self._consult(None)

    def retry_start(self, now: float) -> None:
        self.advance(now)
        self._start_next()

    def set_lagging(self, now: float, lagging: bool) -> None:
        """All the time that a handler lags counts as saturated, even once its queue has been given away."""
        self.advance(now)
        so_far_s = self._saturated_s()
        self._lagging = lagging
        self._saturated_offset_s += so_far_s - self._saturated_s()

    def close(self, now: float) -> None:
        """End the open cycle record."""
        self.advance(now)
        self.log.turn(self.totals())

    def abandon(self) -> list[Item]:
        """Give up every unfinished request, oldest first."""
        entries = [self._current, *self.waiting] if self._current else list(self.waiting)
        self._current, self._remaining = None, 0.0
        self.waiting.clear()
        return [item for item, _ in entries]

    def totals(self) -> Totals:
        held_s = self._time - self._rate_since
        return Totals(
            self._time,
            self.backlog,
            self._admitted,
            self._served,
            self._capacity + self.service_rate * held_s,
            self._saturated_s(),
            self.rate_changes,
        )

    def observe(self, cycle: CycleStart | None = None) -> Observation:
        return Observation(
            self._time,
            self.backlog,
            self.service_rate,
            self._admitted,
            self._served,
            self._busy_s,
            self._request_s,
            cycle,
        )

    def advance(self, now: float) -> None:
        if self._control_at <= now:
            self._decide_until(now)
        self._serve(now)

    def _decide_until(self, now: float) -> None:
        while self._control_at <= now:
            self._serve(self._control_at)
            if self._policy_deadline <= self._time:
                self._consult(None)
            else:
                self._actuate()

    def _saturated_s(self) -> float:
        if self._lagging:
            return self._saturated_offset_s + self._time
        clipped_s = self._clipped_s + (self._time - self._rate_since if self._clipped else 0.0)
        return self._saturated_offset_s + clipped_s + (self.blocked_s if self._paced else 0.0)

    def _serve(self, until: float) -> None:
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
                break
            self._time += span_s
            self._served += 1
            item = self._current[0]
            self._current, self._remaining = None, 0.0
            self._on_finish(item, self._time)
            self._start_next()
        else:
            if self.waiting:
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
            self._current = item, self._remaining = waiting.popleft()
            self._on_start(item, self._time)

    def _consult(self, cycle: CycleStart | None) -> None:
        now = self._time
        if cycle is not None or self.log.cycle is None:
            self.log.turn(self.totals(), cycle)
        rate, deadline, wake_above = self._policy.decide(self.observe(cycle))
        if not deadline > now or not (rate is None or 0 <= rate < inf):
            raise AimdError(
                f"{type(self._policy).__name__} must give a finite rate of 0 or more and a deadline "
                f"after now ({now}), but gave rate {rate} and deadline {deadline}"
            )
        self._policy_deadline, self._wake_above = deadline, max(wake_above, 0.0)
        if rate is not None:
            self._commands.append((now + self._delay_s, rate))
        self._actuate()

    def _actuate(self) -> None:
        commands = self._commands
        while commands and commands[0][0] <= self._time:
            wanted = commands.popleft()[1]
            held_s, self._rate_since = self._time - self._rate_since, self._time
            self._capacity += self.service_rate * held_s
            self._clipped_s += held_s if self._clipped else 0.0
            self._clipped = wanted > self._rate_limit
            rate = min(wanted, self._rate_limit)
            if rate != self.service_rate:
                self.rate_changes += 1
                self._on_rate(self._time, rate)
            self.service_rate = rate
            self._speed = rate if self._paced else inf
            self._start_next()
        self._control_at = min(self._policy_deadline, commands[0][0]) if commands else self._policy_deadline
