"""When an autoscaler decides, and its replicas start and stop, in virtual time. Both simulators use it."""

from abc import ABC, abstractmethod
from math import inf

from aimd_shared.control.scaling.replica_set import ReplicaSet
from aimd_shared.records import ReplicaRecord
from aimd_shared.scenario import Scenario

_EXIT_S = 1e-6
"""A drained replica stops this long after its last request, so that rounding cannot swap the two."""


class ReplicaSteps(ABC):
    """A subclass connects it to a cluster."""

    def __init__(self, scenario: Scenario) -> None:
        self.rows: list[ReplicaRecord] = []
        self._replicas: ReplicaSet = scenario.replica_set(self.rows.append)
        self._decide_at = 0.0

    @property
    def wakes_on_request(self) -> bool:
        """Whether there is no replica, so that the next request must `wake` it."""
        return self._replicas.wakes_on_request

    def wake(self, now: float) -> bool:
        """A request has come. Returns whether to `step` at once, because it found no replica."""
        if self.wakes_on_request:
            self._decide_at = now
        return self.wakes_on_request

    def step(self, now: float) -> float:
        """Do all that is due. Returns when to come back."""
        replicas = self._replicas
        if replicas.starting:
            self._start_due(now)
        if now >= self._decide_at:
            self._decide(now)
        upcoming = self._decide_at
        if replicas.starting:
            self._start_due(now)
            upcoming = min(upcoming, next(iter(replicas.starting.values()), inf))
        if replicas.draining:
            upcoming = min(upcoming, self._stop_drained(now))
        return upcoming

    def _start_due(self, now: float) -> None:
        for name in [name for name, due in self._replicas.starting.items() if due <= now]:
            self._replicas.on_ready(now, name)
            self._join(now, name)

    def _decide(self, now: float) -> None:
        replicas = self._replicas
        already_draining = len(replicas.draining)
        self._ask_policy(now)
        if len(replicas.draining) > already_draining:
            for name in list(replicas.draining)[already_draining:]:
                self._cordon(now, name)
        self._decide_at = replicas.deadline
        if replicas.wakes_on_request:
            self._decide_at = min(self._decide_at, self._next_known_arrival())

    def _stop_drained(self, now: float) -> float:
        """Returns when to look again at those that still hold requests."""
        upcoming = inf
        for name, stop_at in list(self._replicas.draining.items()):
            busy_until = self._next_event_of(now, name)
            if busy_until is not None and now < stop_at:
                upcoming = min(upcoming, stop_at, busy_until + _EXIT_S)
            else:
                self._stop(now, name)
        return upcoming

    @abstractmethod
    def _ask_policy(self, now: float) -> None:
        """Measure the demand, and have the replica set decide."""

    @abstractmethod
    def _next_known_arrival(self) -> float:
        """inf if none is to come, or if clients send the requests and `wake` is called for each."""

    @abstractmethod
    def _next_event_of(self, now: float, name: str) -> float | None:
        """When something next happens on this replica, or None if it holds no request."""

    @abstractmethod
    def _join(self, now: float, name: str) -> None: ...

    @abstractmethod
    def _cordon(self, now: float, name: str) -> None: ...

    @abstractmethod
    def _stop(self, now: float, name: str) -> None:
        """It must also tell the replica set that the replica has gone."""
