"""Telling a dead worker from one that reconnects, for a narrow user behind a proxy that drops idle links."""

import signal
import time

import pytest

from aimd_shared.runtime.leases import HEARTBEAT_S, LEADER_LEASE_S, WORKER_LEASE_S
from aimd_shared.store.leader import Term
from aimd_shared.store.presence import MISSED_CHECKS, AbsenceTracker, BeaconCheck
from aimd_shared.store.recovery import reclaim
from aimd_shared.store.session import Retry
from benchmarks.reliability.proxy import Proxy
from benchmarks.reliability.rig import NARROW_USER
from tests.harness import Testbed, eventually, kill
from tests.jobs.handlers import ASYNC
from tests.store.stage import started

LONG = 3 * MISSED_CHECKS


@pytest.mark.parametrize(
    ("looks", "missed_at"),
    [
        ("+" + "-" * LONG, [MISSED_CHECKS]),
        ("-" * LONG, []),
        (("+" + "-" * (MISSED_CHECKS - 1)) * 3, []),
        ("+-r" + "-" * LONG, [MISSED_CHECKS]),
        ("+----r" + "-" * LONG, []),
    ],
    ids=["killed", "never seen", "reconnecting", "last words", "only the beacon is broken"],
)
def test_who_is_missed(looks, missed_at):
    """In a look the beacon is there (+) or not (-), or not there though the lease has been renewed (r)."""
    tracker = AbsenceTracker()
    checks = [BeaconCheck("a", str(looks[: n + 1].count("r")), look == "+") for n, look in enumerate(looks)]
    assert [n for n, sighting in enumerate(checks) if tracker.update([sighting])] == missed_at


def test_a_worker_with_no_beacon_is_left_to_its_lease(stage):
    stage.join("released")
    session = stage.members()["released"].session
    stage.redis.hdel(stage.store.key(f"worker:{session}"), "beacon")
    assert stage.run(stage.store.run("presence", lease_s=600, leader_lease_s=600)) == []
    lease = stage.redis.eval("return redis.call('ZSCORE', KEYS[1], ARGV[1])", 1, "aimd:v1:leases", session)
    assert not stage.run(reclaim(stage.store, session, closed_at_lease=lease))
    assert not stage.members()["released"].retired


def test_a_clock_stepped_back_lengthens_no_lease_and_no_retry_delay(stage):
    """What was written before the step lies in the future after it."""
    session = stage.join("a")
    stage.submit(["job"])
    (job,) = stage.admit(session, "a", 1)
    stage.commit(session, retries=[Retry(started(job), "oops", 600, False)])
    stage.redis.hset(stage.store.key("meta"), "tidied", stage.overview().now + 601)
    stage.tidy()
    stage.run(stage.store.run("presence", lease_s=WORKER_LEASE_S, leader_lease_s=LEADER_LEASE_S))
    overview = stage.overview()
    assert overview.batch_queue == 1
    assert overview.members[0].lease_until <= overview.now + WORKER_LEASE_S
    assert stage.redis.pttl(stage.store.key("leader")) <= LEADER_LEASE_S * 1000


def test_a_leader_of_the_first_release_gives_way_once_there_is_a_ticket_that_it_would_drop(stage):
    def takes_over():
        return stage.run(Term(stage.store, "second", 1).begin("aimd")) is not None

    stage.redis.set(stage.store.key("leader"), "released:1", ex=600)
    stage.submit(["small"])
    assert not takes_over()
    stage.submit(["large"], "1" * 20_000)
    assert takes_over()
    assert stage.run(Term(stage.store, "third", 1).begin("aimd")) is None


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The dispatcher and the workers each have a proxy."""
    with (
        Testbed(tmp_path_factory.mktemp("testbed"), fsync="always") as bed,
        Proxy(bed.redis_port, idle_s=0.7) as bed.near,
        Proxy(bed.redis_port, idle_s=0.7) as bed.far,
    ):
        kill(bed.store)
        bed.start_store("--user", *NARROW_USER)
        bed.dispatcher(redis=f"redis://narrow:secret@{bed.near.address}")
        yield bed


def hold_jobs(bed, name, gate, **settings):
    """A worker with one job running and two waiting, once a dispatcher has seen its beacon."""
    worker = bed.worker(name, redis=f"redis://narrow:secret@{bed.far.address}", handler=ASYNC, **settings)
    ids = bed.client.submit_batch([{"gate": str(gate)}] * 3)
    bed.wait_for_state(ids[0], "running")
    time.sleep(0.3)
    return worker, ids


def test_no_reconnection_restart_of_redis_or_new_term_costs_an_attempt(cluster, tmp_path):
    bed = cluster
    worker, ids = hold_jobs(bed, "steady", tmp_path / "gate")
    bed.far.cut()
    bed.far.heal()
    time.sleep(1)
    # Longer than a worker may stay away by itself, but the dispatcher has lost its connection as well.
    bed.near.cut()
    bed.far.cut()
    bed.near.heal()
    time.sleep(1.2)
    bed.far.heal()
    time.sleep(0.6)
    bed.store.process.send_signal(signal.SIGSTOP)
    time.sleep(1)
    kill(bed.store)
    time.sleep(WORKER_LEASE_S - 1)
    bed.start_store("--user", *NARROW_USER)
    time.sleep(WORKER_LEASE_S + 0.5)
    # As after a step forward of the clock, every lease has lapsed at once, the leader's too.
    bed.far.silence()
    (session,) = bed.redis.zrange("aimd:v1:leases", 0, -1)
    lapse = bed.redis.pipeline().zadd("aimd:v1:leases", {session: 1}).delete("aimd:v1:leader")
    lapse.hset("aimd:v1:meta", "leads_until", 1).execute()
    time.sleep(0.7)
    bed.far.heal()
    (tmp_path / "gate").touch()
    assert [bed.wait_for_state(job_id, "done").attempts for job_id in ids] == [1, 1, 1]
    assert not [line for line in bed.log if "lost its place" in line]
    worker.process.terminate()
    bed.wait_for_workers()


def test_a_worker_that_alone_cannot_reconnect_for_a_second_keeps_its_jobs(cluster, tmp_path):
    bed = cluster
    worker, ids = hold_jobs(bed, "alone", tmp_path / "gate")
    bed.far.cut()
    time.sleep(1.2)
    bed.far.heal()
    (tmp_path / "gate").touch()
    assert [bed.wait_for_state(job_id, "done").attempts for job_id in ids] == [1, 1, 1]
    assert not [line for line in bed.log if "lost its place" in line]
    worker.process.terminate()
    bed.wait_for_workers()


def test_a_closed_connection_returns_jobs_at_once_and_fails_none_for_good(cluster, tmp_path):
    bed = cluster
    _, ids = hold_jobs(bed, "away", tmp_path / "gate", max_attempts=1)
    # As for a worker on another host, whose port the dispatcher cannot reach.
    (session,) = bed.redis.zrange("aimd:v1:leases", 0, -1)
    _, port, _ = bed.redis.hget(f"aimd:v1:worker:{session}", "address").split()
    bed.redis.hset(f"aimd:v1:worker:{session}", "address", f"127.0.0.1 {port} another-host")
    cut_at = time.monotonic()
    bed.far.cut()
    eventually(lambda: not bed.workers() and bed.client.state()["batch_queue"] == 2)
    assert time.monotonic() - cut_at < WORKER_LEASE_S - HEARTBEAT_S
    bed.far.heal()
    (tmp_path / "gate").touch()
    assert [bed.wait_for_state(job_id, "done").attempts for job_id in ids] == [1, 1, 1]
