"""Tells when a worker's handler, not its service rate, is what holds it back."""

from math import inf

PATIENCE_S = 1.0
"""A handler that finishes nothing for this long counts as hung. A slow one keeps this much work."""
_PATIENCE_JOBS = 2
"""A handler whose jobs are always long is not hung until it has taken this many times as long as usual."""
_BLOCKED_SHARE = 0.5
"""A handler lags if jobs had to wait for it for more than this share of the time."""
_WINDOW_JOBS = 2000
_WINDOW_S = 2.0
_LARGEST_WINDOW = 20_000


class HandlerCapacity:
    """Estimates what a handler can take, from how long its jobs occupy it."""

    def __init__(self, concurrency: int) -> None:
        self._concurrency = concurrency
        self._job_s = 0.0
        self._jobs = 0
        self._progress_at = 0.0
        self._last: tuple[float, float] | None = None

    def on_start(self, now: float) -> None:
        self._progress_at = now

    def on_finish(self, now: float, occupied_s: float) -> None:
        self._progress_at = now
        self._jobs = min(self._jobs + 1, 8 * self._concurrency)
        self._job_s += (occupied_s - self._job_s) / self._jobs

    @property
    def capacity(self) -> float:
        """Requests a second, or inf until a job has ended."""
        return self._concurrency / self._job_s if self._job_s else inf

    @property
    def window(self) -> int:
        """How many jobs are worth holding: enough to show the demand, and few enough to give back cheaply."""
        measured = _WINDOW_S * self.capacity if self._job_s else 0.0
        return int(min(_WINDOW_JOBS + measured, _LARGEST_WINDOW))

    def limit(self, now: float, blocked_s: float, full: bool) -> float:
        """Requests a second: 0 if hung, inf if the handler has kept up since the last call.

        `blocked_s` is the running total of time for which a due job had to wait for the handler, and
        `full` is whether the handler has no room for another now.
        """
        last = self._last
        self._last = now, blocked_s
        if full and now - self._progress_at > max(PATIENCE_S, _PATIENCE_JOBS * self._job_s):
            return 0.0
        if last is None or blocked_s - last[1] <= _BLOCKED_SHARE * (now - last[0]):
            return inf
        return self.capacity
