"""The balancers of a Kubernetes Service: a worker at random for each request, or for each connection."""

from math import inf
from random import Random

from aimd_shared.control.policy import Admission, AdmissionPolicy, WorkerSpec
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.errors import SettingError

MAX_CONNECTIONS = 1_000_000


class RandomAdmission(AdmissionPolicy):
    """Each request goes at once to a worker drawn at random, however busy it is, as with kube-proxy."""

    traits = AdmissionTraits(admits_when_room=True, uses_run_seed=True)

    def __init__(self, seed: int = 1) -> None:
        self.generator = Random(f"balancer {seed}")
        self._random = self.generator.random
        self._ready: list[str] = []
        """The workers that take requests, oldest first."""

    def on_join(self, now: float, worker: WorkerSpec) -> None:
        self._ready.append(worker.name)

    def on_leave(self, now: float, name: str) -> None:
        self.on_limit(now, name, 0.0)

    def on_limit(self, now: float, name: str, limit: float) -> None:
        if not limit and name in self._ready:
            self._ready.remove(name)
        elif limit and name not in self._ready:
            self._ready.append(name)

    def decide(self, now: float, backlog: int) -> Admission:
        if not backlog or not self._ready:
            return Admission()
        return Admission([self._choose(now) for _ in range(backlog)])

    def _choose(self, now: float) -> str:
        return self._ready[int(self._random() * len(self._ready))]


class StickyAdmission(RandomAdmission):
    """Clients keep `connections` open, and send each request on one of them at random.

    A connection goes to a random worker when it is first used, and stays there until that worker goes
    or the connection is `lifetime` seconds old. So a new worker gets nothing until then.
    """

    def __init__(self, connections: int = 100, lifetime: float | None = None, seed: int = 1) -> None:
        super().__init__(seed)
        if not 1 <= connections <= MAX_CONNECTIONS or connections % 1:
            raise SettingError(
                f"connections must be a whole number from 1 to {MAX_CONNECTIONS:,}, got {connections}"
            )
        if lifetime is not None and not lifetime > 0:
            raise SettingError(f"lifetime must be above 0, got {lifetime}")
        self.connections = int(connections)
        self.lifetime_s = inf if lifetime is None else lifetime
        self._open: dict[int, tuple[str, float]] = {}
        """Each open connection's worker, and the time at which it closes."""

    def on_limit(self, now: float, name: str, limit: float) -> None:
        super().on_limit(now, name, limit)
        if not limit:
            self._open = {number: link for number, link in self._open.items() if link[0] != name}

    def _choose(self, now: float) -> str:
        number = int(self._random() * self.connections)
        link = self._open.get(number)
        if link is None or link[1] <= now:
            link = self._open[number] = super()._choose(now), now + self.lifetime_s
        return link[0]
