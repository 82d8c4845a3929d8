"""Keeps jobs flowing through faults, and keeps the ledger of them."""

import asyncio
import contextlib
import itertools
import json
import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self, TypeVar

from aimd_shared.client import Client, Refused, Unreachable
from aimd_shared.errors import AimdError
from aimd_shared.records import CLOCK_SLACK_S
from aimd_shared.store.connection import BATCH, Store, StoreUnavailable
from aimd_shared.store.entry import parse_requests
from aimd_shared.store.jobs import JobView, read_jobs
from aimd_shared.store.overview import read_overview
from aimd_shared.store.record_log import read_records

from .ledger import EXPIRED, Findings, Ledger
from .rig import PATIENCE_S, wait_until

_BATCHES_PER_S = 20
_DEADLINES_S = (None, 0.05, 0.5, 3.0)
"""Batches take them in turn. The short ones fall due as jobs change hands, and the long one in an outage."""
_TRY_AGAIN = (429, 503)
Value = TypeVar("Value")


class Traffic:
    """Each job's payload is its id. A batch goes to the dispatchers in turn until one acknowledges it."""

    def __init__(self, urls: Sequence[str], redis_url: str, rate: float) -> None:
        self.ledger = Ledger()
        self._clients = [Client(url, retry_for=0) for url in urls]
        self._redis_url = redis_url
        self._batch = max(round(rate / _BATCHES_PER_S), 1)
        self._gap_s = self._batch / rate
        self._enough, self._drained, self._closed = threading.Event(), threading.Event(), threading.Event()
        self._threads = ThreadPoolExecutor()
        self._sender = self._threads.submit(self._send)
        self._watcher = self._threads.submit(self.with_store, self._watch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for event in (self._enough, self._drained, self._closed):
            event.set()
        self._threads.shutdown()
        for client in self._clients:
            client.close()

    def wait_for_results(self, count: int) -> None:
        """Until `count` more jobs have been acknowledged, and as many more have ended."""
        ledger = self.ledger
        acknowledged, ended = len(ledger.acknowledged) + count, len(ledger.records) + count

        def flowing() -> bool:
            for thread in (self._sender, self._watcher):
                if thread.done():
                    thread.result()
            return len(ledger.acknowledged) >= acknowledged and len(ledger.records) >= ended

        wait_until(f"{count} more results", flowing)

    def submit(self, ids: Sequence[str], deadline_s: float | None = None) -> None:
        give_up_at = time.monotonic() + PATIENCE_S
        while not self._closed.is_set() and time.monotonic() < give_up_at:
            self._clients.append(client := self._clients.pop(0))
            try:
                client.submit_batch(ids, ids=ids, deadline=deadline_s)
                return
            except (Unreachable, Refused) as error:
                if isinstance(error, Refused) and error.status not in _TRY_AGAIN:
                    raise
                time.sleep(0.05)
        raise AimdError("no dispatcher acknowledged a batch")

    def drain(self) -> None:
        """Stop sending. Whatever is still unfinished when patience ends will be found lost."""
        self._enough.set()
        self._sender.result()

        def finished() -> bool:
            overview = self.with_store(read_overview)
            return overview.finished >= overview.accepted

        with contextlib.suppress(AimdError):
            wait_until("the last jobs", finished)

    def check(self, executions: Path) -> Findings:
        self._drained.set()
        self._watcher.result()
        stored = self.with_store(lambda store: _read_results(store, self.ledger.acknowledged))
        return self.ledger.check(stored, executions.read_text().splitlines())

    def with_store(self, work: Callable[[Store], Awaitable[Value]]) -> Value:
        async def run() -> Value:
            store = Store(self._redis_url)
            try:
                return await work(store)
            finally:
                await store.close()

        return asyncio.run(run())

    def _send(self) -> None:
        acknowledged, due = self.ledger.acknowledged, time.monotonic()
        deadlines_s = itertools.cycle(_DEADLINES_S)
        while not self._enough.wait(max(due - time.monotonic(), 0)):
            # After an outage it catches up by a few seconds at most.
            due = max(due + self._gap_s, time.monotonic() - 3)
            ids = [f"job-{len(acknowledged) + offset}" for offset in range(self._batch)]
            if deadline_s := next(deadlines_s):
                self.ledger.with_deadline.update(ids)
            self.submit(ids, deadline_s)
            acknowledged += ids

    async def _watch(self, store: Store) -> None:
        cursor = "0-0"
        while not self._closed.is_set():
            last_look = self._drained.is_set()
            with contextlib.suppress(StoreUnavailable):
                page = await read_records(store, cursor)
                bodies = [body for _, kind, body in page.entries if kind == "requests"]
                ids = [record.id for body in bodies for record in parse_requests(body)]
                results = await _read_results(store, ids)
                for job_id in ids:
                    self.ledger.note_record(job_id, results[job_id])
                cursor = page.cursor
                if last_look and not page.entries:
                    return
            await asyncio.sleep(0.02)


async def _read_results(store: Store, ids: Sequence[str]) -> dict[str, str | None]:
    results = {}
    for first in range(0, len(ids), BATCH):
        batch = ids[first : first + BATCH]
        for job_id, job in zip(batch, await read_jobs(store, batch), strict=True):
            results[job_id] = _result_of(job) if job else None
    return results


def _result_of(job: JobView) -> str | None:
    """None, which counts as lost, for a job that expired early or started late."""
    if job.deadline is not None and job.finished is not None:
        if job.started is None:
            return EXPIRED if job.finished >= job.deadline - CLOCK_SLACK_S else None
        if job.started > job.deadline + CLOCK_SLACK_S:
            return None
    result: str | None = json.loads(bytes(job.result))
    return result
