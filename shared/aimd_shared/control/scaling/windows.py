"""What autoscalers keep of the recent past."""

from collections import deque
from math import ceil, floor

_ROUNDING = 1e-9


def round_up(replicas: float) -> int:
    """4.000000000000001 is 4."""
    return ceil(replicas - _ROUNDING)


class Schedule:
    """Falls due every `period_s`. A live driver comes a little late, which must not move the windows."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self.next = 0.0

    def due(self, now: float) -> float | None:
        """The time that this turn stands for, or None between turns."""
        if now < self.next - _ROUNDING:
            return None
        turn = floor(now / self._period_s + _ROUNDING) * self._period_s
        self.next = turn + self._period_s
        return turn


class Highest:
    """The highest value of the last `window_s`, and always of the latest."""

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


class Growth:
    """How fast a running total grew over the last `window_s`, or over as much of it as is known."""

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
