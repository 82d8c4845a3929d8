"""The results and records that a worker has yet to write to Redis."""

from collections.abc import Iterable
from typing import TypeVar

from aimd_shared.runtime.timers import Alarm
from aimd_shared.store.connection import BATCH, BATCH_BYTES
from aimd_shared.store.entry import size_of
from aimd_shared.store.session import Commit

_FREED_PER_SENT = 32
"""Ending a job deletes its payload. Redis deletes about this many bytes in the time that it stores one."""
Entry = TypeVar("Entry")


class Outbox(Commit):
    def __init__(self) -> None:
        super().__init__()
        self.alarm = Alarm()

    def __bool__(self) -> bool:
        return bool(
            self.finished or self.started or self.retries or self.returned or self.cycles or self.urgent
        )

    @property
    def has_full_batch(self) -> bool:
        return max(len(self.finished), len(self.started)) >= BATCH

    def take(self) -> Commit:
        """The next bounded batch."""
        finish_sizes = (size_of(end.text) + end.job.payload_bytes // _FREED_PER_SENT for end in self.finished)
        commit = Commit(
            finished=_take(self.finished, _count_that_fits(finish_sizes)),
            retries=_take(self.retries, _count_that_fits(size_of(retry.error) for retry in self.retries)),
            running=_take(self.running, len(self.running)),
            returned=_take(self.returned, BATCH),
            cycles=_take(self.cycles, BATCH),
            rates=_take(self.rates, BATCH),
            probes=_take(self.probes, BATCH),
            spec=self.spec,
            urgent=self.urgent,
        )
        # Jobs start only once all earlier results are stored. If a new job then kills the worker, the
        # jobs that had already finished are not blamed for it.
        if not self.finished:
            commit.started = _take(self.started, BATCH)
        self.urgent = False
        self.spec = None
        return commit

    def forget_jobs(self) -> None:
        """Drop what concerns jobs that are no longer ours. The cycle records still hold."""
        for entries in (self.finished, self.retries, self.returned, self.started, self.running):
            entries.clear()


def _count_that_fits(sizes: Iterable[int]) -> int:
    """How many of these fit in one batch. The first always does, however large."""
    count = total = 0
    for size in sizes:
        total += size
        if count == BATCH or (count and total > BATCH_BYTES):
            break
        count += 1
    return count


def _take(entries: list[Entry], count: int) -> list[Entry]:
    taken = entries[:count]
    del entries[:count]
    return taken
