"""Workers as child processes of this one, as in `aimd run` and inside `aimd up`."""

from collections.abc import Callable, Collection
from typing import Generic, Protocol, TypeVar

from aimd_lab.clusters.interface import Cluster, ClusterView, WorkerEntry


class WorkerProcess(Protocol):
    def release(self) -> None:
        """Let a worker that was started on hold join the dispatcher."""

    def terminate(self) -> None:
        """Ask it to stop, without waiting."""


Process = TypeVar("Process", bound=WorkerProcess)


class ProcessCluster(Cluster, Generic[Process]):
    """Workers are named by number. None is used twice, since its last holder may still be finishing a job."""

    def __init__(
        self,
        running: dict[str, Process],
        spawn: Callable[[str, bool], Process],
        *,
        last_number: int = 0,
        fixed: Collection[str] = (),
    ) -> None:
        """`running` is kept up to date. `spawn` takes a name, and whether to start the worker on hold."""
        self._running = running
        self._spawn = spawn
        self._last_number = last_number
        self._fixed = fixed
        self._on_hold: dict[str, Process] = {}

    def observe(self) -> ClusterView:
        replicas = [name for name in self._running if name not in self._fixed]
        return ClusterView(len(replicas), replicas, [name for name in self._running if name in self._fixed])

    def set_count(self, count: int, remove: Collection[str] = ()) -> None:
        replicas = self.observe().replicas
        kept = [name for name in replicas if name not in remove][:count]
        for name in set(replicas) - set(kept):
            self._running.pop(name).terminate()
        for _ in range(count - len(kept)):
            self._start_one()

    def prepare(self, count: int) -> None:
        """Python takes a second to start. A worker on hold has done that, and so can join on time."""
        while len(self._on_hold) > count:
            self._on_hold.popitem()[1].terminate()
        while len(self._on_hold) < count:
            name = self._next_name()
            self._on_hold[name] = self._spawn(name, True)

    def replica_of(self, worker: WorkerEntry) -> str:
        return str(worker["name"])

    def _start_one(self) -> None:
        if self._on_hold:
            name = next(iter(self._on_hold))
            self._running[name] = self._on_hold.pop(name)
            self._running[name].release()
        else:
            name = self._next_name()
            self._running[name] = self._spawn(name, False)

    def _next_name(self) -> str:
        self._last_number += 1
        return str(self._last_number)
