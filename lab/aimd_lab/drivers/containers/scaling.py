"""Sets the number of workers of a running cluster, and waits until it has them."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import urlsplit

from aimd_lab.drivers.containers import engine
from aimd_lab.drivers.containers.engine import Project, WorkerContainer
from aimd_shared.client import Client
from aimd_shared.errors import AimdError, SettingError

_POLL_S = 0.2
_AT_ONCE = 8
Workers = list[dict[str, Any]]


def scale(url: str, token: str | None, count: int, project_name: str | None, wait_s: float) -> int:
    """Returns the size of the cluster, which includes any workers that were started some other way."""
    with Client(url, token=token, retry_for=0) as probe:
        state = probe.state()
    with Client(url, token=token) as client:
        if state["supervised"]:
            client.request("PUT", "/scale", {"workers": count})
            return _wait(client, count, wait_s, lambda workers: len(workers) == count)
        project = find_project(url, project_name)
        before = {worker.host for worker in project.workers() if worker.scalable}
        wanted = {worker.host for worker in resize(project, count)}
        ours = before | wanted
        return _wait(client, count, wait_s, lambda workers: {w["host"] for w in workers} & ours == wanted)


def resize(project: Project, count: int) -> list[WorkerContainer]:
    """Returns the containers that now run."""
    existing = sorted((w for w in project.workers() if w.scalable), key=lambda worker: not worker.running)
    if count and not existing:
        raise AimdError(
            f"project {project.name!r} has no worker container to copy; "
            f"use `docker compose up -d --scale worker={count}`"
        )
    kept, surplus = existing[:count], existing[count:]
    first = max((worker.number for worker in existing), default=0) + 1
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        numbers = range(first, first + count - len(kept))
        kept += pool.map(lambda number: project.clone(existing[0], number), numbers)
        list(pool.map(project.start, [worker for worker in kept if not worker.running]))
        list(pool.map(project.stop, surplus))
        # At zero one stays, stopped, to be copied later.
        list(pool.map(project.remove, surplus if kept else surplus[1:]))
    return kept


def find_project(url: str, name: str | None) -> Project:
    address = urlsplit(url)
    if name is None and address.hostname not in engine.LOOPBACK:
        raise SettingError("--url is not on this machine, so name its Compose project with --project")
    api = engine.connect()
    name = name or engine.project_publishing(api, address.port or 80)
    if name is None:
        raise AimdError(
            f"the dispatcher on port {address.port or 80} belongs to neither `aimd up` nor a Compose "
            "project; scale its workers with whatever started them, or give --project"
        )
    return Project(api, name)


def _wait(client: Client, count: int, wait_s: float, reached: Callable[[Workers], bool]) -> int:
    deadline = time.monotonic() + wait_s
    while not reached(workers := client.state()["workers"]):
        if time.monotonic() > deadline:
            raise AimdError(
                f"asked for {count} workers, but the dispatcher has {len(workers)} after {wait_s:g} s; "
                "see the workers' logs, or give a longer --wait"
            )
        time.sleep(_POLL_S)
    return len(workers)
