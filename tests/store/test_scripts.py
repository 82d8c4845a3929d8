"""The store's scripts, called directly on a real server, so that each race can be laid out step by step."""

import asyncio

import pytest

from aimd_shared.control import WorkerSpec
from aimd_shared.store import jobs
from aimd_shared.store.connection import BATCH, Store
from aimd_shared.store.entry import Ticket, new_job, parse_requests
from aimd_shared.store.leader import Fenced, Term
from aimd_shared.store.overview import WorkerStatus, read_overview
from aimd_shared.store.record_log import add_record, read_records
from aimd_shared.store.recovery import reclaim
from aimd_shared.store.session import Commit, Finish, Retry, Session, SessionLost


class Stuttering(Store):
    """Runs each script twice and hears only the second answer, as after a broken connection."""

    async def run(self, script, **arguments):
        await super().run(script, **arguments)
        return await super().run(script, **arguments)


class Stage:
    """Plays the dispatcher and the workers by hand. No lease ends until a test ends it."""

    def __init__(self, store, redis, run):
        self.store, self.redis, self.run = store, redis, run
        self.term = Term(store, "first", 1)
        run(self.term.begin("aimd"))

    def submit(self, ids):
        batch = [new_job(Ticket(job_id), f'"payload of {job_id}"') for job_id in ids]
        assert self.run(jobs.submit(self.store, [batch], 10**6, self.term.name)).stored == [True]

    def join(self, name, max_attempts=3):
        session = Session(self.store)
        status = WorkerStatus("paced", "tangent", "host")
        assert self.run(session.join(WorkerSpec(name, 1, 0.5), status, max_attempts))
        return session

    def members(self):
        return {member.spec.name: member for member in self.overview().members}

    def admit(self, session, name, count):
        self.run(self.term.step(self.members(), [name] * count))
        return [job for delivery in self.run(session.read()) for job in delivery.jobs]

    def commit(self, session, **parts):
        return self.run(session.commit(Commit(**parts)))

    def lose(self, name):
        session = self.members()[name].session
        self.redis.zadd(self.store.key("leases"), {session: 1})
        self.run(reclaim(self.store, session))

    def tidy(self, max_results):
        self.run(jobs.tidy(self.store, result_ttl_s=3600, max_results=max_results, record_ttl_s=3600))

    def job(self, job_id):
        return self.run(jobs.read_job(self.store, job_id))

    def overview(self):
        return self.run(read_overview(self.store))

    def records(self, wanted="requests"):
        entries = self.run(read_records(self.store, "0-0")).entries
        return [body for _, kind, body in entries if kind == wanted]

    def recorded_ids(self):
        return [record.id for body in self.records() for record in parse_requests(body)]


@pytest.fixture(params=[Store, Stuttering], ids=["once", "every script twice"])
def stage(request, shared_testbed, monkeypatch):
    monkeypatch.setattr("aimd_shared.store.leader._LEASE_MS", 600_000)
    monkeypatch.setattr("aimd_shared.store.session.WORKER_LEASE_S", 600)
    shared_testbed.redis.flushall()
    shared_testbed.redis.script_flush()
    with asyncio.Runner() as runner:
        store = request.param(shared_testbed.redis_url)
        yield Stage(store, shared_testbed.redis, runner.run)
        runner.run(store.close())


def started(job):
    job.started = "1.0"
    return job


def done(job, result="null"):
    return Finish(started(job), "2.0", "done", result)


def ids_of(delivered):
    return [job.id for job in delivered]


def test_a_job_goes_through_each_state_once(stage):
    worker = stage.join("w")
    stage.submit("ab")
    assert stage.job("a").state == "queued"
    (job,) = stage.admit(worker, "w", 1)
    assert (stage.job("a").state, stage.job("b").state) == ("admitted", "queued")
    assert stage.commit(worker, started=[started(job)]).payloads == ['"payload of a"']
    assert stage.job("a").state == "running"
    stage.commit(worker, finished=[done(job, "[1,\t2]")])
    assert (stage.job("a").state, bytes(stage.job("a").result)) == ("done", b"[1,\t2]")
    overview = stage.overview()
    assert (overview.accepted, overview.finished, overview.batch_queue, stage.recorded_ids()) == (
        2,
        1,
        1,
        ["a"],
    )


def test_a_retry_waits_out_its_delay_and_shows_its_error_meanwhile(stage):
    worker = stage.join("w")
    stage.submit("ab")
    soon, late = stage.admit(worker, "w", 2)
    stage.commit(worker, retries=[Retry(soon, "oops", 0, False), Retry(late, "oops", 600, False)])
    stage.tidy(10)
    assert [(job.id, job.attempt) for job in stage.admit(worker, "w", 2)] == [("a", "2")]
    assert (stage.job("b").state, stage.job("b").attempts, stage.job("b").error) == ("queued", 1, "oops")


