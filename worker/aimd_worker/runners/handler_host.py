"""The child process in which a user's function runs.

In its own process, the function cannot block the worker's heartbeat, can be stopped at its time-out,
and takes only itself down when it crashes. Each message is one line: a number, a kind and JSON.
"""

import asyncio
import contextlib
import inspect
import io
import json
import os
import socket
import sys
import traceback
import warnings
from collections.abc import Awaitable, Callable
from typing import Any

from aimd_shared.errors import MAX_ERROR_LENGTH, SettingError
from aimd_shared.runtime.plugins import load_object
from aimd_shared.runtime.processes import kill_families
from aimd_shared.runtime.timers import Timeouts

MAX_LINE_BYTES = 1 << 30
_MAX_TRACE_LENGTH = 20_000
_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"))
Handler = Callable[[Any], Any]


def _line(number: bytes, kind: str, value: object) -> bytes:
    return b"%s %s %s\n" % (number, kind.encode(), json.dumps(value).encode())


def _result(number: bytes, value: object, max_bytes: int) -> bytes:
    try:
        # A lone surrogate has no UTF-8 form, and Python's escape for it is JSON's too.
        text = _ENCODER.encode(value).encode(errors="backslashreplace")
    except (TypeError, ValueError, RecursionError) as error:
        return _line(number, "unusable", [f"the result is not JSON: {error}", ""])
    return b"%s result %s\n" % (number, text) if len(text) <= max_bytes else _line(number, "oversize", None)


def _trace(error: BaseException) -> str:
    return "".join(traceback.format_exception(error))[-_MAX_TRACE_LENGTH:]


def _error(number: bytes, error: BaseException) -> bytes:
    try:
        message = f"{type(error).__name__}: {error}"
    except Exception:
        # Its own __str__ has raised.
        message = type(error).__name__
    return _line(number, "error", [message[:MAX_ERROR_LENGTH], _trace(error)])


def _adopt_loop() -> asyncio.AbstractEventLoop:
    """The event loop that the user's module left open, since its connections belong to it; or a new one."""
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(RuntimeError):
        if not (loop := asyncio.get_event_loop()).is_closed():
            return loop
    asyncio.set_event_loop(loop := asyncio.new_event_loop())
    return loop


async def _awaited(value: Awaitable[object]) -> object:
    return await value


def _serve_in_turn(handler: Handler, channel: socket.socket, max_bytes: int) -> None:
    loop = _adopt_loop()
    for line in channel.makefile("rb"):
        number, payload = line.split(b" ", 1)
        try:
            value = handler(json.loads(payload))
            if inspect.isawaitable(value):
                loop = _adopt_loop() if loop.is_closed() else loop
                value = loop.run_until_complete(_awaited(value))
            reply = _result(number, value, max_bytes)
        except BaseException as error:
            reply = _error(number, error)
        channel.sendall(reply)


async def _serve_concurrently(
    handler: Handler, channel: socket.socket, timeout_s: float, max_bytes: int
) -> None:
    reader, writer = await asyncio.open_connection(sock=channel, limit=MAX_LINE_BYTES)
    loop = asyncio.get_running_loop()
    replies: list[bytes] = []
    running: dict[bytes, asyncio.Task[None]] = {}
    timeouts: Timeouts[bytes] = Timeouts(timeout_s, lambda number: running[number].cancel())

    def flush() -> None:
        writer.write(b"".join(replies))
        replies.clear()

    async def attempt(number: bytes, payload: bytes) -> None:
        timeouts.start(number)
        try:
            reply = _result(number, await handler(json.loads(payload.decode())), max_bytes)
            timeouts.stop(number)
        except BaseException as error:
            reply = (
                _error(number, error) if timeouts.stop(number) else _line(number, "timeout", _trace(error))
            )
        del running[number]
        if not replies:
            loop.call_soon(flush)
        replies.append(reply)

    while line := await reader.readline():
        number, payload = line.split(b" ", 1)
        # Made directly, since a task factory that starts tasks eagerly would end one before it is listed.
        running[number] = asyncio.Task(attempt(number, payload), loop=loop)


def _let_go(channel: socket.socket) -> None:
    if channel.fileno() >= 0:
        os.close(channel.detach())


def main(reference: str, descriptor: str, timeout_s: str, max_bytes: str) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    channel = socket.socket(fileno=int(descriptor))
    channel.setblocking(True)
    # A process that the function starts must not keep the channel open after we are gone.
    channel.set_inheritable(False)
    os.register_at_fork(after_in_child=lambda: _let_go(channel))
    try:
        handler = load_object(reference)
        if not callable(handler):
            raise SettingError(f"{reference!r} is not a function")
    except SettingError as error:
        channel.sendall(_line(b"0", "error", [str(error), ""]))
        return
    is_async = inspect.iscoroutinefunction(handler) or inspect.iscoroutinefunction(type(handler).__call__)
    with contextlib.suppress(ConnectionError):
        channel.sendall(_line(b"0", "result", is_async))
        if is_async:
            _adopt_loop().run_until_complete(
                _serve_concurrently(handler, channel, float(timeout_s), int(max_bytes))
            )
        else:
            _serve_in_turn(handler, channel, int(max_bytes))
    # The worker is gone. If we only exited, the janitor could no longer tell which processes were ours.
    kill_families([os.getpid()])


if __name__ == "__main__":
    main(*sys.argv[1:])
