"""The settings that the model needs and that the records do not hold."""

from dataclasses import dataclass, field

from aimd_shared.control.traits import Traits


@dataclass(frozen=True)
class WorkerSetup:
    alphas: tuple[float, ...] = ()
    """Each α that the worker is known to have announced. A cycle record has the α that its ramp used."""
    actuation_delay_s: float | None = None
    """None if it is not known."""
    slots: int | None = None
    """How many real jobs it runs at once. None if it only keeps a pace, or if this is not known."""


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
