"""Keeps a local cluster's workers at the wanted number, for `aimd up`."""

import contextlib
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.drivers.interruption import catch_interruption
from aimd_lab.drivers.local.child import ERROR_PREFIX, Child
from aimd_lab.drivers.local.cluster import LocalCluster
from aimd_loadgen.settings import LoadSettings
from aimd_shared.store.connection import Store
from aimd_worker.settings import WorkerSettings

_RESTART_GAP_S = 1.0
_SAID_BY_US = (
    ERROR_PREFIX,
    " INFO listening on ",
    " INFO leading, ",
    " joined; metrics at ",
    " joined: alpha ",
    " INFO sending; ",
)
"""While starting, a service's error is raised as our own, and its greeting gives way to ours."""


def keep_running(
    workers: int,
    worker: WorkerSettings,
    dispatcher: DispatcherSettings,
    load: LoadSettings | None,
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
        if load is not None and not interrupted():
            supervisor.start_generator(load, interrupted)
        if interrupted():
            return
        started = True
        echo(f"Ready, with {workers} workers. Jobs and the live page: {cluster.url}")
        if load is not None:
            echo(f"A generator sends {load.rate:g} requests a second.")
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
        self._generator: tuple[Child, LoadSettings] | None = None

    def start_generator(self, load: LoadSettings, interrupted: Callable[[], bool]) -> None:
        child = self._cluster.spawn_generator(load)
        self._generator = child, load
        while not interrupted() and child.next_event(0.05) is None:
            child.check()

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
        if self._generator is not None:
            child, load = self._generator
            # It tells of each refused request, and nobody here needs to know.
            while child.next_event(0):
                pass
            if not child.running:
                self._say(f"{child.failure()}; starting another")
                self._generator = self._cluster.spawn_generator(load), load
