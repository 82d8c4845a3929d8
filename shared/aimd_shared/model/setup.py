"""The settings that the model needs and that the records do not hold."""

from dataclasses import dataclass, field
from typing import Literal

from aimd_shared.control.queue.service import ServiceSpec
from aimd_shared.control.traits import AllocationTraits, Traits


@dataclass(frozen=True)
class RealWork:
    """How a worker runs jobs that take their own time: a handler, an upstream or a modelled service."""

    slots: int
    """How many it runs at once."""
    pace: Literal["size", "count", "none"] = "size"
    """Two starts are at least size / γ apart, or 1 / γ apart, or not paced at all."""
    network_s: float = 0.0
    """The last part of a request's time, in which it no longer holds a slot."""
    starts_after_commit: bool = False
    """Whether a job starts only once Redis has counted the attempt."""

    @staticmethod
    def of_service(service: ServiceSpec, allocation: AllocationTraits) -> "RealWork":
        return RealWork(service.slots, "count" if allocation.paces else "none", service.network_s)


@dataclass(frozen=True)
class WorkerSetup:
    alphas: tuple[float, ...] = ()
    """Each α that the worker is known to have announced. A cycle record has the α that its ramp used."""
    actuation_delay_s: float | None = None
    """None if it is not known."""
    real_work: RealWork | None = None
    """None if the worker only keeps a pace, or if this is not known."""
    max_rate: float | None = None


@dataclass(frozen=True)
class PolicyPeriod:
    """A stretch of a run with one pair of policies."""

    start_s: float
    end_s: float
    admission: str
    allocation: str
    traits: Traits


@dataclass(frozen=True)
class ClusterSetup:
    """What a recording saw of a running cluster. A scenario's run needs none."""

    workers: dict[str, WorkerSetup] = field(default_factory=dict)
    policies: tuple[PolicyPeriod, ...] = ()
    """Empty unless a policy changed."""
