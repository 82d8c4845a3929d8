"""Plays the services' parts by hand, against a real server."""

from aimd_shared.control import WorkerSpec
from aimd_shared.store import jobs
from aimd_shared.store.connection import Store
from aimd_shared.store.entry import Ticket, new_job, parse_requests
from aimd_shared.store.leader import Term
from aimd_shared.store.overview import WorkerStatus, read_overview
from aimd_shared.store.record_log import read_records
from aimd_shared.store.recovery import reclaim
from aimd_shared.store.session import Commit, Finish, Session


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

    def submit(self, ids, payload=None):
        batch = [new_job(Ticket(job_id), payload or f'"payload of {job_id}"') for job_id in ids]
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

    def tidy(self, max_results=10**6, max_kept_bytes=10**9):
        bounds = {"max_results": max_results, "max_kept_bytes": max_kept_bytes}
        self.run(jobs.tidy(self.store, result_ttl_s=3600, record_ttl_s=3600, **bounds))

    def job(self, job_id):
        return self.run(jobs.read_job(self.store, job_id))

    def overview(self):
        return self.run(read_overview(self.store))

    def records(self, wanted="requests"):
        entries, cursor = [], "0-0"
        while (page := self.run(read_records(self.store, cursor))).entries:
            entries, cursor = entries + page.entries, page.cursor
        return [body for _, kind, body in entries if kind == wanted]

    def recorded_ids(self):
        return [record.id for body in self.records() for record in parse_requests(body)]


def started(job):
    job.started = "1.0"
    return job


def done(job, result="null"):
    return Finish(started(job), "2.0", "done", result)


def failed(job):
    return Finish(started(job), "2.0", "failed", "oops")


def ids_of(delivered):
    return [job.id for job in delivered]
