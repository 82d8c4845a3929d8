"""The points of the plots' curves. A long run is averaged down to few enough to draw."""

from collections.abc import Sequence

import numpy as np

from aimd_lab.analysis.replayed import with_ramps
from aimd_lab.analysis.statistics import ratio, sums
from aimd_lab.runs.run import Counts, Cycles, Floats, Requests

MOST_POINTS = 300
MOST_WORKERS = 6
Curve = tuple[Floats, Floats]


def spread_over(count: int) -> Sequence[int]:
    """Which of `count` workers to draw: at most MOST_WORKERS, evenly spread."""
    return [round(n) for n in np.linspace(0, count - 1, min(count, MOST_WORKERS))]


def bins(count: int, least: int = 1) -> Counts:
    """The group of each of `count` consecutive points.

    A queue swings with a period of two cycles, so groups have an even size. Otherwise it would show as noise.
    """
    size = max(-(-count // MOST_POINTS), least)
    return np.arange(count) // (size + size % 2 if size > 1 else 1)


def round_step_s(duration_s: float) -> float:
    """A round length of time that cuts a run into at most 150 stretches."""
    steps_s = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600)
    return next((float(step) for step in steps_s if duration_s <= 150 * step), duration_s / 150)


def thinned(x: Floats, y: Floats) -> Curve:
    group, known = bins(len(x)), np.isfinite(y)
    mean_y = ratio(sums(group, np.where(known, y, 0.0), 0), sums(group, known, 0))
    return ratio(sums(group, x, 0), np.bincount(group)), mean_y


def sawtooth(rows: Cycles) -> Curve:
    """One worker's u(t)."""
    rows = with_ramps(rows)
    peak = np.fmin(rows.start_rate + rows.alpha * rows.period, rows.limit)
    times = [rows.start, rows.start + ratio(peak - rows.start_rate, rows.alpha), rows.start + rows.period]
    return np.column_stack(times).ravel(), np.column_stack([rows.start_rate, peak, peak]).ravel()


def fluid_queue(rows: Cycles) -> Curve:
    """One worker's w(t) as the paper has it: a parabola in each cycle, from that cycle's w(k)."""
    tau = np.linspace(0, 1, 17)[:, None] * rows.period
    growth = rows.u_av - rows.gamma + rows.alpha * (tau - rows.period) / 2
    return (rows.start + tau).T.ravel(), np.maximum(rows.w + growth * tau, 0.0).T.ravel()


def measured_queue(served: Requests, start: float, end: float) -> Curve:
    """One worker's w(t) from timestamps: requests admitted, less the part of them served."""
    times = np.linspace(start, end, 2 * MOST_POINTS)
    if not len(served):
        return times, np.zeros(len(times))
    # One request leaves evenly between each start and the finish that follows it.
    moments = np.sort(np.concatenate([served.started, served.finished]))
    left = np.interp(times, moments, (np.arange(len(moments)) + 1) // 2)
    return times, np.searchsorted(np.sort(served.admitted), times, side="right") - left


def total_service_rate(rows: Cycles, edges: Floats) -> Floats:
    """The mean of Σγ between each edge and the next."""
    times, gamma = np.concatenate([rows.start, rows.start + rows.period]), np.nan_to_num(rows.gamma)
    order = np.argsort(times, kind="stable")
    rate = np.cumsum(np.concatenate([gamma, -gamma])[order])
    granted = np.append(0.0, np.cumsum(rate[:-1] * np.diff(times[order])))
    return ratio(np.diff(np.interp(edges, times[order], granted)), np.diff(edges))
