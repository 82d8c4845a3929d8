"""Simulates only the start of a steady run, to rule out cheaply a tuning that would miss its target."""

from collections.abc import Iterator
from math import inf, sqrt

import numpy as np
from numpy.typing import NDArray

from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.scenario import Scenario

_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 4)
_BATCHES = 4
_FEWEST_REQUESTS = 16
_TARGETS_TO_WAIT = 4
"""A request counts only if it arrived at least this many times the target before the short run ended."""
_MARGIN = 0.03
_RANK_MARGIN = 12
"""A percentile can jump between two clusters of values, so a batch's p99 is estimated by its p87."""
Seconds = NDArray[np.float64]


def least_latencies(scenario: Scenario, period_s: float, metric: str, target_s: float) -> Iterator[float]:
    """Cautious lower estimates of the metric, from ever longer runs. A wide miss shows in the first."""
    expected = make_plan(scenario).schedule.expected_requests
    most_requests = expected + int(6 * sqrt(expected))
    workers = sum(group.count for group in scenario.workers)
    patience_s = _TARGETS_TO_WAIT * target_s
    shortest_s = max(period_s, (_FEWEST_REQUESTS + 1) * scenario.duration / expected + patience_s)
    for end_s in sorted({max(share * scenario.duration, shortest_s) for share in _SHARES}):
        if end_s > scenario.duration:
            return
        arrived, so_far = _latencies_until(scenario, end_s)
        # A certain lower bound: assume that all the remaining requests take no time.
        yield _measure(np.append(so_far, np.zeros(max(most_requests - len(so_far), 1))), metric)
        judged = so_far[arrived < end_s - patience_s]
        if len(judged) >= _FEWEST_REQUESTS:
            best = min(_measure(batch, metric, _RANK_MARGIN) for batch in np.array_split(judged, _BATCHES))
            # The first cycles, and each worker's first requests, are unlike the rest.
            start_up = 2 * period_s / end_s + (4 + min(workers, len(judged)) / 2) / len(judged)
            chance = 4 / sqrt(len(judged)) if scenario.load.kind == "poisson" else 0.0
            yield best / (1 + _MARGIN + start_up + chance)


def rough_latency(scenario: Scenario, metric: str) -> float:
    plan = make_plan(scenario.with_changes(duration=scenario.duration / 8))
    requests = run_simulated(plan, probes=False).requests
    latencies = requests.finished - requests.arrived
    return _measure(latencies, metric) if len(latencies) and np.isfinite(latencies).all() else inf


def _latencies_until(scenario: Scenario, end_s: float) -> tuple[Seconds, Seconds]:
    """When each request arrived, and how long it had taken by `end_s`."""
    plan = make_plan(scenario.with_changes(duration=end_s))
    requests = run_simulated(plan, probes=False, drain_s=0).requests
    return requests.arrived, np.fmin(requests.finished, end_s) - requests.arrived


def _measure(latencies: Seconds, metric: str, lower_by: int = 0) -> float:
    return float(
        latencies.mean() if metric == "mean" else np.percentile(latencies, int(metric[1:]) - lower_by)
    )
