"""The store's scripts, called directly on a real server, so that each race can be laid out step by step."""

import pytest

from aimd_shared.store import jobs
from aimd_shared.store.connection import BATCH, BATCH_BYTES
from aimd_shared.store.leader import Fenced, Term
from aimd_shared.store.record_log import add_record
from aimd_shared.store.recovery import reclaim
from aimd_shared.store.session import Retry, SessionLost
from tests.store.stage import done, failed, ids_of, started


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
    assert stage.run(successor.begin("aimd")) is None, "the eviction of a key must not end a term"
    stage.redis.hset(stage.store.key("meta"), "leads_until", 1)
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


def commands_run(stage, action):
    """How often Redis ran each command for it."""
    stage.redis.config_resetstat()
    action()
    return {
        name.removeprefix("cmdstat_"): row["calls"] for name, row in stage.redis.info("commandstats").items()
    }


def test_giving_jobs_back_walks_the_workers_list_once_and_not_once_for_each(stage):
    """Jobs that were on their way meanwhile lie behind those given back."""
    worker = stage.join("w")
    stage.submit(map(str, range(900)))
    held = stage.admit(worker, "w", 900)
    calls = commands_run(stage, lambda: stage.commit(worker, returned=held[599:99:-1]))
    assert calls["lrem"] + calls.get("lpos", 0) == 2
    assert ids_of(stage.admit(stage.join("next"), "next", 900)) == ids_of(held[100:600])
    stage.lose("w")
    assert ids_of(stage.admit(stage.join("w"), "w", 900)) == ids_of(held[:100] + held[600:])


def test_no_script_reads_a_result_to_learn_of_its_job(stage):
    worker = stage.join("w")
    stage.submit("ab")
    stage.commit(worker, finished=[done(job, f'"{"x" * 20_000}"') for job in stage.admit(worker, "w", 2)])
    with stage.redis.monitor() as monitor:
        stage.submit("ab")
        assert stage.run(jobs.read_pending(stage.store, ["a", "b"])) == [False, False]
        stage.tidy(max_results=0)
        stage.redis.echo("the end")
        commands = list(iter(lambda: monitor.next_command()["command"], "ECHO the end"))
    assert {words.split()[0] for words in commands if "aimd:v1:jobs" in words} <= {
        "HEXISTS",
        "HSTRLEN",
        "HLEN",
        "HDEL",
    }


def test_the_bytes_kept_of_ended_jobs_are_bounded_and_a_failed_jobs_payload_counts(stage):
    worker, large = stage.join("w"), f'"{"x" * 10_000}"'
    stage.submit("a", large)
    stage.submit("bcd")
    failing, *others = stage.admit(worker, "w", 4)
    stage.commit(worker, finished=[failed(failing), *(done(job, large) for job in others)])
    for bound, kept in ((41_000, "abcd"), (39_000, "bcd"), (15_000, "d"), (1, "")):
        stage.tidy(max_kept_bytes=bound)
        assert "".join(filter(stage.job, "abcd")) == kept
    assert not stage.redis.exists(stage.store.key("payloads"), stage.store.key("index:all"))


def test_only_as_many_jobs_start_as_have_their_payloads_fit_in_one_answer(stage):
    worker, payload = stage.join("w"), f'"{"x" * (BATCH_BYTES // 3)}"'
    stage.submit("abcd", payload)
    held = stage.admit(worker, "w", 4)
    assert stage.commit(worker, started=[*map(started, held)]).payloads == [payload] * 2
    assert [stage.job(name).state for name in "abcd"] == ["running"] * 2 + ["admitted"] * 2
