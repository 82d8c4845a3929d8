"""What a policy declares about itself, so that no other code has to ask its name.

Each policy has a `traits` attribute, which a subclass inherits. Runs and live workers record it, because a
user's class may not be importable where a report is made. A new field needs a default, for older records.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class AdmissionTraits:
    follows_paper: bool = False
    """Each worker keeps its own α, and backs off by its β once at each clearance, as in the paper."""
    announces_cycles: bool = False
    """Admission follows ramps, and each worker is told its ramp when a cycle starts."""
    admits_when_room: bool = False
    """A request is admitted as soon as a worker has room for it, as by a load balancer."""
    prefetch: int = 0
    """The most requests that a worker may hold. 0 means no limit."""
    ahead_s: float = 0.0
    """Admission may run ahead of the ramps by what the workers can serve in this time."""
    guard_s: float | None = None
    """How much of a cycle must pass before a clearance counts, if an option has fixed it."""
    uses_run_seed: bool = False
    """Its option `seed` is the scenario's unless it is given. Beside a service, so is any policy's."""


@dataclass(frozen=True)
class AllocationTraits:
    law: Literal["tangent", "damped"] | None = None
    """The equation that gives γ at each clearance: the paper's, the paper's with a floor, or neither."""
    fixed_rate: bool = False
    """The service rate never changes. It is the option `rate`, or else the worker's max_rate."""
    paces: bool = True
    """False if γ is only reported, and holds back no request of a modelled service."""


@dataclass(frozen=True)
class OverloadTraits:
    accepts_all: bool = False
    """It never refuses or drops a request, so it need not be asked."""
    needs_deadlines: bool = False
    """It does nothing unless requests have deadlines."""
    limits_backlog: bool = False
    """It refuses by the number of unfinished requests, so a batch can be too large for it to ever take."""


@dataclass(frozen=True)
class ScalingTraits:
    scales_to_zero: bool = False
    """Its `min` is 0 unless the scenario gives one."""
    admission: str = "shortest-queue"
    allocation: str = "static"
    """With `admission`, the policies that it runs with unless the scenario names others."""
    balancer: str = "random"
    """The load balancer in front of its replicas if they are a modelled service, and do not `pull`."""
    count_option: str = "min"
    """The setting that gives the fewest replicas that it ever runs."""


@dataclass(frozen=True)
class Traits:
    """The traits of a cluster's admission and allocation policies together."""

    admission: AdmissionTraits = AdmissionTraits()
    allocation: AllocationTraits = AllocationTraits()

    @classmethod
    def of_cluster(cls, admission: AdmissionTraits, workers: Iterable[AllocationTraits]) -> "Traits":
        """Workers whose policies differ have no traits in common. With no workers, the default's apply."""
        distinct = set(workers) or {AllocationTraits(law="tangent")}
        return cls(admission, distinct.pop() if len(distinct) == 1 else AllocationTraits())

    @property
    def follows_paper(self) -> bool:
        """Whether the paper's formula for queueing time describes this pair of policies."""
        return self.admission.follows_paper and self.allocation.law is not None