def test_jobs_that_a_worker_never_read_are_not_orphaned(stage):
    worker = stage.join("w")
    stage.submit("abc")
    stage.run(stage.term.step(stage.members(), ["w", "w"]))
    stale = stage.members()
    stage.run(worker.leave())
    stage.run(stage.term.step(stale, ["w"]))
    assert [(job.id, job.attempt) for job in stage.admit(stage.join("w"), "w", 3)] == [
        (i, "1") for i in "abc"
    ]


def test_a_live_lease_cannot_be_reclaimed(stage):
    worker = stage.join("w")
    stage.submit("a")
    stage.admit(worker, "w", 1)
    stage.run(reclaim(stage.store, stage.members()["w"].session))
    assert stage.job("a").state == "admitted"


def test_only_the_present_owner_is_heard(stage):
    former, giver, owner = stage.join("former"), stage.join("giver"), stage.join("owner")
    stage.submit("a")
    (first,) = stage.admit(former, "former", 1)
    stage.lose("former")
    (second,) = stage.admit(giver, "giver", 1)
    stage.commit(giver, returned=[second])
    (third,) = stage.admit(owner, "owner", 1)

    with pytest.raises(SessionLost):
        stage.commit(former, finished=[done(first, "1")])
    assert stage.commit(giver, started=[started(second)]).payloads == [None]
    assert stage.commit(giver, finished=[done(second, "2")]).refused == [0]
    assert stage.commit(owner, finished=[done(third, "3")]).refused == []
    assert (bytes(stage.job("a").result), stage.recorded_ids()) == (b"3", ["a"])


def test_an_attempt_counts_from_its_start(stage):
    stage.submit(["poison", "bystander"])
    for attempt in "12":
        worker = stage.join("w", max_attempts=2)
        poison, bystander = stage.admit(worker, "w", 2)
        assert (poison.attempt, bystander.attempt) == (attempt, "1")
        stage.commit(worker, started=[started(poison)])
        stage.lose("w")
    assert (stage.job("poison").state, stage.job("bystander").state) == ("failed", "queued")
    assert (stage.overview().failed, stage.recorded_ids()) == (1, ["poison"])


def test_a_former_leader_can_neither_admit_nor_unseat_the_next(stage):
    stage.join("w")
    stage.submit("a")
    successor = Term(stage.store, "second", 1)
    assert stage.run(successor.begin("aimd")) is None
    stage.redis.delete(stage.store.key("leader"))
    assert stage.run(successor.begin("aimd")) is not None

    with pytest.raises(Fenced):
        stage.run(stage.term.step(stage.members(), ["w"]))
    stage.run(stage.term.resign())
    assert stage.job("a").state == "queued"
    assert stage.run(successor.step(stage.members(), ["w"])).batch_queue == 0


def test_more_jobs_than_lua_can_unpack_keep_their_order_through_every_step(stage):
    ids = [str(number) for number in range(10_000)]
    stage.submit(ids)
    assert ids_of(stage.admit(stage.join("w"), "w", len(ids))) == ids
    stage.lose("w")
    worker = stage.join("w")
    delivered = stage.admit(worker, "w", len(ids))
    assert ids_of(delivered) == ids
    for first in range(0, len(ids), BATCH):
        stage.commit(worker, finished=[done(job) for job in delivered[first : first + BATCH]])
    assert stage.recorded_ids() == ids
    stage.tidy(max_results=0)
    assert not stage.redis.exists(stage.store.key("jobs"), stage.store.key("payloads"))


def test_the_oldest_results_are_forgotten_first_and_unfinished_jobs_never(stage):
    worker = stage.join("w")
    stage.submit("abcde")
    _, *ending = stage.admit(worker, "w", 4)
    for job in ending:
        stage.commit(worker, finished=[done(job)])
    stage.tidy(max_results=1)
    states = [job and job.state for job in map(stage.job, "abcde")]
    assert states == ["admitted", None, None, "done", "queued"]


def test_a_worker_is_told_when_redis_has_lost_a_commit_that_it_acknowledged(stage):
    worker = stage.join("w")
    key = stage.store.key(f"worker:{stage.members()['w'].session}")
    earlier = stage.redis.hgetall(key)
    stage.commit(worker)
    stage.redis.hset(key, mapping=earlier)
    with pytest.raises(SessionLost):
        stage.commit(worker)


def test_a_record_is_added_once(stage):
    stage.run(add_record(stage.store, "actuation", {"delay_s": 1}))
    assert stage.records("actuation") == ['{"delay_s":1}']
