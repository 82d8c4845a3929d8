"""What every long-running service needs: a socket, logging, signals and a set of tasks."""

import asyncio
import errno
import gc
import logging
import signal
import socket
import sys
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

import uvloop

from aimd_shared.errors import SettingError, require_between
from aimd_shared.runtime import open_files

Result = TypeVar("Result")
HURRY_SIGNAL = signal.SIGUSR1
"""A command sends this to its services on a second Ctrl-C. SIGTERM cannot mean that: it is often sent twice.
"""


def listen(host: str, port: int) -> socket.socket:
    """A listening socket. Port 0 takes a free one."""
    require_between("port", port, 0, 65535)
    try:
        family = (
            socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0] if ":" in host else socket.AF_INET
        )
        return socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise SettingError(f"port {port} on {host} is already in use; choose another") from None
        raise SettingError(f"cannot listen on {host}:{port}: {error}") from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


async def _log_file_shortages() -> None:
    """Log when open files run out. libuv then closes each new connection, and reports nothing."""
    while True:
        await asyncio.sleep(0.25)
        if open_files.are_used_up():
            logging.getLogger(__name__).error("new connections may fail, with %s", open_files.shortage())
            await asyncio.sleep(60)


class Stop(asyncio.Event):
    """Set by SIGINT or SIGTERM."""

    at_once = False
    """A second Ctrl-C has come."""

    def on_signal(self, number: int) -> None:
        self.at_once |= number == HURRY_SIGNAL or (number == signal.SIGINT and self.is_set())
        self.set()


def run_service(main: Callable[[Stop], Coroutine[Any, Any, Result]]) -> Result:
    """Run `main`, which must return soon after its `Stop` is set. The log goes to standard output."""
    logging.basicConfig(stream=sys.stdout, level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    # Full collections over the imported modules would pause the loop for tens of milliseconds.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)

    async def with_signals() -> Result:
        stop = Stop()
        for number in (signal.SIGINT, signal.SIGTERM, HURRY_SIGNAL):
            asyncio.get_running_loop().add_signal_handler(number, stop.on_signal, number)
        watch = asyncio.create_task(_log_file_shortages())
        try:
            return await main(stop)
        finally:
            watch.cancel()

    return uvloop.run(with_signals())


async def first_to_end(*work: Awaitable[object]) -> None:
    """Run all until one ends, cancel the rest, and raise its error if it had one."""
    tasks = [asyncio.ensure_future(item) for item in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
