"""One stay of a worker in the cluster: joining, reading its inbox and committing its work."""

import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import msgspec

from aimd_shared.control import CycleStart, WorkerSpec
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.errors import AimdError
from aimd_shared.records import CycleRecord, ProbeRecord, RateRecord
from aimd_shared.runtime.leases import WORKER_LEASE_S
from aimd_shared.store.admission_traits import decode_traits
from aimd_shared.store.connection import Store
from aimd_shared.store.entry import Ticket, encode_head
from aimd_shared.store.overview import WorkerStatus
from aimd_shared.store.recovery import reclaim

_BLOCK_MS = 1000
_ENTRIES_PER_READ = 100
_STATES = {"done": "done", "failed": "failed", "expired": "failed"}


class SessionLost(AimdError):
    """The store no longer knows this session: its lease lapsed, or Redis lost data."""


class HeldJob:
    """A job in a worker's queue. Times are kept as the text that the store takes."""

    __slots__ = (
        "admitted",
        "arrived",
        "attempt",
        "deadline",
        "id",
        "payload_bytes",
        "size",
        "start_by",
        "started",
        "suspect",
        "ticket",
    )

    def __init__(self, ticket: str, admitted: str) -> None:
        fields = Ticket.decode(ticket)
        self.ticket = ticket
        self.id, self.arrived, self.size = fields.id, float(fields.arrived), float(fields.size)
        self.attempt, self.suspect = str(int(fields.attempts) + 1), fields.suspect == "1"
        self.admitted, self.started = admitted, ""
        self.payload_bytes = int(fields.payload_kib) << 10 if fields.payload_kib else 0
        self.deadline = self.start_by = inf
        if fields.deadline:
            self.deadline, self.start_by = (
                self.arrived + float(fields.deadline),
                fields.start_by(float(admitted)),
            )

    def expire(self, now: str) -> "Finish":
        self.started, self.attempt = "", str(int(self.attempt) - 1)
        return Finish(self, now, "expired", Ticket.decode(self.ticket).expiry())

    def retry_ticket(self, *, suspect: bool) -> str:
        return Ticket.decode(self.ticket)._replace(attempts=self.attempt, suspect=str(int(suspect))).encode()


class Delivery(NamedTuple):
    jobs: list[HeldJob]
    preloaded: bool = False


class PolicyChange(NamedTuple):
    """A dispatcher with another admission policy has taken the lead."""

    admission: str


Event = Delivery | CycleStart | PolicyChange


class Finish(msgspec.Struct, gc=False):
    job: HeldJob
    finished: str
    outcome: str
    """`done`, `failed`, or `expired`, which is stored as failed."""
    text: str
    """The result as JSON, or the error."""


class Retry(NamedTuple):
    job: HeldJob
    error: str
    delay_s: float
    suspect: bool


@dataclass
class Commit:
    """What a worker has to store since its last commit. Redis applies it in this order, atomically."""

    finished: list[Finish] = field(default_factory=list)
    retries: list[Retry] = field(default_factory=list)
    returned: list[HeldJob] = field(default_factory=list)
    """Unstarted jobs for the front of the batch queue, newest first."""
    cycles: list[CycleRecord] = field(default_factory=list)
    rates: list[RateRecord] = field(default_factory=list)
    probes: list[ProbeRecord] = field(default_factory=list)
    started: list[HeldJob] = field(default_factory=list)
    running: list[HeldJob] = field(default_factory=list)
    """Running jobs, to check whether any has been cancelled."""
    status: WorkerStatus | None = None
    spec: WorkerSpec | None = None
    """The worker's new spec, if the controls have changed it."""
    urgent: bool = False
    """Whether the dispatcher should look at the status now."""


class Receipt(NamedTuple):
    """Redis's answer to a commit."""

    refused: list[int]
    """The indices in `Commit.finished` of jobs that were no longer ours."""
    payloads: list[str | None]
    """The payloads of as many of `Commit.started` as fit. None for a job that is no longer ours."""
    admission: AdmissionTraits
    """Of the leading dispatcher's policy."""
    cancelled: list[str]
    """The tickets of the jobs in `Commit.running` that have been cancelled."""
    controls_version: int


def _deadline_counter(end: Finish) -> str | None:
    """The cluster's counter to increase for a job with a deadline: `expired`, `late` or none."""
    if end.outcome == "expired":
        return "expired"
    return "late" if end.outcome == "done" and float(end.finished) > end.job.deadline else None


async def draw_name(store: Store) -> str:
    """A short name that no worker of this cluster has had: w1, w2, …"""
    return str(await store.run("draw_name"))


