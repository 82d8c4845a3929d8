"""Keeps a local cluster's workers at the wanted number, for `aimd up`."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.clusters.processes import ProcessCluster
from aimd_lab.drivers.interruption import catch_interruption
from aimd_lab.drivers.local.child import ERROR_PREFIX, Child
from aimd_lab.drivers.local.cluster import LocalCluster
from aimd_loadgen.settings import LoadSettings
from aimd_shared.errors import AimdError
from aimd_shared.store.connection import Store
from aimd_worker.settings import WorkerSettings

_RESTART_GAP_S = 1.0
_HIDDEN_AT_START = (
    ERROR_PREFIX,
    " INFO listening on ",
    " INFO leading, ",
    " joined; metrics at ",
    " joined: alpha ",
    " INFO sending; ",
)
"""Lines of the services that `aimd up` replaces with its own error, or with its own "Ready"."""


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
        if started or not any(text in line for text in _HIDDEN_AT_START):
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
        supervisor.workers.set_count(workers)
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
        self._say = say
        self.workers = ProcessCluster(
            cluster.workers, lambda name, held: cluster.spawn_worker(replace(worker, name=name, hold=held))
        )
        self._generator: tuple[Child, LoadSettings] | None = None

    def start_generator(self, load: LoadSettings, interrupted: Callable[[], bool]) -> None:
        child = self._cluster.spawn_generator(load)
        self._generator = child, load
        while not interrupted() and child.next_event(0.05) is None:
            child.check()

    def run(self, interrupted: Callable[[], bool]) -> None:
        cluster = self._cluster
        restart_at = 0.0
        while not interrupted():
            if event := cluster.dispatcher.next_event(0.25):
                self._scale(event["scale"], event.get("remove", []))
            cluster.check_essential()
            if time.monotonic() >= restart_at:
                restart_at = time.monotonic() + _RESTART_GAP_S
                self._replace_dead()

    def _scale(self, count: int, remove: list[str]) -> None:
        """Workers that have yet to join are the first to go, since whoever asks cannot know their names."""
        staying = [name for name in self._cluster.workers if name not in remove]
        if len(staying) > count:
            with contextlib.suppress(AimdError):
                joined = {worker["name"] for worker in self._cluster.client.state()["workers"]}
                remove = remove + sorted(staying, key=lambda name: name not in joined)[count:]
        self.workers.set_count(count, remove)

    def _replace_dead(self) -> None:
        workers = self._cluster.workers
        wanted = len(workers)
        for name in [name for name, child in workers.items() if not child.running]:
            self._say(f"{workers.pop(name).failure()}; starting another")
        self.workers.set_count(wanted)
        if self._generator is not None:
            child, load = self._generator
            # Discard its reports of refused requests, which would otherwise pile up in memory.
            while child.next_event(0):
                pass
            if not child.running:
                self._say(f"{child.failure()}; starting another")
                self._generator = self._cluster.spawn_generator(load), load
