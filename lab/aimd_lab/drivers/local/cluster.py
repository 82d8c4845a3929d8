"""A store, a dispatcher and workers, as child processes."""

import asyncio
import contextlib
import fcntl
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Self

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.drivers.interruption import Interruption
from aimd_lab.drivers.local.child import Child, aimd_command, stop_all
from aimd_lab.drivers.local.embedded_store import start_store
from aimd_loadgen.settings import LoadSettings
from aimd_shared.client import Client
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.runtime import janitor, open_files
from aimd_shared.runtime.settings import Settings
from aimd_shared.store.connection import Store
from aimd_worker.settings import WorkerSettings

_START_S = 60.0
_STOP_S = 2.0
_FIRST_NOTICE_S, _NOTICE_GAP_S = 10.0, 30.0


class _WaitNotice:
    """Says now and then what a slow start is waiting for."""

    def __init__(self, say: Callable[[str], None] | None) -> None:
        self._say = say
        self._began = time.monotonic()
        self._notice_s = _FIRST_NOTICE_S

    def explain(self, reason: str) -> None:
        if self._say and (waited_s := time.monotonic() - self._began) >= self._notice_s:
            self._notice_s = waited_s + _NOTICE_GAP_S
            self._say(f"After {waited_s:.0f} s, still waiting for {reason}. Ctrl-C gives up.")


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
        say: Callable[[str], None] | None = None,
        interruption: Interruption | None = None,
    ) -> None:
        """`echo` gets the services' output, and `say` the cluster's own messages."""
        self._say = say
        self._interruption = interruption or Interruption()
        self._loaded: set[Child] = set()
        self._prefix = prefix
        self._data = data
        self._fsync = fsync
        self._grace_s = WorkerSettings().drain_s + _STOP_S
        self._echo = echo
        self._exit = contextlib.ExitStack()
        self._essential: list[Child] = []
        """The store and the dispatcher: nothing works without them."""
        self._others: list[Child] = []
        self.redis_url = redis_url or ""
        self.workers: dict[str, Child] = {}

    def __enter__(self) -> Self:
        open_files.raise_limit()
        with contextlib.ExitStack() as self._exit:
            if not self.redis_url:
                server, self.redis_url = start_store(self._data_folder(), self._fsync)
                self._add_essential(server)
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
        self._add_essential(self.dispatcher)
        wait = _WaitNotice(self._say)
        while (event := self.dispatcher.next_event(0.05)) is None:
            self.dispatcher.check()
            if self._interruption():
                raise KeyboardInterrupt
            wait.explain(f"the dispatcher to load the policy {settings.admission}")
        self.url: str = event["listening"].replace("0.0.0.0", "127.0.0.1")
        self.client = self._exit.enter_context(Client(self.url, token=settings.token))
        self._exit.callback(
            lambda: stop_all(self._others, self._grace_s, lambda: self._interruption.repeated)
        )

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
        """A handler or a policy may take any time to import. The time limit counts from when all have."""
        wait, loaded_at = _WaitNotice(self._say), time.monotonic()
        while not interrupted():
            self.check()
            self._loaded |= {child for child in self.workers.values() if child.next_event(0)}
            if loading := len(set(self.workers.values()) - self._loaded):
                loaded_at = time.monotonic()
                wait.explain(f"{loading} of {len(self.workers)} workers to import their handler or policy")
            state = self.client.state()
            if state["admitting"] and self.workers.keys() <= {worker["name"] for worker in state["workers"]}:
                return
            if time.monotonic() > loaded_at + _START_S + len(self.workers):
                raise AimdError(
                    f"only {len(state['workers'])} of {len(self.workers)} workers started in time"
                )
            time.sleep(0.1)

    def check_essential(self) -> None:
        for child in self._essential:
            child.check()

    def check(self) -> None:
        self.check_essential()
        for child in self.workers.values():
            child.check()

    def _start(self, name: str, command: str, settings: Settings) -> Child:
        flags, variables = settings.as_command()
        return Child(name, aimd_command(command, flags), variables, echo=self._echo)

    def _add_essential(self, child: Child) -> None:
        self._essential.append(child)
        self._exit.callback(stop_all, [child])

    def _data_folder(self) -> Path:
        if self._data is None:
            return self._exit.enter_context(janitor.temporary_folder())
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
