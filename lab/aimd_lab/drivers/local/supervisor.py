"""Keeps a local cluster's workers at the wanted number, for `aimd up`."""

import contextlib
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.drivers.interruption import catch_interruption
from aimd_lab.drivers.local.child import ERROR_PREFIX
from aimd_lab.drivers.local.cluster import LocalCluster
from aimd_shared.store.connection import Store
from aimd_worker.settings import WorkerSettings

_RESTART_GAP_S = 1.0
_SAID_BY_US = (
    ERROR_PREFIX,
    " INFO listening on ",
    " INFO leading, ",
    " joined; metrics at ",
    " joined: alpha ",
)
"""While starting, a service's error is raised as our own, and its greeting gives way to ours."""


def keep_running(
    workers: int,
    worker: WorkerSettings,
    dispatcher: DispatcherSettings,
    *,
    redis_url: str | None,
    data: Path | None,
    fsync: str,
) -> None:
    """Start a cluster and supervise it until interrupted."""
    started = False

    def echo(line: str) -> None:
        if started or not any(text in line for text in _SAID_BY_US):
            # One write, so that the lines of two services do not mix. A full disk must not stop the cluster.
            with contextlib.suppress(OSError):
                print(f"{line}\n", end="", flush=True)

    with (
        catch_interruption() as interrupted,
        LocalCluster(
            prefix=dispatcher.prefix,
            redis_url=redis_url,
            data=data,
            fsync=fsync,
            echo=echo,
            say=echo,
            interruption=interrupted,
        ) as cluster,
    ):
        cluster.start_dispatcher(replace(dispatcher, supervised=True))
        supervisor = _Supervisor(cluster, worker, echo)
        supervisor.scale(workers)
        cluster.wait_for_workers(interrupted)
        if interrupted():
            return
        started = True
        echo(f"Ready, with {workers} workers. Jobs and the live page: {cluster.url}")
        echo(f"Store: {Store(cluster.redis_url).address}")
        if redis_url is None and data is None:
            echo("Jobs are kept only until you stop it with Ctrl-C. To keep them, give --data DIR.")
        supervisor.run(interrupted)


class _Supervisor:
    def __init__(self, cluster: LocalCluster, worker: WorkerSettings, say: Callable[[str], None]) -> None:
        self._cluster = cluster
        self._worker = worker
        self._say = say
        self._started = 0

    def scale(self, count: int) -> None:
        workers = self._cluster.workers
        while len(workers) > count:
            workers.popitem()[1].process.send_signal(signal.SIGTERM)
        while len(workers) < count:
            # A name is never used again, since its last holder may still be finishing a job.
            self._started += 1
            name = str(self._started)
            workers[name] = self._cluster.spawn_worker(replace(self._worker, name=name))

    def run(self, interrupted: Callable[[], bool]) -> None:
        cluster = self._cluster
        restart_at = 0.0
        while not interrupted():
            if event := cluster.dispatcher.next_event(0.25):
                self.scale(event["scale"])
            cluster.check_backbone()
            if time.monotonic() >= restart_at:
                restart_at = time.monotonic() + _RESTART_GAP_S
                self._replace_dead()

    def _replace_dead(self) -> None:
        workers = self._cluster.workers
        wanted = len(workers)
        for name in [name for name, child in workers.items() if not child.running]:
            self._say(f"{workers.pop(name).failure()}; starting another")
        self.scale(wanted)
