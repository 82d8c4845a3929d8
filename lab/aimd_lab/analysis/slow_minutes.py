"""The share of a run's minutes whose p99 was over a limit. A whole run's p99 hides a bad hour."""

from math import nan

import numpy as np
from numpy.typing import ArrayLike

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Floats, Run

LATE_SHARE_ALLOWED = 0.01
"""An interval with more of its requests late than this has its p99 over the target."""


def slow_minutes(records: IndexedRun, limit_s: float) -> float:
    """A request counts in the minute in which it arrived, and is late if it was never served."""
    offered = records.offered & np.isfinite(records.offered_at)
    in_time = records.done & (records.requests.finished - records.offered_at <= limit_s)
    arrived = records.offered_at[offered]
    return _slow_share(records.run, arrived, np.ones(len(arrived)), ~in_time[offered])


def slow_minutes_of_long_run(run: LongRun, limit_s: float) -> float:
    """NaN unless the run counted its late requests against this limit."""
    if run.target_s != limit_s:
        return nan
    rows = run.intervals
    return _slow_share(run, rows.start + rows.seconds / 2, rows.requests, rows.late)


def _slow_share(run: Run, times_s: Floats, requests: ArrayLike, late: ArrayLike) -> float:
    """Of the minutes that had requests. With dates, a minute is one of the trace's own."""
    _, minute = np.unique(times_s * RunClock.of(run).speed // 60, return_inverse=True)
    sent, missed = (np.bincount(minute, np.asarray(each, np.float64)) for each in (requests, late))
    return float(np.mean((missed > LATE_SHARE_ALLOWED * sent)[sent > 0])) if sent.any() else nan
