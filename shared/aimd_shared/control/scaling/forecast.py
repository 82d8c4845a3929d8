"""The load that a replica will meet if it is started now."""

from collections import deque
from math import sqrt

from aimd_shared.control.admission.load_estimate import LoadEstimate

FIT_AT_100_S, FIT_RANGE_S = 40, (30, 120)
"""The level and the slope come from a straight line through this many seconds at a mean of 100 a second.
A lighter load is noisier, and gets longer."""
STEP_SIGMAS = 4.2
"""When the loop's estimate is this many Poisson deviations off the line, the load has stepped."""
MEMORY_S = 900
PRIOR_CARRY = 0.8
"""The share of a slope that is taken to last, until the load has shown otherwise."""
_PRIOR_S = 10
"""The prior counts for as much as this many seconds of swings as large as the mean."""
_SHORTEST_SLOPE = 0.2


class Trend:
    """A line through the rates of the last seconds, begun afresh at a step so that a step is no slope."""

    def __init__(self) -> None:
        self.level = self.slope = 0.0
        self._rates: deque[float] = deque()

    def add(self, rate: float, estimate: float, fit_s: float, *, sloped: bool) -> None:
        rates = self._rates
        if 2 * abs(sqrt(estimate) - sqrt(max(self.level + self.slope, 0.0))) > STEP_SIGMAS:
            rates.clear()
        rates.append(rate)
        while len(rates) > fit_s:
            rates.popleft()
        count = len(rates)
        mean, middle, self.slope = sum(rates) / count, (count - 1) / 2, 0.0
        if sloped and count >= _SHORTEST_SLOPE * fit_s:
            spread = count * (count**2 - 1) / 12
            slope = sum((second - middle) * each for second, each in enumerate(rates)) / spread
            # What Poisson noise alone would give is taken off.
            noise = mean / spread
            self.slope = slope - noise / slope if slope**2 > noise else 0.0
        self.level = max(mean + self.slope * middle, 0.0)


class Forecast:
    """level + reversion × (mean − level) + carry × slope × horizon, given once a second.

    The two factors are a ridge regression on how its own past forecasts turned out. Bursts that end
    before a replica can start teach it to stay near the mean, and slow waves to follow the slope.
    """

    def __init__(self, horizon_s: float, *, trend: bool = True, learning: bool = True) -> None:
        self._horizon_s, self._sloped, self._learns = horizon_s, trend, learning
        self._estimate, self._trend = LoadEstimate(0.0, 0), Trend()
        self._last = (0.0, 0)
        self._mean = 0.0
        self._made: deque[tuple[float, float, float, float]] = deque()
        self._sums = [0.0] * 5
        self.now = self.ahead = 0.0

    def add(self, now: float, arrived: int) -> None:
        (then, earlier), self._last = self._last, (now, arrived)
        rate = (arrived - earlier) / (now - then)
        self._estimate.observe(now, arrived)
        self._estimate.update()
        self._mean += (rate - self._mean) * min((now - then) / min(now, MEMORY_S), 1.0)
        fit_s = min(max(FIT_AT_100_S * sqrt(100 / max(self._mean, 1.0)), FIT_RANGE_S[0]), FIT_RANGE_S[1])
        self._trend.add(rate, self._estimate.rate, fit_s, sloped=self._sloped)
        self.now = level = self._trend.level
        gap, rise = self._mean - level, self._trend.slope * self._horizon_s
        prior = level + PRIOR_CARRY * rise
        if self._learns:
            while self._made and self._made[0][0] <= now + 0.5:
                _, expected, *causes = self._made.popleft()
                self._learn(rate - expected, *causes)
            self._made.append((now + self._horizon_s, prior, gap, rise))
        reversion, more_carry = self._factors()
        self.ahead = max(prior + reversion * gap + more_carry * rise, 0.0)

    def _learn(self, error: float, gap: float, rise: float) -> None:
        products = gap * gap, gap * rise, rise * rise, gap * error, rise * error
        self._sums = [(1 - 1 / MEMORY_S) * old + new for old, new in zip(self._sums, products, strict=True)]

    def _factors(self) -> tuple[float, float]:
        gaps, both, rises, by_gap, by_rise = self._sums
        # The second term is Poisson noise, which at a low rate is large beside the mean.
        ridge = _PRIOR_S * (self._mean**2 + self._mean) + 1e-9
        gaps, rises = gaps + ridge, rises + ridge
        determinant = gaps * rises - both**2
        return (by_gap * rises - by_rise * both) / determinant, (by_rise * gaps - by_gap * both) / determinant
