"""Arrival rates that vary in time.

A shape gives Λ(t) = ∫λ dt, the number of requests due by time t, and its inverse. Request n is due at Λ⁻¹(n).
"""

from bisect import bisect_right
from collections.abc import Sequence
from math import cos, inf, pi, sin, sqrt
from typing import Protocol

from aimd_shared.scenario.workload import Load


class Shape(Protocol):
    def count(self, until_s: float) -> float:
        """Λ: how many requests are due before `until_s`."""

    def time_of(self, count: float) -> float:
        """Λ⁻¹: when request number `count` is due, or inf if never. An idle spell gives its end."""


class ConstantRate:
    def __init__(self, rate: float) -> None:
        self._rate = rate

    def count(self, until_s: float) -> float:
        return self._rate * until_s

    def time_of(self, count: float) -> float:
        return count / self._rate


class PiecewiseLinear:
    """A piecewise linear rate. Each piece is (start, rate, slope); the last is constant and never ends."""

    def __init__(self, pieces: Sequence[tuple[float, float, float]]) -> None:
        self._pieces = pieces
        self._starts = [start for start, _, _ in pieces]
        self._counts = [0.0]
        for index, end in enumerate(self._starts[1:]):
            self._counts.append(self._count_in(index, end))

    def _count_in(self, index: int, until_s: float) -> float:
        start, rate, slope = self._pieces[index]
        span_s = until_s - start
        return self._counts[index] + (rate + slope * span_s / 2) * span_s

    def count(self, until_s: float) -> float:
        return self._count_in(bisect_right(self._starts, until_s) - 1, until_s)

    def time_of(self, count: float) -> float:
        index = bisect_right(self._counts, count) - 1
        start, rate, slope = self._pieces[index]
        left = count - self._counts[index]
        if not slope:
            return start + left / rate if rate else inf
        return start + 2 * left / (rate + sqrt(max(rate * rate + 2 * slope * left, 0))) if left else start


class Repeated:
    """The first `period_s` of a shape, over and over."""

    def __init__(self, shape: Shape, period_s: float) -> None:
        self._shape = shape
        self._period_s = period_s
        self._per_period = shape.count(period_s)

    def count(self, until_s: float) -> float:
        periods, rest_s = divmod(until_s, self._period_s)
        return periods * self._per_period + self._shape.count(rest_s)

    def time_of(self, count: float) -> float:
        periods, rest = divmod(count, self._per_period)
        if rest > self._per_period * (1 - 1e-9):
            # Rounding must not move a burst's first request to the end of the burst before.
            periods, rest = periods + 1, 0.0
        return periods * self._period_s + self._shape.time_of(rest)


class SineWave:
    """One period of λ(t) = mean + amplitude · sin(2π t / period)."""

    def __init__(self, mean: float, amplitude: float, period_s: float) -> None:
        self._mean = mean
        self._amplitude = amplitude
        self._period_s = period_s
        self._omega = 2 * pi / period_s

    def count(self, until_s: float) -> float:
        return self._mean * until_s + self._amplitude / self._omega * (1 - cos(self._omega * until_s))

    def time_of(self, count: float) -> float:
        # Newton's method inside a bracket, because the rate may touch zero.
        low, high = 0.0, self._period_s
        at = count / self._mean
        for _ in range(100):
            excess = self.count(at) - count
            if abs(excess) <= 1e-14 * self._mean * self._period_s:
                break
            low, high = (low, at) if excess > 0 else (at, high)
            rate = self._mean + self._amplitude * sin(self._omega * at)
            at = at - excess / rate if rate > 0 else high
            if not low < at < high:
                at = (low + high) / 2
        return at


def shape_of(load: Load) -> Shape:
    """The shape of any load but a trace."""
    rate = load.rate or 0.0
    if load.steps:
        return PiecewiseLinear([(0.0, 0.0, 0.0), *((at, step_rate, 0.0) for at, step_rate in load.steps)])
    if load.over:
        start, to_rate = load.start or 0.0, load.to_rate or 0.0
        slope = (to_rate - rate) / load.over
        return PiecewiseLinear([(0.0, rate, 0.0), (start, rate, slope), (start + load.over, to_rate, 0.0)])
    if load.period:
        return Repeated(SineWave(rate, load.amplitude or 0.0, load.period), load.period)
    if load.on and load.off:
        return Repeated(
            PiecewiseLinear([(0.0, rate, 0.0), (load.on, load.off_rate or 0.0, 0.0)]), load.on + load.off
        )
    return ConstantRate(rate)
