"""The client's HTTP connections. Two callers on one socket would read each other's answers."""

import asyncio
import contextlib
import os
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from typing import Any, TypeVar

import httpx

from aimd_shared.errors import SettingError
from aimd_shared.runtime.proxies import proxy_for
from aimd_shared.runtime.urls import MAX_CONNECTION_AGE_S

Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)


def _is_too_old(opened_at: float) -> bool:
    return time.monotonic() - opened_at > MAX_CONNECTION_AGE_S


class LoopPool:
    """One event loop's connections.

    Callers wait on our semaphores, since httpx's own pool becomes slow with many waiters and times them out.
    """

    def __init__(self, open_client: Callable[[], httpx.AsyncClient]) -> None:
        self._open_client = open_client
        self._http, self._opened_at = open_client(), time.monotonic()
        self._borrowers = Counter({self._http: 0})
        """For the present client, and for older ones that still have requests under way."""
        # Long polls have slots of their own, so that they cannot hold up a submission.
        self.quick_slots, self.poll_slots = asyncio.Semaphore(8), asyncio.Semaphore(32)

    @contextlib.asynccontextmanager
    async def borrow(self) -> AsyncIterator[httpx.AsyncClient]:
        if _is_too_old(self._opened_at):
            self._http, self._opened_at = self._open_client(), time.monotonic()
        http = self._http
        self._borrowers[http] += 1
        try:
            yield http
        finally:
            self._borrowers[http] -= 1
            if len(self._borrowers) > 1:
                await self._close_unused()

    async def close(self) -> None:
        while self._borrowers:
            await self._borrowers.popitem()[0].aclose()

    async def _close_unused(self) -> None:
        unused = [http for http, count in self._borrowers.items() if not count and http is not self._http]
        for http in unused:
            del self._borrowers[http]
        for http in unused:
            await http.aclose()


class HttpPools:
    """Gives each process, running thread and event loop its own connections. A pickled copy has none."""

    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        self._url, self._headers = url, headers
        self.proxy = proxy_for(url)
        self._tls = httpx.create_ssl_context()
        # A forked child leaves its parent's entries alone, since closing them could disturb the parent.
        self._idle = {os.getpid(): [(self._open(httpx.Client), time.monotonic())]}
        self._by_loop: dict[tuple[int, asyncio.AbstractEventLoop], LoopPool] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._url, self._headers)

    @contextlib.contextmanager
    def borrow(self) -> Iterator[httpx.Client]:
        idle = self._idle.setdefault(os.getpid(), [])
        try:
            http, opened_at = idle.pop()
        except IndexError:
            http, opened_at = self._open(httpx.Client), time.monotonic()
        if _is_too_old(opened_at):
            http.close()
            http, opened_at = self._open(httpx.Client), time.monotonic()
        try:
            yield http
        finally:
            idle.append((http, opened_at))

    def close(self) -> None:
        idle = self._idle.get(os.getpid(), [])
        with contextlib.suppress(IndexError):
            while True:
                idle.pop()[0].close()

    def for_running_loop(self) -> LoopPool:
        key = os.getpid(), asyncio.get_running_loop()
        if key not in self._by_loop:
            for pid, loop in list(self._by_loop):
                if pid == os.getpid() and loop.is_closed():
                    self._by_loop.pop((pid, loop), None)
            self._by_loop[key] = LoopPool(lambda: self._open(httpx.AsyncClient))
        return self._by_loop[key]

    async def close_for_running_loop(self) -> None:
        if pool := self._by_loop.pop((os.getpid(), asyncio.get_running_loop()), None):
            await pool.close()

    def _open(self, kind: type[Http]) -> Http:
        try:
            proxy = httpx.Proxy(self.proxy) if self.proxy else None
        except (ValueError, httpx.InvalidURL):
            # The library's message may quote the password.
            raise SettingError(
                "the proxy in HTTP_PROXY, HTTPS_PROXY or ALL_PROXY is not a proxy's URL"
            ) from None
        try:
            return kind(
                base_url=self._url, headers=self._headers, proxy=proxy, verify=self._tls, trust_env=False
            )
        except ImportError:
            raise SettingError(
                "a SOCKS proxy needs `pip install 'httpx[socks]'`; or list the dispatcher in NO_PROXY"
            ) from None
