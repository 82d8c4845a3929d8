"""What each number of a series is: a count, a rate or a running total."""

from typing import Literal, NamedTuple

KindName = Literal["count", "rate", "total"]


class SeriesKind(NamedTuple):
    name: KindName
    per_s: float = 1.0
    """For a rate, its unit of time in seconds: 60 for requests a minute."""


COUNT, RATE, TOTAL = SeriesKind("count"), SeriesKind("rate"), SeriesKind("total")
