"""Services that a profile could as well have found. Simulating them shows what the fit's error does."""

from math import exp

import numpy as np
from numpy.typing import NDArray

from aimd_shared.scenario import Scenario
from aimd_shared.scenario.service import MIN_TIME_S, ReplicaService, ServiceTime

_NORMAL_95 = 1.96
_PROBABILITIES = (
    *(0.0, 0.01, 0.025),
    *(step / 20 for step in range(1, 19)),
    *(0.925, 0.95, 0.965, 0.98, 0.985, 0.99, 0.993, 0.996, 0.998, 0.999, 0.9997, 1.0),
)


def quantiles_of(times_s: NDArray[np.float64]) -> tuple[tuple[float, float], ...]:
    """Closer together in the tail, which decides p99."""
    values = np.quantile(np.maximum(times_s, MIN_TIME_S), _PROBABILITIES)
    return tuple((p, float(f"{value:.4g}")) for p, value in zip(_PROBABILITIES, values, strict=True))


def draw_times(time: ServiceTime, count: int, random: np.random.Generator) -> NDArray[np.float64]:
    """From measured quantiles."""
    assert time.quantiles
    probabilities, seconds = np.array(time.quantiles).T
    stretch = time.mean_s / float(np.trapezoid(seconds, probabilities))
    return np.asarray(np.interp(random.random(count), probabilities, seconds) * stretch)


def another_fit(
    service: ReplicaService, requests: int | None, mean_shift: float, random: np.random.Generator
) -> ReplicaService:
    """The service as a profile of so many other `requests` might find it.

    Its times are exp(`mean_shift`) times as long. With no `requests`, they keep their shape.
    """
    factor = exp(mean_shift)
    changes: dict[str, object] = {"mean": service.time.mean_s * factor}
    if requests and service.time.quantiles:
        changes["quantiles"] = quantiles_of(draw_times(service.time, requests, random))
    time = service.time.model_copy(update=changes)
    return service.model_copy(update={"time": time, "cpu": service.cpu * factor})


def at_fit_ends(service: ReplicaService) -> list[ReplicaService]:
    """With the mean time at each end of its 95% interval. Empty unless the service was fitted."""
    if not service.fit:
        return []
    shift = _NORMAL_95 * service.fit.mean_error
    return [another_fit(service, None, each, np.random.default_rng()) for each in (-shift, shift)]


def scenarios_at_fit_ends(scenario: Scenario) -> list[Scenario]:
    ends = at_fit_ends(scenario.service) if scenario.service else []
    return [scenario.with_changes(service=service.model_dump()) for service in ends]
