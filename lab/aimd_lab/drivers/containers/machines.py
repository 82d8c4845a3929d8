"""Replicas as the worker containers of a Compose project."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from aimd_lab.drivers.containers.engine import Project, WorkerContainer
from aimd_lab.drivers.live_scaling import Machines, Worker
from aimd_shared.errors import AimdError

_AT_ONCE = 8
Pending = Future[WorkerContainer]


class Containers(Machines):
    """A stopped container is kept for the next replica. Leaving the `with` block removes those."""

    lead_s = 1.5

    def __init__(self, project: Project) -> None:
        self._project = project
        existing = [worker for worker in project.workers() if worker.scalable]
        if not existing:
            raise AimdError(
                f"project {project.name!r} has no worker container to copy; "
                "use `docker compose up -d --scale worker=1`"
            )
        self._template, self._last_number = existing[0], existing[-1].number
        self._pool = ThreadPoolExecutor(_AT_ONCE)
        running = [worker for worker in existing if worker.running]
        self._replicas = {str(number): _known(worker) for number, worker in enumerate(running, start=1)}
        """The last thing asked of each one's container."""
        self._spare = [_known(worker) for worker in existing if not worker.running]
        self.count = len(running)
        """At the start."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()
        # At zero one stays, stopped, to be copied later.
        for spare in self._spare[not self._replicas :]:
            if not spare.exception():
                self._project.remove(spare.result())

    def prepare(self, replica: str) -> None:
        if stopped := next((spare for spare in self._spare if spare.done()), None):
            self._spare.remove(stopped)
        else:
            self._last_number += 1
        self._replicas[replica] = stopped or self._pool.submit(
            self._project.clone, self._template, self._last_number
        )

    def launch(self, replica: str) -> bool:
        self._replicas[replica] = self._after(self._replicas[replica], self._project.start)
        return True

    def stop(self, replica: str) -> bool:
        if pending := self._replicas.pop(replica, None):
            self._spare.append(self._after(pending, self._project.stop))
        return True

    def identify(self, workers: Sequence[Worker]) -> dict[str, Worker]:
        for spare in filter(Future.done, self._spare):
            spare.result()
        hosts = {pending.result().host: name for name, pending in self._replicas.items() if pending.done()}
        return {hosts[worker["host"]]: worker for worker in workers if worker["host"] in hosts}

    def _after(self, earlier: Pending, action: Callable[[WorkerContainer], None]) -> Pending:
        def run() -> WorkerContainer:
            action(container := earlier.result())
            return container

        return self._pool.submit(run)


def _known(container: WorkerContainer) -> Pending:
    found: Pending = Future()
    found.set_result(container)
    return found
