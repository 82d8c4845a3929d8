"""Starts replicas of the three services."""

import contextlib
import os
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import httpx
from reliability.rig import wait_until

from aimd_lab.drivers.local.embedded_store import free_port

FOLDER = Path(__file__).parent
CPU_LIMIT = 0.35
"""Three replicas at this limit leave k6 most of a core on a machine with two."""


class Replica(NamedTuple):
    url: str
    cpu_flags: tuple[str, str]
    """How `aimd profile` is told where to read its CPU."""


@contextlib.contextmanager
def _process(*arguments: object, **variables: str) -> Iterator[int]:
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, cwd=FOLDER, env=os.environ | variables) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def _sync_pool(stack: contextlib.ExitStack, port: int, database: int) -> tuple[str, str]:
    flags = ("--workers=4", f"--bind=127.0.0.1:{port}", "--log-level=error")
    process = _process("-m", "gunicorn", *flags, "shop:app", DATABASE_PORT=str(database))
    return "--pid", str(stack.enter_context(process))


def _async_pool(stack: contextlib.ExitStack, port: int, database: int) -> tuple[str, str]:
    flags = (f"--port={port}", "--log-level=error")
    process = _process("-m", "uvicorn", *flags, "gateway:app", DATABASE_PORT=str(database))
    return "--pid", str(stack.enter_context(process))


def _cpu_limited(stack: contextlib.ExitStack, port: int, _database: int) -> tuple[str, str]:
    image = os.environ.get("AIMD_PYTHON_IMAGE", "python:{}.{}-slim".format(*sys.version_info))
    command = ["docker", "run", "--detach", "--network=host", f"--cpus={CPU_LIMIT}", "--workdir=/app"]
    command += [f"--volume={FOLDER}:/app:ro", f"--volume={sysconfig.get_path('purelib')}:/packages:ro"]
    command += ["--env=PYTHONPATH=/packages", image, "python", "-m", "gunicorn", "--workers=1"]
    command += [f"--bind=127.0.0.1:{port}", "highlighter:app"]
    container = subprocess.check_output(command, text=True).strip()
    stack.callback(subprocess.run, ["docker", "rm", "--force", container], stdout=subprocess.DEVNULL)
    return "--container", container


SERVICES: dict[str, Callable[[contextlib.ExitStack, int, int], tuple[str, str]]] = {
    "sync": _sync_pool,
    "async": _async_pool,
    "cpu": _cpu_limited,
}


@contextlib.contextmanager
def running(service: str, count: int) -> Iterator[list[Replica]]:
    with contextlib.ExitStack() as stack:
        database = free_port()
        stack.enter_context(_process("database.py", database))
        _warm_up(f"http://127.0.0.1:{database}/query")
        ports = [free_port() for _ in range(count)]
        replicas = [Replica(f"http://127.0.0.1:{p}/", SERVICES[service](stack, p, database)) for p in ports]
        for replica in replicas:
            _warm_up(replica.url)
        yield replicas


def _warm_up(url: str) -> None:
    def answers() -> bool:
        with contextlib.suppress(httpx.TransportError):
            return all(http.get(url).is_success for _ in range(20))
        return False

    with httpx.Client(trust_env=False) as http:
        wait_until(url, answers)
