"""A TCP proxy to a loopback port, which can cut, silence, delay or throttle what passes through it."""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine
from math import inf
from typing import Any, Self

import uvloop

from aimd_shared.runtime.serving import listen

_CLOSED = b""


class _End(asyncio.Protocol):
    """One of a link's two sockets. What it receives goes to the other, at once unless the link is harmed."""

    def __init__(self, proxy: "Proxy", *, answers: bool) -> None:
        self._proxy, self._answers = proxy, answers
        self.other = self
        self.transport: Any = None
        self.heard_at = time.monotonic()
        self._on_the_way: deque[tuple[float, bytes]] = deque()
        self._busy_until = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport
        if self._answers:
            self.other.pass_on()
        else:
            self._proxy.connect(self)

    def data_received(self, data: bytes) -> None:
        proxy, now = self._proxy, time.monotonic()
        self.heard_at = self.other.heard_at = now
        if self._answers and proxy.losing_answer:
            proxy.losing_answer = False
            self.drop()
            return
        self._busy_until = max(self._busy_until, now) + len(data) / proxy.bytes_per_s
        self._on_the_way.append((self._busy_until + proxy.delay_s, data))
        if self._timer is None:
            self.pass_on()

    def connection_lost(self, _: Exception | None) -> None:
        self._on_the_way.append((0.0, _CLOSED))
        self.pass_on()

    def pass_on(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer, sink = None, self.other.transport
        while self._on_the_way and sink is not None and not self._proxy.silent:
            if (wait_s := self._on_the_way[0][0] - time.monotonic()) > 0:
                self._timer = asyncio.get_running_loop().call_later(max(wait_s, 0.001), self.pass_on)
                return
            if (data := self._on_the_way.popleft()[1]) == _CLOSED:
                sink.close()
                self._proxy.ends -= {self, self.other}
            elif not sink.is_closing():
                sink.write(data)

    def drop(self) -> None:
        for end in (self, self.other):
            end._on_the_way.clear()
            self._proxy.ends.discard(end)
            if end.transport is not None:
                end.transport.abort()


class Proxy:
    """It runs on a thread of its own. `delay_s` and `bytes_per_s` hold in each direction of each connection.

    Like a load balancer, it drops a connection that has carried nothing for `idle_s`.
    """

    def __init__(self, target_port: int, host: str = "127.0.0.1", idle_s: float = inf) -> None:
        self._target_port = target_port
        listener = listen(host, 0)
        self.address = f"{host}:{listener.getsockname()[1]}"
        self.delay_s, self.bytes_per_s, self._idle_s = 0.0, inf, idle_s
        self.accepted = 0
        self.ends: set[_End] = set()
        self.silent = self.losing_answer = self._refusing = False
        self._connecting: set[asyncio.Task[None]] = set()
        self._loop = uvloop.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server = self._wait(self._loop.create_server(lambda: _End(self, answers=False), sock=listener))
        if idle_s < inf:
            self._call(self._drop_idle)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._call(self._server.close)
        self.cut()
        self._wait(asyncio.sleep(0.01))
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self) -> None:
        """Drop every connection with whatever it was carrying, and each new one until `heal`."""
        self._refusing = True
        self._for_each_end(_End.drop)

    def silence(self) -> None:
        """Hold back all data until `heal`, when it arrives late. Neither end is told."""
        self.silent = True

    def lose_next_answer(self) -> None:
        """Close the connection on which the target next speaks, so that the caller never hears it."""
        self.losing_answer = True

    def heal(self) -> None:
        self._refusing = self.silent = False
        self._for_each_end(_End.pass_on)

    def connect(self, near: _End) -> None:
        self.accepted += 1
        if self._refusing:
            near.drop()
            return
        far = near.other = _End(self, answers=True)
        far.other = near
        self.ends |= {near, far}

        async def reach() -> None:
            with contextlib.suppress(OSError):
                await self._loop.create_connection(lambda: far, "127.0.0.1", self._target_port)
                if far in self.ends or far.transport.is_closing():
                    return
            near.drop()

        self._connecting.add(task := self._loop.create_task(reach()))
        task.add_done_callback(self._connecting.discard)

    def _drop_idle(self) -> None:
        for end in [end for end in self.ends if time.monotonic() - end.heard_at > self._idle_s]:
            if not self.silent:
                end.drop()
        self._loop.call_later(self._idle_s / 10, self._drop_idle)

    def _for_each_end(self, act: Callable[[_End], None]) -> None:
        self._call(lambda: [*map(act, list(self.ends))])

    def _call(self, function: Callable[[], object]) -> None:
        async def call() -> None:
            function()

        self._wait(call())

    def _wait(self, work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()
