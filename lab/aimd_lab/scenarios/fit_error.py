"""Services that a profile could as well have found. Simulating them shows what the fit's error does."""

from math import exp

import numpy as np
from numpy.typing import NDArray

from aimd_shared.scenario import Scenario
from aimd_shared.scenario.service import MIN_TIME_S, ReplicaService, ServiceFit, ServiceTime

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
    service: ReplicaService,
    requests: int | None,
    mean_shift: float,
    random: np.random.Generator,
    cpu_shift: float | None = None,
) -> ReplicaService:
    """The service as a profile of so many other `requests` might find it.

    Its times are exp(`mean_shift`) times as long. With no `requests`, they keep their shape. Its CPU is
    exp(`cpu_shift`) times as much, but follows the time as far as that is made of CPU: wholly in a CPU-bound
    service, and hardly at all in one that mostly waits. With no `cpu_shift`, it follows the time.
    """
    mean_s = service.time.mean_s * exp(mean_shift)
    changes: dict[str, object] = {"mean": mean_s}
    if requests and service.time.quantiles:
        changes["quantiles"] = quantiles_of(draw_times(service.time, requests, random))
    following = 1.0 if cpu_shift is None else min(service.cpu / service.time.mean_s, 1.0)
    cpu_s = service.cpu * exp(following * mean_shift + (1 - following) * (cpu_shift or 0.0))
    time = service.time.model_copy(update=changes)
    return service.model_copy(update={"time": time, "cpu": min(cpu_s, mean_s)})


def cpu_error_of(fit: ServiceFit) -> float:
    return fit.mean_error if fit.cpu_error is None else fit.cpu_error


def at_fit_ends(service: ReplicaService) -> list[ReplicaService]:
    """With the mean time and the CPU at each end of their 95% intervals. Empty unless it was fitted."""
    return [_at_end(service, side, side) for side in (-1, 1)] if service.fit else []


def cautious_fit(service: ReplicaService) -> ReplicaService:
    """The likely fit that is hardest on an autoscaler: slower, at the end of the 95% interval.

    More CPU is worse where the cores limit a replica. Elsewhere less is worse, since an autoscaler that reads
    CPU then starts fewer replicas for the same load.
    """
    return _at_end(service, 1, 1 if service.spec().cores_are_the_limit else -1)


def _at_end(service: ReplicaService, time_side: int, cpu_side: int) -> ReplicaService:
    assert service.fit is not None
    mean_shift = time_side * _NORMAL_95 * service.fit.mean_error
    cpu_shift = cpu_side * _NORMAL_95 * cpu_error_of(service.fit)
    return another_fit(service, None, mean_shift, np.random.default_rng(), cpu_shift)


def scenarios_at_fit_ends(scenario: Scenario) -> list[Scenario]:
    ends = at_fit_ends(scenario.service) if scenario.service else []
    return [scenario.with_changes(service=service.model_dump()) for service in ends]
