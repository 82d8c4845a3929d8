"""Forecasts the arrival rate one start-up time ahead, when a replica started now would be ready."""

from collections import deque
from math import sqrt
from typing import NamedTuple

from aimd_shared.control.scaling.trend import Trend

MEMORY_S = 900
PRIOR_CARRY = 0.5
"""The share of the current slope that is expected to continue, before anything has been learned."""
_PRIOR_S = 2
"""The weight of the prior: that of this many seconds in which the load was off by its own mean."""
_ERROR_PRIOR_S = 30
_LARGEST_ERROR = 6
"""Caps a squared error at this many times the squared mean, so one huge burst does not set the margin."""


class _PastForecast(NamedTuple):
    """Kept until the second that it was for, and then compared with the real rate."""

    due: float
    ahead: float
    """The rate that was forecast."""
    prior: float
    """The forecast without anything learned."""
    gap: float
    """The long-run mean less the level at the time."""
    rise: float
    """The slope at the time, times the horizon."""


class LoadForecast:
    """The forecast is reversion × mean + (1 − reversion) × (level + carry × slope × horizon).

    `reversion` and `carry` come from a ridge regression on its own past errors. Bursts that end
    before a replica can start teach it to stay near the mean, and slow waves to follow the slope.
    """

    def __init__(self, horizon_s: float, trend: Trend, *, learning: bool = True) -> None:
        self._horizon_s, self._trend, self._learns = horizon_s, trend, learning
        self._last = (0, 0)
        self._mean = self._error_squared = 0.0
        self._pending: deque[_PastForecast] = deque()
        self._sums = [0.0] * 5
        self._judged = 0
        self.now = self.ahead = self.reversion = 0.0

    @property
    def error(self) -> float:
        """The root mean square error of past forecasts, less what Poisson noise explains."""
        return sqrt(max(self._error_squared, 0.0))

    def add(self, second: int, arrived: int) -> None:
        """`arrived` is a running total. If seconds were skipped, the new arrivals are spread over them."""
        (then, earlier), self._last = self._last, (second, arrived)
        for each in range(max(then, second - MEMORY_S), second):
            self._add_second(each + 1, (arrived - earlier) / (second - then))

    def _add_second(self, now: int, rate: float) -> None:
        self._mean += (rate - self._mean) / min(now, MEMORY_S)
        self._trend.add(rate, self._mean)
        self.now = level = self._trend.level
        gap, rise = self._mean - level, self._trend.slope * self._horizon_s
        while self._pending and self._pending[0].due <= now + 0.5:
            self._learn(rate, self._pending.popleft())
        reversion, more_carry = self._factors()
        self.reversion = min(max(reversion, 0.0), 1.0)
        carried = (1 - self.reversion) * (PRIOR_CARRY + more_carry) * rise
        self.ahead = max(level + self.reversion * gap + carried, 0.0)
        if self._learns:
            self._pending.append(
                _PastForecast(now + self._horizon_s, self.ahead, level + PRIOR_CARRY * rise, gap, rise)
            )

    def _learn(self, rate: float, made: _PastForecast) -> None:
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
        """The scale of a squared error. The second term is Poisson variance, which matters at low rates."""
        return self._mean**2 + self._mean
