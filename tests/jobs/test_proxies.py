"""Which addresses go through the environment's proxy."""

import asyncio
import os
from types import SimpleNamespace

import pytest

from aimd_loadgen.sender import Sender, Unanswered
from aimd_shared.client import AsyncClient, Client
from aimd_shared.errors import SettingError
from aimd_shared.runtime import proxies
from aimd_worker.runners.upstream import UpstreamRunner
from tests.mock_server import MockServer


@pytest.fixture
def proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with MockServer({"from": "the proxy"}) as server:
        monkeypatch.setenv("ALL_PROXY", server.url)
        yield server


@pytest.fixture
def service():
    with MockServer({"from": "the service"}) as server:
        yield server


@pytest.fixture
def all_is_remote(monkeypatch):
    monkeypatch.setattr(proxies, "_is_local", lambda host: False)


async def by_generator(url):
    sender = Sender(url, "secret")
    try:
        return await sender.read("/state")
    finally:
        await sender.close()


async def by_upstream(url):
    runner = UpstreamRunner(url, 30, 1000)
    await runner.start()
    attempt = await runner.run(SimpleNamespace(id="a"), "null")
    await runner.stop()
    return attempt.text


async def by_client(url):
    with Client(url) as client:
        return client.state()


async def by_async_client(url):
    async with AsyncClient(url) as client:
        return await client.state()


CALLERS = [by_client, by_async_client, by_generator, by_upstream]


def test_only_a_remote_host_that_is_not_exempt_has_a_proxy(proxy, monkeypatch):
    monkeypatch.setenv("NO_PROXY", ".exempt.example, 198.51.100.0/24")
    local = "127.0.0.1 127.8.9.1 127.1 0.0.0.0 [::1] LOCALHOST localhost. a.localhost dispatcher api.aimd.svc"
    exempt, remote = ["a.exempt.example", "198.51.100.7"], ["jobs.example", "localhost.example", "192.0.2.1"]
    hosts = local.split() + exempt + remote
    assert [host for host in hosts if proxies.proxy_for(f"http://{host}:8000")] == remote


@pytest.mark.parametrize("caller", CALLERS)
@pytest.mark.parametrize("scheme", ["http", "socks5"])
def test_a_local_service_is_reached_directly(proxy, service, monkeypatch, caller, scheme):
    monkeypatch.setenv("ALL_PROXY", proxy.url.replace("http", scheme))
    assert "the service" in str(asyncio.run(caller(service.url)))
    assert proxy.seen == []


@pytest.mark.parametrize("caller", CALLERS)
def test_a_remote_service_is_reached_through_the_proxy(proxy, service, all_is_remote, caller):
    assert "the proxy" in str(asyncio.run(caller(service.url)))
    assert service.seen == []


def test_a_tunnel_is_asked_for_without_the_token(proxy, service, all_is_remote):
    with pytest.raises(Unanswered):
        asyncio.run(by_generator(service.url.replace("http", "https")))
    ((method, _, headers),) = proxy.seen
    assert (method, headers["Authorization"]) == ("CONNECT", None)


@pytest.mark.parametrize("caller", CALLERS)
def test_an_unusable_proxy_is_named_without_its_password(proxy, service, all_is_remote, monkeypatch, caller):
    monkeypatch.setenv("ALL_PROXY", proxy.url.replace("http://", "ftp://me:hunter2@"))
    with pytest.raises(SettingError, match="ALL_PROXY") as refusal:
        asyncio.run(caller(service.url))
    assert "hunter2" not in str(refusal.value)
