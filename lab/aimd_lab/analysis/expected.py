"""The latency that a scenario predicts for each of its steady stretches. It reads no record of a run."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from aimd_shared.control import WorkerSpec
from aimd_shared.control.traits import Traits
from aimd_shared.model.answers import LONG_GUARD_SHARE
from aimd_shared.model.expected import half_service_s, latency_range, why_unpredictable
from aimd_shared.model.fluid import equilibrium
from aimd_shared.scenario import Scenario

_LONG_DELAY_SHARE = 0.05
"""An actuation delay matters once it is this share of a cycle."""


class ExpectedLatency(NamedTuple):
    range_s: tuple[float, float] | None
    """The lowest and highest mean latency once the loop has settled. None if the model has no prediction."""
    half_service_s: float = 0.0
    """About the most that whole requests add to it."""
    why_not: str = ""
    """A clause, when there is no prediction."""


def steady_stretches(scenario: Scenario) -> list[tuple[float, float]]:
    """The start and end of each stretch of time in which the load and the workers stay the same."""
    changes = {0.0, *(event.at for event in scenario.events), *(at for at, _ in scenario.load.steps or ())}
    return list(pairwise([*sorted(at for at in changes if at < scenario.duration), scenario.duration]))


def expected_at(scenario: Scenario, traits: Traits, moment: float) -> ExpectedLatency:
    """For the load and the workers that the scenario has at that moment."""
    if reason := next(_broken_assumptions(scenario, traits), None):
        return ExpectedLatency(None, why_not=reason)
    workers, rate = _workers_at(scenario, moment), _rate_at(scenario, moment)
    if reason := why_unpredictable(workers, rate):
        return ExpectedLatency(None, why_not=reason)
    if scenario.actuation_delay > _LONG_DELAY_SHARE * equilibrium(workers, rate).period:
        return ExpectedLatency(None, why_not="a new service rate is slow to take effect")
    if (traits.admission.guard_s or 0.0) > LONG_GUARD_SHARE * equilibrium(workers, rate).period:
        return ExpectedLatency(None, why_not="the guard is about as long as a cycle, or longer")
    range_s = latency_range(workers, rate, traits.allocation.law)
    return ExpectedLatency(range_s, half_service_s(len(workers), rate))


def _broken_assumptions(scenario: Scenario, traits: Traits) -> Iterator[str]:
    load = scenario.load
    if not traits.follows_paper:
        yield "the model describes only aimd admission with tangent or damped allocation"
    if scenario.service:
        yield "the workers are a service, with a service time of its own"
    if scenario.scaling:
        yield "an autoscaler changes the number of workers"
    if load.kind == "poisson" or load.spacing == "random":
        yield "arrivals are random"
    if load.kind not in ("constant", "steps"):
        yield "the load is not constant"
    if scenario.sizes.kind != "equal":
        yield "requests differ in size"
    if scenario.client or scenario.overload:
        yield "requests may be refused or may expire"


def _rate_at(scenario: Scenario, moment: float) -> float:
    steps = scenario.load.steps or [(0.0, scenario.load.rate or 0.0)]
    return next((rate for at, rate in reversed(steps) if at <= moment), 0.0)


def _workers_at(scenario: Scenario, moment: float) -> list[WorkerSpec]:
    present = {worker.name for worker in scenario.initial_workers()}
    for event in scenario.timeline():
        if event.at <= moment:
            # A worker's events alternate between joining and going.
            present ^= {str(event.worker)}
    return [worker for worker in scenario.worker_specs() if worker.name in present]
