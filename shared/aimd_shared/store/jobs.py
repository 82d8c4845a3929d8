"""Jobs as the API sees them: storing, reading and forgetting."""

from collections.abc import Sequence
from random import getrandbits
from typing import Literal, NamedTuple, cast

import msgspec

from aimd_shared.store.connection import Store
from aimd_shared.store.entry import NewJob, decode_entry

State = Literal["queued", "admitted", "running", "done", "failed"]


class JobView(msgspec.Struct, kw_only=True):
    """A job. Times are Unix seconds by the store's clock, or null until they happen."""

    id: str
    state: State
    worker: str | None
    attempts: int
    result: msgspec.Raw
    error: str | None
    arrived: float
    admitted: float | None
    started: float | None
    finished: float | None
    deadline: float | None


class SubmitResult(NamedTuple):
    enqueued: int
    """How many jobs have ever entered the batch queue."""
    stored: list[bool]
    """For each batch, whether there was room for it."""
    known: list[bool]
    """For each refused job, whether it had been accepted before."""


async def submit(
    store: Store,
    batches: Sequence[Sequence[NewJob]],
    max_queue: int,
    term: str,
    refused: Sequence[NewJob] = (),
) -> SubmitResult:
    """Store each batch that fits, and record the `refused`. Unless `term` leads, notify the leader."""
    enqueued, stored, known = await store.run(
        "submit",
        batches=batches,
        max_queue=max_queue,
        term=term,
        refused=refused,
        token=f"{getrandbits(48):x}",
    )
    return SubmitResult(enqueued, [*map(bool, stored)], [*map(bool, known)])


async def read_pending(store: Store, ids: Sequence[str]) -> list[bool]:
    """For each id, whether it names a job that has yet to end."""
    return [bool(flag) for flag in await store.run("read_pending", ids=ids)]


async def read_job(store: Store, job_id: str) -> JobView | None:
    return (await read_jobs(store, [job_id]))[0]


async def read_jobs(store: Store, ids: Sequence[str]) -> list[JobView | None]:
    return [view_of(entry) if entry else None for entry in await read_entries(store, ids)]


async def read_entries(store: Store, ids: Sequence[str]) -> list[str | None]:
    return [
        await store.read_long(store.key("jobs"), job_id, entry) if isinstance(entry, int) else entry
        for job_id, entry in zip(ids, await store.run("read_short", ids=ids), strict=True)
    ]


def view_of(entry: str) -> JobView:
    head, ticket, text = decode_entry(entry)
    return JobView(
        id=ticket.id,
        state=cast("State", head.state),
        worker=head.worker or None,
        attempts=int(head.attempt or ticket.attempts),
        result=msgspec.Raw(text if text and head.state == "done" else "null"),
        error=None if head.state == "done" else text,
        arrived=float(ticket.arrived),
        admitted=float(head.admitted) if head.admitted else None,
        started=float(head.started) if head.started else None,
        finished=float(head.finished) if head.finished else None,
        deadline=float(ticket.arrived) + float(ticket.deadline) if ticket.deadline else None,
    )


async def tidy(
    store: Store, *, result_ttl_s: float, max_results: int, max_kept_bytes: int, record_ttl_s: float
) -> None:
    """Queue the retries that are due, and forget old results and records. Unfinished jobs stay."""
    while await store.run(
        "tidy",
        result_ttl_s=result_ttl_s,
        max_results=max_results,
        max_kept_bytes=max_kept_bytes,
        record_ttl_s=record_ttl_s,
    ):
        pass
