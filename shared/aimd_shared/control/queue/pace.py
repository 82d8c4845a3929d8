"""A worker's pace γ: the rate that its allocation policy chooses, from when each choice takes effect."""

from collections import deque
from collections.abc import Callable
from math import inf

from aimd_shared.control.policy import AllocationPolicy, Observation
from aimd_shared.errors import AimdError

_NEVER_ASKED = -1.0
"""A threshold that even an empty queue is above, so that the first request wakes the policy."""


class Pace:
    """It knows nothing of requests. The queue that owns it says when to ask the policy, and obeys `rate`."""

    def __init__(
        self, policy: AllocationPolicy, delay_s: float, on_change: Callable[[float, float], object]
    ) -> None:
        """A chosen rate takes effect `delay_s` later, and `on_change` is then given the time and the rate."""
        self.policy = policy
        self.limit = policy.worker.rate_limit
        self._delay_s = delay_s
        self._on_change = on_change

        self.rate = 0.0
        self.changes = 0
        self.capped = False
        """Whether the policy wanted more than `limit`."""
        self.pending: deque[tuple[float, float]] = deque()
        """The chosen rates that are not yet in force, each after the time at which it will be."""
        self.ask_at = inf
        self.ask_above = _NEVER_ASKED
        """The policy wants to be asked again at that time, or when the backlog passes this."""

        self._since = 0.0
        self._capacity = 0.0
        self._capped_s = 0.0

    @property
    def was_asked(self) -> bool:
        return self.ask_above != _NEVER_ASKED

    def ask(self, seen: Observation) -> None:
        rate, deadline, wake_above = self.policy.decide(seen)
        now = seen.now
        if not deadline > now or not (rate is None or 0 <= rate < inf):
            raise AimdError(
                f"{type(self.policy).__name__} must give a finite rate of 0 or more and a deadline "
                f"after now ({now}), but gave rate {rate} and deadline {deadline}"
            )
        self.ask_at = deadline
        self.ask_above = wake_above if wake_above > 0 else 0.0
        if rate is not None:
            self.pending.append((now + self._delay_s, rate))

    def apply_next(self, now: float) -> float:
        """Put the oldest pending rate in force. Returns it, capped at `limit`."""
        _, wanted = self.pending.popleft()
        held_s = now - self._since
        self._since = now
        self._capacity += self.rate * held_s
        if self.capped:
            self._capped_s += held_s
        self.capped = wanted > self.limit
        rate = self.limit if self.capped else wanted
        if rate != self.rate:
            self.changes += 1
            self._on_change(now, rate)
        self.rate = rate
        return rate

    def restart(self, now: float, policy: AllocationPolicy) -> None:
        """Forget what the old policy chose. The rate is due to fall to 0 at once."""
        self.policy = policy
        self.ask_at = inf
        self.ask_above = _NEVER_ASKED
        self.pending = deque([(now, 0.0)])

    def capacity(self, now: float) -> float:
        """∫γ dt: how many requests the pace has allowed so far."""
        return self._capacity + self.rate * (now - self._since)

    def capped_s(self, now: float) -> float:
        """For how long in all the policy has wanted more than `limit`."""
        return self._capped_s + (now - self._since if self.capped else 0.0)
