"""Sends each request at its scheduled time, without waiting for the results of earlier ones."""

import asyncio
import logging
import time
from collections.abc import Callable
from math import inf

import msgspec

from aimd_loadgen.arrivals import Arrivals
from aimd_loadgen.clients import ImpatientClients
from aimd_loadgen.plans import LoadPlan
from aimd_loadgen.sender import NewRequest, Sender, Unanswered
from aimd_loadgen.steering import Steering
from aimd_loadgen.tally import SendTally
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.events import tell_parent
from aimd_shared.runtime.serving import first_to_end
from aimd_shared.runtime.timers import Alarm, BatchPause

_SEND_PAUSE = BatchPause(least_s=0.002, per_request_s=0.0005, most_s=0.007)
"""At high rates requests go in batches this far apart, each with all that has fallen due."""
_MAX_IN_FLIGHT = 4
_SKIP_BATCH = 10_000
_ENVELOPE_BYTES = 180
_OUTAGE_S = 10.0
_NOT_STARTED = "not started"
_STOPPED_S = 3.0
"""If the process is suspended for this long, it skips the requests it missed, to avoid a false burst."""

log = logging.getLogger(__name__)


class Pacer:
    def __init__(
        self, plan: LoadPlan, sender: Sender, on_start: Callable[[float], None], steering: Steering
    ) -> None:
        self._steering = steering
        self._plan = plan
        self._sender = sender
        self._on_start = on_start
        self._clock = SharedClock(sender.read_clock)
        self._clients = ImpatientClients(plan.clients, plan.seed, sender, self._clock)
        self._alarm = Alarm()
        self._slots = asyncio.Semaphore(_MAX_IN_FLIGHT)
        self._stopping = False
        self._awake_at, self._resumed_at = inf, -inf
        self.tally = SendTally()
        self.planned_s = 0.0
        """How much of the schedule has been sent."""
        self.problem: str | None = _NOT_STARTED

    async def run(self, wait_s: float, stop: asyncio.Event) -> None:
        await first_to_end(
            self._run(wait_s), self._stop_on(stop), self._clock.keep_synced(), self._watch_for_stops()
        )

    async def _watch_for_stops(self) -> None:
        while True:
            self._now()
            await asyncio.sleep(_STOPPED_S / 10)

    def _now(self) -> float:
        """The time, noting whether the process has been stopped since the last reading."""
        now = time.monotonic()
        if now - self._awake_at > _STOPPED_S and self.problem != _NOT_STARTED:
            log.warning("stopped for %.0f s; the requests of that time are not sent", now - self._awake_at)
            self._resumed_at = now
        self._awake_at = now
        return now

    async def _stop_on(self, stop: asyncio.Event) -> None:
        await stop.wait()
        self._stopping = True
        self._alarm.ring()
        if self.problem is None:
            # Give the batches in flight time to be answered.
            await asyncio.sleep(2)

    async def _run(self, wait_s: float) -> None:
        # Reading a trace may take a while, and must not count as lag.
        arrivals = Arrivals(self._plan.schedule)
        state = await self._sender.read("/state", wait_s)
        limits, self._sender.allow_partial_batches = state["limits"], "overload" in state
        fitting = limits["max_body"] // (
            len(self._plan.payload) + len(self._plan.id_prefix) + _ENVELOPE_BYTES
        )
        if not fitting:
            raise SettingError(
                f"the payload does not fit the dispatcher's limit of {limits['max_body']:,} bytes"
            )
        await self._steering.ask()
        await self._clients.open()
        await self._clock.sync()
        self.problem = None
        try:
            async with asyncio.TaskGroup() as sends:
                max_batch = min(limits["max_batch"], limits["max_queue"], fitting)
                await first_to_end(
                    self._pace(arrivals, max_batch, sends),
                    self._steering.run(self._alarm.ring),
                    self._clients.run(
                        lambda batch: asyncio.shield(sends.create_task(self._send(batch, retries=True))),
                        max_batch,
                    ),
                )
        except* AimdError as errors:
            raise errors.exceptions[0] from None

    async def _pace(self, arrivals: Arrivals, max_batch: int, sends: asyncio.TaskGroup) -> None:
        prefix, payload, clock = self._plan.id_prefix, msgspec.Raw(self._plan.payload), self._clock
        start = time.monotonic()
        self._on_start(start + clock.offset)
        number, not_before = 0, 0.0
        clients = self._clients
        clients.end = start + clock.offset + self._plan.schedule.duration_s
        self._steering.apply(arrivals, clients, 0.0)
        while arrivals.at < inf:
            await self._alarm.sleep(max(arrivals.at, not_before) - (time.monotonic() - start))
            if self._stopping:
                return
            self._steering.apply(arrivals, clients, time.monotonic() - start)
            if arrivals.at > time.monotonic() - start:
                continue
            await self._slots.acquire()
            elapsed, origin = self._now() - start, start + clock.offset
            if arrivals.at < (resumed := self._resumed_at - start):
                self._slots.release()
                first = number
                while arrivals.at < resumed and number - first < _SKIP_BATCH:
                    number += 1
                    arrivals.advance()
                self.tally.missed += number - first
                tell_parent(missed=(first, number))
                self.planned_s = min(arrivals.at, elapsed, self._plan.schedule.duration_s)
                await asyncio.sleep(0)
                continue
            batch: list[NewRequest] = []
            lags_s = []
            while (at := arrivals.at) <= elapsed and len(batch) < max_batch:
                batch.append(
                    NewRequest(f"{prefix}{number}", origin + at, payload, arrivals.size, clients.timeout_s)
                )
                lags_s.append(elapsed - at)
                number += 1
                arrivals.advance()
            clients.on_first_tries(batch)
            sends.create_task(self._send(batch)).add_done_callback(lambda _: self._slots.release())
            # Yield, so that the batch is sent before the statistics are updated.
            await asyncio.sleep(0)
            self.tally.on_sent(lags_s)
            self.planned_s = min(at, elapsed) if at < inf else self._plan.schedule.duration_s
            not_before = 0.0 if len(batch) == max_batch else elapsed + _SEND_PAUSE.after(len(batch))
        await clients.finish()

    async def _deliver(self, batch: list[NewRequest]) -> list[str] | None:
        sent_at = self._awake_at
        # If the dispatcher is down for long, drop the batch, so that it is not flooded when it returns.
        patience_s = _OUTAGE_S - (self._clock.now() - batch[-1].scheduled)
        try:
            return await self._sender.send(batch, patience_s)
        except Unanswered:
            self._now()
            if self._resumed_at <= sent_at:
                raise
        # The time-out came from this process being suspended. The batch may be stored, so ask once more.
        return await self._sender.send(batch, 0.0)

    async def _send(self, batch: list[NewRequest], *, retries: bool = False) -> None:
        try:
            refused = await self._deliver(batch)
            self.problem = None
        except Unanswered as error:
            if self.problem is None:
                log.warning("%s", error)
            refused, self.problem = None, str(error)
        self.tally.on_answer(len(batch), None if refused is None else len(refused), retries=retries)
        if refused != []:
            ids = set(refused or ())
            rejected = [request for request in batch if refused is None or request.id in ids]
            self._clients.on_refused(rejected)
            tell_parent(rejected=[(request.id, request.scheduled, request.size) for request in rejected])
