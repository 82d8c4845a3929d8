"""Finds how many requests a replica serves at once, from their arrival times and durations alone.

Suppose that it has 4 slots, taken in order. Then each request started when it arrived or when a slot came
free, and the rest of its duration was its own time. That time cannot depend on how busy the replica was when
the request arrived. With too few slots supposed, requests that met a crowd come out too quick, and with too
many, too slow. So we try many layouts, and keep the one under which the crowd makes least difference.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from aimd_lab.profiling.observations import Ints, in_flight_at_arrival, in_flight_over_time
from aimd_lab.runs.run import Floats

_PROBABILITIES = (np.arange(50) + 0.5) / 50
_SMALLEST_GROUP = 8


class Layout(NamedTuple):
    slots: int
    cores: int = 1
    cpu_share: float = 0.0
    """The part of a request's time that is computing, on cores that it shares with the others in service."""
    network_s: float = 0.0
    """The part of every duration that is spent outside the replica."""


class FoundLayout(NamedTuple):
    layout: Layout
    slots_known: bool
    """False if more slots would explain the durations as well, because too few requests ever waited."""


def own_times(layout: Layout, arrived: Floats, finished: Floats) -> Floats:
    """What each request would have taken alone, if the replica has this layout."""
    ends = finished - layout.network_s
    slot_freed = np.concatenate([np.full(layout.slots, -inf), np.sort(ends)])[: len(ends)]
    starts = np.maximum(arrived, slot_freed)
    if not layout.cpu_share or layout.slots <= layout.cores:
        return np.asarray(ends - starts)
    times, in_flight = in_flight_over_time(arrived, ends)
    counts, places = np.unique(np.clip(in_flight[:-1], 1, layout.slots), return_inverse=True)
    speed = np.array([_speed(count, layout.cores, layout.cpu_share) for count in counts.tolist()])[places]
    progress = np.append(0.0, np.cumsum(speed * np.diff(times)))
    return np.asarray(np.interp(ends, times, progress) - np.interp(starts, times, progress))


@lru_cache(maxsize=100_000)
def _speed(in_service: int, cores: int, cpu_share: float) -> float:
    """How fast each of so many requests advances on average, where one alone has speed 1.

    This is the finite-source queue M/M/c//n: at any moment some of them compute, and the rest wait.
    """
    if cpu_share >= 1:
        return min(cores / in_service, 1.0)
    computing = np.arange(1, in_service + 1)
    busy_cores = np.minimum(computing, cores)
    steps = (in_service - computing + 1) / busy_cores * cpu_share / (1 - cpu_share)
    log_weights = np.append(0.0, np.cumsum(np.log(steps)))
    weights = np.exp(log_weights - log_weights.max())
    return float(weights[1:] @ busy_cores / weights.sum() / (in_service * cpu_share))


class _CrowdEffect:
    """Scores a layout by how far its own times depend on the crowd. Chance gives about 1 for each group."""

    def __init__(self, arrived: Floats, finished: Floats) -> None:
        self._arrived = arrived
        self._finished = finished
        crowd = in_flight_at_arrival(arrived, finished)
        self.most_in_flight = int(crowd.max()) + 1
        self._groups = _group_by_crowd(crowd)
        self._calm = crowd <= np.quantile(crowd, 0.2)
        self._scores: dict[Layout, float] = {}

    def __call__(self, layout: Layout) -> float:
        if layout not in self._scores:
            self._scores[layout] = self._score(layout)
        return self._scores[layout]

    def _score(self, layout: Layout) -> float:
        times = own_times(layout, self._arrived, self._finished)
        calm = times[self._calm]
        # The floor keeps a service of constant time from being judged on microseconds.
        spread_s = max(float(calm.std()), 0.3 * (float(calm.mean()) + layout.network_s), 1e-9)
        overall = np.quantile(times, _PROBABILITIES)
        score = 0.0
        for group in self._groups:
            distance_s = np.abs(np.quantile(times[group], _PROBABILITIES) - overall).mean()
            score += len(group) * float(distance_s / spread_s) ** 2
        # A request that ends before it can have started refutes a layout by itself.
        return score + int((times <= 0).sum())


def _group_by_crowd(crowd: Ints) -> list[Ints]:
    """Groups that double in size from the most crowded down, since the few crowded requests tell the most."""
    edges = [int(crowd.max()) + 1]
    descending = np.sort(crowd)[::-1]
    taken = 0
    while taken < len(crowd):
        edges.append(int(descending[min(max(2 * taken, _SMALLEST_GROUP), len(crowd)) - 1]))
        taken = int((crowd >= edges[-1]).sum())
    return [np.flatnonzero((crowd < high) & (crowd >= low)) for high, low in pairwise(edges)]


def _as_good_as(score: float, best: float) -> bool:
    return score <= 1.2 * best + 4


def slot_counts(most: int) -> list[int]:
    """Every count up to 32, and then counts about 8% apart."""
    counts = {*range(1, 33), *(round(32 * 1.08**power) for power in range(120)), most}
    return sorted(count for count in counts if count <= most)


def likely_layouts(
    arrived: Floats,
    finished: Floats,
    sharings: Sequence[tuple[int, float]],
    slots: int | None,
    most_network_s: float,
) -> list[FoundLayout]:
    """The best layout for each pair of cores and CPU share in `sharings`, and the best with a network.

    The likeliest comes first. That is the one for the first pair, unless another fits clearly better.
    """
    score = _CrowdEffect(arrived, finished)
    counts = [slots] if slots else slot_counts(score.most_in_flight)
    found = [min((Layout(count, *sharing) for count in counts), key=score) for sharing in sharings]
    if most_network_s > 0:
        # Time on the network makes the requests that did not wait look slower, and can pass for extra slots.
        nearest = sorted(counts, key=lambda count: abs(count - 0.8 * found[0].slots))[:12]
        delays_s = (np.linspace(0.05, 0.95, 19) * most_network_s).tolist()
        found.insert(
            1, min((Layout(count, *sharings[0], each) for count in nearest for each in delays_s), key=score)
        )
    best = found[0]
    for rival in found:
        if not _as_good_as(score(best), score(rival)):
            best = rival
    found.sort(key=lambda layout: layout != best)
    return [FoundLayout(each, True) if slots else _bound_or_count(each, counts, score) for each in found]


def _bound_or_count(best: Layout, counts: list[int], score: _CrowdEffect) -> FoundLayout:
    most = best._replace(slots=counts[-1])
    if not _as_good_as(score(most), score(best)):
        return FoundLayout(best, slots_known=True)
    if best.slots * best.cpu_share > best.cores:
        # The cores are the limit, so the slots hardly matter.
        return FoundLayout(most, slots_known=False)
    fewest = next(count for count in counts if _as_good_as(score(best._replace(slots=count)), score(best)))
    return FoundLayout(best._replace(slots=fewest), slots_known=False)
