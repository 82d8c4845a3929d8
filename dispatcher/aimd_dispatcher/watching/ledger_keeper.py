"""The leader's task that reads the record stream for the ledger, and records the admission loop's probe."""

import asyncio
import time
from math import inf

from aimd_dispatcher.watching.live_ledger import RECORD_DELAY_S, LedgerTotals, RunningLedger
from aimd_dispatcher.watching.live_verdict import WINDOW_S, LiveVerdict, no_verdict
from aimd_shared.control.queue.probe import Probe
from aimd_shared.control.traits import AdmissionTraits, Traits
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.leases import HEARTBEAT_S
from aimd_shared.store.connection import Store
from aimd_shared.store.overview import read_overview
from aimd_shared.store.record_log import RecordReader, add_record

MOST_PER_S = 2000
"""Above this many requests a second, the replay would delay the admissions that it explains."""
_MOST_WAITING = 20_000
_VERDICT_GAP_S = 2.0
_NO_REQUESTS = no_verdict("Cannot tell: no requests have been served lately.")
_TOO_MANY = no_verdict("There are too many requests to judge here. `aimd measure` can.")


class LedgerKeeper:
    def __init__(self, store: Store, clock: SharedClock) -> None:
        self._store, self._clock = store, clock
        self.totals: dict[str, LedgerTotals] = {}
        self._verdict = _NO_REQUESTS
        self._traits = Traits()
        self._read_at = self._judged_at = self._last_entry_at = -inf
        self._start_afresh(AdmissionTraits())

    @property
    def verdict(self) -> LiveVerdict:
        """It is worked out only when somebody asks, and at most every few seconds."""
        now = time.monotonic()
        if now - self._last_entry_at > WINDOW_S:
            return _NO_REQUESTS
        if now - self._judged_at > _VERDICT_GAP_S:
            self._verdict, self._judged_at = self._ledger.evidence.verdict(self._traits), now
        return self._verdict

    async def run(self, admission: AdmissionTraits, probe: Probe) -> None:
        """For one term of leadership."""
        # After a change of policy the workers' queues go on, and so must their replay.
        if time.monotonic() - self._read_at > RECORD_DELAY_S:
            self._start_afresh(admission)
        self._ledger.begin_term(admission, self._clock.now())
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            if record := probe.take(time.monotonic(), self._clock.offset):
                await add_record(self._store, "probes", [record])
            too_fast = record is not None and record.trips > MOST_PER_S * record.period
            if too_fast or not await self._read_stream():
                self._start_afresh(admission)
                self._verdict = _TOO_MANY
                self._judged_at = self._last_entry_at = time.monotonic()
            else:
                self._ledger.bring_up_to(self._clock.now())

    async def _read_stream(self) -> bool:
        """False if too many requests are waiting for the ledger."""
        began = time.monotonic()
        async for entry in self._reader.from_store(self._store):
            self._last_entry_at = began
            self._ledger.add(entry)
            if len(self._ledger.requests) > _MOST_WAITING:
                return False
        self._read_at = time.monotonic()
        if self._last_entry_at == began:
            await self._read_settings()
        return True

    async def _read_settings(self) -> None:
        overview = await read_overview(self._store)
        if overview.traits != self._traits:
            self._traits = overview.traits
            self._ledger.evidence.clear()
        for member in overview.members:
            name, status = member.spec.name, member.status
            self._ledger.cycle_checks.on_worker(overview.now, name, status.setup, status.traits.law)
            self._ledger.serving[name] = status.serving

    def _start_afresh(self, admission: AdmissionTraits) -> None:
        self._ledger = RunningLedger(admission, self.totals)
        self._reader = RecordReader()
