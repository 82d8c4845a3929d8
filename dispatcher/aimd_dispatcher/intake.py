"""Stores submitted jobs. Submissions that arrive together share one round trip and one fsync."""

import asyncio
from collections import deque
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from aimd_dispatcher.leadership import Leadership
from aimd_shared.errors import AimdError
from aimd_shared.runtime.serving import Alarm
from aimd_shared.store import jobs
from aimd_shared.store.connection import BATCH, BATCH_BYTES, Store
from aimd_shared.store.entry import NewJob


class _Submission(NamedTuple):
    jobs: Sequence[NewJob]
    size_bytes: int
    stored: asyncio.Future[bool]


class Intake:
    def __init__(self, store: Store, leadership: Leadership, max_queue: int) -> None:
        self._store = store
        self._leadership = leadership
        self._max_queue = max_queue
        self._waiting: deque[_Submission] = deque()
        self._alarm = Alarm()

    def submit(self, batch: Sequence[NewJob], size_bytes: int) -> asyncio.Future[bool]:
        """Resolves to True once the whole batch is stored, or False if the queue has no room for it."""
        stored: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Submission(batch, size_bytes, stored))
        self._alarm.ring()
        return stored

    async def run(self) -> None:
        while True:
            await self._alarm.sleep(inf)
            while self._waiting:
                await self._store_group(self._next_group())

    def _next_group(self) -> list[_Submission]:
        group = [self._waiting.popleft()]
        count, size_bytes = len(group[0].jobs), group[0].size_bytes
        while self._waiting:
            count += len(self._waiting[0].jobs)
            size_bytes += self._waiting[0].size_bytes
            if count > BATCH or size_bytes > BATCH_BYTES:
                break
            group.append(self._waiting.popleft())
        return group

    async def _store_group(self, group: list[_Submission]) -> None:
        batches = [submission.jobs for submission in group]
        try:
            result = await jobs.submit(self._store, batches, self._max_queue, self._leadership.term_name)
        except AimdError as error:
            # Those behind would only wait for the same time-out in turn.
            for submission in (*group, *self._waiting):
                if not submission.stored.done():
                    submission.stored.set_exception(error)
            self._waiting.clear()
            return
        self._leadership.on_enqueued(result.enqueued)
        for submission, stored in zip(group, result.stored, strict=True):
            if not submission.stored.done():
                submission.stored.set_result(stored)
