"""Feeds the record stream to the ledger while the cluster runs, and keeps each worker's running totals."""

import asyncio
import time
from collections import defaultdict, deque
from math import inf, isnan, nan

import msgspec

from aimd_shared.control.queue.probe import Probe
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.model.fluid import formula_sums, has_requests
from aimd_shared.model.ledger import QUEUED_S, AdmittedRequests, RequestLedger, can_replay
from aimd_shared.model.overhead import Overhead, overhead_terms
from aimd_shared.records import CycleRecord, ProbeRecord, RequestRecord
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.leases import HEARTBEAT_S
from aimd_shared.store.connection import Store
from aimd_shared.store.record_log import RecordReader, StreamEntry, add_record

MOST_PER_S = 2000
"""Above this many requests a second, the replay would delay the admissions that it explains."""
_RECORD_DELAY_S = 3 * HEARTBEAT_S
"""A record reaches the stream at most this long after what it describes."""
_MOST_WAITING = 20_000
_FORGET_AFTER_S = 300.0
_PROBES_REMEMBERED = 10
_DISPATCHER = ""
"""The `worker` of the dispatcher's own probe records."""


class LedgerTotals(msgspec.Struct):
    """One worker's running sums, all over the same stretch of time, which ends a few seconds ago."""

    requests: float = 0.0
    measured_s: float = 0.0
    explained_s: float = 0.0
    formula_requests: float = 0.0
    formula_s: float = 0.0


class RunningLedger:
    """Puts the stream's records into the order that the ledger needs.

    A request's record is written when it finishes, but the ledger takes requests by arrival and by
    admission. So each record waits here until every request that came before it must have finished.
    """

    def __init__(self, admission: AdmissionTraits, totals: dict[str, LedgerTotals]) -> None:
        self._totals = totals
        self._ledger = RequestLedger(admission)
        self._probes: dict[str, deque[ProbeRecord]] = defaultdict(lambda: deque(maxlen=_PROBES_REMEMBERED))
        self.requests: list[RequestRecord] = []
        """Those that the ledger has not yet seen."""
        self._admitted: list[tuple[RequestRecord, float]] = []
        """Those that have passed the ledger's first stage, each with its wait for credit."""
        self._longest_response_s = 0.0
        self.begin_term(admission, -inf)

    def begin_term(self, admission: AdmissionTraits, since: float) -> None:
        """Requests that were admitted before `since` go unexplained, and only fill the workers' queues."""
        self._admission, self._since = admission, since
        self._ledger.change_policy(admission)
        self._new_cycles: list[CycleRecord] = []
        self._uncounted_cycles: list[CycleRecord] = []

    def add(self, entry: StreamEntry) -> None:
        self.requests += (request for request in entry.requests() if not isnan(request.admitted))
        self._new_cycles += (r for r in entry.cycles() if not isnan(r.start_rate) and r.start >= self._since)
        for rate in entry.rates():
            self._ledger.add_rates(rate.worker, [(rate.time, rate.gamma)])
        for probe in entry.probes():
            self._probes[probe.worker].append(probe)

    def bring_up_to(self, now: float) -> None:
        """Add to the totals all that arrived before the newest cycle of which every record is in."""
        heard_until = now - _RECORD_DELAY_S
        self._replay_cycles(heard_until)
        responses_s = (request.finished - request.arrived for request in self.requests)
        self._longest_response_s = max([0.9 * self._longest_response_s, *responses_s])
        until = heard_until - self._longest_response_s
        if self._admission.announces_cycles:
            # A request may wait in the batch queue for several cycles, and the ledger must know them all.
            rows = self._uncounted_cycles
            until = max((row.start + row.period for row in rows), default=-inf) - self._longest_response_s
            until = max((row.start for row in rows if row.start < until), default=-inf)
        self._count_cycles(until)
        self._replay_batch_queue(until)
        self._replay_workers(until)
        self._forget_before(now - _FORGET_AFTER_S)

    def _replay_cycles(self, heard_until: float) -> None:
        ended = [row for row in self._new_cycles if row.start + row.period < heard_until]
        self._new_cycles = [row for row in self._new_cycles if row.start + row.period >= heard_until]
        ended.sort(key=lambda row: row.start)
        self._ledger.add_cycles(ended)
        self._uncounted_cycles += ended

    def _count_cycles(self, until: float) -> None:
        for row in self._uncounted_cycles:
            if row.start < until and has_requests(row):
                area, requests = formula_sums(row)
                totals = self._totals.setdefault(row.worker, LedgerTotals())
                totals.formula_requests += requests
                totals.formula_s += area
        self._uncounted_cycles = [row for row in self._uncounted_cycles if row.start >= until]

    def _replay_batch_queue(self, until: float) -> None:
        due = [request for request in self.requests if request.arrived < until]
        self.requests = [request for request in self.requests if request.arrived >= until]
        queued = []
        for request in sorted(due, key=lambda request: (request.arrived, request.scheduled)):
            # The requests that stand for w0 have no schedule, and skip the batch queue.
            if isnan(request.scheduled) or request.admitted < self._since:
                self._admitted.append((request, nan))
            else:
                queued.append(request)
        probes = self._probes[_DISPATCHER]
        waits_s = self._ledger.credit_waits((request.arrived for request in queued), Overhead.of(probes))
        sampled_s = 0.0 if can_replay(self._admission) else _sampled_batch_wait_s(probes)
        self._admitted += ((r, wait_s + sampled_s) for r, wait_s in zip(queued, waits_s, strict=True))

    def _replay_workers(self, until: float) -> None:
        # A job that came back from a lost worker reaches its next one after many that arrived later.
        by_worker = defaultdict(list)
        for request, wait_s in sorted(self._admitted, key=lambda entry: entry[0].admitted):
            if request.admitted < until:
                by_worker[request.worker].append((request, wait_s))
        self._admitted = [entry for entry in self._admitted if entry[0].admitted >= until]
        dispatcher = Overhead.of(self._probes[_DISPATCHER])
        for worker, admitted in by_worker.items():
            self._explain(worker, admitted, dispatcher)

    def _explain(
        self, worker: str, admitted: list[tuple[RequestRecord, float]], dispatcher: Overhead
    ) -> None:
        requests, link = [request for request, _ in admitted], Overhead.of(self._probes[worker])
        columns = AdmittedRequests(
            arrived=[request.arrived for request in requests],
            admitted=[request.admitted for request in requests],
            size=[request.size for request in requests],
            expired_at=[request.finished if request.outcome == "expired" else nan for request in requests],
            credit_wait=[wait_s for _, wait_s in admitted],
        )
        parts = self._ledger.explain(worker, columns, link)
        for request, queue_s, *own_parts in zip(requests, parts.worker_queue, *parts, strict=True):
            explained_s = sum(own_parts) + sum(overhead_terms(dispatcher, link, queue_s > QUEUED_S))
            if request.outcome == "done" and not isnan(explained_s):
                totals = self._totals.setdefault(worker, LedgerTotals())
                totals.requests += 1
                # These are exported as counters, which must not fall.
                totals.measured_s += max((request.started + request.finished) / 2 - request.arrived, 0.0)
                totals.explained_s += max(explained_s, 0.0)

    def _forget_before(self, moment: float) -> None:
        for name, probes in list(self._probes.items()):
            if not probes or probes[-1].start < moment:
                del self._probes[name]
                self._ledger.forget_worker(name)
                self._totals.pop(name, None)
        self._ledger.forget_rates_before(moment)


