"""A long run's own two tables, as they are written to its folder and read back."""

from datetime import UTC, datetime, timedelta
from math import ceil
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from aimd_lab.runs.histograms import Histograms, bins_of, middles_of
from aimd_lab.runs.long_run import Intervals, LongRun, Totals
from aimd_lab.runs.run import Columns
from aimd_shared.errors import SettingError

INTERVALS, HISTOGRAMS = "intervals.csv", "histograms.csv"
_Positive = Annotated[float, msgspec.Meta(gt=0)]


class IntervalFacts(msgspec.Struct):
    """The fields of `LongRun` that summary.json holds under "intervals"."""

    interval_s: _Positive
    target_s: _Positive
    histogram_s: _Positive
    last_ended_at: float
    totals: Totals


class BinRecord(NamedTuple):
    start: float
    """Of the stretch of the run in which these requests arrived."""
    response_s: float
    """The middle of their bin."""
    requests: int


class Bins(Columns, record=BinRecord):
    """The bins of the histograms that are not empty."""


def interval_tables(run: LongRun) -> dict[str, dict[str, NDArray[Any]]]:
    """The columns of each file, by its name."""
    intervals = run.intervals.as_dict()
    if run.starts_at is not None and run.scenario:
        began, speed = datetime.fromtimestamp(run.starts_at, UTC), run.scenario.load.speed or 1.0
        dates = (began + timedelta(seconds=round(at * speed, 3)) for at in run.intervals.start.tolist())
        intervals = {"date": np.array([f"{date:%Y-%m-%d %H:%M:%S}" for date in dates], object), **intervals}
    counts = run.histograms.counts
    rows, bins = np.nonzero(counts)
    middles = middles_of(bins + run.histograms.first_bin)
    return {
        INTERVALS: intervals,
        HISTOGRAMS: Bins(rows * run.histogram_s, middles, counts[rows, bins].astype(np.int64)).as_dict(),
    }


def interval_rows(run: LongRun) -> dict[str, int]:
    return {INTERVALS: len(run.intervals), HISTOGRAMS: int(np.count_nonzero(run.histograms.counts))}


def long_run_fields(folder: Path, facts: IntervalFacts, intervals: Intervals, bins: Bins) -> dict[str, Any]:
    """What `LongRun` has besides the fields of `Run`. The two tables must agree."""
    if not len(intervals) or not (np.diff(intervals.start) > 0).all() or not (intervals.seconds > 0).all():
        raise SettingError(f"{folder / INTERVALS}: it needs a row for each interval, in order of time")
    if np.isnan(intervals.replica_seconds + intervals.overdue_s).any():
        raise SettingError(f"{folder / INTERVALS}: replica_seconds and overdue_s need a number in every row")
    count = ceil(len(intervals) / max(round(facts.histogram_s / facts.interval_s), 1))
    rows = np.round(bins.start / facts.histogram_s)
    is_sound = (rows >= 0) & (rows < count) & (bins.response_s > 0) & (bins.requests >= 0)
    if not is_sound.all() or bins.requests.sum() != intervals.done.sum():
        raise SettingError(
            f"{folder / HISTOGRAMS} does not hold the {intervals.done.sum():,} requests that {INTERVALS} "
            "counts as done; one of them has been changed"
        )
    columns = bins_of(bins.response_s)
    first, last = (int(columns.min()), int(columns.max())) if len(bins) else (0, 0)
    counts = np.zeros((count, last - first + 1), np.int64)
    np.add.at(counts, (rows.astype(np.int64), columns - first), bins.requests)
    return msgspec.structs.asdict(facts) | {"intervals": intervals, "histograms": Histograms(counts, first)}
