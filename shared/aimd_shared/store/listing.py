"""Jobs a page at a time, in the order of their acceptance."""

import time

import msgspec

from aimd_shared.store.connection import BATCH_BYTES, Store, StoreUnavailable
from aimd_shared.store.jobs import JobView, State, read_jobs

_PAGE_BYTES = 4 * BATCH_BYTES
_TIME_LIMIT_S = 3.0
"""The time allowed for indexing, and again for searching. Together they are less than a client's time-out."""


class JobListing(msgspec.Struct):
    """A page may be short and yet not the last. Pass `next` as `after` until it is null."""

    jobs: list[JobView]
    next: str | None


async def index_older_jobs(store: Store, time_limit_s: float) -> bool:
    """Index the jobs that an earlier release stored, for a limited time. True once all are indexed."""
    give_up_at = time.monotonic() + time_limit_s
    while await store.run("index_older"):
        if time.monotonic() > give_up_at:
            return False
    return True


async def list_jobs(store: Store, state: State | None, limit: int, after: str | None) -> JobListing:
    if not await index_older_jobs(store, _TIME_LIMIT_S):
        raise StoreUnavailable("the jobs of an earlier release are still being indexed; try again shortly")
    ids, cursor = await _find(store, state, limit, int(after or 0))
    # A job may have moved on since it was found.
    jobs = [job for job in await read_jobs(store, ids) if job and state in (None, job.state)]
    return JobListing(jobs, None if cursor is None else str(cursor))


async def _find(store: Store, state: State | None, limit: int, after: int) -> tuple[list[str], int | None]:
    """One page of ids, and the next page's cursor. It seeks one more id, to know if a page follows."""
    ids: list[str] = []
    page_bytes, give_up_at = 0, time.monotonic() + _TIME_LIMIT_S
    while True:
        found, end = await store.run(
            "list", state=state or False, after=str(after), count=limit + 1 - len(ids)
        )
        for place, job_id, size in found:
            page_bytes += size
            if len(ids) == limit or (ids and page_bytes > _PAGE_BYTES):
                return ids, place - 1
            ids.append(job_id)
        if end is None or time.monotonic() > give_up_at:
            return ids, end
        after = end
