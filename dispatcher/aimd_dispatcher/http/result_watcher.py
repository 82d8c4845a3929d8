"""Long polling: requests wait here for a job's result. One poll of Redis serves all of them."""

import asyncio
import contextlib
from math import inf

from aimd_shared.errors import AimdError
from aimd_shared.runtime.timers import Alarm
from aimd_shared.store import jobs
from aimd_shared.store.connection import BATCH, Store

_POLL_S = 0.02


class ResultWatcher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiters: dict[str, set[Alarm]] = {}
        self._alarm = Alarm()

    async def wait(self, job_id: str, seconds: float) -> None:
        """Return when the job has ended or is gone, or after `seconds`."""
        alarm = Alarm()
        waiters = self._waiters.setdefault(job_id, set())
        waiters.add(alarm)
        self._alarm.ring()
        try:
            await alarm.sleep(seconds)
        finally:
            waiters.remove(alarm)
            if not waiters:
                del self._waiters[job_id]

    def release_all(self) -> None:
        for waiters in self._waiters.values():
            for alarm in waiters:
                alarm.ring()

    async def run(self) -> None:
        while True:
            await self._alarm.sleep(inf)
            while self._waiters:
                await asyncio.sleep(_POLL_S)
                with contextlib.suppress(AimdError):
                    await self._poll(list(self._waiters))

    async def _poll(self, ids: list[str]) -> None:
        for first in range(0, len(ids), BATCH):
            batch = ids[first : first + BATCH]
            for job_id, pending in zip(batch, await jobs.read_pending(self._store, batch), strict=True):
                if not pending:
                    for alarm in self._waiters.get(job_id, ()):
                        alarm.ring()
