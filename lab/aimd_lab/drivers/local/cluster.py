"""A store, a dispatcher and workers, as child processes."""

import asyncio
import contextlib
import fcntl
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Self

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.drivers.local.child import Child, aimd_command, stop_all
from aimd_lab.drivers.local.embedded_store import start_store
from aimd_loadgen.settings import LoadSettings
from aimd_shared.client import Client
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.runtime.settings import Settings
from aimd_shared.store.connection import Store
from aimd_worker.settings import WorkerSettings

_START_S = 60.0
_STOP_S = 2.0


class LocalCluster:
    """Leaving the `with` block stops every process, workers first."""

    def __init__(
        self,
        *,
        prefix: str,
        redis_url: str | None = None,
        data: Path | None = None,
        fsync: str = "everysec",
        echo: Callable[[str], None] | None = None,
    ) -> None:
        self._prefix = prefix
        self._data = data
        self._fsync = fsync
        self._grace_s = WorkerSettings().drain_s + _STOP_S
        self._echo = echo
        self._exit = contextlib.ExitStack()
        self._backbone: list[Child] = []
        self._others: list[Child] = []
        self.redis_url = redis_url or ""
        self.workers: dict[str, Child] = {}

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as self._exit:
            if not self.redis_url:
                server, self.redis_url = start_store(self._data_folder(), self._fsync)
                self._keep(server)
            self._exit = self._exit.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def delete_keys_at_exit(self) -> None:
        """For a Redis that is not ours. Call it before any service starts."""
        self._exit.callback(lambda: asyncio.run(_delete_keys(Store(self.redis_url, self._prefix))))

    def start_dispatcher(self, settings: DispatcherSettings) -> None:
        settings = replace(settings, redis=self.redis_url, prefix=self._prefix, wait_for_redis_s=0.0)
        self.dispatcher = self._start("the dispatcher", "dispatcher", settings)
        self._keep(self.dispatcher)
        while (event := self.dispatcher.next_event(0.05)) is None:
            self.dispatcher.check()
        self.url: str = event["listening"].replace("0.0.0.0", "127.0.0.1")
        self.client = self._exit.enter_context(Client(self.url, token=settings.token))
        self._exit.callback(lambda: stop_all(self._others, self._grace_s))

    def spawn_worker(self, settings: WorkerSettings) -> Child:
        """A worker that the cluster will stop, but that is not yet one of `workers`."""
        self._grace_s = settings.drain_s + _STOP_S
        settings = replace(settings, redis=self.redis_url, prefix=self._prefix)
        child = self._start(f"worker {settings.name}", "worker", settings)
        self._others = [other for other in self._others if other.running] + [child]
        return child

    def spawn_generator(self, settings: LoadSettings) -> Child:
        self._others.append(self._start("the load generator", "load", replace(settings, url=self.url)))
        return self._others[-1]

    def wait_for_workers(self, interrupted: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_S + len(self.workers)
        while not interrupted():
            self.check()
            state = self.client.state()
            if state["admitting"] and self.workers.keys() <= {worker["name"] for worker in state["workers"]}:
                return
            if time.monotonic() > deadline:
                raise AimdError(
                    f"only {len(state['workers'])} of {len(self.workers)} workers started in time"
                )
            time.sleep(0.1)

    def check_backbone(self) -> None:
        for child in self._backbone:
            child.check()

    def check(self) -> None:
        self.check_backbone()
        for child in self.workers.values():
            child.check()

    def _start(self, name: str, command: str, settings: Settings) -> Child:
        flags, variables = settings.as_command()
        return Child(name, aimd_command(command, flags), variables, echo=self._echo)

    def _keep(self, child: Child) -> None:
        self._backbone.append(child)
        self._exit.callback(stop_all, [child])

    def _data_folder(self) -> Path:
        if self._data is None:
            return Path(self._exit.enter_context(tempfile.TemporaryDirectory(prefix="aimd-")))
        self._data.mkdir(parents=True, exist_ok=True)
        lock = self._exit.enter_context((self._data / "lock").open("w"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SettingError(f"another cluster is using {self._data}; give another --data") from None
        return self._data


async def _delete_keys(store: Store) -> None:
    with contextlib.suppress(AimdError):
        cursor = None
        while cursor != "0":
            cursor, keys = await store.command(
                "SCAN", cursor or 0, "MATCH", f"{store.prefix}:*", "COUNT", 1000
            )
            if keys:
                await store.command("UNLINK", *keys)
    await store.close()
