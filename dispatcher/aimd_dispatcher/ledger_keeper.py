"""Records the admission loop's probe."""

import asyncio
import time

import msgspec

from aimd_shared.control.queue.probe import Probe
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.leases import HEARTBEAT_S
from aimd_shared.store.connection import Store
from aimd_shared.store.record_log import add_record


class LedgerTotals(msgspec.Struct):
    """One worker's running sums, all over the same stretch of time, which ends a few seconds ago."""

    requests: float = 0.0
    measured_s: float = 0.0
    explained_s: float = 0.0
    formula_requests: float = 0.0
    formula_s: float = 0.0


class LedgerKeeper:
    def __init__(self, store: Store, clock: SharedClock, admission: str) -> None:
        self._store, self._clock, self._admission = store, clock, admission
        self.totals: dict[str, LedgerTotals] = {}

    async def run(self, probe: Probe) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            if record := probe.take(time.monotonic(), self._clock.offset):
                await add_record(self._store, "probes", [record])
