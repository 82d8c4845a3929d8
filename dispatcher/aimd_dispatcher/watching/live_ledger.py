"""Keeps the ledger while the cluster runs: it follows the record stream with the report's own replay."""

import asyncio
import json
import time
from collections import defaultdict, deque
from math import inf, isnan, nan

import msgspec

from aimd_shared.control.queue.probe import Probe
from aimd_shared.control.registry import ADMISSION_POLICIES, announces_cycles
from aimd_shared.model.fluid import formula_sums, has_requests
from aimd_shared.model.replay import BatchQueueReplay, InboxReplay, Plumbing, WorkerReplay, added_by
from aimd_shared.records import CycleRecord, ProbeRecord, RateRecord, RequestRecord, parse_record
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.leases import HEARTBEAT_S
from aimd_shared.store.connection import Store
from aimd_shared.store.entry import parse_requests
from aimd_shared.store.record_log import add_record, read_records

MOST_PER_S = 2000
"""Above this many requests a second, the replay would delay the admissions that it explains."""
_RECORD_DELAY_S = 3 * HEARTBEAT_S
_MOST_WAITING = 20_000
_FORGET_AFTER_S = 300.0
_PROBES_REMEMBERED = 10


class LedgerTotals(msgspec.Struct):
    """One worker's running sums, all over the same stretch of time, which ends a few seconds ago."""

    requests: float = 0.0
    measured_s: float = 0.0
    explained_s: float = 0.0
    formula_requests: float = 0.0
    formula_s: float = 0.0


class RunningLedger:
    """Records come in the order of their writing, so each waits until all before it must have come."""

    def __init__(self, admission: str, totals: dict[str, LedgerTotals]) -> None:
        self._totals = totals
        self._workers: dict[str, WorkerReplay] = defaultdict(WorkerReplay)
        self._inboxes: dict[str, InboxReplay] = defaultdict(InboxReplay)
        self._probes: dict[str, deque[ProbeRecord]] = defaultdict(lambda: deque(maxlen=_PROBES_REMEMBERED))
        self.requests: list[RequestRecord] = []
        self._admitted: list[tuple[RequestRecord, float]] = []
        """Each with its wait in the batch queue's replay, until its worker's replay gets that far."""
        self._sojourn_s = 0.0
        self.begin_term(admission, -inf)

    def begin_term(self, admission: str, since: float) -> None:
        """Requests that were admitted before `since` go unexplained, and only fill the workers' queues."""
        self._since, self._has_cycles = since, announces_cycles(admission)
        self._batch_queue = BatchQueueReplay(admission)
        self._cycles: list[CycleRecord] = []
        self._replayed_cycles: list[CycleRecord] = []

    def add(self, kind: str, body: str) -> None:
        if kind == "requests":
            self.requests += (request for request in parse_requests(body) if not isnan(request.admitted))
        elif kind == "cycle" and not isnan((row := parse_record(CycleRecord, json.loads(body))).start_rate):
            self._cycles += [row] if row.start >= self._since else []
        elif kind == "rates":
            for rate in (parse_record(RateRecord, fields) for fields in json.loads(body)):
                self._workers[rate.worker].changes.append((rate.time, rate.gamma))
        elif kind == "probes":
            for probe in (parse_record(ProbeRecord, fields) for fields in json.loads(body)):
                self._probes[probe.worker].append(probe)

    def bring_up_to(self, now: float) -> None:
        """Add to the totals all that arrived before the newest cycle of which every record is in."""
        heard_until = now - _RECORD_DELAY_S
        ended = sorted((row for row in self._cycles if row.start + row.period < heard_until), key=_start)
        self._cycles = [row for row in self._cycles if row.start + row.period >= heard_until]
        for row in ended:
            self._batch_queue.add_cycle(row)
        self._replayed_cycles += ended
        self._sojourn_s = max([0.9 * self._sojourn_s, *(r.finished - r.arrived for r in self.requests)])
        until = heard_until - self._sojourn_s
        if self._has_cycles:
            until = max((row.start for row in self._replayed_cycles if row.start < until), default=-inf)
        for row in self._replayed_cycles:
            if row.start < until and has_requests(row):
                area, requests = formula_sums(row)
                totals = self._totals.setdefault(row.worker, LedgerTotals())
                totals.formula_requests += requests
                totals.formula_s += area
        self._replayed_cycles = [row for row in self._replayed_cycles if row.start >= until]
        due = [request for request in self.requests if request.arrived < until]
        self.requests = [request for request in self.requests if request.arrived >= until]
        self._admit(sorted(due, key=lambda request: (request.arrived, request.scheduled)))
        # A job that came back from a lost worker reaches its next one after many that arrived later.
        reached = [entry for entry in self._admitted if entry[0].admitted < until]
        self._admitted = [entry for entry in self._admitted if entry[0].admitted >= until]
        self._explain(sorted(reached, key=lambda entry: entry[0].admitted))
        self._forget_before(now - _FORGET_AFTER_S)

    def _forget_before(self, moment: float) -> None:
        for name, probes in list(self._probes.items()):
            if not probes or probes[-1].start < moment:
                del self._probes[name]
                self._workers.pop(name, None)
                self._inboxes.pop(name, None)
                self._totals.pop(name, None)
        # A worker that finishes nothing would otherwise keep every γ that it has repeated.
        for worker in self._workers.values():
            while len(worker.changes) > 1 and worker.changes[1][0] < moment:
                worker.changes.popleft()

    def _admit(self, requests: list[RequestRecord]) -> None:
        self._batch_queue.dispatcher = Plumbing.of(self._probes[""])
        for request in requests:
            # The requests that stand for w0 have no schedule, and skip the batch queue.
            if isnan(request.scheduled) or request.admitted < self._since:
                wait_s = nan
            else:
                wait_s = self._batch_queue.wait(request.arrived) if self._has_cycles else 0.0
            # One that expired spent admission credit, but took none of its worker's service.
            if request.outcome != "expired":
                self._admitted.append((request, wait_s))

    def _explain(self, admitted: list[tuple[RequestRecord, float]]) -> None:
        names = {"", *(request.worker for request, _ in admitted)}
        plumbing = {name: Plumbing.of(self._probes[name]) for name in names}
        for request, wait_s in admitted:
            link = plumbing[request.worker]
            heard = self._inboxes[request.worker].hear(request.admitted, link)
            started, finished = self._workers[request.worker].serve(heard, request.size)
            at_worker_s = (started + finished) / 2 - request.admitted - link.transit_s
            explained_s = wait_s + at_worker_s + sum(added_by(plumbing[""], link, started > heard))
            if request.outcome == "done" and not isnan(explained_s):
                totals = self._totals.setdefault(request.worker, LedgerTotals())
                totals.requests += 1
                # A counter must not fall.
                totals.measured_s += max((request.started + request.finished) / 2 - request.arrived, 0.0)
                totals.explained_s += max(explained_s, 0.0)


