"""One dispatcher and one worker ride out all that befalls their Redis."""

import shutil
import signal
import socket

import httpx
import pytest

from aimd_lab.drivers.local.embedded_store import free_port
from aimd_shared.client import Client, Refused
from tests.harness import PATIENCE_S, Testbed, kill
from tests.jobs.handlers import PLAIN


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Both start before Redis does."""
    with Testbed(tmp_path_factory.mktemp("testbed"), fsync="always") as bed:
        kill(bed.store)
        port = free_port()
        bed.url = f"http://127.0.0.1:{port}"
        bed.services = [
            bed.service("dispatcher", {"port": port, "wait_for_redis": 120}),
            bed.worker("a", handler=PLAIN, wait_for_redis=120),
        ]
        for service in bed.services:
            bed.wait_for_log(f"{service.name}: .* waiting up to 120 s for Redis")
        bed.start_store()
        with (
            Client(bed.url, retry_for=PATIENCE_S) as bed.client,
            Client(bed.url, retry_for=0) as bed.impatient,
        ):
            yield bed


@pytest.fixture
def bed(cluster):
    yield cluster
    assert all(service.running for service in cluster.services)


def serves(bed):
    return bed.client.result(bed.client.submit({"text": "served"}), timeout=PATIENCE_S) == "served"


def test_services_wait_for_redis_at_the_start(bed):
    assert serves(bed)


def test_with_fsync_always_a_killed_redis_loses_nothing(bed, tmp_path):
    ids = bed.client.submit_batch({"gate": str(tmp_path / "gate"), "text": number} for number in range(30))
    bed.wait_for_state(ids[0], "running")
    kill(bed.store)
    (tmp_path / "gate").touch()
    with pytest.raises(Refused, match="503: no Redis"):
        bed.impatient.submit()
    pages = {path: httpx.get(bed.url + path) for path in ("/healthz", "/livez", "/metrics")}
    assert [page.status_code for page in pages.values()] == [503, 200, 200]
    assert "aimd_dispatcher_store_up 0" in pages["/metrics"].text

    bed.start_store()
    assert [bed.client.result(job_id, timeout=PATIENCE_S) for job_id in ids] == list(range(30))


def test_after_redis_comes_back_empty_the_worker_rejoins(bed):
    assert serves(bed)
    kill(bed.store)
    shutil.rmtree(bed.folder / "appendonlydir")
    bed.start_store()
    assert serves(bed)
    assert bed.client.state()["jobs"]["accepted"] == 1


def test_a_frozen_redis_gets_a_503_and_not_a_hung_request(bed):
    bed.store.process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(Refused, match=r"503.*no answer in"):
            bed.impatient.submit({}, id="unsure")
    finally:
        bed.store.process.send_signal(signal.SIGCONT)
    assert bed.client.get(bed.client.submit({}, id="unsure"), wait=PATIENCE_S).state == "done"


def test_a_full_redis_refuses_new_jobs_and_finishes_those_that_it_has(bed, tmp_path):
    ids = bed.client.submit_batch([{"gate": str(tmp_path / "gate")}] * 5)
    bed.redis.config_set("maxmemory", 1)
    try:
        with pytest.raises(Refused, match=r"503.*cannot store anything now"):
            bed.impatient.submit()
        (tmp_path / "gate").touch()
        assert {bed.client.get(job_id, wait=PATIENCE_S).state for job_id in ids} == {"done"}
    finally:
        bed.redis.config_set("maxmemory", 0)
    assert serves(bed)


def test_a_redis_that_is_a_replica_for_a_while_is_waited_for(bed):
    bed.log.clear()
    with socket.create_server(("127.0.0.1", 0)) as silent_primary:
        bed.redis.replicaof(*silent_primary.getsockname())
        try:
            with pytest.raises(Refused, match=r"503.*cannot store anything now"):
                bed.impatient.submit()
            for service in bed.services:
                bed.wait_for_log(f"{service.name}: .*cannot store anything now")
        finally:
            bed.redis.replicaof("no", "one")
    assert serves(bed)
