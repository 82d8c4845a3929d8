"""Measures how many requests are admitted in one step, that is, in one call of the policy.

The simulator admits one at a time. At high rates a live dispatcher wakes every few milliseconds and admits a
batch, so the queue can look empty between two batches of arrivals when it has not really cleared.
"""

_PATIENCE_STEPS = 2
LONGEST_GUARD_SHARE = 0.025
"""The longest step that is believed, as a share of the guard. A stalled dispatcher would inflate it."""


class StepSize:
    """`requests` is the mean size of a step in the last cycle."""

    def __init__(self) -> None:
        self.requests = 1.0
        self._patience_s = 0.0
        self.admitted = 0
        """Requests admitted so far in this cycle."""
        self._steps = 0
        self.short_since: float | None = None
        """Since when the queue has held less than the credit."""

    def on_step(self, admitted: int) -> None:
        self.admitted += admitted
        self._steps += 1

    def on_shortfall(self, now: float, admitted: int) -> float:
        """The queue holds less than the credit. Returns the time from which that counts as a clearance.

        A clearance between two batches would leave the second one queued for the whole next cycle. So the
        shortfall must last for six steps, or for two if a new batch has arrived and has not ended it.
        """
        if self.short_since is None:
            self.short_since = now
        if admitted and now >= self.short_since + self._patience_s:
            return now
        return self.short_since + 3 * self._patience_s

    def on_cycle_end(self, period_s: float, guard_s: float) -> None:
        step_s, self.requests = 0.0, 1.0
        if self._steps and period_s > 0:
            rate = self.admitted / period_s
            step_s = min((self.admitted // self._steps - 1) / rate, LONGEST_GUARD_SHARE * guard_s)
            self.requests += step_s * rate
        self._patience_s = _PATIENCE_STEPS * step_s
        self.admitted = self._steps = 0
        self.short_since = None
