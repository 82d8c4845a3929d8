"""Clients that time out and retry. They learn each try's outcome from the dispatcher's record stream."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterable
from heapq import heappop, heappush
from math import inf

from msgspec.structs import replace

from aimd_loadgen.sender import NewRequest, Sender, Unanswered
from aimd_shared.records import id_of_try, try_number_in
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.serving import first_to_end
from aimd_shared.runtime.timers import Alarm
from aimd_shared.scenario.overload import Clients
from aimd_shared.store.record_log import RecordReader
from aimd_shared.workload.retries import Retries

MOST_FOLLOWED = 1_000_000
"""The most tries that are watched at once. Further ones are sent, but never retried."""
_LISTEN_S = 0.025
_RECORD_DELAY_S = 0.04
"""How late a result may be recorded, since a worker stores its results in batches."""
_SEND_GAP_S = 0.005
_FORGOTTEN_AFTER_S = 3.0
"""A retry that is this late is dropped. It fell due while this process or the dispatcher was stopped."""


class ImpatientClients:
    """Retries are sent apart from first tries, so they never delay one. Times are on the store's clock."""

    def __init__(self, clients: Clients | None, seed: int, sender: Sender, clock: SharedClock) -> None:
        self._seed, self._sender, self._clock = seed, sender, clock
        self._reader = RecordReader()
        self._open: dict[str, NewRequest] = {}
        self._timeouts: list[tuple[float, str]] = []
        self._due: list[tuple[float, str, NewRequest]] = []
        self._wake_listener, self._wake_sender = Alarm(), Alarm()
        self.end = inf
        """No retry is sent from then on."""
        self.configure(clients)

    def configure(self, clients: Clients | None) -> None:
        self.timeout_s = clients.timeout if clients else None
        self._retries = Retries(clients, self._seed) if clients and clients.retries else None
        if self._retries is None:
            self._reader = RecordReader()
            self._open, self._timeouts, self._due = {}, [], []
        self._wake_listener.ring()

    async def open(self) -> None:
        await self._read_outcomes()

    async def run(self, send: Callable[[list[NewRequest]], Awaitable[None]], max_batch: int) -> None:
        await first_to_end(self._listen(), self._retry(send, max_batch))

    async def finish(self) -> None:
        while (self._open or self._due) and self._clock.now() < self.end:
            await asyncio.sleep(_LISTEN_S)

    def on_first_tries(self, batch: list[NewRequest]) -> None:
        if self._retries:
            for _ in batch:
                self._retries.on_first_try()
            self._follow(batch)

    def on_refused(self, requests: Iterable[NewRequest]) -> None:
        for request in requests:
            self._fail(request.id, self._clock.now())

    def _follow(self, batch: list[NewRequest]) -> None:
        if self._reader.has_started and len(self._timeouts) + len(self._due) < MOST_FOLLOWED:
            for request in batch:
                self._open[request.id] = request
                heappush(self._timeouts, (_given_up_at(request), request.id))

    def _fail(self, job_id: str, at: float) -> None:
        request, number = self._open.pop(job_id, None), try_number_in(job_id)
        if request is None or self._retries is None:
            return
        if (pause_s := self._retries.pause_after(number)) is not None and at + pause_s < self.end:
            first_id = job_id.removesuffix(id_of_try("", number))
            heappush(self._due, (at + pause_s, id_of_try(first_id, number + 1), request))
            self._wake_sender.ring()

    async def _listen(self) -> None:
        while True:
            await self._wake_listener.sleep(_LISTEN_S if self._retries else inf)
            heard_until = self._clock.now() - _RECORD_DELAY_S
            with contextlib.suppress(Unanswered):
                await self._read_outcomes()
            while self._timeouts and self._timeouts[0][0] < heard_until:
                at, job_id = heappop(self._timeouts)
                self._fail(job_id, at)

    async def _read_outcomes(self) -> None:
        if not self._retries:
            return
        async for entry in self._reader.from_async_http(self._sender.read):
            for job in entry.requests():
                if (request := self._open.get(job.id)) and job.finished <= _given_up_at(request):
                    if job.outcome == "done":
                        del self._open[job.id]
                    else:
                        self._fail(job.id, job.finished)

    async def _retry(self, send: Callable[[list[NewRequest]], Awaitable[None]], max_batch: int) -> None:
        while True:
            await self._wake_sender.sleep(self._due[0][0] - self._clock.now() if self._due else inf)
            now, batch = self._clock.now(), list[NewRequest]()
            while self._due and self._due[0][0] <= now and len(batch) < max_batch:
                due, job_id, failed = heappop(self._due)
                if due > now - _FORGOTTEN_AFTER_S and now < self.end:
                    batch.append(replace(failed, id=job_id, scheduled=now, deadline=self.timeout_s))
            if batch:
                self._follow(batch)
                await send(batch)
                if len(batch) < max_batch:
                    await asyncio.sleep(_SEND_GAP_S)


def _given_up_at(request: NewRequest) -> float:
    return request.scheduled + (request.deadline or inf)
