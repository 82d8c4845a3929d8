"""Under steady use, every client opens new connections now and then, and so follows a name that moves."""

import asyncio
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from aimd_loadgen.sender import Sender
from aimd_shared.client import AsyncClient, Client
from aimd_shared.store.connection import Store
from aimd_worker.runners.upstream import UpstreamRunner

NAME = "moving"
OLD, NEW = "127.0.0.1", "127.0.0.2"


class SaysItsAddress(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b'{"at": "%s"}' % self.server.server_address[0].encode()
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

    do_POST = do_GET


@pytest.fixture
def name(monkeypatch):
    """NAME resolves to `name.address`, and connections and look-ups last for a fifth of a second."""
    name, resolve = SimpleNamespace(address=OLD), socket.getaddrinfo
    monkeypatch.setattr(
        socket,
        "getaddrinfo",
        lambda host, *rest, **more: resolve(
            name.address if host in (NAME, NAME.encode()) else host, *rest, **more
        ),
    )
    for module in ("runtime.aiohttp_sessions", "runtime.http_pools", "store.connection"):
        monkeypatch.setattr(f"aimd_shared.{module}.MAX_CONNECTION_AGE_S", 0.2)
    monkeypatch.setattr("aimd_shared.runtime.aiohttp_sessions._DNS_CACHE_S", 0.2)
    return name


@pytest.fixture(scope="module")
def url():
    with (
        ThreadingHTTPServer((OLD, 0), SaysItsAddress) as old,
        ThreadingHTTPServer((NEW, old.server_port), SaysItsAddress) as new,
    ):
        for server in (old, new):
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://{NAME}:{old.server_port}"
        for server in (old, new):
            server.shutdown()


async def upstream(url):
    runner = UpstreamRunner(url, 10, 100)
    await runner.start()
    return lambda: runner.run(SimpleNamespace(id="job"), "null"), runner.stop


async def generator(url):
    sender = Sender(url, None)
    return lambda: sender.read("/state"), sender.close


async def async_client(url):
    client = AsyncClient(url)
    return client.state, client.close


async def blocking_client(url):
    client = Client(url)
    return lambda: asyncio.to_thread(client.state), lambda: asyncio.to_thread(client.close)


@pytest.mark.parametrize(
    ("open_client", "at_once"), [(upstream, 3), (generator, 3), (async_client, 3), (blocking_client, 1)]
)
def test_an_http_client_follows_the_name_and_fails_no_request(name, url, open_client, at_once):
    async def main():
        ask, close = await open_client(url)
        assert OLD in str(await ask())
        name.address, give_up_at = NEW, time.monotonic() + 10
        while not all(NEW in str(answer) for answer in answers):
            assert time.monotonic() < give_up_at
            answers[:] = await asyncio.gather(*(ask() for _ in range(at_once)))
            assert all("127.0.0." in str(answer) for answer in answers)
        await close()

    answers = [None]
    asyncio.run(main())


def test_the_store_renews_connections_to_a_name_and_does_not_count_that_as_a_break(name, testbed):
    async def connections_used(host):
        store, ids = Store(f"redis://{host}:{testbed.redis_port}"), set()
        for _ in range(3):
            ids.add(await store.command("CLIENT", "ID"))
            await asyncio.sleep(0.25)
        await store.close()
        return len(ids), store.breaks

    assert asyncio.run(connections_used(NAME)) == (3, 0)
    assert asyncio.run(connections_used(OLD)) == (1, 0)
