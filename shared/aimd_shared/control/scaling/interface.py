"""The interface of a scaling policy, which decides how many replicas there are."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from aimd_shared.control.ranges import Ranges, Searchable, SearchContext
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import SettingError

TICK_S = 1.0


@dataclass(frozen=True)
class ScalingSpec:
    """What a scaling policy is told before it starts."""

    capacity: float
    """The requests a second that one replica can serve; inf if nothing limits it."""
    startup_s: float = 0.0
    min: int = 1
    max: int = 100
    seed: int = 0
    scrape_s: float = 0.0
    """Seconds between scrapes of an HPA's or KEDA's metrics. 0 gives fresh ones."""
    slots: int = 1
    """The requests that one replica can have in service at once."""
    cores: float = 1.0
    cpu_s: float | None = None
    """The CPU seconds of an average request. With None, a replica uses all its cores at its capacity."""
    warmup_s: float = 0.0
    warmup_cores: float = 0.0
    """The extra CPU that a new replica uses until it has been ready for `warmup_s`."""

    def cores_used(self, work_rate: float, share_warming_up: float = 0.0) -> float:
        """By a replica that serves `work_rate` average requests a second, partly while it warms up."""
        cores = work_rate * (self.cores / self.capacity if self.cpu_s is None else self.cpu_s)
        if share_warming_up <= 0:
            return cores
        return min(cores + self.warmup_cores * min(share_warming_up, 1.0), max(self.cores, cores))

    def require_capacity(self) -> None:
        if self.capacity == inf:
            raise SettingError(
                "it needs a replica's capacity; give the workers a max_rate, "
                "the requests a second that one of them can serve"
            )


class Replica(NamedTuple):
    """A ready replica. `served` and `work` are running totals since it became ready."""

    name: str
    ready_s: float
    """How long it has been ready."""
    held: int
    """Its unfinished requests."""
    served: int
    work: float
    """The total size of the requests that it has served. An average request has size 1."""


class Fleet(NamedTuple):
    """What an autoscaler can observe. For a rate, subtract an earlier `arrived` or `request_s`."""

    now: float
    wanted: int
    """The current replica count: those that are ready, and those that are starting."""
    ready: Sequence[Replica]
    arrived: int
    unfinished: int
    """Requests in the batch queue, in a worker's queue or in service."""
    backlog: int
    """The unfinished requests that are still in the batch queue."""
    request_s: float
    """The integral of `unfinished` over time."""


class Scale(NamedTuple):
    """A scaling decision. The caller keeps the count between `min` and `max`."""

    replicas: int | None = None
    """None keeps the count."""
    reason: str = ""
    deadline: float = 0.0
    """When to ask again. By default, and at the soonest, that is the next whole second."""


class ScalingPolicy(Searchable, ABC):
    """Decides the replica count. Options arrive as keyword arguments of the constructor, after the spec."""

    traits = ScalingTraits()
    warnings: Sequence[str] = ()
    uses_seed = False
    """Whether `spec.seed` can change its decisions."""

    def __init__(self, spec: ScalingSpec) -> None:
        self.spec = spec

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        """The ranges for `aimd tune`, which changes only what the autoscaler's own manifest can hold."""
        return cls.search_ranges(context)

    @abstractmethod
    def decide(self, seen: Fleet) -> Scale:
        """Called at time 0, at the last decision's deadline, and when a request arrives at zero replicas."""