def _sampled_batch_wait_s(probes: deque[ProbeRecord]) -> float:
    """Little's law: the sampled length of the batch queue, over the rate of admissions."""
    admitted = sum(probe.trips for probe in probes)
    return sum(probe.batch_queue * probe.period for probe in probes) / admitted if admitted else 0.0


class LedgerKeeper:
    """The leader's task: it reads the stream at each heartbeat, and records the admission loop's probe."""

    def __init__(self, store: Store, clock: SharedClock) -> None:
        self._store, self._clock = store, clock
        self.totals: dict[str, LedgerTotals] = {}
        self._read_at = -inf
        self._start_afresh(AdmissionTraits())

    async def run(self, admission: AdmissionTraits, probe: Probe) -> None:
        """For one term of leadership."""
        # After a change of policy the workers' queues go on, and so must their replay.
        if time.monotonic() - self._read_at > _RECORD_DELAY_S:
            self._start_afresh(admission)
        self._ledger.begin_term(admission, self._clock.now())
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            if record := probe.take(time.monotonic(), self._clock.offset):
                await add_record(self._store, "probes", [record])
            too_fast = record is not None and record.trips > MOST_PER_S * record.period
            if too_fast or not await self._read_stream():
                self._start_afresh(admission)
            else:
                self._ledger.bring_up_to(self._clock.now())

    async def _read_stream(self) -> bool:
        """False if too many requests are waiting for the ledger."""
        async for entry in self._reader.from_store(self._store):
            self._ledger.add(entry)
            if len(self._ledger.requests) > _MOST_WAITING:
                return False
        self._read_at = time.monotonic()
        return True

    def _start_afresh(self, admission: AdmissionTraits) -> None:
        self._ledger = RunningLedger(admission, self.totals)
        self._reader = RecordReader()
