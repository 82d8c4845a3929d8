"""Keeps jobs flowing through faults, cancels and retries some, and keeps the ledger of it all."""

import asyncio
import contextlib
import functools
import itertools
import random
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from aimd_shared.client import Client, Refused, Unreachable
from aimd_shared.errors import AimdError
from aimd_shared.store.connection import Store
from aimd_shared.store.overview import read_overview

from .ledger import CANCELLED, EXPIRED, FAILED, Findings, Ledger
from .observer import Observer, read_results
from .rig import PATIENCE_S, wait_until
from .rig_handlers import filler
from .stalls import MAX_STALL_S

_BATCHES_PER_S = 10
"""For each dispatcher."""
_DEADLINES_S = (None, 0.05, None, 0.5, None, 3.0)
"""Batches take them in turn. The short ones fall due as jobs change hands, and the long one in an outage."""
_LARGE_SHARE, _FAILING_SHARE = 0.05, 0.1
"""The share of batches that hold one such job."""
_LARGE_BYTES = (20_000, 200_000, 1_000_000)
_LARGEST_BATCH = 1000
_OPERATOR_GAP_S = 0.15
_HOPELESS_S = 3 * MAX_STALL_S
_TRY_AGAIN = (413, 429, 503)
"""An overload policy answers 413 to a batch above its limit, and the campaign sets one only for seconds."""
_WRONG_STATE = 409
Value = TypeVar("Value")


