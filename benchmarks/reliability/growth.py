"""The soak's verdict on a series of memory readings."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

MAX_GROWTH_MB = 1.0


class Growth(NamedTuple):
    early: float
    late: float
    bound: float

    @property
    def flat(self) -> bool:
        return self.late - self.early <= self.bound


def measure_growth(readings: Sequence[float], bound: float = MAX_GROWTH_MB) -> Growth:
    """The medians of the second and the last quarter. The first is for warming up."""
    quarter = len(readings) // 4
    return Growth(median(readings[quarter : 2 * quarter]), median(readings[-quarter:]), bound)
