"""A trace in memory, with an account of how it was read."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import compress, filterfalse, islice, tee
from math import ceil, isnan
from operator import sub


@dataclass(frozen=True, eq=False)
class Trace:
    times: Sequence[float]
    """Seconds after the first row, in order."""
    counts: Sequence[float]
    """The requests in the `interval_s` that starts at each time. Empty if each time is one request."""
    interval_s: float
    sizes: Sequence[float]
    """Each row's size as the file gives it, if a column was asked for."""
    layout: str
    columns: Sequence[str]
    time_column: str
    time_style: str
    count_column: str | None
    """The column that holds the series. Several are joined with commas."""
    notes: Sequence[str]
    """What was done to the file that is sure to be right, such as sorting it."""
    warnings: Sequence[str]
    """What was assumed or left out. The report of a run that plays the trace repeats these."""
    count_kind: str | None = None
    start: datetime | None = None
    """When time 0 was, if the file says. It is in UTC, or has no zone if the file has none."""
    durations_s: Sequence[float] = ()
    """How long the request at each of `times` took, or NaN if its row does not say. Empty if none does."""
    duration_source: str | None = None
    """Where the durations come from, in words."""
    duration_advice: str | None = None
    """What was assumed about the durations or, if there are none, the option that would read them."""
    failed: Sequence[float] = ()
    """1 for each request that failed, and 0 for the others. Empty if the file gives no outcomes."""
    resolution_s: float = 0.0
    """How finely the file stamps requests: 1 for whole seconds, 0.001 for milliseconds. 0 for a series."""
    times_were_ends: bool = False
    """Whether the file stamps each request's end, so that its duration was subtracted."""

    @cached_property
    def requests(self) -> int:
        return round(sum(self.counts)) if self.counts else len(self.times)

    @property
    def span_s(self) -> float:
        """From the first request to the last, or to the end of the last interval."""
        return self.times[-1] + self.interval_s

    @property
    def mean_rate(self) -> float | None:
        return self.requests / self.span_s if self.span_s else None

    @property
    def peak_rate(self) -> float:
        """Over the busiest second, or the busiest interval."""
        if self.counts:
            return max(self.counts) / self.interval_s
        most = row = 0
        while row < len(self.times):
            following = bisect_left(self.times, int(self.times[row]) + 1, row)
            most, row = max(most, following - row), following
        return most

    @property
    def longest_gap_s(self) -> float:
        """The longest time with no request."""
        earlier, later = tee(compress(self.times, self.counts)) if self.counts else (self.times, self.times)
        return max(0.0, max(map(sub, islice(later, 1, None), earlier), default=0.0) - self.interval_s)

    def duration_percentiles_s(self, *percents: float) -> list[float]:
        """By nearest rank, among the requests whose duration is known."""
        known = sorted(filterfalse(isnan, self.durations_s))
        return [known[max(ceil(percent * len(known) / 100), 1) - 1] for percent in percents]

    def requests_between(self, from_s: float, to_s: float) -> float:
        """All of an interval's requests count at the time when it starts."""
        first, stop = bisect_left(self.times, from_s), bisect_left(self.times, to_s)
        return sum(self.counts[first:stop]) if self.counts else stop - first
