"""Splits a run where its records show a change of workers, tuning or policy, or a step in the load."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.runs.run import Counts, Floats

MAX_PHASES = 12
SHORTEST_PHASE_S = 3.0
SMALLEST_STEP = 0.05
_STEP_SIGMAS = 5.0
_REQUESTS_PER_BIN = 10
_SHORTEST_SIDE_BINS = 3
_UNTRIMMED = 1.27
"""A normal variable's standard deviation over that of its central 90%."""


class Span(NamedTuple):
    """A stretch of time, and the numbers of the workers that were present in it."""

    start: float
    end: float
    members: Counts


def find_spans(records: IndexedRun) -> list[Span]:
    """The stretches between changes, in order. Those shorter than SHORTEST_PHASE_S are left out."""
    end = _end_of_arrivals(records)
    if records.rescaled:
        return [Span(0.0, end, np.arange(len(records.names)))]
    worker, joined, left = _stints(records)
    changes = load_steps(np.sort(records.offered_at[records.first_tries]), end) if _may_step(records) else []
    changes += _retunings(records)
    changes += [at for start, stop, _ in records.by_policy() for at in (start, stop)]
    if len(worker):
        slack = _slack_s(records)
        changes += joined[joined > max(joined.min(), 0.0) + slack].tolist()
        changes += left[left < min(left.max(), end) - slack].tolist()
    edges = [0.0, *sorted(at for at in changes if 0 < at < end), end]
    spans = [
        Span(start, stop, np.unique(worker[(joined <= (start + stop) / 2) & (left > (start + stop) / 2)]))
        for start, stop in pairwise(edges)
        if stop - start >= SHORTEST_PHASE_S
    ]
    if len(edges) > 2 and spans:
        return spans
    # Leave out workers that recorded no cycle, since a cycle counts only if every member recorded it.
    return [Span(0.0, end, np.unique(worker) if len(worker) else np.arange(len(records.names)))]


def load_steps(arrivals: Floats, end: float) -> list[float]:
    """When the arrival rate stepped, by binary segmentation. A rate that keeps changing has no steps."""
    arrivals = arrivals[(arrivals >= 0) & (arrivals < end)]
    bins = int(min(end, len(arrivals) / _REQUESTS_PER_BIN))
    if bins < 2 * _SHORTEST_SIDE_BINS:
        return []
    edges = np.linspace(0, end, bins + 1)
    counts = np.diff(np.searchsorted(arrivals, edges)).astype(np.float64)
    cuts, pending = [0, bins], [(0, bins)]
    while pending:
        low, high = pending.pop()
        if cut := _strongest_cut(counts[low:high]):
            cuts.append(low + cut)
            pending += [(low, low + cut), (low + cut, high)]
        if len(cuts) > 3 * MAX_PHASES:
            return []
    cuts.sort()
    # An early cut can land inside a steady stretch, which shows once its neighbours are known.
    kept = [0]
    for cut, following in pairwise(cuts[1:]):
        if _step_sigmas(counts[kept[-1] : following])[cut - kept[-1] - 1] > _STEP_SIGMAS:
            kept.append(cut)
    kept.append(bins)
    # A step inside a bin is cut on both sides of it, and both cuts find the same corner.
    steps = sorted({_corner(arrivals, *edges[kept[n - 1 : n + 2]]) for n in range(1, len(kept) - 1)})
    return steps if np.count_nonzero(np.diff(steps) >= SHORTEST_PHASE_S) < MAX_PHASES - 1 else []


def _step_sigmas(counts: Floats) -> Floats:
    """For a cut after each bin, the step in standard errors; 0 where it is too small to matter."""
    before = np.arange(1, len(counts))
    after = len(counts) - before
    running = np.cumsum(counts)[:-1]
    first, second = running / before, (counts.sum() - running) / after
    # Noise is estimated from differences between neighbouring bins, which a step hardly affects.
    # Rounding to whole requests makes it at least 0.5.
    differences = np.sort(np.abs(np.diff(counts)))
    typical = differences[: max(len(differences) * 9 // 10, 1)]
    noise = max(_UNTRIMMED * float(np.sqrt(np.mean(typical**2) / 2)), 0.5)
    step = np.abs(first - second)
    sigmas = step * np.sqrt(before * after / len(counts)) / noise
    return np.where(step > SMALLEST_STEP * np.maximum(first, second), sigmas, 0.0)


def _strongest_cut(counts: Floats) -> int | None:
    side = _SHORTEST_SIDE_BINS
    if len(counts) < 2 * side:
        return None
    sigmas = _step_sigmas(counts)[side - 1 : len(counts) - side]
    return side + int(sigmas.argmax()) if sigmas.max() > _STEP_SIGMAS else None


def _corner(arrivals: Floats, low: float, near: float, high: float) -> float:
    """The arrival at which the running count is furthest from a straight line between low and high."""
    first, middle, last = np.searchsorted(arrivals, [low, near, high])
    times = arrivals[first:last]
    if not len(times):
        return float(near)
    lead = np.arange(len(times)) - (times - low) / (high - low) * len(times)
    slowed = (middle - first) / (near - low) > (last - middle) / (high - near)
    return float(times[lead.argmax() if slowed else lead.argmin()])


def _retunings(records: IndexedRun) -> list[float]:
    """When a worker's α or β was changed. Only the paper's policy leaves α as the worker announced it."""
    cycles, worker = records.cycles, records.cycle_worker
    changed = np.abs(np.diff(cycles.beta)) > 1e-9
    for start, end, period in records.by_policy():
        if period.traits.admission.follows_paper:
            inside = (cycles.start[:-1] >= start) & (cycles.start[1:] <= end)
            changed |= inside & (np.abs(np.diff(cycles.alpha)) > 1e-9)
    return list(cycles.start[1:][changed & (worker[1:] == worker[:-1])].tolist())


def _may_step(records: IndexedRun) -> bool:
    scenario = records.run.scenario
    return scenario is None or scenario.load.kind == "steps"


def _end_of_arrivals(records: IndexedRun) -> float:
    if records.run.interrupted and len(records.arrivals):
        return max(min(records.run.duration_s, float(records.arrivals[-1])), 0.0)
    return records.run.duration_s


def _slack_s(records: IndexedRun) -> float:
    """How far apart two workers' first or last rows may be, though both were present throughout."""
    return max(1.0, 1.5 * float(np.median(records.cycles.period)))


def _stints(records: IndexedRun) -> tuple[Counts, Floats, Floats]:
    """Each stay of a worker: its number, when it joined and when it left.

    A gap in a worker's rows counts as an absence only if other workers recorded cycles meanwhile.
    """
    cycles, worker = records.cycles, records.cycle_worker
    if not len(cycles):
        return worker, cycles.start, cycles.start
    ends = cycles.start + cycles.period
    starts = np.unique(cycles.start)
    missed = np.searchsorted(starts, cycles.start[1:]) - np.searchsorted(starts, ends[:-1])
    away = (cycles.start[1:] - ends[:-1] > max(_slack_s(records), SHORTEST_PHASE_S)) & (missed > 1)
    breaks = away | (worker[1:] != worker[:-1])
    first, last = np.append(True, breaks), np.append(breaks, True)
    return worker[first], cycles.start[first], ends[last]
