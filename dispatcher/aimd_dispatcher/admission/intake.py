"""Stores submitted jobs. Submissions that arrive together share one round trip and one fsync."""

import asyncio
from collections import deque
from collections.abc import Sequence
from itertools import islice
from math import inf
from typing import NamedTuple

from aimd_dispatcher.admission.leadership import Leadership
from aimd_dispatcher.admission.overload import BatchTooLarge, OverloadGuard
from aimd_shared.errors import AimdError
from aimd_shared.runtime.timers import Alarm
from aimd_shared.store import jobs
from aimd_shared.store.connection import BATCH, BATCH_BYTES, Store
from aimd_shared.store.entry import NewJob, Ticket, new_job
from aimd_shared.store.policy_faults import PolicyFailed


class IntakeResult(NamedTuple):
    had_room: bool
    """False if the submission would have passed --max-queue, so that none of it was stored."""
    refused: Sequence[str]
    """The ids that the overload policy turned away."""


class _Submission(NamedTuple):
    tickets: Sequence[Ticket]
    payloads: Sequence[str]
    size_bytes: int
    all_or_none: bool
    answer: asyncio.Future[IntakeResult]


class Intake:
    def __init__(self, store: Store, leadership: Leadership, guard: OverloadGuard, max_queue: int) -> None:
        self._store = store
        self._leadership = leadership
        self.guard = guard
        self._max_queue = max_queue
        self._waiting: deque[_Submission] = deque()
        self._alarm = Alarm()

    def submit(
        self, tickets: Sequence[Ticket], payloads: Sequence[str], size_bytes: int, *, all_or_none: bool = True
    ) -> asyncio.Future[IntakeResult]:
        """Queue a submission. The future resolves once Redis has stored or refused its jobs.

        With `all_or_none`, one job that the overload policy refuses makes it refuse the whole submission.
        """
        answer: asyncio.Future[IntakeResult] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Submission(tickets, payloads, size_bytes, all_or_none, answer))
        self._alarm.ring()
        return answer

    async def run(self) -> None:
        while True:
            await self._alarm.sleep(inf)
            while self._waiting:
                await self._store_group()

    def _next_group(self) -> list[_Submission]:
        """Take as many waiting submissions as fit in one Redis command, and always at least one."""
        group = [self._waiting.popleft()]
        count, size_bytes = len(group[0].tickets), group[0].size_bytes
        while self._waiting:
            count += len(self._waiting[0].tickets)
            size_bytes += self._waiting[0].size_bytes
            if count > BATCH or size_bytes > BATCH_BYTES:
                break
            group.append(self._waiting.popleft())
        return group

    async def _store_group(self) -> None:
        if guarded := not self.guard.accepts_all:
            try:
                await self.guard.refresh()
            except AimdError as error:
                self._fail_all([], error)
                return
        group, parts = [], []
        for each in self._next_group():
            try:
                parts.append(
                    self._judge(each) if guarded else ([*map(new_job, each.tickets, each.payloads)], [])
                )
                group.append(each)
            except (PolicyFailed, BatchTooLarge) as error:
                if not each.answer.done():
                    each.answer.set_exception(error)
        batches, refused = [part[0] for part in parts], [job for part in parts for job in part[1]]
        try:
            result = await jobs.submit(
                self._store, batches, self._max_queue, self._leadership.term_name, refused
            )
        except AimdError as error:
            self._fail_all(group, error)
            return
        self._leadership.on_enqueued(result.enqueued)
        known = iter(result.known)
        for submission, had_room, (_, own) in zip(group, result.stored, parts, strict=True):
            ids = [job[0] for job, is_known in zip(own, islice(known, len(own)), strict=True) if not is_known]
            if not submission.answer.done():
                submission.answer.set_result(IntakeResult(had_room, ids))

    def _judge(self, submission: _Submission) -> tuple[list[NewJob], list[NewJob]]:
        """Ask the overload policy. Returns the jobs to store, and the jobs that it refused."""
        judged = self.guard.judge(submission.tickets, all_or_none=submission.all_or_none)
        return (
            [
                new_job(ticket, payload)
                for ticket, payload in zip(judged, submission.payloads, strict=True)
                if ticket
            ],
            [
                new_job(sent, "")
                for ticket, sent in zip(judged, submission.tickets, strict=True)
                if not ticket
            ],
        )

    def _fail_all(self, group: list[_Submission], error: AimdError) -> None:
        # The submissions still waiting fail too. Otherwise each would wait for the same time-out in turn.
        for submission in (*group, *self._waiting):
            if not submission.answer.done():
                submission.answer.set_exception(error)
        self._waiting.clear()
