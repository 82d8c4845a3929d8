"""What is known of one replica: when each request arrived, and how long it took."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from aimd_lab.runs.run import Floats

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
LEAST_REQUESTS = 60


@dataclass(frozen=True)
class Observations:
    source: str
    arrived: Floats
    """In order."""
    durations_s: Floats
    level: Ints
    """Each request's place in `rates`, or -1 if it belongs to no steady load."""
    rates: tuple[float, ...]
    """The loads that were seen, in requests a second."""
    warnings: tuple[str, ...] = ()
    exact_times: bool = True
    """False if the arrival times are too coarse to tell which requests overlapped."""

    @property
    def finished(self) -> Floats:
        return self.arrived + self.durations_s

    def select(self, chosen: Mask) -> "Observations":
        return replace(
            self, arrived=self.arrived[chosen], durations_s=self.durations_s[chosen], level=self.level[chosen]
        )


@dataclass(frozen=True)
class Known:
    """What is known of the replica apart from its requests' times."""

    slots: int | None = None
    cores: float | None = None
    cpu_s: float | None = None
    """For each request, on average."""
    cpu_error: float = 0.0
    """How much `cpu_s` varied from one load to the next, as a share of it."""


def in_flight_over_time(starts: Floats, ends: Floats) -> tuple[Floats, Ints]:
    """Every start and end in order of time, and the number of requests in flight just after each."""
    times = np.concatenate([ends, starts])
    order = np.argsort(times, kind="stable")
    changes = np.where(order < len(ends), -1, 1)
    return times[order], np.cumsum(changes)


def in_flight_at_arrival(arrived: Floats, finished: Floats) -> Ints:
    """How many earlier requests each request found unanswered."""
    answered = np.searchsorted(np.sort(finished), arrived, side="right")
    return np.asarray(np.maximum(np.arange(len(arrived)) - answered, 0))


def throughput_when_crowded(arrived: Floats, finished: Floats, crowd: float) -> tuple[int, float]:
    """How many requests were answered while more than `crowd` were in flight, and in how many seconds."""
    times, in_flight = in_flight_over_time(arrived, finished)
    crowded = in_flight[:-1] > crowd
    return int((np.diff(in_flight)[crowded] < 0).sum()), float(np.diff(times)[crowded].sum())
