"""A long run's requests, drawn with numpy a block at a time as they are needed.

They follow the same laws as those of `RequestSchedule`, but a seed gives other numbers here than there.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil, floor, inf
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aimd_lab.runs.run import Counts, Floats
from aimd_lab.scenarios.fit_error import draw_times
from aimd_lab.scenarios.plan import Plan
from aimd_shared.scenario.service import ServiceTime
from aimd_shared.scenario.workload import MAX_SIZE, Load, Sizes
from aimd_shared.workload.intensity import Intensity
from aimd_shared.workload.playback import SIZE_NEIGHBOURS, Playback
from aimd_shared.workload.schedule import MIN_SIZE
from aimd_shared.workload.shapes import shape_of

BLOCK = 15_000
"""Large enough that Python's share is small, and small enough to stay in the processor's cache."""
_STEPS_IN_A_CURVE = 16_384
"""A ramp, or one period of a sine, is followed as this many steps."""

Arrivals = Iterator[tuple[Floats, Counts | None]]
"""Blocks of times and, if sizes come from a trace, the row of it that each request stands for."""


def generator(purpose: str, seed: int, from_s: float) -> np.random.Generator:
    """Each purpose has its own stream, so that changing the sizes leaves the times alone."""
    return np.random.Generator(np.random.SFC64(Random(f"{purpose} {seed} {from_s:f}").getrandbits(128)))


def requests_between(plan: Plan, from_s: float, to_s: float) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of times, counted from `from_s`, and sizes."""
    scenario, playback = plan.scenario, plan.schedule.playback
    assert scenario.service
    for_times, for_sizes, for_service = (
        generator(purpose, scenario.seed, from_s) for purpose in ("times", "sizes", "service")
    )
    with_rows = scenario.sizes.column is not None
    if playback is None:
        arrivals = _shaped(scenario.load, from_s, to_s, for_times)
    elif playback.follows_estimate:
        arrivals = _at_estimated_rate(playback, from_s, to_s, for_times, with_rows)
    elif playback.is_as_recorded:
        arrivals = _as_recorded(playback, from_s, to_s)
    else:
        arrivals = _cell_by_cell(playback, from_s, to_s, for_times, with_rows)
    for times, rows in arrivals:
        inside = slice(*np.searchsorted(times, (from_s, to_s)))
        times = times[inside] - from_s if from_s else times[inside]
        sizes = _sizes(scenario.service.time, len(times), for_service)
        if playback and rows is not None and with_rows:
            sizes *= _limited(np.asarray(playback.trace.sizes)[rows[inside]] * plan.schedule.size_scale)
        elif scenario.sizes.kind != "equal":
            sizes *= _limited(_sizes(scenario.sizes, len(times), for_sizes))
        yield times, _limited(sizes)


def expected_before(plan: Plan, times: ArrayLike) -> Floats:
    """How many requests are expected before each of these times."""
    playback, times = plan.schedule.playback, np.asarray(times, np.float64)
    if playback is None:
        return np.asarray(np.vectorize(shape_of(plan.scenario.load).count, otypes=[np.float64])(times))
    if playback.is_as_recorded:
        return np.searchsorted(_recorded_times(playback), times).astype(np.float64)
    if playback.follows_estimate:
        return playback.factor * _curve_of(playback.estimated()).due_by(times)
    cells = _cells(playback)
    return playback.factor * _Curve.of_pieces(cells.start, cells.end, cells.before).due_by(times)


class _Curve(NamedTuple):
    """The requests that are due by each time, with straight lines between."""

    times: Floats
    counts: Floats

    @classmethod
    def of_pieces(cls, starts: ArrayLike, ends: ArrayLike, before: ArrayLike) -> "_Curve":
        return cls(np.column_stack([starts, ends]).ravel(), np.repeat(before, 2)[1:-1])

    def due_by(self, times: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(times, np.float64), self.times, self.counts))

    def time_of(self, counts: Floats) -> Floats:
        """An idle spell gives its end."""
        if not len(counts):
            return counts
        # Given only the few corners that matter, numpy works out their slopes once.
        first, last = np.searchsorted(self.counts, (counts.min(), counts.max()), "right")
        near = slice(max(first - 1, 0), last + 1)
        return np.asarray(np.interp(counts, self.counts[near], self.times[near]))


@lru_cache(maxsize=4)
def _curve_of(rate: Intensity) -> _Curve:
    return _Curve.of_pieces(rate.starts, rate.ends, rate.before)


def _shaped(load: Load, from_s: float, to_s: float, random: np.random.Generator) -> Arrivals:
    shape = shape_of(load)
    period_s = load.period or (load.on and load.off and load.on + load.off) or None
    corners = np.unique([0.0, *_corners(load), period_s or to_s])
    curve = _Curve(corners, np.array([shape.count(at) for at in corners.tolist()]))
    is_random = load.kind == "poisson" or load.spacing == "random"
    reached, total = shape.count(from_s), shape.count(to_s)
    if not is_random:
        reached = ceil(reached) - 1
    while reached < total:
        gaps = random.standard_exponential(BLOCK) if is_random else np.ones(BLOCK)
        gaps[0] += reached
        counts = np.cumsum(gaps, out=gaps)
        reached = counts[-1]
        counts = counts[: np.searchsorted(counts, total)]
        if period_s:
            # Rounding must not move a burst's first request to the end of the burst before.
            periods = np.floor(counts / curve.counts[-1] + 1e-9)
            times = periods * period_s + curve.time_of(counts - periods * curve.counts[-1])
            yield np.maximum.accumulate(times), None
        else:
            yield curve.time_of(counts), None


