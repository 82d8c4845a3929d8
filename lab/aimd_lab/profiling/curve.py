"""Response time against load, for one replica of a fitted service."""

from typing import NamedTuple

import numpy as np

from aimd_lab.profiling.fitting import predict_durations
from aimd_lab.scenarios.fit_error import at_fit_ends
from aimd_shared.scenario.service import ReplicaService

_SHARES_OF_CAPACITY = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9)
_REQUESTS = 12_000


class CurvePoint(NamedTuple):
    share: float
    rate: float
    p50_s: tuple[float, float, float]
    p99_s: tuple[float, float, float]
    """Each is low, middle and high: with the mean time at the ends of its 95% interval, and as fitted."""


def response_curve(service: ReplicaService) -> list[CurvePoint]:
    """Every point has the same random draws, so that the curve is smooth."""
    variants = [service, *at_fit_ends(service)]
    unit_arrivals = np.cumsum(np.random.default_rng(2).exponential(size=_REQUESTS))
    points = []
    for share in _SHARES_OF_CAPACITY:
        rate = share * service.spec().capacity
        runs = [predict_durations(each, unit_arrivals / rate, np.random.default_rng(3)) for each in variants]
        p50, p99 = (sorted(row) for row in np.percentile(runs, (50, 99), axis=1).tolist())
        points.append(CurvePoint(share, rate, tuple(p50), tuple(p99)))
    return points
