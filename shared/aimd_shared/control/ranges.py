"""The values that `aimd compare` and `aimd tune` may try for a policy's options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, log
from typing import Any


@dataclass(frozen=True)
class Range:
    """Searched on a logarithmic scale if it lies above zero. Integers at both ends give integers."""

    low: float
    high: float

    def value_at(self, place: float) -> float:
        """`place` runs from 0 at the low end to 1 at the high end."""
        low, high = self.low, self.high
        value = low * (high / low) ** place if low > 0 else low + (high - low) * place
        if isinstance(low, int) and isinstance(high, int):
            return round(value)
        return min(max(float(f"{value:.3g}"), low), high)

    def place_of(self, value: float) -> float:
        if self.low > 0:
            return log(value / self.low) / log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def __str__(self) -> str:
        return f"{self.low:g}..{self.high:g}"


@dataclass(frozen=True)
class Choice:
    """One of a list of values."""

    values: Sequence[Any]

    def value_at(self, place: float) -> Any:
        return self.values[min(int(place * len(self.values)), len(self.values) - 1)]

    def place_of(self, value: Any) -> float:
        return (self.values.index(value) + 0.5) / len(self.values)

    def __str__(self) -> str:
        return ",".join(map(str, self.values))


Ranges = Mapping[str, Range | Choice]
"""By the option's name. The one that matters most comes first."""


@dataclass(frozen=True)
class SearchContext:
    """What a policy may need to know of the scenario to choose its ranges."""

    options: Mapping[str, Any] = field(default_factory=dict)
    """The options that the policy has been given, such as the metric that it scales on."""
    capacity: float = inf
    """Requests a second: of one replica for a scaling policy, of all workers for an overload policy."""
    latency_s: float = inf
    """The latency to stay under: the goal of a tuning, or the clients' time-out."""
    min_replicas: int = 1
    max_replicas: int = 1
    cores: float = 1.0
    busy_cores: float = 1.0
    """How many of its `cores` a replica uses at its capacity."""


class Searchable:
    """The base of every kind of policy."""

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        """The options that are worth tuning, and the values to try for each."""
        return {}
