"""Fits the times of a `[service]` table to one replica's requests, once its structure is chosen."""

from dataclasses import dataclass
from math import ceil, hypot, sqrt

import numpy as np

from aimd_lab.profiling.observations import (
    Ints,
    Known,
    Mask,
    Observations,
    in_flight_at_arrival,
    in_flight_over_time,
)
from aimd_lab.profiling.slots import Layout, own_times
from aimd_lab.runs.run import Floats
from aimd_lab.scenarios.fit_error import draw_times, quantiles_of
from aimd_shared.control.queue.cores import THROTTLE_PERIOD_S
from aimd_shared.control.queue.service import serve
from aimd_shared.scenario.service import MAX_SLOTS, MIN_TIME_S, ReplicaService

_ENOUGH_FOR_A_SHAPE = 300
_CALM_REQUESTS = 100
LEAST_DRIFT = 0.015
"""A machine's speed changes between a profile and the load that it predicts, by at least this much."""


@dataclass(frozen=True)
class Structure:
    """All of a fit but the distribution of its times."""

    layout: Layout
    slots_known: bool
    limit: float | None = None
    """A CPU limit that is no whole number of cores, and so throttles."""
    cpu_bound: bool = False
    """Whether to take the mean time from the measured CPU, which throttling does not distort."""


@dataclass(frozen=True)
class Fit:
    service: ReplicaService
    requests: int
    """How many requests the shape of `service.time` rests on."""
    mean_error: float
    """The standard error of the mean time, as a share of it."""


def predict_durations(service: ReplicaService, arrived: Floats, random: np.random.Generator) -> Floats:
    """Simulate one replica on these arrivals. It reads no measured duration."""
    times_s = draw_times(service.time, len(arrived), random)
    _, finished = serve(service.spec(), arrived.tolist(), times_s.tolist())
    return np.asarray(np.array(finished) - arrived)


def fit_times(structure: Structure, seen: Observations, known: Known) -> Fit:
    layout = structure.layout
    if not seen.exact_times:
        times_s = shape_s = seen.durations_s
        levels = seen.level
    elif structure.limit:
        chosen = found_it_calm(seen)
        # Later arrivals share the core with a request, even if it found the replica calm.
        share = cpu_share_of(known, float(seen.durations_s[chosen].mean()))
        shared = Layout(layout.slots, ceil(structure.limit), share)
        alone_s = own_times(shared, seen.arrived, seen.finished)[chosen]
        times_s = shape_s = _without_throttling(alone_s, structure, known)
        levels = seen.level[chosen]
    else:
        times_s, levels = own_times(layout, seen.arrived, seen.finished), seen.level
        if known.cpu_s:
            # The CPU's share of the time depends on the mean time, which in turn depends on that share.
            for _ in range(4):
                layout = layout._replace(cpu_share=cpu_share_of(known, float(times_s.mean())))
                times_s = own_times(layout, seen.arrived, seen.finished)
        # The mean of all is right even where a service does not keep strict order, since the slots' busy time
        # is all accounted for. Single requests are then wrong, so the shape is from those that did not wait.
        unqueued = in_flight_at_arrival(seen.arrived, seen.finished - layout.network_s) < layout.slots
        shape_s = times_s[unqueued] if unqueued.sum() >= _ENOUGH_FOR_A_SHAPE else times_s
    mean_s = max(float(times_s.mean()), MIN_TIME_S)
    cpu_s = known.cpu_s
    if cpu_s is None:
        cpu_s = mean_s if structure.limit or layout.cpu_share else 0.0
    error = _error_of_mean(times_s, levels)
    if structure.cpu_bound or (structure.limit and cpu_s > mean_s):
        mean_s, error = cpu_s, known.cpu_error
    cpu_s = min(cpu_s, mean_s)
    cores = known.cores or structure.limit or layout.cores
    table = {
        "slots": min(layout.slots, MAX_SLOTS),
        "time": {"kind": "quantiles", "mean": _rounded(mean_s), "quantiles": quantiles_of(shape_s)},
        "cpu": _rounded(cpu_s),
        "cores": float(min(cores, 1000)),
        "network": _rounded(layout.network_s),
    }
    return Fit(ReplicaService.parse(table), len(shape_s), hypot(error, LEAST_DRIFT))


def found_it_calm(seen: Observations) -> Mask:
    """The requests that arrived after the quietest 100 ms. That says nothing of their own size."""
    times, in_flight = in_flight_over_time(seen.arrived, seen.finished)
    request_seconds = np.append(0.0, np.cumsum(in_flight[:-1] * np.diff(times)))
    recent = np.interp(seen.arrived, times, request_seconds)
    recent -= np.interp(seen.arrived - THROTTLE_PERIOD_S, times, request_seconds)
    calmest = np.sort(recent)[min(_CALM_REQUESTS, len(recent) // 2)]
    return np.asarray(recent <= max(calmest, 0.05 * THROTTLE_PERIOD_S))


def cpu_share_of(known: Known, mean_s: float) -> float:
    """The part of a request's time that is computing. Unless it was measured, sharing means all of it."""
    return 1.0 if known.cpu_s is None else min(known.cpu_s / max(mean_s, MIN_TIME_S), 1.0)


def _without_throttling(durations_s: Floats, structure: Structure, known: Known) -> Floats:
    """A lone request runs freely until it has used a period's quota, and then at the limit's pace."""
    assert structure.limit
    cpu_share = max(cpu_share_of(known, float(durations_s.mean())), 1e-6)
    pace = min(structure.limit / cpu_share, 1.0)
    free_s = pace * THROTTLE_PERIOD_S
    return np.minimum(durations_s, free_s + (durations_s - free_s) * pace)


def _error_of_mean(times_s: Floats, levels: Ints) -> float:
    """From chance, and from the mean differing between loads by more than chance would make it."""
    mean_s, variance = max(float(times_s.mean()), MIN_TIME_S), float(times_s.var())
    groups = [times_s[levels == level] for level in np.unique(levels)]
    between = sum(len(group) * (float(group.mean()) - mean_s) ** 2 for group in groups)
    beyond_chance = max(between - (len(groups) - 1) * variance, 0.0) / len(times_s)
    return sqrt(variance / len(times_s) + beyond_chance) / mean_s


def _rounded(seconds: float) -> float:
    return float(f"{seconds:.4g}")
