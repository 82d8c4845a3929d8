"""How coarsely a driver asks for admissions. At high rates a live one goes in steps of milliseconds."""

_PATIENCE_STEPS = 2
LONGEST_GUARD_SHARE = 0.025
"""Of the guard. It bounds what a stalled driver can make of a step."""


class StepSize:
    """The last cycle's usual step. Asked at each deadline, as in the simulator, it is one request."""

    def __init__(self) -> None:
        self.requests = 1.0
        self._patience_s = 0.0
        self.admitted = 0
        """In the present cycle."""
        self._steps = 0
        self.short_since: float | None = None
        """Since when the queue has held less than the credit."""

    def on_step(self, admitted: int) -> None:
        self.admitted += admitted
        self._steps += 1

    def on_shortfall(self, now: float, admitted: int) -> float:
        """Until when the credit should wait, since the queue may only be between two batches of arrivals.

        Clearing in the longest such gap would leave its arrivals queued for the whole of the next cycle.
        So the shortfall must last, and counts sooner when a fresh batch has failed to make it up.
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
