"""Response time in each stretch of a run, and the stretch in which it was worst."""

from typing import NamedTuple

import numpy as np

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.results import WorstStretch
from aimd_lab.runs.long_run import FEWEST_MINUTES
from aimd_lab.runs.run import Floats


class ResponseTimes(NamedTuple):
    """A value for each stretch in which a request arrived that was later served."""

    starts_s: Floats
    p50_s: Floats
    p99_s: Floats
    max_s: Floats


def response_times(records: IndexedRun, step_s: float, origin_s: float = 0.0) -> ResponseTimes:
    """The stretches last `step_s`, and one begins at `origin_s`. A request counts where it arrived."""
    served = records.done & records.offered
    arrived = records.offered_at[served]
    seconds = records.requests.finished[served] - arrived
    stretch = np.floor((arrived - origin_s) / step_s)
    order = np.argsort(stretch, kind="stable")
    stretch = stretch[order]
    seconds = seconds[order]
    firsts = np.flatnonzero(np.diff(stretch, prepend=-np.inf))
    counts = np.diff(firsts, append=len(seconds))
    for first, count in zip(firsts.tolist(), counts.tolist(), strict=True):
        seconds[first : first + count].sort()

    def percentile(share: float) -> Floats:
        """Between the two nearest requests, as `np.percentile` gives it."""
        rank = share * (counts - 1)
        below = seconds[firsts + np.floor(rank).astype(np.int64)]
        above = seconds[firsts + np.ceil(rank).astype(np.int64)]
        return np.asarray(below + rank % 1 * (above - below))

    return ResponseTimes(origin_s + step_s * stretch[firsts], *map(percentile, (0.5, 0.99, 1.0)))


def worst_stretch(records: IndexedRun) -> WorstStretch | None:
    """The minute in which the slowest request arrived. With dates, it is one of the trace's own minutes."""
    clock = RunClock.of(records.run)
    minute_s = 60 / clock.speed
    is_minute = records.run.duration_s >= FEWEST_MINUTES * minute_s
    step_s = minute_s if is_minute else 1.0
    origin_s = -((clock.starts_at or 0.0) % 60) / clock.speed if is_minute else 0.0
    times = response_times(records, step_s, origin_s)
    if not len(times.starts_s):
        return None
    worst = int(np.argmax(times.max_s))
    start_s = float(times.starts_s[worst])
    return WorstStretch(
        unit="minute" if is_minute else "second",
        start_s=max(start_s, 0.0),
        end_s=start_s + step_s,
        p99_s=float(times.p99_s[worst]),
        max_s=float(times.max_s[worst]),
    )
