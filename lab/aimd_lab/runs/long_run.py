"""A run that kept figures for each interval of time, and no row for each request."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from aimd_lab.runs.histograms import Histograms
from aimd_lab.runs.run import Columns, Run
from aimd_shared.errors import AimdError

FEWEST_MINUTES = 3
"""A shorter run is told by the second, since its worst minute would be most of it."""


class BacklogTooLong(AimdError):
    """So many requests piled up in a long run that it was stopped."""


class IntervalRecord(NamedTuple):
    """The requests that arrived in one interval, whenever they ended."""

    start: float
    seconds: float
    requests: int
    done: int
    expired: int
    late: int
    """Those that were not served within the run's `target_s`, the unserved included."""
    overdue_s: float
    """For how long any of them was past that target, less the time in which an earlier request was."""
    mean_s: float
    p50_s: float
    p95_s: float
    p99_s: float
    max_s: float
    replica_seconds: float
    """Of the replicas that were starting, ready or draining in the interval."""


class Intervals(Columns, record=IntervalRecord):
    """Times are seconds from the run's start. Response times cover the requests that are `done`."""


@dataclass(frozen=True)
class Totals:
    """What the analysis needs besides the intervals. Work is a sum of sizes."""

    work: float
    missed_deadline: int
    """The requests that finished after their client's time-out."""
    in_slot_s: float
    work_in_duration: float
    """These two count only the time in which requests were arriving."""
    serving_s: float
    """Summed over the replicas, from each one's first request until it stopped."""
    rate_changes: int

    # The rest is for goodput. These arrived after the warm-up:
    sent: int
    sent_expired: int
    sent_late: int
    sent_in_time: int
    # And these finished after the warm-up, while requests were still arriving:
    served: int
    served_late: int
    served_work: float
    served_late_work: float


@dataclass(frozen=True, kw_only=True)
class LongRun(Run):
    """Its `requests` and `cycles` are empty."""

    intervals: Intervals
    interval_s: float
    target_s: float
    """The response time that `late` and `overdue_s` are counted against."""
    histograms: Histograms
    histogram_s: float
    """Each row of `histograms` covers this long, which is a whole number of intervals."""
    totals: Totals
    last_ended_at: float

    @property
    def end_s(self) -> float:
        return max(self.last_ended_at, self.duration_s)

    @property
    def unit(self) -> Literal["minute", "second"]:
        """What a report calls one interval. With dates, a minute is one of the trace's."""
        return "second" if self.duration_s < FEWEST_MINUTES * 60 and self.interval_s == 1 else "minute"

    @property
    def latency(self) -> Histograms:
        """One row, for the whole run."""
        return self.histograms.merged()
