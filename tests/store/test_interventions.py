"""Cancelling and retrying, against every order of the other steps in a job's life."""

import contextlib
from collections import Counter

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from aimd_shared.store import intervention
from aimd_shared.store.listing import list_jobs
from aimd_shared.store.session import Commit, Retry
from tests.store.stage import Stage, done, failed, ids_of, started

IDS = "abc"
STEPS = ("admit", "start", "finish", "fail", "stumble", "give_back", "lose", "tidy")
ENDED = ("done", "failed")


class Race:
    """One worker's steps, beside a model of how each job must stand."""

    def __init__(self, stage):
        self.stage, self.worker = stage, stage.join("w", max_attempts=100)
        self.waiting, self.running = [], []
        self.endings = dict.fromkeys(IDS)
        self.rounds = Counter(IDS)
        self.round_of = {}
        stage.submit(IDS)

    def admit(self):
        before = self.stage.members()["w"].held
        self.stage.run(self.stage.term.step(self.stage.members(), ["w"] * 2))
        if self.stage.members()["w"].held > before:
            for job in (job for delivery in self.stage.run(self.worker.read()) for job in delivery.jobs):
                self.round_of[job] = self.rounds[job.id]
                self.waiting.append(job)

    def is_wanted(self, job):
        return self.endings[job.id] is None and self.round_of[job] == self.rounds[job.id]

    def start(self):
        if self.waiting:
            self.running.append(job := self.waiting.pop(0))
            (payload,) = self.stage.commit(self.worker, started=[started(job)]).payloads
            assert (payload is not None) == self.is_wanted(job), "without its payload a job cannot run"

    def finish(self, ending=done):
        if self.running:
            end = ending(job := self.running.pop())
            assert (self.stage.commit(self.worker, finished=[end]).refused == []) == self.is_wanted(job)
            if self.is_wanted(job):
                self.endings[job.id] = (end.outcome, None if ending is done else end.text)

    def fail(self):
        self.finish(failed)

    def stumble(self):
        if self.running:
            self.stage.commit(self.worker, retries=[Retry(self.running.pop(), "again", 0, False)])

    def give_back(self):
        self.stage.commit(self.worker, returned=self.waiting[::-1])
        self.waiting = []

    def lose(self):
        self.stage.lose("w")
        self.worker, self.waiting, self.running = self.stage.join("w", max_attempts=100), [], []

    def tidy(self):
        self.stage.tidy()

    def cancel(self, job_id):
        with contextlib.suppress(intervention.WrongState):
            self.stage.run(intervention.cancel(self.stage.store, job_id))
        self.endings[job_id] = self.endings[job_id] or ("failed", "cancelled")

    def retry(self, job_id):
        with contextlib.suppress(intervention.WrongState):
            self.stage.run(intervention.retry(self.stage.store, job_id, 100))
        if self.endings[job_id] and self.endings[job_id][0] == "failed":
            self.endings[job_id] = None
            self.rounds[job_id] += 1

    def check(self):
        jobs = self.stage.run(list_jobs(self.stage.store, None, 10, None)).jobs
        assert {
            job.id: (job.state, job.error) if job.state in ENDED else None for job in jobs
        } == self.endings


steps = st.tuples(st.sampled_from(STEPS + STEPS[:2])) | st.tuples(
    st.sampled_from(["cancel", "retry"]), st.sampled_from(IDS)
)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(steps, min_size=5, max_size=20))
@example([("admit",), ("cancel", "a"), ("retry", "a"), ("admit",), ("start",), ("finish",)])
@example([("admit",), ("start",), ("cancel", "a"), ("cancel", "b"), ("lose",)])
@example([("admit",), ("start",), ("stumble",), ("cancel", "a"), ("cancel", "b"), ("give_back",)])
def test_a_job_has_one_final_state_and_never_runs_if_cancelled_before_its_start(stage, order):
    stage.redis.flushall()
    race = Race(stage := Stage(stage.store, stage.redis, stage.run))
    for name, *arguments in order:
        getattr(race, name)(*arguments)
        race.check()
    while race.waiting or race.running or not all(race.endings.values()):
        for step in (race.tidy, race.admit, race.start, race.finish, race.check):
            step()

    overview, records = stage.overview(), stage.recorded_ids()
    assert overview.accepted == overview.finished == race.rounds.total() == len(records) == len(set(records))
    assert (overview.batch_queue, overview.members[0].held) == (0, 0)
    for state in ENDED:
        listed = stage.run(list_jobs(stage.store, state, 10, None)).jobs
        assert ids_of(listed) == [name for name in IDS if race.endings[name][0] == state]
    stage.tidy(max_results=0)
    kinds = {key.split(":")[2] for key in stage.redis.keys("aimd:v1:*")}
    assert kinds <= {"meta", "leader", "leases", "names", "worker", "inbox", "records"}
    assert stage.redis.hget(stage.store.key("meta"), "kept_bytes") == "0"


@pytest.mark.parametrize(("overtaker", "error"), [("start", "cancelled"), ("finish", None)])
def test_a_step_between_a_cancellations_look_and_its_change_is_not_overwritten(
    stage, monkeypatch, overtaker, error
):
    worker, run = stage.join("w"), stage.store.run
    stage.submit("a")
    (job,) = stage.admit(worker, "w", 1)
    commits = [Commit(started=[started(job)]) if overtaker == "start" else Commit(finished=[done(job)])]

    async def overtaken(script, **arguments):
        if script == "cancel" and commits:
            await worker.commit(commits.pop())
        return await run(script, **arguments)

    monkeypatch.setattr(stage.store, "run", overtaken)
    with contextlib.suppress(intervention.WrongState):
        stage.run(intervention.cancel(stage.store, "a"))
    assert (stage.job("a").error, stage.job("a").attempts, stage.recorded_ids()) == (error, 1, ["a"])


def test_a_retried_job_is_not_forgotten_when_its_failure_would_have_been(stage):
    stage.submit("ab")
    for name in "ab":
        stage.run(intervention.cancel(stage.store, name))
    stage.run(intervention.retry(stage.store, "a", 10))
    with pytest.raises(intervention.NoRoom):
        stage.run(intervention.retry(stage.store, "b", 1))
    stage.tidy(max_results=0)
    assert (stage.job("a").state, stage.job("b"), stage.overview().batch_queue) == ("queued", None, 1)
