"""Timing helpers for autoscalers: a periodic tick, and the maximum and the rate over a sliding window."""

from collections import deque
from math import ceil, floor

_ROUNDING = 1e-9


def round_up(replicas: float) -> int:
    """Round up, ignoring floating-point error: 4.000000000000001 gives 4, not 5."""
    return ceil(replicas - _ROUNDING)


class Ticker:
    """Ticks at each multiple of `period_s`. A live driver asks a little late, and later ticks do not slip."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self.next = 0.0

    def due(self, now: float) -> float | None:
        """The scheduled time of the tick that is due, or None between ticks."""
        if now < self.next - _ROUNDING:
            return None
        tick = floor(now / self._period_s + _ROUNDING) * self._period_s
        self.next = tick + self._period_s
        return tick


class WindowMax:
    """The highest value added in the last `window_s`. The newest counts even if the window is 0."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._falling: deque[tuple[float, int]] = deque()

    def add(self, now: float, value: int) -> int:
        falling = self._falling
        while falling and falling[-1][1] <= value:
            falling.pop()
        while falling and falling[0][0] <= now - self._window_s + _ROUNDING:
            falling.popleft()
        falling.append((now, value))
        return falling[0][1]


class WindowRate:
    """The rate at which a running total grew over the last `window_s`, or since its first sample."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._samples: deque[tuple[float, float]] = deque()

    def add(self, now: float, total: float) -> float | None:
        samples = self._samples
        samples.append((now, total))
        while len(samples) > 2 and samples[1][0] <= now - self._window_s + 0.5:
            samples.popleft()
        then, earlier = samples[0]
        return (total - earlier) / (now - then) if now > then else None

    def forget(self) -> None:
        """Keep only the latest sample."""
        while len(self._samples) > 1:
            self._samples.popleft()
