"""A Redis as hosts provide it: small, evicting, behind a narrow user or at the end of a slow link."""

import asyncio
import contextlib
import socket
import threading
import time

import pytest

from aimd_shared.client import Client, Refused
from aimd_shared.store.connection import Store
from aimd_shared.store.jobs import read_job
from tests.harness import PATIENCE_S, eventually, kill
from tests.jobs.handlers import ASYNC

NARROW = ("on", ">secret", "~aimd:*", "&aimd:*", "+@all", "-@admin", "-@dangerous")
FAST = {"allocation": "static", "allocation_option": "rate=5000"}


@pytest.fixture(scope="module")
def hosted(shared_testbed):
    shared_testbed.redis.execute_command("ACL", "SETUSER", "narrow", *NARROW)
    shared_testbed.redis_url = shared_testbed.redis_url.replace("//", "//narrow:secret@")
    shared_testbed.dispatcher(admission="round-robin")
    return shared_testbed


@contextlib.contextmanager
def slow_link(port, bytes_per_s):
    """Yields the port of a proxy. Each of its connections carries that much in each direction."""

    def carry(source, sink):
        with contextlib.suppress(OSError), source:
            while data := source.recv(1 << 16):
                time.sleep(len(data) / bytes_per_s)
                sink.sendall(data)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=carry, args=pair, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]


def test_a_narrow_user_is_warned_of_the_check_that_it_could_not_make(hosted):
    hosted.wait_for_log("WARNING .*check yourself that its maxmemory-policy")
    assert "secret" not in "".join(hosted.log)


def test_every_job_that_a_full_and_evicting_redis_accepted_ends(hosted):
    room = hosted.redis.info("memory")["used_memory"] + 2_000_000
    hosted.redis.config_set("maxmemory", room, "maxmemory-policy", "volatile-lru")
    try:
        with Client(hosted.url, retry_for=0) as client, pytest.raises(Refused, match="cannot store anything"):
            for _ in range(1000):
                client.submit("x" * 20_000)
        # Well over, so that no buffer's release can bring it back under.
        hosted.redis.config_set("maxmemory", room - 1_000_000)
        worker = hosted.worker("a", **FAST)
        eventually(lambda: not hosted.client.state()["jobs"]["unfinished"])
        assert hosted.redis.info("stats")["evicted_keys"]
    finally:
        hosted.redis.config_set("maxmemory", 0)
    kill(worker)


def test_large_payloads_and_results_cross_a_link_too_slow_for_a_whole_batch(hosted):
    hosted.start_afresh()
    text = "x" * 1_000_000
    ids = [hosted.client.submit({"text": text}) for _ in range(20)]
    with slow_link(hosted.redis_port, 7e6) as port:
        hosted.worker(
            "far",
            redis=f"redis://127.0.0.1:{port}",
            handler=ASYNC,
            concurrency=64,
            allocation="static",
            allocation_option="rate=1e6",
        )
        assert all(hosted.client.result(job_id, timeout=PATIENCE_S) == text for job_id in ids)

    first = hosted.client.list_jobs("done")
    assert 0 < len(first.jobs) < 10, "a page is bounded in bytes"
    assert hosted.client.list_jobs("done", after=first.next).jobs[0].id == ids[len(first.jobs)]


def test_many_readers_share_a_pool_that_keeps_its_connections(hosted):
    async def read_in_waves():
        store = Store(hosted.redis_url)
        for _ in range(10):
            await asyncio.gather(*(read_job(store, "any") for _ in range(64)))
        await store.close()

    before = hosted.redis.info("stats")["total_connections_received"]
    asyncio.run(read_in_waves())
    assert hosted.redis.info("stats")["total_connections_received"] - before < 64
