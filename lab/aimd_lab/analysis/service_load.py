"""Warns when a `[service]` is run at a load where its prediction is least certain."""

from collections.abc import Iterator

import numpy as np

from aimd_lab.analysis.replicas import mean_ready_between
from aimd_lab.analysis.wording import number
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Run

NEAR_SATURATION = 0.84
_REQUESTS_IN_A_WINDOW = 4000
"""So many keep chance from moving a window's rate by more than a few percent."""
_BEYOND_MEASURED = 1.15


def service_load_warnings(run: Run) -> Iterator[str]:
    service = run.scenario and run.scenario.service
    if not service or not (rate := _highest_rate_of_a_replica(run)):
        return
    share = rate / service.spec().capacity
    load = f"At the busiest, a replica gets {number(rate)} requests a second"
    if share >= 1:
        yield f"{load}, {share:.0%} of its capacity. It is saturated, and its queue grows while that lasts."
    elif share >= NEAR_SATURATION:
        yield (
            f"{load}, {share:.0%} of its capacity. So near saturation, an error of 1% in its service time "
            f"changes the wait by about {1 / (1 - share):.0f}%."
        )
    if service.fit and rate > _BEYOND_MEASURED * service.fit.highest_rate:
        yield f"{load}. That is outside what was measured: up to {number(service.fit.highest_rate)}."


def _highest_rate_of_a_replica(run: Run) -> float:
    """The mean over the replicas that got any requests, in the busiest window of time."""
    if isinstance(run, LongRun):
        return _highest_rate_in_intervals(run)
    sent = run.requests.select(np.isfinite(run.requests.admitted) & (run.requests.arrived < run.duration_s))
    if not len(sent):
        return 0.0
    windows = min(max(len(sent) // _REQUESTS_IN_A_WINDOW, 1), 1000)
    window_s = run.duration_s / windows
    window = np.clip((sent.arrived / window_s).astype(np.int64), 0, windows - 1)
    order = np.argsort(window, kind="stable")
    groups = np.split(sent.worker[order], np.searchsorted(window[order], range(1, windows)))
    return max(len(workers) / window_s / len(set(workers)) for workers in groups if len(workers))


def _highest_rate_in_intervals(run: LongRun) -> float:
    intervals = run.intervals
    windows = max(int(intervals.requests.sum()) // _REQUESTS_IN_A_WINDOW, 1)
    firsts = np.arange(0, len(intervals), -(-len(intervals) // windows))
    edges = np.append(intervals.start[firsts], run.duration_s)
    rates = np.add.reduceat(intervals.requests, firsts) / np.diff(edges)
    return float((rates / np.maximum(mean_ready_between(run, edges), 1)).max())
