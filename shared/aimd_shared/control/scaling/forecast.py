"""The load that a replica will meet if it is started now."""

from collections import deque
from math import sqrt
from typing import NamedTuple

from aimd_shared.control.scaling.trend import Trend

MEMORY_S = 900
PRIOR_CARRY = 0.5
"""The share of a slope that is taken to last, until the load has shown otherwise."""
_PRIOR_S = 2
"""The prior counts for as much as this many seconds of swings as large as the mean."""
_ERROR_PRIOR_S = 30
_LARGEST_ERROR = 6
"""Squared, and over the mean squared. No margin could cover the largest bursts."""


class _Made(NamedTuple):
    due: float
    ahead: float
    prior: float
    gap: float
    rise: float


class Forecast:
    """reversion × mean + (1 − reversion) × (level + carry × slope × horizon).

    The two factors are a ridge regression on how its own past forecasts turned out. Bursts that end
    before a replica can start teach it to stay near the mean, and slow waves to follow the slope.
    """

    def __init__(self, horizon_s: float, trend: Trend, *, learning: bool = True) -> None:
        self._horizon_s, self._trend, self._learns = horizon_s, trend, learning
        self._last = (0, 0)
        self._mean = self._error_squared = 0.0
        self._made: deque[_Made] = deque()
        self._sums = [0.0] * 5
        self._judged = 0
        self.now = self.ahead = self.reversion = 0.0

    @property
    def error(self) -> float:
        """How far its forecasts have been off, beyond Poisson noise."""
        return sqrt(max(self._error_squared, 0.0))

    def add(self, second: int, arrived: int) -> None:
        """Seconds that a stalled driver missed share their arrivals equally."""
        (then, earlier), self._last = self._last, (second, arrived)
        for each in range(max(then, second - MEMORY_S), second):
            self._add_second(each + 1, (arrived - earlier) / (second - then))

    def _add_second(self, now: int, rate: float) -> None:
        self._mean += (rate - self._mean) / min(now, MEMORY_S)
        self._trend.add(rate, self._mean)
        self.now = level = self._trend.level
        gap, rise = self._mean - level, self._trend.slope * self._horizon_s
        while self._made and self._made[0].due <= now + 0.5:
            self._learn(rate, self._made.popleft())
        reversion, more_carry = self._factors()
        self.reversion = min(max(reversion, 0.0), 1.0)
        carried = (1 - self.reversion) * (PRIOR_CARRY + more_carry) * rise
        self.ahead = max(level + self.reversion * gap + carried, 0.0)
        if self._learns:
            self._made.append(_Made(now + self._horizon_s, self.ahead, level + PRIOR_CARRY * rise, gap, rise))

    def _learn(self, rate: float, made: _Made) -> None:
        gap, rise, error = made.gap, made.rise, rate - made.prior
        products = gap * gap, gap * rise, rise * rise, gap * error, rise * error
        self._sums = [(1 - 1 / MEMORY_S) * old + new for old, new in zip(self._sums, products, strict=True)]
        self._judged += 1
        beyond_noise = min((rate - made.ahead) ** 2, _LARGEST_ERROR * self._swing_squared()) - rate
        memory_s = min(self._judged + _ERROR_PRIOR_S, MEMORY_S)
        self._error_squared += (beyond_noise - self._error_squared) / memory_s

    def _factors(self) -> tuple[float, float]:
        gaps, both, rises, by_gap, by_rise = self._sums
        ridge = _PRIOR_S * self._swing_squared() + 1e-9 * (1 + gaps + rises)
        gaps, rises = gaps + ridge, rises + ridge
        determinant = gaps * rises - both**2
        return (by_gap * rises - by_rise * both) / determinant, (by_rise * gaps - by_gap * both) / determinant

    def _swing_squared(self) -> float:
        """The second term is Poisson noise, which at a low rate is large beside the mean."""
        return self._mean**2 + self._mean
