"""The level and the slope of the load, from the count of requests in each second."""

from collections import deque
from math import sqrt

FIT_AT_20_S = 70
"""Seconds of data in the fit at 20 requests a second. A lighter load is noisier, so its fit is longer."""
RISE_SIGMAS, FALL_SIGMAS = 4.2, 5.5
"""Recent counts this many standard deviations off the line mean that the load has stepped.

A fall needs more evidence, because replicas that are removed by mistake take a start-up to get back.
"""
USUAL_SLOPE = 0.012
"""A typical slope: 1.2% of the mean load each second. A fit that is noisier than this is shrunk to 0."""
_STEP_WINDOWS_S = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_DISPERSION_S, _OUTLIER = 60, 6


def _deviations(count: float, expected: float) -> float:
    """How many standard deviations a Poisson count is from its expected value.

    This is the Anscombe transform: the square root of such a count has a deviation of about 1/2.
    """
    return 2 * (sqrt(count + 3 / 8) - sqrt(expected + 3 / 8))


class Trend:
    """A least-squares line through the recent rates. It restarts at a step, which would look like a slope."""

    def __init__(self, *, sloped: bool = True, steps: bool = True) -> None:
        self.level = self.slope = 0.0
        self._sloped, self._steps = sloped, steps
        self._second, self._last_rate = 0, 0.0
        self._totals = deque([(0.0, 0.0)])
        """Running sums of the rate, and of the rate times its second, since before the line began."""
        self._dispersion = 1.0
        """The variance from one second to the next, relative to Poisson arrivals. Above 1 means bursty."""

    def add(self, rate: float, mean: float) -> None:
        """Add one second's arrivals. `mean` is the long-run average rate."""
        totals, dispersion = self._totals, max(self._dispersion, 1.0)
        self._second = second = self._second + 1
        if second > 1:
            found = min(_deviations(rate, self._last_rate) ** 2 / 2, _OUTLIER * dispersion)
            self._dispersion += (found - self._dispersion) / min(second, _DISPERSION_S)
        self._last_rate = rate
        totals.append((totals[-1][0] + rate, totals[-1][1] + rate * second))
        longest = FIT_AT_20_S * (20 / max(mean, 1.0)) ** 0.2
        count = max(int(min(self._seconds_since_step(dispersion), longest)), 1)
        while len(totals) > count + 1:
            totals.popleft()
        total, moment = totals[-1][0] - totals[0][0], totals[-1][1] - totals[0][1]
        middle, self.slope = (count - 1) / 2, 0.0
        if self._sloped and count > 2 and mean:
            spread = count * (count**2 - 1) / 12
            slope = (moment - (second - middle) * total) / spread
            noise, usual = dispersion * max(total / count, 0.1) / spread, (USUAL_SLOPE * mean) ** 2
            self.slope = slope * slope**2 / (slope**2 + noise) * usual / (usual + noise)
        self.level = max(total / count + self.slope * middle, 0.0)

    def _seconds_since_step(self, dispersion: float) -> int:
        totals = self._totals
        seconds, clearest = len(totals) - 1, sqrt(dispersion)
        for window_s in _STEP_WINDOWS_S if self._steps else ():
            if window_s >= len(totals) - 1:
                break
            expected = max(self.level + self.slope * (3 - window_s) / 2, 0.0) * window_s
            off = _deviations(totals[-1][0] - totals[-1 - window_s][0], expected)
            if (clarity := max(off / RISE_SIGMAS, -off / FALL_SIGMAS)) > clearest:
                seconds, clearest = window_s, clarity
        return seconds
