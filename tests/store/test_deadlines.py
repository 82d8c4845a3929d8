"""Deadlines and refusals in the store. Every test also runs with each script sent twice."""

import time

from msgspec.structs import replace

from aimd_shared.store import intervention, jobs
from aimd_shared.store.entry import Ticket, new_job, parse_requests
from tests.store.stage import done, ids_of, started

PAST, FAR = "0.000001", "3600"


def submit(stage, refused=(), max_queue=10**6, **deadlines):
    batch = [new_job(Ticket(name, deadline=seconds), "1") for name, seconds in deadlines.items()]
    turned_away = [new_job(Ticket(name), "") for name in refused]
    return stage.run(jobs.submit(stage.store, [batch], max_queue, stage.term.name, turned_away))


def expire(stage):
    stage.run(intervention.expire(stage.store))


def outcomes(stage, kind="requests"):
    return [(job.id, job.outcome) for body in stage.records(kind) for job in parse_requests(body)]


def test_only_an_overdue_job_expires_wherever_it_stands_in_the_queue(stage):
    submit(stage, patient="", far=FAR, overdue=PAST, last="")
    expire(stage)
    job = stage.job("overdue")
    assert (job.state, job.attempts, job.started) == ("failed", 0, None)
    assert job.error == "deadline exceeded: it did not start within 1e-06 s"
    assert outcomes(stage) == [("overdue", "expired")]
    overview = stage.overview()
    assert (overview.expired, overview.failed, overview.cancelled, overview.batch_queue) == (1, 1, 0, 3)
    assert ids_of(stage.admit(stage.join("w"), "w", 4)) == ["patient", "far", "last"]


def test_a_worker_decides_for_the_jobs_that_it_holds_and_each_is_counted_once(stage):
    session = stage.join("w")
    submit(stage, late=PAST, dropped=PAST, good=FAR)
    late, dropped, good = stage.admit(session, "w", 3)
    expire(stage)
    assert stage.job("late").state == "admitted"
    now = f"{time.time():.6f}"
    stage.commit(session, finished=[replace(done(late), finished=now), dropped.expire(now), done(good)])
    assert outcomes(stage) == [("late", "done"), ("dropped", "expired"), ("good", "done")]
    overview = stage.overview()
    assert (overview.late, overview.expired, stage.job("dropped").attempts) == (1, 1, 0)
    assert not stage.redis.exists(stage.store.key("deadlines"))


def test_a_lost_workers_overdue_job_gets_no_second_attempt(stage, monkeypatch):
    monkeypatch.setattr(intervention, "_LOOK_AGAIN_S", 0)
    session = stage.join("w")
    submit(stage, job=PAST)
    stage.commit(session, started=[started(job) for job in stage.admit(session, "w", 1)])
    expire(stage)
    stage.lose("w")
    expire(stage)
    job = stage.job("job")
    assert (job.state, job.attempts) == ("failed", 1)
    assert job.error.startswith("deadline exceeded: attempt 2 did not start")


def test_a_retried_job_has_its_whole_deadline_again(stage):
    submit(stage, job=PAST)
    expire(stage)
    first = stage.job("job")
    again = stage.run(intervention.retry(stage.store, "job", 10))
    assert again.deadline > first.deadline
    expire(stage)
    assert outcomes(stage) == [("job", "expired"), ("job (retry 1)", "expired")]


def test_a_job_cancelled_before_its_deadline_is_no_expiry(stage):
    submit(stage, job=FAR)
    stage.run(intervention.cancel(stage.store, "job"))
    assert outcomes(stage) == [("job", "failed")]
    assert not stage.redis.exists(stage.store.key("deadlines"))


def test_refusals_are_recorded_once_and_a_known_id_is_never_refused(stage):
    submit(stage, old="")
    assert submit(stage, refused=["old", "new"]).known == [True, False]
    assert submit(stage, max_queue=1, surplus="").stored == [False]
    assert outcomes(stage, "refused") == [("new", "rejected"), ("surplus", "rejected")]
    assert (stage.overview().refused, stage.overview().accepted, stage.job("new")) == (2, 1, None)
