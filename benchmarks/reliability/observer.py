"""Follows the store's records through faults: what ended, with what result, and whether work stood still."""

import asyncio
import contextlib
import json
import time
from collections.abc import Callable, Mapping, Sequence

from aimd_shared.records import CLOCK_SLACK_S
from aimd_shared.store import entry, intervention
from aimd_shared.store.connection import BATCH, Store, StoreUnavailable
from aimd_shared.store.jobs import JobView, read_jobs
from aimd_shared.store.overview import Overview, read_overview
from aimd_shared.store.record_log import read_records

from .ledger import CANCELLED, EXPIRED, FAILED, FAILURES, Ledger
from .rig_handlers import digest
from .stalls import MAX_STALL_S, StallWatch

_LOOK_S = 0.1


class Observer:
    """Only a job that is done counts as movement, so that expiries and cancellations can hide no stall.

    No handler takes over 30 ms, so a worker that is able to work and ends nothing is free.
    """

    def __init__(
        self,
        ledger: Ledger,
        able_workers: Callable[[], Mapping[str, bool]],
        on_failure: Callable[[str], None],
        note: Callable[[str], None],
    ) -> None:
        self._ledger = ledger
        self._able_workers = able_workers
        self._on_failure = on_failure
        self._note = note
        self._cursor = "0-0"
        self.stalls = StallWatch()
        self.stalled_s = 0.0
        self.done = 0
        self.overview: Overview | None = None

    async def run(
        self, store: Store, is_last_look: Callable[[], bool], is_closed: Callable[[], bool]
    ) -> None:
        looked_at = time.monotonic()
        while not is_closed():
            last, behind, able = is_last_look(), True, self._able_workers()
            finishers: set[str] = set()
            with contextlib.suppress(StoreUnavailable):
                behind = await self._read_page(store, finishers)
                self.overview = await read_overview(store)
            if last and not behind:
                return
            if not (behind and finishers):
                await asyncio.sleep(_LOOK_S)
            elapsed_s, looked_at = time.monotonic() - looked_at, time.monotonic()
            still_able = {name: was and able.get(name, False) for name, was in self._able_workers().items()}
            self._judge(elapsed_s, still_able, finishers)

    async def _read_page(self, store: Store, finishers: set[str]) -> bool:
        """True if there may be more."""
        page = await read_records(store, self._cursor)
        bodies = [body for _, kind, body in page.entries if kind == "requests"]
        records = [record for body in bodies for record in entry.parse_requests(body)]
        ids = [record.id.partition(" ")[0] for record in records]
        results = await read_results(store, ids)
        for record, job_id in zip(records, ids, strict=True):
            self._ledger.note_record(record.id, results[job_id])
            if record.outcome == "done":
                self.done += 1
                finishers.add(record.worker)
            elif record.id == job_id and results[job_id] in FAILURES:
                self._on_failure(job_id)
        self._cursor = page.cursor
        return bool(page.entries) and page.entries[-1][0] < page.newest

    def _judge(self, elapsed_s: float, able: Mapping[str, bool], finishers: set[str]) -> None:
        """A worker stalls by itself if it holds jobs, or has not rejoined, while others may carry on."""
        look, waiting = self.stalls.look, self._ledger.waiting
        seconds = [
            look("the cluster", elapsed_s, waiting=waiting, able=any(able.values()), moved=bool(finishers))
        ]
        held = {member.spec.name: member.held for member in (self.overview.members if self.overview else ())}
        for name, is_able in able.items():
            waiting = held.get(name) != 0
            seconds.append(look(name, elapsed_s, waiting=waiting, able=is_able, moved=name in finishers))
        self.stalls.keep_only({"the cluster", *able})
        if max(seconds) > MAX_STALL_S >= self.stalled_s:
            self._note(f"a stall: {self.stalls.too_long}; able: {able}; {self.overview}")
        self.stalled_s = max(seconds)


async def read_results(store: Store, ids: Sequence[str]) -> dict[str, str | None]:
    results = {}
    for first in range(0, len(ids), BATCH):
        batch = ids[first : first + BATCH]
        for job_id, job in zip(batch, await read_jobs(store, batch), strict=True):
            results[job_id] = _result_of(job) if job else None
    return results


def _result_of(job: JobView) -> str | None:
    """None, which counts as lost, if it has not ended, or expired early, started late or failed oddly."""
    if job.finished is None:
        return None
    if job.error == intervention.CANCELLED:
        return CANCELLED
    if job.error and job.error.startswith(entry.EXPIRED):
        on_time = job.deadline is not None and job.finished >= job.deadline - CLOCK_SLACK_S
        return EXPIRED if job.started is None and (on_time or "overload policy" in job.error) else None
    if job.deadline is not None and (job.started or 0) > job.deadline + CLOCK_SLACK_S:
        return None
    if job.error:
        return FAILED if "not JSON" in job.error else None
    return digest(json.loads(bytes(job.result)))