class Session:
    def __init__(self, store: Store, beacon: str = "", address: str = "") -> None:
        """`beacon` and `address` are those of the worker's `Beacon`."""
        self._store = store
        self._beacon = beacon
        self._address = address
        self._namesake = ("", inf)
        self.namesake_lives = False
        """Whether another worker with our name has renewed its lease while we waited to join."""
        self._id = secrets.token_hex(6)
        self._name = ""
        self._cursor = "0-0"
        self._commits = 0
        self._entries_per_read = _ENTRIES_PER_READ

    def is_among(self, sessions: Collection[str]) -> bool:
        return self._id in sessions

    async def join(self, spec: WorkerSpec, status: WorkerStatus, max_attempts: int) -> bool:
        """Join the cluster. False if another worker has this name."""
        self._name = spec.name
        while holder := await self._store.run(
            "join",
            session=self._id,
            name=spec.name,
            spec=msgspec.json.encode(spec).decode(),
            status=msgspec.json.encode(status).decode(),
            max_attempts=max_attempts,
            beacon=self._beacon,
            address=self._address,
            lease_s=WORKER_LEASE_S,
        ):
            other, lease = holder[0], float(holder[1])
            self.namesake_lives = other == self._namesake[0] and lease > self._namesake[1]
            self._namesake = other, lease
            if not await reclaim(self._store, other):
                return False
        return True

    async def leave(self) -> None:
        await reclaim(self._store, self._id, own=True)

    async def read(self) -> list[Event]:
        """The next events in order, or none after a second. They carry no payloads, so reading is quick."""
        inbox = self._store.key(f"inbox:{self._id}")
        # If this read fails, it may have been too large for a slow link, so the next asks for one entry.
        count, self._entries_per_read = self._entries_per_read, 1
        reply = await self._store.command(
            "XREAD", "COUNT", count, "BLOCK", _BLOCK_MS, "STREAMS", inbox, self._cursor
        )
        self._entries_per_read = min(2 * count, _ENTRIES_PER_READ)
        events: list[Event] = []
        for cursor, (_, kind, _, at, _, body) in reply[0][1] if reply else ():
            self._cursor = cursor
            if kind == "cycle":
                events.append(msgspec.json.decode(body, type=CycleStart))
            elif kind == "policy":
                events.append(PolicyChange(body))
            else:
                events.append(
                    Delivery([HeldJob(ticket, at) for ticket in body.split("\n")], kind == "preload")
                )
        return events

    async def commit(self, commit: Commit) -> Receipt:
        """Apply the commit and renew the lease. After StoreUnavailable, send the same one again."""
        records = [
            ("rates", commit.rates),
            ("probes", commit.probes),
            *(("cycle", row) for row in commit.cycles),
        ]
        reply = await self._store.run(
            "commit",
            session=self._id,
            number=self._commits + 1,
            lease_s=WORKER_LEASE_S,
            cursor=self._cursor,
            finished=[self._ending(end) for end in commit.finished],
            tallies=[
                (end.job.ticket, name)
                for end in commit.finished
                if end.job.deadline < inf and (name := _deadline_counter(end))
            ],
            retries=[
                (job.ticket, job.retry_ticket(suspect=suspect), error, delay_s)
                for job, error, delay_s, suspect in commit.retries
            ],
            returned=[job.ticket for job in commit.returned],
            records=[(kind, msgspec.json.encode(body).decode()) for kind, body in records if body],
            started=[(job.id, job.ticket, self._running_head(job)) for job in commit.started],
            running=[job.ticket for job in commit.running],
            reply_bytes=max((job.payload_bytes for job in commit.started), default=0),
            status=commit.status is not None and msgspec.json.encode(commit.status).decode(),
            spec=commit.spec is not None and msgspec.json.encode(commit.spec).decode(),
            urgent=commit.urgent,
        )
        if reply is None:
            raise SessionLost("the store no longer knows this worker")
        self._commits += 1
        refused, payloads, admission, cancelled, controls_version, traits = reply
        return Receipt(refused, payloads, decode_traits(admission, traits), cancelled, controls_version)

    def _running_head(self, job: HeldJob) -> str:
        return encode_head("running", self._id, self._name, job.admitted, job.started, "", job.attempt)

    def _ending(self, end: Finish) -> tuple[str, str, str, bool, str]:
        job, state = end.job, _STATES[end.outcome]
        head = encode_head(state, self._id, self._name, job.admitted, job.started, end.finished, job.attempt)
        return job.id, head, end.text, state != "done", job.ticket
