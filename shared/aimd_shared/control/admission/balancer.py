"""The base of the load balancers, which admit each request at once and only choose its worker."""

from abc import abstractmethod
from math import inf

from aimd_shared.control.admission.ranking import Ranking
from aimd_shared.control.policy import Admission, AdmissionPolicy, WorkerSpec
from aimd_shared.control.traits import AdmissionTraits

FULL_AFTER_S = 1.0
"""A worker with a limit is full when it holds this many seconds of work at that limit."""


class Balancer(AdmissionPolicy):
    """A subclass chooses among the workers that have room.

    When all are full, a request goes to the one with the fewest seconds of work. Holding it back
    instead would hide the demand from the workers' allocation policies.
    """

    traits = AdmissionTraits(admits_when_room=True)
    chooses_by_length = True

    def __init__(self) -> None:
        self.watches_queues = self.chooses_by_length
        self._limits: dict[str, float] = {}
        self._limited: set[str] = set()
        self._lengths: dict[str, int] = {}
        self._full = Ranking()

    @abstractmethod
    def _offer(self, name: str, length: int) -> None:
        """Make the worker a candidate for `_choose`, or update its queue length if it is one already."""

    @abstractmethod
    def _withdraw(self, name: str) -> None:
        """Stop choosing the worker, which is full, hung or gone. This may be called more than once."""

    @abstractmethod
    def _choose(self) -> str | None:
        """One of the candidates, or None if there are none."""

    def on_join(self, now: float, worker: WorkerSpec) -> None:
        self._lengths[worker.name] = 0
        self.on_limit(now, worker.name, worker.rate_limit)

    def on_leave(self, now: float, name: str) -> None:
        self.on_limit(now, name, 0.0)
        del self._limits[name], self._lengths[name]

    def on_limit(self, now: float, name: str, limit: float) -> None:
        self._limits[name] = limit
        if 0 < limit < inf:
            self._limited.add(name)
        else:
            self._limited.discard(name)
        self.watches_queues = self.chooses_by_length or bool(self._limited)
        self._full.discard(name)
        self._place(name)

    def on_queue_length(self, name: str, length: int) -> None:
        if self._lengths.get(name, length) != length:
            self._lengths[name] = length
            self._place(name)

    def decide(self, now: float, backlog: int) -> Admission:
        workers = []
        for _ in range(backlog):
            name = self._choose() or self._full.lowest()
            if name is None:
                break
            workers.append(name)
            if self.watches_queues:
                # Count it now. Lengths are reported only after a batch, which would all go to one worker.
                self._lengths[name] += 1
                self._place(name)
        return Admission(workers)

    def _place(self, name: str) -> None:
        length, limit = self._lengths[name], self._limits[name]
        if length < limit * FULL_AFTER_S:
            self._full.discard(name)
            self._offer(name, length)
            return
        self._withdraw(name)
        if limit:
            self._full.put(name, length / limit)
