"""Workers that take from one shared queue, as the consumers of a message broker do."""

from dataclasses import replace

from aimd_shared.control.admission.ranking import Ranking
from aimd_shared.control.policy import Admission, AdmissionPolicy, WorkerSpec
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.errors import SettingError

DEFAULT_PREFETCH = 2
"""One request in service and one waiting, so that a live worker is not idle while it fetches the next."""


class PullAdmission(AdmissionPolicy):
    """Requests wait in the batch queue until some worker holds fewer than `prefetch`."""

    traits = AdmissionTraits(admits_when_room=True, prefetch=DEFAULT_PREFETCH)
    watches_queues = True

    def __init__(self, prefetch: int = DEFAULT_PREFETCH) -> None:
        if not 1 <= prefetch <= 1e6 or prefetch % 1:
            raise SettingError(f"prefetch must be a whole number from 1 to 1,000,000, got {prefetch}")
        self._prefetch = prefetch
        self.traits = replace(self.traits, prefetch=int(prefetch))
        self._lengths: dict[str, int] = {}
        self._stopped: set[str] = set()
        self._with_room = Ranking()

    def on_join(self, now: float, worker: WorkerSpec) -> None:
        self._set(worker.name, 0)

    def on_leave(self, now: float, name: str) -> None:
        del self._lengths[name]
        self._stopped.discard(name)
        self._with_room.discard(name)

    def on_limit(self, now: float, name: str, limit: float) -> None:
        (self._stopped.discard if limit else self._stopped.add)(name)
        self._set(name, self._lengths[name])

    def on_queue_length(self, name: str, length: int) -> None:
        if self._lengths.get(name, length) != length:
            self._set(name, length)

    def decide(self, now: float, backlog: int) -> Admission:
        workers: list[str] = []
        while len(workers) < backlog and (name := self._with_room.lowest()) is not None:
            workers.append(name)
            self._set(name, self._lengths[name] + 1)
        return Admission(workers)

    def _set(self, name: str, length: int) -> None:
        self._lengths[name] = length
        if length < self._prefetch and name not in self._stopped:
            self._with_room.put(name, length)
        else:
            self._with_room.discard(name)
