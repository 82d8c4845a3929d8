"""The client's HTTP connections. Two callers on one socket would read each other's answers."""

import asyncio
import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import httpx

from aimd_shared.errors import SettingError
from aimd_shared.runtime.proxies import proxy_for

Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)


class LoopPool:
    """One event loop's connections.

    Callers wait on our semaphores, since httpx's own pool becomes slow with many waiters and times them out.
    """

    def __init__(self, http: httpx.AsyncClient) -> None:
        self.http = http
        # Long polls have slots of their own, so that they cannot hold up a submission.
        self.quick_slots, self.poll_slots = asyncio.Semaphore(8), asyncio.Semaphore(32)


class HttpPools:
    """Gives each process, running thread and event loop its own connections. A pickled copy has none."""

    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        self._url, self._headers = url, headers
        self.proxy = proxy_for(url)
        self._tls = httpx.create_ssl_context()
        # A forked child leaves its parent's entries alone, since closing them could disturb the parent.
        self._idle = {os.getpid(): [self._open(httpx.Client)]}
        self._by_loop: dict[tuple[int, asyncio.AbstractEventLoop], LoopPool] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._url, self._headers)

    @contextlib.contextmanager
    def borrow(self) -> Iterator[httpx.Client]:
        idle = self._idle.setdefault(os.getpid(), [])
        try:
            http = idle.pop()
        except IndexError:
            http = self._open(httpx.Client)
        try:
            yield http
        finally:
            idle.append(http)

    def close(self) -> None:
        idle = self._idle.get(os.getpid(), [])
        with contextlib.suppress(IndexError):
            while True:
                idle.pop().close()

    def for_running_loop(self) -> LoopPool:
        key = os.getpid(), asyncio.get_running_loop()
        if key not in self._by_loop:
            for pid, loop in list(self._by_loop):
                if pid == os.getpid() and loop.is_closed():
                    self._by_loop.pop((pid, loop), None)
            self._by_loop[key] = LoopPool(self._open(httpx.AsyncClient))
        return self._by_loop[key]

    async def close_for_running_loop(self) -> None:
        if pool := self._by_loop.pop((os.getpid(), asyncio.get_running_loop()), None):
            await pool.http.aclose()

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
