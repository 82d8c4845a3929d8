"""A TCP proxy to a loopback port, which can cut, silence or delay what passes through it."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Coroutine
from typing import Any, Self

from aimd_shared.runtime.serving import first_to_end, listen


class Proxy:
    """It runs on a thread of its own. `delay_s` is added in each direction."""

    def __init__(self, target_port: int, host: str = "127.0.0.1") -> None:
        self._target_port = target_port
        listener = listen(host, 0)
        self.address = f"{host}:{listener.getsockname()[1]}"
        self.delay_s = 0.0
        self.accepted = 0
        self._refusing = self._losing_answer = False
        self._passing = asyncio.Event()
        self._passing.set()
        self._links: set[asyncio.Task[None]] = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server: asyncio.Server = self._call(asyncio.start_server(self._accept, sock=listener))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._server.close)
        self.cut()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self) -> None:
        """Drop every connection with whatever it was carrying, and each new one until `heal`."""
        self._refusing = True
        self._call(self._drop_links())

    def silence(self) -> None:
        """Hold back all data until `heal`, when it arrives late. Neither end is told."""
        self._loop.call_soon_threadsafe(self._passing.clear)

    def lose_next_answer(self) -> None:
        """Close the connection on which the target next speaks, so that the caller never hears it."""
        self._losing_answer = True

    def heal(self) -> None:
        self._refusing = False
        self._loop.call_soon_threadsafe(self._passing.set)

    def _call(self, work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _drop_links(self) -> None:
        for link in self._links:
            link.cancel()
        await asyncio.gather(*self._links, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.accepted += 1
        if self._refusing:
            writer.transport.abort()
            return
        link = asyncio.create_task(self._link(reader, writer))
        self._links.add(link)
        link.add_done_callback(self._links.discard)
        link.add_done_callback(lambda _: writer.close())

    async def _link(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
            with contextlib.closing(far_writer):
                await first_to_end(
                    self._carry(reader, far_writer), self._carry(far_reader, writer, answers=True)
                )

    async def _carry(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, *, answers: bool = False
    ) -> None:
        on_the_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

        async def receive() -> None:
            with contextlib.suppress(OSError):
                while data := await reader.read(1 << 16):
                    on_the_way.put_nowait((time.monotonic() + self.delay_s, data))
            on_the_way.put_nowait((0.0, b""))

        receiving = asyncio.create_task(receive())
        try:
            while True:
                due, data = await on_the_way.get()
                await asyncio.sleep(due - time.monotonic())
                await self._passing.wait()
                if not data or writer.is_closing():
                    return
                if answers and self._losing_answer:
                    self._losing_answer = False
                    return
                writer.write(data)
        finally:
            receiving.cancel()
