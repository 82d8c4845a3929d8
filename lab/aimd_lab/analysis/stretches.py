"""A run cut into stretches of time, by which one run can show its own noise.

Each figure is computed again from many halves of the stretches, and the spread of the results estimates its
standard error. Whole stretches are taken, since neighbouring requests wait alike.

If the load or the replicas change over the run, a busy hour differs from a quiet one by more than chance.
Each half then takes one of every two neighbouring stretches, and so keeps the run's shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aimd_lab.analysis.figures import FIGURES
from aimd_lab.analysis.goodput import in_time
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.replicas import replica_rows
from aimd_lab.analysis.statistics import ratio, sums
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Counts, Floats, Run

_HALVES = 400
_LOG_EDGES = np.arange(np.log(1e-6), np.log(1e6), 0.01)
"""Of the bins of response time, which are 1% wide."""
_EDGES = np.exp(_LOG_EDGES)


@dataclass(frozen=True)
class Stretches:
    """Totals for each stretch of a run. A request belongs to the one in which it was sent."""

    edges: Floats
    first_tries: Floats
    requests: Floats
    unserved: Floats
    histograms: Floats
    """Of the response times, with a row for each stretch."""
    response_s: Floats
    """Their sum."""
    replica_seconds: Floats
    granted: Floats
    """The work that the workers' rates allowed, and `served` what they did."""
    served: Floats
    outnumber_the_intervals: bool = False
    """Of a long run. They then say nothing of its noise."""

    def figures(self, weights: Floats) -> dict[str, Floats]:
        """The figures of each row of `weights`, which says how many times each stretch counts."""
        counts = weights @ self.histograms
        times = {
            name: _percentile(counts, kind.percentile)
            for name, kind in FIGURES.items()
            if kind.percentile and kind.percentile < 100
        }
        replicas = ratio(weights @ self.replica_seconds, weights @ np.diff(self.edges))
        return times | {
            "mean": ratio(weights @ self.response_s, counts.sum(axis=1)),
            "unserved": ratio(weights @ self.unserved, weights @ self.requests),
            "capacity": ratio(weights @ self.granted, weights @ self.served),
            **dict.fromkeys(("cost", "replica_seconds", "mean_replicas"), replicas),
        }


class Halving(NamedTuple):
    stretches: int
    in_pairs: bool

    @property
    def freedom(self) -> int:
        # In pairs, the few busiest stretches often decide a figure, so more pairs add little.
        return min(self.stretches // 2, 9) if self.in_pairs else self.stretches - 1

    def weights(self, seed: int) -> Floats:
        """A row for each half: 2 for a stretch that it takes, and 0 for one that it leaves."""
        size = 2 if self.in_pairs else self.stretches
        group = np.tile([2.0, 0.0], size // 2)
        groups = np.tile(group, (_HALVES // 2, self.stretches // size, 1))
        halves = np.random.default_rng(seed).permuted(groups, axis=2).reshape(-1, self.stretches)
        return np.concatenate([halves, 2 - halves])


def stretches_of(run: Run, count: int) -> Stretches:
    edges = np.linspace(0, max(run.duration_s, 1e-9), count + 1)
    return _from_intervals(run, edges) if isinstance(run, LongRun) else _from_records(run, edges)


def _from_records(run: Run, edges: Floats) -> Stretches:
    records = index_run(run)
    cycles, count = records.cycles, len(edges) - 1
    stretch = _stretch_of(records.offered_at, edges)
    finished = records.done & records.offered
    response_s = (records.requests.finished - records.offered_at)[finished]
    bins = len(_LOG_EDGES) - 1
    cells = stretch[finished] * bins + _stretch_of(np.log(np.maximum(response_s, 1e-9)), _LOG_EDGES)
    of_cycle = _stretch_of(cycles.start, edges)
    return Stretches(
        edges=edges,
        first_tries=sums(stretch, records.first_tries, count),
        requests=sums(stretch, records.offered, count),
        unserved=sums(stretch, records.offered & ~in_time(records), count),
        histograms=np.bincount(cells, minlength=count * bins).reshape(count, bins).astype(np.float64),
        response_s=sums(stretch[finished], response_s, count),
        replica_seconds=_replica_seconds(run, edges),
        granted=sums(of_cycle, np.nan_to_num(cycles.gamma * cycles.period), count),
        served=sums(of_cycle, cycles.served, count),
    )


def _from_intervals(run: LongRun, edges: Floats) -> Stretches:
    intervals, count = run.intervals, len(edges) - 1
    bounds = np.append(intervals.start, intervals.start[-1] + intervals.seconds[-1])

    def spread(amounts: Floats) -> Floats:
        """An interval that lies across two stretches is shared between them."""
        return np.asarray(np.diff(np.interp(edges, bounds, np.append(0.0, np.cumsum(amounts)))))

    histograms = np.zeros((count, len(_LOG_EDGES) - 1))
    stretch = _stretch_of(intervals.start + intervals.seconds / 2, edges)
    known = zip(intervals.p50_s, intervals.p95_s, intervals.p99_s, intervals.max_s, strict=True)
    for row, done, times_s in zip(stretch, intervals.done, known, strict=True):
        if done:
            histograms[row] += _likely_histogram(done, times_s)
    has_timeout = bool(run.scenario and run.scenario.client)
    requests = spread(intervals.requests)
    return Stretches(
        edges=edges,
        first_tries=requests,
        requests=requests,
        unserved=spread(intervals.late if has_timeout else intervals.requests - intervals.done),
        histograms=histograms,
        response_s=sums(stretch, np.nan_to_num(intervals.mean_s) * intervals.done, count),
        replica_seconds=_replica_seconds(run, edges),
        granted=np.zeros(count),
        served=np.zeros(count),
        outnumber_the_intervals=count > len(intervals),
    )


def _likely_histogram(count: int, times_s: Sequence[float]) -> Floats:
    """From an interval's p50, p95, p99 and longest time, with an exponential tail between each two."""
    slower = np.maximum([1.0, 0.5, 0.05, 0.01, 0.0], min(0.5 / count, 0.005))
    shares = np.exp(np.interp(_EDGES, [0.0, *times_s], np.log(slower), right=-np.inf))
    return np.asarray(-np.diff(shares) * count)


def _stretch_of(values: Floats, edges: Floats) -> Counts:
    return np.clip(np.searchsorted(edges, values, side="right") - 1, 0, len(edges) - 2)


def _replica_seconds(run: Run, edges: Floats) -> Floats:
    if not len(rows := replica_rows(run)):
        return np.full(len(edges) - 1, np.nan)
    times = np.append(rows.time, max(edges[-1], rows.time[-1]))
    paid = np.append(0.0, np.cumsum(np.diff(times) * (rows.wanted + rows.draining)))
    return np.asarray(np.diff(np.interp(edges, times, paid)))


def _percentile(counts: Floats, level: float) -> Floats:
    """For each row of histograms. NaN for an empty one."""
    below = np.cumsum(counts, axis=1)
    rank = below[:, -1] * level / 100
    found = (below < rank[:, None]).sum(axis=1)
    rows = np.arange(len(counts))
    into_bin = 1 - ratio(below[rows, found] - rank, counts[rows, found])
    return np.asarray(np.exp(_LOG_EDGES[found] + into_bin * np.diff(_LOG_EDGES)[found]))
