"""Admission credit: the integral of a rate that climbs linearly and may level off."""

from collections.abc import Iterable
from math import inf, sqrt

_SHORTEST_WAIT_S = 1e-9


class Ramp:
    """u(τ) = min(start_rate + α τ, limit). It reaches the limit after `knee_s` seconds."""

    __slots__ = ("_knee_credit", "alpha", "knee_s", "limit", "start_rate")

    def __init__(self, start_rate: float, alpha: float, limit: float = inf) -> None:
        self.start_rate = min(start_rate, limit)
        self.alpha = alpha
        self.limit = limit
        self.knee_s = (limit - self.start_rate) / alpha
        self._knee_credit = (self.start_rate + limit) / 2 * self.knee_s

    def rate(self, elapsed_s: float) -> float:
        return min(self.start_rate + self.alpha * elapsed_s, self.limit)

    def credit(self, elapsed_s: float) -> float:
        if elapsed_s <= self.knee_s:
            return (self.start_rate + self.alpha * elapsed_s / 2) * elapsed_s
        return self._knee_credit + self.limit * (elapsed_s - self.knee_s)

    def time_for(self, credit: float) -> float:
        """The inverse of `credit`. A negative credit is returned as is, so the lowest still sorts first."""
        if credit <= 0:
            return credit
        if credit <= self._knee_credit:
            rate = self.start_rate
            return 2 * credit / (rate + sqrt(rate * rate + 2 * self.alpha * credit))
        return self.knee_s + (credit - self._knee_credit) / self.limit


class CreditMeter:
    """The aggregate credit ∫Σu_i dt, kept in constant time however many ramps it sums."""

    def __init__(self, now: float, ramps: Iterable[Ramp], credit: float) -> None:
        self.credit = credit
        self._time = now
        self._rate = 0.0
        self._slope = 0.0
        self._knees: list[tuple[float, float]] = []
        for ramp in ramps:
            self._rate += ramp.start_rate
            if ramp.knee_s > 0:
                self._slope += ramp.alpha
                self._knees.append((now + ramp.knee_s, ramp.alpha))
        self._knees.sort(reverse=True)
        self.level_at = self._knees[0][0] if self._knees else now
        """When the last ramp levels off."""
        self._next_knee = self._knees[-1][0] if self._knees else inf

    @property
    def rate(self) -> float:
        """Σu_i at the last `advance`."""
        return self._rate

    def advance(self, now: float) -> float:
        """Accrue up to `now` and return the unspent credit."""
        while now > self._next_knee:
            self.advance(self._next_knee)
            _, alpha = self._knees.pop()
            self._slope = max(self._slope - alpha, 0.0) if self._knees else 0.0
            self._next_knee = self._knees[-1][0] if self._knees else inf
        step = now - self._time
        gain = self._slope * step
        self.credit += (self._rate + gain / 2) * step
        self._rate += gain
        self._time = now
        return self.credit

    def due(self, credit: float) -> float:
        """The time at which the unspent credit will reach `credit`, if the ramps keep climbing.

        If a ramp reaches its limit first, credit comes more slowly, and the time returned is too early.
        """
        missing = credit - self.credit
        rate = self._rate
        wait = 2 * missing / (rate + sqrt(rate * rate + 2 * self._slope * missing))
        return self._time + (wait if wait > _SHORTEST_WAIT_S else _SHORTEST_WAIT_S)