class LedgerKeeper:
    def __init__(self, store: Store, clock: SharedClock) -> None:
        self._store, self._clock = store, clock
        self.totals: dict[str, LedgerTotals] = {}
        self._ledger = RunningLedger("", self.totals)
        self._cursor: str | None = None
        self._read_at = -inf

    async def run(self, admission: str, probe: Probe) -> None:
        """For one term, whose admission loop has this probe."""
        # After a change of policy the workers' queues go on, and so must their replay.
        if time.monotonic() - self._read_at > _RECORD_DELAY_S:
            self._start_afresh(admission)
        self._ledger.begin_term(admission, self._clock.now())
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            if record := probe.take(time.monotonic(), self._clock.offset):
                await add_record(self._store, "probes", [record])
            ledger = self._ledger
            too_much = len(ledger.requests) > _MOST_WAITING or (
                record and record.trips > MOST_PER_S * record.period
            )
            if too_much or admission not in ADMISSION_POLICIES:
                self._start_afresh(admission)
                continue
            while True:
                page = await read_records(self._store, self._cursor)
                self._cursor, self._read_at = page.cursor, time.monotonic()
                for _, kind, body in page.entries:
                    ledger.add(kind, body)
                if (
                    not page.entries
                    or page.entries[-1][0] >= page.newest
                    or len(ledger.requests) > _MOST_WAITING
                ):
                    break
            ledger.bring_up_to(self._clock.now())

    def _start_afresh(self, admission: str) -> None:
        self._ledger, self._cursor = RunningLedger(admission, self.totals), None


def _start(row: CycleRecord) -> float:
    return row.start