class Traffic:
    """A request goes to the dispatchers in turn until one answers it."""

    def __init__(
        self,
        urls: Sequence[str],
        redis_url: str,
        rate: float,
        able_workers: Callable[[], Mapping[str, bool]] = dict,
        note: Callable[[str], None] = print,
        *,
        upgraded: bool = True,
    ) -> None:
        """`able_workers` says of each worker whether the faults of the moment leave it a way to work."""
        self.ledger = Ledger()
        self.upgraded = upgraded
        """Deadlines, cancels and retries wait for it."""
        self._failures: deque[str] = deque(maxlen=3)
        self.observer = Observer(self.ledger, able_workers, self._failures.append, note)
        self._clients = [Client(url, retry_for=0) for url in urls]
        self._redis_url = redis_url
        self._numbers = itertools.count()
        self._enough, self._drained, self._closed = threading.Event(), threading.Event(), threading.Event()
        self._threads = ThreadPoolExecutor(len(urls) + 2)
        self._senders = [self._threads.submit(self._send, n, rate / len(urls)) for n in range(len(urls))]
        self._senders.append(self._threads.submit(self._operate))
        self._watcher = self._threads.submit(
            self.with_store, lambda store: self.observer.run(store, self._drained.is_set, self._closed.is_set)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for event in (self._enough, self._drained, self._closed):
            event.set()
        self._threads.shutdown()
        for client in self._clients:
            client.close()

    def wait_until(self, what: str, condition: Callable[[], object]) -> None:
        def met() -> object:
            for thread in (*self._senders, self._watcher):
                if thread.done():
                    thread.result()
            if self.observer.stalled_s > _HOPELESS_S:
                raise AimdError(f"stalled for {_HOPELESS_S:g} s while waiting for {what}")
            return condition()

        wait_until(what, met)

    def wait_for_results(self, count: int) -> None:
        done = self.observer.done + count
        self.wait_until(f"{count} more results", lambda: self.observer.done >= done)

    def ask(self, request: Callable[[Client], object], first: int = 0) -> bool:
        """False if the job's state does not allow it."""
        give_up_at = time.monotonic() + PATIENCE_S
        for turn in itertools.count(first):
            try:
                request(self._clients[turn % len(self._clients)])
                break
            except (Unreachable, Refused) as error:
                status = error.status if isinstance(error, Refused) else _TRY_AGAIN[-1]
                if status == _WRONG_STATE:
                    return False
                if status not in _TRY_AGAIN or self._closed.is_set() or time.monotonic() > give_up_at:
                    raise
            time.sleep(0.05)
        return True

    def submit(
        self,
        ids: Sequence[str],
        payloads: Sequence[object] = (),
        deadline_s: float | None = None,
        first: int = 0,
    ) -> None:
        """By default each job's payload is its id."""
        if deadline_s:
            self.ledger.may_end_as[EXPIRED].update(ids)
        self.ask(lambda client: client.submit_batch(payloads or ids, ids=ids, deadline=deadline_s), first)
        self.ledger.acknowledged.extend(ids)

    def flood(self, count: int) -> None:
        for sent in range(0, count, _LARGEST_BATCH):
            self.submit(self._new_ids(min(count - sent, _LARGEST_BATCH)))

    def drain(self) -> None:
        """Stop sending. Whatever is still unfinished when patience ends will be found lost."""
        self._enough.set()
        for sender in self._senders:
            sender.result()

        def finished() -> bool:
            overview = self.with_store(read_overview)
            return overview.finished >= overview.accepted

        with contextlib.suppress(AimdError):
            self.wait_until("the last jobs", finished)

    def check(self, executions: Path) -> Findings:
        self._drained.set()
        self._watcher.result()
        stored = self.with_store(lambda store: read_results(store, self.ledger.acknowledged))
        return self.ledger.check(stored, executions.read_text().splitlines())

    def with_store(self, work: Callable[[Store], Awaitable[Value]]) -> Value:
        async def run() -> Value:
            store = Store(self._redis_url)
            try:
                return await work(store)
            finally:
                await store.close()

        return asyncio.run(run())

    def _new_ids(self, count: int) -> list[str]:
        return [f"job-{next(self._numbers)}" for _ in range(count)]

    def _send(self, first: int, rate: float) -> None:
        """One for each dispatcher, so that work still arrives while a frozen one holds a request."""
        chance, size, due = random.Random(first), max(round(rate / _BATCHES_PER_S), 1), time.monotonic()
        for deadline_s in itertools.cycle(_DEADLINES_S):
            if self._enough.wait(max(due - time.monotonic(), 0)):
                return
            # After an outage it catches up by a few seconds at most.
            due = max(due + size / rate, time.monotonic() - 3)
            ids = self._new_ids(size)
            payloads = [self._unusual_payload(ids[0], chance), *ids[1:]]
            self.submit(ids, payloads, deadline_s if self.upgraded else None, first)

    def _unusual_payload(self, job_id: str, chance: random.Random) -> object:
        job: dict[str, Any] = {"id": job_id}
        if chance.random() < _LARGE_SHARE:
            size, result_size = chance.choices(_LARGE_BYTES, k=2)
            job |= {"bulk": filler(job_id, size), "size": size, "result_size": result_size}
            self.ledger.large += 1
        if chance.random() < _FAILING_SHARE:
            job["fail"] = chance.choice(("once", "for good"))
            if job["fail"] == "for good":
                self.ledger.may_end_as[FAILED].add(job_id)
        return job

    def _operate(self) -> None:
        """Cancels recent jobs, wherever they have got to, and retries some that have failed."""
        ledger, chance = self.ledger, random.Random(0)

        def retry(job_id: str, client: Client) -> None:
            ledger.retries_asked[job_id] += 1
            client.retry(job_id)

        while not self._enough.wait(_OPERATOR_GAP_S):
            if not (self.upgraded and ledger.acknowledged):
                continue
            job_id = chance.choice(ledger.acknowledged[-20:])
            if job_id not in ledger.retries_asked:
                ledger.may_end_as[CANCELLED].add(job_id)
                if self.ask(functools.partial(Client.cancel, id=job_id), chance.randrange(2)):
                    ledger.cancelled.add(job_id)
            if self._failures:
                job_id = self._failures.pop()
                if self.ask(functools.partial(retry, job_id), chance.randrange(2)):
                    ledger.retried.add(job_id)
