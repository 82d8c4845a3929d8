"""The interfaces of admission and allocation policies.

Admission decides when a request leaves the batch queue, and for which worker. Allocation decides one worker's
service rate.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

from aimd_shared.control.ranges import Searchable
from aimd_shared.control.traits import AdmissionTraits, AllocationTraits
from aimd_shared.errors import AimdError, SettingError, require_between, require_positive

MAX_NAME_LENGTH = 100
MAX_RATE = 1e9
MAX_W0 = 100_000


@dataclass(frozen=True)
class WorkerSpec:
    """What a worker announces when it joins."""

    name: str
    alpha: float
    beta: float
    u0: float = 0.0
    w0: float = 0.0
    max_rate: float | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.name) <= MAX_NAME_LENGTH or not self.name.isprintable():
            raise SettingError(f"name must be 1 to {MAX_NAME_LENGTH} printable characters, got {self.name!r}")
        require_positive("alpha", self.alpha)
        require_between("alpha", self.alpha, 1 / MAX_RATE, MAX_RATE)
        if not 0 < self.beta < 1:
            raise SettingError(f"beta must be above 0 and below 1, got {self.beta}")
        require_between("u0", self.u0, 0, MAX_RATE)
        require_between("w0", self.w0, 0, MAX_W0)
        if self.max_rate is not None:
            require_positive("max_rate", self.max_rate)

    @property
    def rate_limit(self) -> float:
        return inf if self.max_rate is None else self.max_rate

    def initial_sizes(self) -> list[float]:
        """The requests that make up the initial backlog w0. For w0 = 2.5, their sizes are 0.5, 1 and 1."""
        whole, fraction = divmod(self.w0, 1)
        return ([fraction] if fraction else []) + [1.0] * int(whole)


class CycleStart(NamedTuple):
    """What one worker is told when cycle `k` begins."""

    k: int
    at: float
    u: float
    """The paper's u_i(k): the admission rate just before the back-off."""
    start_rate: float
    """The admission rate just after it, normally β_i u_i(k)."""
    alpha: float
    limit: float | None
    """The rate at which the ramp levels off, if any."""
    total_start_rate: float
    total_alpha: float
    """The two totals are for reporting the formula's FCFS form. No control law may use them."""


@dataclass(slots=True)
class Admission:
    """An admission decision. The requests are sent first, then the cycle events."""

    workers: Sequence[str] = ()
    """The worker for each request taken from the front of the batch queue, in order."""
    deadline: float = inf
    """When to call `decide` again. An arrival at an empty queue, or a change of workers, also calls it."""
    cycles: Mapping[str, CycleStart] | None = None


class AdmissionPolicy(Searchable, ABC):
    """Runs in the dispatcher. Options arrive as keyword arguments of the constructor."""

    traits = AdmissionTraits()
    watches_queues: bool = False
    """Set it to be told of queue lengths, and asked again whenever one shrinks."""

    @abstractmethod
    def on_join(self, now: float, worker: WorkerSpec) -> None: ...

    @abstractmethod
    def on_leave(self, now: float, name: str) -> None: ...

    @abstractmethod
    def decide(self, now: float, backlog: int) -> Admission:
        """Admit at most `backlog` requests."""

    def on_limit(self, now: float, name: str, limit: float) -> None:
        """The worker can take at most `limit` requests a second from now on: 0 if hung, inf if free."""

    def on_queue_length(self, name: str, length: int) -> None:
        """The worker holds `length` unfinished requests."""

    def rates(self, now: float) -> Mapping[str, float]:
        """Each worker's admission rate u_i(t), for display, if the policy has one."""
        return {}

    def snapshot(self, now: float) -> Any:
        """JSON data from which `restore` resumes in another process, under another clock."""
        return None

    def restore(self, now: float, snapshot: Any) -> None:
        """Resume. The present workers have joined already, and may differ from the snapshot's."""


def bad_admission(policy: AdmissionPolicy, fault: str) -> AimdError:
    return AimdError(f"admission policy {type(policy).__name__} {fault}")


class Observation(NamedTuple):
    """All that a worker knows. Totals count from its start: subtract two readings to get a rate."""

    now: float
    backlog: float
    """The paper's w_i: waiting requests plus the unserved fraction of the one in service."""
    service_rate: float
    """The current rate. A decision takes effect only after the actuation delay."""
    admitted: int
    served: int
    busy_s: float
    request_s: float
    """The integral over time of the number of unfinished requests."""
    cycle: CycleStart | None
    """The cycle that has just started, if that is why the policy is being asked. Otherwise None."""


class Allocation(NamedTuple):
    """An allocation decision. The worker caps the rate at its max_rate."""

    service_rate: float | None = None
    """None keeps the last rate."""
    deadline: float = inf
    wake_above: float = inf
    """Ask again as soon as an admission takes the backlog above this."""


class AllocationPolicy(Searchable, ABC):
    """Runs in a worker. Options arrive as keyword arguments of the constructor, after the worker."""

    traits = AllocationTraits()

    def __init__(self, worker: WorkerSpec) -> None:
        self.worker = worker

    @abstractmethod
    def decide(self, seen: Observation) -> Allocation:
        """Asked at the first request, at each cycle start, and as the last `Allocation` requested."""
