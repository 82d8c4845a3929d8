"""The requests of a run, the same for the live generator and the simulator."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Iterator
from datetime import UTC
from random import Random

from aimd_shared.scenario.service import ReplicaService
from aimd_shared.scenario.workload import MAX_SIZE, Load, Sizes
from aimd_shared.workload.playback import Playback
from aimd_shared.workload.shapes import shape_of
from aimd_shared.workload.traces import TraceReader

MIN_SIZE = 1e-6
"""The job API refuses a size of 0, which a trace's column may hold."""


class RequestSchedule:
    """Yields each request's (time from the start, size), in order. A trace is read once, on construction."""

    def __init__(
        self,
        load: Load,
        sizes: Sizes,
        duration_s: float,
        seed: int,
        read_trace: TraceReader,
        service: ReplicaService | None = None,
    ) -> None:
        """If `duration_s` is inf, a trace is played to its end, and any other load never ends."""
        self._load, self._sizes, self._seed = load, sizes, seed
        self._service = service
        self.playback: Playback | None = None
        self.size_scale = 1.0
        """What the sizes in a trace's column are multiplied by."""
        self.duration_s = float(duration_s)
        self.warnings: list[str] = []
        """What was assumed or left out in reading a trace, for the top of a report."""
        if load.path:
            trace = read_trace(load.path, load.trace_options(), sizes.column)
            self.playback = playback = Playback(trace, load)
            self.size_scale = playback.size_scale(trace.sizes) if sizes.column else 1.0
            self.duration_s = playback.length_s if duration_s == math.inf else self.duration_s
            self.warnings = [f"In the trace, {warning}." for warning in trace.warnings]

    @property
    def starts_at(self) -> float | None:
        """The Unix time of second 0, if the load is a trace with dates. A date with no zone counts as UTC."""
        start = self.playback.trace.start if self.playback else None
        if start is None:
            return None
        window_start_s = self._load.window[0] if self._load.window else 0.0
        return start.replace(tzinfo=UTC).timestamp() + window_start_s

    @property
    def expected_requests(self) -> int:
        """The expected number of requests, found without generating them."""
        shape = self.playback or shape_of(self._load)
        return math.ceil(round(shape.count(self.duration_s), 6))

    def duration_with(self, requests: float) -> int:
        """About the longest duration in which no more than these are expected, in three digits."""
        shape = self.playback or shape_of(self._load)
        # A trace's count takes a pass over all its rows, so search as few durations as will do.
        digits = range(100, 1000)
        durations: list[int] = [*range(100), *(each * 10**power for power in range(6) for each in digits)]
        return durations[max(bisect_right(durations, requests, key=shape.count) - 1, 0)]

    def __iter__(self) -> Iterator[tuple[float, float]]:
        if self._service is None:
            return self._requests()
        # A request's service time travels as its size, so live workers get the simulator's draws.
        draws = self._service.time.sizes(Random(f"service {self._seed}"))
        drawn = zip(self._requests(), draws, strict=False)
        return ((at, _within_limits(size * draw)) for (at, size), draw in drawn)

    def _requests(self) -> Iterator[tuple[float, float]]:
        # Times and sizes have separate random streams, so that changing the sizes leaves the times alone.
        for_times, sizes = Random(f"times {self._seed}"), _sizes(self._sizes, Random(f"sizes {self._seed}"))
        if self.playback is None:
            times: Iterator[float] = map(
                shape_of(self._load).time_of, _unit_rate_times(self._load, for_times)
            )
            return zip(itertools.takewhile(self.duration_s.__gt__, times), sizes, strict=False)
        trace, playback = self.playback.trace, self.playback
        if self._sizes.column is None:
            times = playback.times(for_times)
            return zip(itertools.takewhile(self.duration_s.__gt__, times), sizes, strict=False)
        arrivals = itertools.takewhile(
            lambda arrival: arrival[0] < self.duration_s, playback.arrivals(for_times)
        )
        return ((at, _within_limits(trace.sizes[row] * self.size_scale)) for at, row in arrivals)


def _unit_rate_times(load: Load, random: Random) -> Iterator[float]:
    """Arrival times at a rate of one a second. `Shape.time_of` maps them to the wanted rate."""
    if load.kind == "poisson" or load.spacing == "random":
        return itertools.accumulate(map(random.expovariate, itertools.repeat(1.0)))
    return itertools.count()


def _sizes(sizes: Sizes, random: Random) -> Iterator[float]:
    if sizes.kind == "exponential":
        return (_within_limits(random.expovariate(1.0)) for _ in itertools.count())
    if sigma := sizes.sigma:
        return (_within_limits(random.lognormvariate(-(sigma**2) / 2, sigma)) for _ in itertools.count())
    return itertools.repeat(1.0)


def _within_limits(size: float) -> float:
    return size if MIN_SIZE <= size <= MAX_SIZE else min(max(size, MIN_SIZE), MAX_SIZE)
