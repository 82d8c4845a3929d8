"""Chooses the structure of a fit: the slots, the cores, a CPU limit and the network."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import ceil, sqrt

import numpy as np

from aimd_lab.profiling.fitting import Structure, cpu_share_of, fit_times, found_it_calm, predict_durations
from aimd_lab.profiling.observations import (
    Known,
    Observations,
    in_flight_at_arrival,
    throughput_when_crowded,
)
from aimd_lab.profiling.slots import Layout, likely_layouts
from aimd_shared.scenario.service import MIN_TIME_S, ReplicaService

_CORE_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16)
_MOST_TO_SIMULATE = 8000


def choose_structure(seen: Observations, known: Known) -> Structure:
    if not seen.exact_times:
        return _structure_from_coarse_times(seen, known)
    calm_s = float(seen.durations_s[found_it_calm(seen)].mean())
    cpu_share = cpu_share_of(known, calm_s)
    counts = (ceil(known.cores),) if known.cores else _CORE_COUNTS
    sharings = [(count, cpu_share) for count in counts]
    if known.cpu_s is None:
        # Only a service that is seen to share its cores is taken to use any.
        sharings.insert(0, (counts[0], 0.0))
    most_network_s = float(seen.durations_s.min()) - (known.cpu_s or 0.0)
    layouts = likely_layouts(seen.arrived, seen.finished, sharings, known.slots, most_network_s)
    candidates = [Structure(*found) for found in layouts]
    sample = seen.select(np.arange(len(seen.arrived)) < _MOST_TO_SIMULATE)

    @cache
    def distance(structure: Structure) -> float:
        return _distance(fit_times(structure, seen, known).service, sample)

    limits = [known.cores] if known.cores else _limits_suggested_by(seen, calm_s, cpu_share)
    if cpu_share and (limits := [limit for limit in limits if limit != ceil(limit)]):
        throttled = _best_throttled(limits, candidates[0].layout.slots, seen, known, distance)
        candidates.insert(0 if known.cores else 1, throttled)
    # Simulating is a noisy judge, so it overrules the likeliest structure only if that is clearly off.
    closest = min(map(distance, candidates))
    return next(each for each in candidates if distance(each) <= 1.5 * closest + 0.02)


def _best_throttled(
    limits: list[float], slots: int, seen: Observations, known: Known, distance: Callable[[Structure], float]
) -> Structure:
    """Throttling cannot be undone request by request, so these structures are judged by simulating them."""
    most = int(in_flight_at_arrival(seen.arrived, seen.finished).max()) + 1

    def throttled(slots: int, limit: float) -> Structure:
        return Structure(Layout(slots), slots < most or bool(known.slots), limit)

    limit = min(limits, key=lambda each: distance(throttled(slots, each)))
    counts = [slots] if known.slots else sorted({slots, most, *(n for n in (1, 2, 4, 8) if n < most)})
    candidates = [throttled(count, limit) for count in counts]
    if known.cpu_s:
        candidates += [replace(each, cpu_bound=True) for each in candidates]
    return min(candidates, key=distance)


def with_every_slot_seen(structure: Structure, seen: Observations, known: Known) -> Structure:
    """A lower bound on the slots may rise once the held-out requests count too."""
    if structure.slots_known or structure.limit or not seen.exact_times:
        return structure
    whole = choose_structure(seen, known)
    if whole.layout.cores != structure.layout.cores or whole.layout.network_s or whole.limit:
        return structure
    return replace(
        structure, layout=structure.layout._replace(slots=max(whole.layout.slots, structure.layout.slots))
    )


def _structure_from_coarse_times(seen: Observations, known: Known) -> Structure:
    """By Little's law, a replica that kept up had at least rate × duration slots."""
    busiest = max(len(seen.rates) - 1, 0)
    rate = seen.rates[busiest] if seen.rates else len(seen.arrived) / float(np.ptp(seen.arrived))
    needed = ceil(rate * float(seen.durations_s.mean()) + 2 * sqrt(rate * float(seen.durations_s.mean())))
    slots = known.slots or needed
    cores = max(ceil(slots * min((known.cpu_s or 0.0) / float(seen.durations_s.mean()), 1.0)), 1)
    return Structure(Layout(slots, cores), slots_known=bool(known.slots))


def _limits_suggested_by(seen: Observations, calm_s: float, cpu_share: float) -> list[float]:
    """A replica under a CPU limit answers fewer requests when crowded than one at a time would give."""
    most = in_flight_at_arrival(seen.arrived, seen.finished).max()
    answered, seconds = throughput_when_crowded(seen.arrived, seen.finished, max(most / 3, 3))
    if answered < 30 or (busy := answered / seconds * calm_s) > 0.85:
        return []
    return [float(f"{busy * cpu_share * factor:.3g}") for factor in np.linspace(0.7, 1.15, 16)]


def _distance(service: ReplicaService, seen: Observations) -> float:
    """How far a simulation is from the measured quantiles, at each load. The draws never change."""
    random = np.random.default_rng(0)
    draws = min(max(_MOST_TO_SIMULATE // len(seen.arrived), 1), 10)
    predicted = np.array([predict_durations(service, seen.arrived, random) for _ in range(draws)])
    probabilities = (0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
    total = 0.0
    for level in np.unique(seen.level):
        own = seen.level == level
        ours, theirs = (np.quantile(each[..., own], probabilities) for each in (predicted, seen.durations_s))
        total += float(own.sum() * np.abs(np.log(ours / np.maximum(theirs, MIN_TIME_S))).mean())
    return total / len(seen.arrived)
