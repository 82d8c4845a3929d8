"""The upstream runner against servers that are away, drop connections unread, or ask it to wait."""

import asyncio
import socket
import struct
from types import SimpleNamespace

import pytest

from aimd_lab.drivers.local.embedded_store import free_port
from aimd_worker.runners.upstream import UpstreamRunner

JOB = SimpleNamespace(id="job")
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n1"


def attempts(serve, *, count=1, listen_after_s=0.0, timeout_s=30):
    """`serve(reader, writer)` handles each connection."""

    async def main():
        port = free_port()

        async def listen():
            await asyncio.sleep(listen_after_s)
            async with await asyncio.start_server(serve, "127.0.0.1", port):
                await asyncio.Event().wait()

        runner = UpstreamRunner(f"http://127.0.0.1:{port}", timeout_s, 100)
        server = asyncio.create_task(listen())
        await runner.start()
        await asyncio.sleep(0.05)
        try:
            return [await runner.run(JOB, "null") for _ in range(count)]
        finally:
            await runner.stop()
            server.cancel()

    return asyncio.run(main())


def answering(answer):
    async def serve(reader, writer):
        await reader.readuntil(b"null")
        writer.write(answer)
        writer.close()

    return serve


def reset(writer):
    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    writer.transport.abort()


def test_an_upstream_that_is_restarting_costs_no_attempt():
    assert attempts(answering(OK), listen_after_s=0.5)[0].succeeded


def test_one_that_stays_away_fails_the_attempt_with_the_cause():
    (attempt,) = attempts(answering(OK), listen_after_s=60, timeout_s=0.7)
    assert attempt.text == "the upstream did not answer: connection refused"


def test_a_kept_connection_that_is_closed_as_a_request_comes_costs_no_attempt():
    async def serve(reader, writer):
        await reader.readuntil(b"null")
        writer.write(OK)
        await reader.read(1)
        writer.close()

    assert [attempt.succeeded for attempt in attempts(serve, count=3)] == [True] * 3


@pytest.mark.parametrize(("resets", "succeeds"), [(2, True), (100, False)])
def test_a_reset_costs_no_attempt_within_a_bound(resets, succeeds):
    connections = []

    async def serve(reader, writer):
        connections.append(writer)
        if len(connections) > resets:
            return await answering(OK)(reader, writer)
        await reader.read(1)
        return reset(writer)

    assert attempts(serve)[0].succeeded == succeeds
    assert len(connections) == min(resets + 1, 4)


@pytest.mark.parametrize(
    ("headers", "wait_s"),
    [
        ("Retry-After: 6", 6),
        ("Retry-After: 86400", 300),
        ("Retry-After: " + "9" * 5000, 300),
        ("Date: Sun, 06 Nov 1994 08:49:37 GMT\r\nRetry-After: Sun, 06 Nov 1994 08:49:45 GMT", 8),
        ("Retry-After: Sun Nov  6 08:49:37 1994", 0),
        *((f"Retry-After: {value}", 0) for value in ("soon", "-1", "nan", "²", "")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_read_and_capped(headers, wait_s):
    (attempt,) = attempts(answering(f"HTTP/1.1 429 Busy\r\n{headers}\r\nContent-Length: 0\r\n\r\n".encode()))
    assert (attempt.permanent, attempt.retry_after_s) == (False, wait_s)
