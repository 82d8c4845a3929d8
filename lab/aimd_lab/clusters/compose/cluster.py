"""The cluster backend for Compose. A new replica is a copy of one of the project's worker containers."""

from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Literal, NamedTuple

from aimd_lab.clusters.compose.engine import NO_QUOTA, Project, WorkerContainer
from aimd_lab.clusters.interface import Cluster, ClusterError, ClusterView

PERIOD_US = 50_000
"""The period of a CPU quota. Each update refills the quota, so a long period would give CPU away.
A shorter one would raise the least limit, since the kernel's least quota is 1 ms a period."""
_CALLS_AT_ONCE = 8
_Action = Literal["create", "start", "stop"]


class _Call(NamedTuple):
    """The latest thing that was asked of a container."""

    action: _Action
    container: Future[WorkerContainer]


class ComposeCluster(Cluster):
    """The engine is called in the background. A stopped container is kept for reuse until `close`."""

    expected_start_s = 1.5

    def __init__(self, project: Project) -> None:
        self._project = project
        self._pool = ThreadPoolExecutor(_CALLS_AT_ONCE)
        self._listed: list[WorkerContainer] = []
        self._containers: dict[int, WorkerContainer] = {}
        """The scalable ones among those listed, by Compose's number."""
        self._calls: dict[int, _Call] = {}
        """By the same number, those that had not ended when the containers were listed."""
        self._changed = False

    def observe(self) -> ClusterView:
        self._list()
        running = self._running()
        return ClusterView(
            len(running),
            [self._containers[number].host for number in running if number in self._containers],
            [worker.host for worker in self._listed if worker.running and not worker.scalable],
        )

    def set_count(self, count: int, remove: Collection[str] = ()) -> None:
        self._list()
        running = self._running()
        removed = {number for number, worker in self._containers.items() if worker.host in remove}
        kept = [number for number in running if number not in removed][:count]
        for number in self._spares(count - len(kept)):
            self._call(number, "start", self._project.start)
        for number in set(running) - set(kept):
            self._call(number, "stop", self._project.stop)
        self._changed = True

    def set_cpu_limit(self, replica: str, cores: float | None) -> None:
        # Only a listed container is ever changed, since the name may have come from the store.
        container = next((worker for worker in self._listed if worker.host == replica), None)
        if container is None:
            raise ClusterError(f"project {self._project.name!r} has no worker container {replica!r}")
        quota_us = NO_QUOTA if cores is None else round(cores * PERIOD_US)
        self._project.set_quota(container, quota_us, PERIOD_US)

    def prepare(self, count: int) -> None:
        self._list()
        self._spares(count)

    def close(self) -> None:
        self._pool.shutdown()
        if not self._changed:
            return
        self._list()
        stopped = [worker for worker in self._containers.values() if not worker.running]
        if len(stopped) == len(self._containers):
            # At zero replicas one container stays, to be copied later.
            stopped = stopped[1:]
        with ThreadPoolExecutor(_CALLS_AT_ONCE) as pool:
            list(pool.map(self._project.remove, stopped))

    def _list(self) -> None:
        for number, call in list(self._calls.items()):
            if call.container.done():
                del self._calls[number]
                call.container.result()
        self._listed = self._project.workers()
        self._containers = {worker.number: worker for worker in self._listed if worker.scalable}

    def _running(self) -> list[int]:
        """The containers that will run once the calls under way have ended."""
        untouched = [n for n, worker in self._containers.items() if worker.running and n not in self._calls]
        return sorted(untouched + [n for n, call in self._calls.items() if call.action == "start"])

    def _spares(self, count: int) -> list[int]:
        """So many containers that are free to be started. Any that are missing are created."""
        spares = [n for n, worker in self._containers.items() if not worker.running and n not in self._calls]
        spares += [n for n, call in self._calls.items() if call.action == "create"]
        while len(spares) < count:
            if not self._containers:
                raise ClusterError(
                    f"project {self._project.name!r} has no worker container to copy; "
                    "use `docker compose up -d --scale worker=1`"
                )
            template = min(self._containers.values(), key=lambda worker: not worker.running)
            number = max([*self._containers, *self._calls]) + 1
            self._calls[number] = _Call("create", self._pool.submit(self._project.clone, template, number))
            self._changed = True
            spares.append(number)
        return spares[:count]

    def _call(self, number: int, action: _Action, method: Callable[[WorkerContainer], None]) -> None:
        earlier, listed = self._calls.get(number), self._containers.get(number)

        def run() -> WorkerContainer:
            container = earlier.container.result() if earlier else listed
            assert container is not None
            method(container)
            return container

        self._calls[number] = _Call(action, self._pool.submit(run))
