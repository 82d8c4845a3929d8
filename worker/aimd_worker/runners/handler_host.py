"""The child process in which a user's function runs.

Apart from the worker, a function cannot block the heartbeat, can be stopped at its time-out, and
takes only itself down when it crashes. Each message is one line: a number, a kind and JSON.
"""

import asyncio
import inspect
import json
import os
import socket
import sys
import traceback
from collections.abc import Awaitable, Callable
from typing import Any

from aimd_shared.errors import MAX_ERROR_LENGTH, SettingError
from aimd_shared.runtime.plugins import load_object
from aimd_shared.runtime.processes import die_with_parent

MAX_LINE_BYTES = 1 << 30
_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"))
Handler = Callable[[Any], Any]


def _line(number: bytes, kind: str, value: object) -> bytes:
    return b"%s %s %s\n" % (number, kind.encode(), json.dumps(value).encode())


def _result(number: bytes, value: object, max_bytes: int) -> bytes:
    try:
        # A lone surrogate has no UTF-8 form, and Python's escape for it is JSON's too.
        text = _ENCODER.encode(value).encode(errors="backslashreplace")
    except (TypeError, ValueError, RecursionError) as error:
        return _line(number, "unusable", f"the result is not JSON: {error}")
    return b"%s result %s\n" % (number, text) if len(text) <= max_bytes else _line(number, "oversize", None)


def _error(number: bytes, error: BaseException) -> bytes:
    traceback.print_exception(error)
    return _line(number, "error", f"{type(error).__name__}: {error}"[:MAX_ERROR_LENGTH])


async def _awaited(value: Awaitable[object]) -> object:
    return await value


def _serve_in_turn(handler: Handler, channel: socket.socket, max_bytes: int) -> None:
    for line in channel.makefile("rb"):
        number, payload = line.split(b" ", 1)
        try:
            value = handler(json.loads(payload))
            value = asyncio.run(_awaited(value)) if inspect.isawaitable(value) else value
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
    running: set[asyncio.Task[None]] = set()

    def flush() -> None:
        writer.write(b"".join(replies))
        replies.clear()

    async def attempt(number: bytes, payload: bytes) -> None:
        limit = asyncio.timeout(timeout_s)
        try:
            async with limit:
                reply = _result(number, await handler(json.loads(payload)), max_bytes)
        except BaseException as error:
            reply = _line(number, "timeout", None) if limit.expired() else _error(number, error)
        if not replies:
            loop.call_soon(flush)
        replies.append(reply)

    while line := await reader.readline():
        task = loop.create_task(attempt(*line.split(b" ", 1)))
        running.add(task)
        task.add_done_callback(running.discard)


def _let_go(channel: socket.socket) -> None:
    if channel.fileno() >= 0:
        os.close(channel.detach())


def main(reference: str, descriptor: str, timeout_s: str, max_bytes: str) -> None:
    die_with_parent()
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
        channel.sendall(_line(b"0", "error", str(error)))
        return
    is_async = inspect.iscoroutinefunction(handler) or inspect.iscoroutinefunction(type(handler).__call__)
    channel.sendall(_line(b"0", "result", is_async))
    if is_async:
        asyncio.run(_serve_concurrently(handler, channel, float(timeout_s), int(max_bytes)))
    else:
        _serve_in_turn(handler, channel, int(max_bytes))


if __name__ == "__main__":
    main(*sys.argv[1:])