def _corners(load: Load) -> list[float]:
    """The times at which the rate changes, within one period if it has one."""
    if load.steps:
        return [at for at, _ in load.steps]
    if span_s := load.over or load.period:
        return [*((load.start or 0.0) + np.linspace(0, span_s, _STEPS_IN_A_CURVE + 1))]
    return [load.on] if load.on else []


def _places(count: int, is_even: bool, random: np.random.Generator) -> Iterator[Floats]:
    """Sorted points in [0, 1), evenly or at random, a block at a time."""
    reached = 0.0
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        if is_even:
            yield np.arange(first, first + size) / count
            continue
        # Uniform points have exponential gaps, scaled to fit. A gamma draw stands for all the later gaps.
        places = np.cumsum(random.standard_exponential(size))
        places *= (1 - reached) / (places[-1] + random.standard_gamma(count - first - size + 1))
        places += reached
        reached = places[-1]
        yield places


def _at_estimated_rate(
    playback: Playback, from_s: float, to_s: float, random: np.random.Generator, with_rows: bool
) -> Arrivals:
    curve = _curve_of(playback.estimated())
    low, high = curve.due_by([from_s, to_s])
    for counts in _places(floor((high - low) * playback.factor + 0.5), playback.is_even, random):
        counts *= high - low
        counts += low
        rows = _rows_near(playback, counts / curve.counts[-1], random) if with_rows else None
        yield curve.time_of(counts), rows


def _rows_near(playback: Playback, places: Floats, random: np.random.Generator) -> Counts:
    if playback.trace.counts:
        cells = _cells(playback)
        cell = np.searchsorted(cells.before[1:-1], places * cells.before[-1], "right")
        return np.asarray(cells.first_row[cell])
    rows = len(playback.rows)
    reach = min(SIZE_NEIGHBOURS, rows / 20)
    near = np.abs(places * rows + random.uniform(-reach, reach, len(places)))
    near = np.minimum(np.minimum(near, 2 * rows - near), rows - 1)
    return np.asarray(playback.rows.start + near, np.int64)


def _recorded_times(playback: Playback) -> Floats:
    times = np.asarray(playback.trace.times)[playback.rows.start : playback.rows.stop]
    return np.asarray((times - playback.from_s) / playback.speed)


def _as_recorded(playback: Playback, from_s: float, to_s: float) -> Arrivals:
    times = _recorded_times(playback)
    first, stop = np.searchsorted(times, (from_s, to_s))
    for begin in range(first, stop, BLOCK):
        block = times[begin : begin + BLOCK]
        yield block, playback.rows.start + begin + np.arange(len(block))


class _Cells(NamedTuple):
    """A trace's intervals, or its seconds if each row is one request."""

    start: Floats
    end: Floats
    first_row: Counts
    rows: Counts
    before: Floats
    """The requests that were recorded before each cell, and then their total."""


@lru_cache(maxsize=2)
def _cells(playback: Playback) -> _Cells:
    cells = ((start, end, recorded, rows.start, len(rows)) for start, end, recorded, rows in playback.cells())
    start, end, recorded, first_row, rows = np.fromiter(cells, np.dtype((np.float64, 5))).T.copy()
    before = np.append(0.0, np.cumsum(recorded))
    return _Cells(start, end, first_row.astype(np.int64), rows.astype(np.int64), before)


def _cell_by_cell(
    playback: Playback, from_s: float, to_s: float, random: np.random.Generator, with_rows: bool
) -> Arrivals:
    """Each cell gets its own count of requests, with the fractions carried forward."""
    cells = _cells(playback)
    before = np.floor(cells.before * playback.factor + 0.5).astype(np.int64)
    counts = np.diff(before)
    first, stop = int(np.searchsorted(cells.end, from_s, "right")), int(np.searchsorted(cells.start, to_s))
    while first < stop:
        # As many whole cells as fit in a block, or else one cell in several blocks.
        following = min(
            max(int(np.searchsorted(before, before[first] + BLOCK, "right")) - 1, first + 1), stop
        )
        turns = random.random(following - first)
        number = before[first]
        for cell, places in _places_in_cells(counts, first, following, playback.is_even, random):
            start, end = cells.start[cell], cells.end[cell]
            times = np.sort(np.minimum(start + places * (end - start), np.nextafter(end, -inf)))
            rows = None
            if with_rows:
                shares = (number + np.arange(len(places)) - before[cell] + turns[cell - first]) / counts[cell]
                within = np.minimum((shares * cells.rows[cell]).astype(np.int64), cells.rows[cell] - 1)
                rows = cells.first_row[cell] + within
            number += len(places)
            yield times, rows
        first = following


def _places_in_cells(
    counts: Counts, first: int, stop: int, is_even: bool, random: np.random.Generator
) -> Iterator[tuple[Counts, Floats]]:
    """Each request's cell, and its place in that cell."""
    if stop == first + 1:
        yield from ((np.array([first]), places) for places in _places(counts[first], is_even, random))
        return
    own = counts[first:stop]
    cell = np.repeat(np.arange(first, stop), own)
    if is_even:
        yield cell, (np.arange(len(cell)) - np.repeat(np.cumsum(own) - own, own)) / counts[cell]
    else:
        yield cell, random.random(len(cell))


def _sizes(law: Sizes | ServiceTime, count: int, random: np.random.Generator) -> Floats:
    """With a mean of 1."""
    if isinstance(law, ServiceTime) and law.quantiles:
        return draw_times(law, count, random) / law.mean_s
    if sigma := law.sigma:
        sizes = random.standard_normal(count)
        sizes *= sigma
        sizes -= sigma**2 / 2
        return np.exp(sizes, out=sizes)
    return random.standard_exponential(count) if law.kind == "exponential" else np.ones(count)


def _limited(sizes: Floats) -> Floats:
    return np.clip(sizes, MIN_SIZE, MAX_SIZE, out=sizes)
