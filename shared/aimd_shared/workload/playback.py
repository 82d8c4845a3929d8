"""Plays a trace back: a window of it, at another speed, or brought to another mean rate."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import tee
from random import Random

from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import MAX_SIZE, Load
from aimd_shared.workload.intensity import Intensity, estimate
from aimd_shared.workload.traces import Trace

SIZE_NEIGHBOURS = 500


class Playback:
    """A trace as a scenario's [load] table plays it. Times are seconds from the start of the window."""

    def __init__(self, trace: Trace, load: Load) -> None:
        self.trace, self._load = trace, load
        self.speed = load.speed or 1.0
        self.from_s, self._to_s = load.window or (0.0, math.inf)
        # An interval that straddles the window's start contributes the part that lies inside.
        reach_s = math.nextafter(self.from_s - trace.interval_s, math.inf) if trace.counts else self.from_s
        self.rows = range(bisect_left(trace.times, reach_s), bisect_left(trace.times, self._to_s))
        whole_s = (trace.span_s - self.from_s) / self.speed
        # The last request lies on the trace's end, and a run excludes its end, so round the length up.
        self.length_s = min(
            whole_s if trace.counts else math.floor(whole_s) + 1.0, (self._to_s - self.from_s) / self.speed
        )
        recorded = self._recorded_before(math.inf)
        if not recorded:
            raise SettingError(
                f"load.window holds no request: {load.path} runs from 0 to {trace.span_s:,.10g} s"
            )
        self.factor = load.rate * self.length_s / recorded if load.rate else 1.0
        self.follows_estimate = bool(load.rate) and load.rescale != "multiply"
        self.is_as_recorded = not trace.counts and not load.rate and not load.spacing
        self.is_even = load.spacing == "even"

    def count(self, until_s: float) -> float:
        if self.follows_estimate and until_s < self.length_s:
            return self.factor * self.estimated().count(until_s)
        return self.factor * self._recorded_before(until_s)

    def arrivals(self, random: Random) -> Iterator[tuple[float, int]]:
        """Each request's time, and the row of the trace that it stands for."""
        if self.follows_estimate:
            yield from self._arrivals_at_estimated_rate(random)
            return
        if self.is_as_recorded:
            yield from ((self._played_time(self.trace.times[row]), row) for row in self.rows)
            return
        owed = 0.5
        for start, end, recorded, rows in self.cells():
            # Carrying the remainder keeps the total right however few requests a second holds.
            whole, owed = divmod(owed + recorded * self.factor, 1)
            places = _evenly(int(whole)) if self.is_even else _at_random(int(whole), random)
            last, turn = math.nextafter(end, 0), random.random()
            for index, place in enumerate(places):
                row = rows[min(int((index + turn) / whole * len(rows)), len(rows) - 1)]
                yield min(start + place * (end - start), last), row

    def times(self, random: Random) -> Iterator[float]:
        """The times of `arrivals` alone."""
        if self.follows_estimate and self.trace.counts:
            # Here the rows take no random numbers, so the times are the same without them.
            return self.estimated().times_at(self._places(random))
        return (at for at, _ in self.arrivals(random))

    def cells(self) -> Iterator[tuple[float, float, float, range]]:
        """The trace's intervals, or else its seconds: each one's start, end, recorded requests and rows."""
        return self._intervals() if self.trace.counts else self._seconds()

    def size_scale(self, sizes: Sequence[float]) -> float:
        """The factor that brings the mean size of the window's requests to 1."""
        if self.trace.counts:
            total = sum(sizes[rows[0]] * recorded for _, _, recorded, rows in self._intervals())
        else:
            total = sum(sizes[row] for row in self.rows)
        if not total:
            raise SettingError(f"sizes.column: every size in {self._load.path} is 0")
        scale = self._recorded_before(math.inf) / total
        if (largest := max(sizes[row] for row in self.rows)) * scale > MAX_SIZE:
            raise SettingError(
                f"sizes.column: {largest:,.10g} in {self._load.path} is {largest * scale:,.0f} times "
                f"the mean, and the limit is {MAX_SIZE:,.0f}; choose a load.window without it"
            )
        return scale

    def estimated(self) -> Intensity:
        return _estimate_once(self.trace, self._load.window, self.speed)

    def estimate_rate(self) -> Intensity:
        """The estimated rate over time, before it is scaled to the scenario's `rate`."""
        if self.trace.counts:
            cell_s, cells = self.trace.interval_s / self.speed, self._intervals()
        else:
            # A cell must hold a whole number of the trace's seconds. Otherwise times that are stamped to the
            # second would fill some cells twice as often as others, and look like bursts.
            has_fractions = self.trace.resolution_s < 1 and not all(map(float.is_integer, self.trace.times))
            is_fine = self.speed < 1 and has_fractions
            cell_s = 1.0 if is_fine else max(math.floor(self.speed), 1) / self.speed
            cells = self._seconds(cell_s)
        return estimate(Intensity(cell[:3] for cell in cells), self.length_s, cell_s)

    def _arrivals_at_estimated_rate(self, random: Random) -> Iterator[tuple[float, int]]:
        """Poisson arrivals at the estimated rate. Their number is fixed, so that the mean rate is exact."""
        rows = self.rows
        places, same_places = tee(self._places(random))
        arrivals = zip(self.estimated().times_at(same_places), places, strict=True)
        if self.trace.counts:
            counted = Intensity((row.start, row.stop, recorded) for _, _, recorded, row in self._intervals())
            for at, place in arrivals:
                yield at, int(counted.starts[counted.piece_of(place * counted.total)])
            return
        # Each request takes its size from a random row nearby. Taking the nearest row would put copies of
        # one large request side by side, which is a burst of work that the trace never had.
        reach = min(SIZE_NEIGHBOURS, len(rows) / 20)
        for at, place in arrivals:
            near = abs(place * len(rows) + random.uniform(-reach, reach))
            near = min(near, 2 * len(rows) - near, len(rows) - 1)
            yield at, rows[int(near)]

    def _places(self, random: Random) -> Iterator[float]:
        total = math.floor(self.estimated().total * self.factor + 0.5)
        return _evenly(total) if self.is_even else _at_random(total, random)

    def _played_time(self, trace_s: float) -> float:
        return (trace_s - self.from_s) / self.speed

    def _recorded_before(self, until_s: float) -> float:
        if self.trace.counts:
            return sum(
                recorded * min((until_s - start) / (end - start), 1)
                for start, end, recorded, _ in self._intervals()
                if start < until_s
            )
        until_row = bisect_left(self.trace.times, self.from_s + until_s * self.speed)
        return max(min(until_row, self.rows.stop) - self.rows.start, 0)

    def _intervals(self) -> Iterator[tuple[float, float, float, range]]:
        times, interval_s = self.trace.times, self.trace.interval_s
        for row in self.rows:
            # Rows that come a little early must not overlap, or the requests would be out of order.
            until_s = min(times[row] + interval_s, times[row + 1] if row + 1 < len(times) else math.inf)
            first_s, last_s = max(times[row], self.from_s), min(until_s, self._to_s)
            if last_s > first_s:
                recorded = self.trace.counts[row] * (last_s - first_s) / (until_s - times[row])
                yield self._played_time(first_s), self._played_time(last_s), recorded, range(row, row + 1)

    def _seconds(self, cell_s: float = 1.0) -> Iterator[tuple[float, float, float, range]]:
        times, row, stop = self.trace.times, self.rows.start, self.rows.stop
        # Dividing by a cell that is not a whole second may fall just short of a whole number.
        slack = 0.0 if cell_s == 1 else 1e-7

        def cell_of(trace_s: float) -> int:
            return math.floor(self._played_time(trace_s) / cell_s + slack)

        while row < stop:
            cell = cell_of(times[row])
            following = bisect_left(times, cell + 1, row, stop, key=cell_of)
            end_s = min((cell + 1) * cell_s, self.length_s)
            yield cell * cell_s, end_s, following - row, range(row, following)
            row = following


# Every run of a sweep or a comparison asks for the same estimate.
@lru_cache(maxsize=4)
def _estimate_once(trace: Trace, window: tuple[float, float] | None, speed: float) -> Intensity:
    return Playback(trace, Load.model_construct(window=window, speed=speed)).estimate_rate()


def _evenly(count: int) -> Iterator[float]:
    return (index / count for index in range(count))


def _at_random(count: int, random: Random) -> Iterator[float]:
    """Sorted uniform points in [0, 1), made one at a time: each is the minimum of those still to come."""
    place = 0.0
    for left in range(count, 0, -1):
        place += (1 - place) * (1 - random.random() ** (1 / left))
        yield place
