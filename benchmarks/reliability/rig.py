"""Local services that can be stopped and started again at the same address."""

import os
import signal
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Self

from aimd_lab.drivers.local.child import Child, aimd_command
from aimd_lab.drivers.local.embedded_store import free_port, store_command
from aimd_shared.client import Client
from aimd_shared.errors import AimdError

PATIENCE_S = 120.0
NARROW_USER = ("narrow", "on", ">secret", "~aimd:*", "&aimd:*", "+@all", "-@admin", "-@dangerous")
_READY = ("Ready to accept connections", "listening on", "joined; metrics at")
_STARTER = ThreadPoolExecutor(1)


def wait_until(what: str, condition: Callable[[], object]) -> float:
    """Returns the seconds that it took."""
    began = time.monotonic()
    while not condition():
        if time.monotonic() > began + PATIENCE_S:
            raise AimdError(f"waited {PATIENCE_S:g} s for {what}")
        time.sleep(0.05)
    return time.monotonic() - began


def _command(service: str, flags: dict[str, object]) -> list[str]:
    return aimd_command(service, [("--" + key.replace("_", "-"), value) for key, value in flags.items()])


class Service:
    def __init__(self, name: str, command: Sequence[str], log: Path, env: Mapping[str, str]) -> None:
        self.name, self.command, self.env = name, command, env
        self._log = log
        self.start()

    def start(self) -> None:
        self.ready = False
        env = {"PYTHONPATH": str(Path(__file__).parent), "EXECUTIONS": str(self._log.with_name("executions"))}
        env |= self.env
        # A child dies with the thread that started it.
        self.child = _STARTER.submit(Child, self.name, self.command, env, echo=self._write).result()

    def signal(self, number: signal.Signals) -> None:
        self.child.process.send_signal(number)

    def reap(self) -> None:
        self.child.finish(time.monotonic() + 15)
        if "LD_PRELOAD" in self.env:
            # libfaketime removes these only on a clean exit.
            for name in ("faketime_shm_", "sem.faketime_sem_"):
                Path(f"/dev/shm/{name}{self.child.process.pid}").unlink(missing_ok=True)

    def _write(self, line: str) -> None:
        self.ready |= any(words in line for words in _READY)
        _append(self._log, f"{self.name}: {line}")


def _append(log: Path, line: str) -> None:
    with log.open("a") as file:
        print(f"{datetime.now():%H:%M:%S.%f}"[:-3], line, file=file)


class Rig:
    """A store, and whatever is started beside it. Keyword arguments become flags."""

    def __init__(
        self,
        fsync: str,
        store_settings: Sequence[str] = (),
        inside: Sequence[str] = (),
        store_env: Mapping[str, str] | None = None,
    ) -> None:
        """`inside` is a command that runs the rest of its arguments, here the store, on another host."""
        self._temporary = tempfile.TemporaryDirectory(prefix="aimd-")
        self.folder = Path(self._temporary.name)
        self.redis_port = free_port()
        self.redis_url = f"redis://127.0.0.1:{self.redis_port}"
        if inside:
            self.redis_url = f"unix://{self.folder}/redis.sock"
            store_settings = [*store_settings, "--unixsocket", f"{self.folder}/redis.sock"]
        self.services: dict[str, Service] = {}
        self.env = store_env or {}
        """Added to the environment of whatever is started next."""
        self._start("redis", [*inside, *store_command(self.folder, self.redis_port, fsync), *store_settings])
        self.env = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        self.stop()
        if isinstance(error, Exception):
            print(*(self.folder / "log").read_text().splitlines()[-40:], sep="\n")
        self._temporary.cleanup()

    def stop(self) -> None:
        for service in self.services.values():
            service.signal(signal.SIGKILL)
        for service in self.services.values():
            service.reap()

    def note(self, text: str) -> None:
        """Into the log, among the services' own lines."""
        _append(self.folder / "log", f"RIG: {text}")

    def dispatcher(self, name: str, **flags: object) -> str:
        """Returns its URL."""
        port = flags.get("port") or free_port()
        self._start(name, self._with_store("dispatcher", flags | {"port": port}))
        return f"http://127.0.0.1:{port}"

    def worker(self, name: str, inside: Sequence[str] = (), **flags: object) -> None:
        self._start(name, [*inside, *self._with_store("worker", flags | {"name": name})])

    def load(self, **flags: object) -> None:
        self._start("load", _command("load", flags))

    def check(self) -> None:
        """Raise the error of any service that has ended."""
        for service in list(self.services.values()):
            service.child.check()

    def wait_for_workers(self, url: str, count: int) -> None:
        def ready() -> bool:
            self.check()
            return len(client.state()["workers"]) == count

        with Client(url, retry_for=PATIENCE_S) as client:
            wait_until(f"{count} workers", ready)

    def _with_store(self, service: str, flags: dict[str, object]) -> list[str]:
        return _command(service, {"redis": self.redis_url, "wait_for_redis": PATIENCE_S} | flags)

    def _start(self, name: str, command: Sequence[str]) -> None:
        self.services[name] = Service(name, command, self.folder / "log", self.env)


def describe_machine() -> str:
    return f"{os.cpu_count()} cores, load average {os.getloadavg()[1]:.1f} over the last 5 minutes"
