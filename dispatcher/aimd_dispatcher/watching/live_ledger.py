"""Feeds the record stream to the ledger while the cluster runs, for running totals and a live verdict."""

from collections import defaultdict, deque
from math import inf, isnan, nan

import msgspec

from aimd_dispatcher.watching.live_cycles import CycleChecks
from aimd_dispatcher.watching.live_verdict import Evidence, RecentEvidence
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.model import fluid
from aimd_shared.model.ledger import QUEUED_S, AdmittedRequests, RequestLedger, can_replay
from aimd_shared.model.overhead import Overhead, overhead_terms
from aimd_shared.records import CycleRecord, ProbeRecord, RequestRecord
from aimd_shared.runtime.leases import HEARTBEAT_S
from aimd_shared.store.record_log import StreamEntry

RECORD_DELAY_S = 3 * HEARTBEAT_S
"""A record reaches the stream at most this long after what it describes."""
_FORGET_AFTER_S = 300.0
_PROBES_REMEMBERED = 10
_LAGS_SAMPLED = 100
_GIVEN_BACK_S = 1.0
"""A real job that was admitted this long after its arrival may have been given back by a slow handler."""
_DISPATCHER = ""
"""The `worker` of the dispatcher's own probe records."""


class LedgerTotals(msgspec.Struct):
    """One worker's running sums, all over the same stretch of time, which ends a few seconds ago."""

    requests: float = 0.0
    measured_s: float = 0.0
    explained_s: float = 0.0
    formula_requests: float = 0.0
    formula_s: float = 0.0
    response_s: float = 0.0
    """From arrival until finished. `measured_s` ends half way through service."""
    until: float = 0.0
    """When that stretch of time ends."""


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
        self.cycle_checks = CycleChecks()
        self.serving: dict[str, str] = {}
        """How each worker serves, such as `paced` or `handler`."""
        self.begin_term(admission, -inf)

    def begin_term(self, admission: AdmissionTraits, since: float) -> None:
        """Requests that were admitted before `since` go unexplained, and only fill the workers' queues."""
        self._admission, self._since = admission, since
        self._ledger.change_policy(admission)
        self._new_cycles: list[CycleRecord] = []
        self._uncounted_cycles: list[CycleRecord] = []
        self._counted_until = since
        self.evidence = RecentEvidence()

    def add(self, entry: StreamEntry) -> None:
        self.requests += (request for request in entry.requests() if not isnan(request.admitted))
        self._new_cycles += (r for r in entry.cycles() if not isnan(r.start_rate) and r.start >= self._since)
        for rate in entry.rates():
            self._ledger.add_rates(rate.worker, [(rate.time, rate.gamma)])
            self.cycle_checks.add_rate(rate)
        for probe in entry.probes():
            self._probes[probe.worker].append(probe)

    def bring_up_to(self, now: float) -> None:
        """Add to the totals all that arrived before the newest cycle of which every record is in."""
        heard_until = now - RECORD_DELAY_S
        self._replay_cycles(heard_until)
        responses_s = (request.finished - request.arrived for request in self.requests)
        self._longest_response_s = max([0.9 * self._longest_response_s, *responses_s])
        until = heard_until - self._longest_response_s
        if self._admission.announces_cycles:
            # A request may wait in the batch queue for several cycles, and the ledger must know them all.
            rows = self._uncounted_cycles
            until = max((row.start + row.period for row in rows), default=-inf) - self._longest_response_s
            until = max((row.start for row in rows if row.start < until), default=-inf)
        if until > self._counted_until:
            evidence = Evidence(max(self._counted_until, until - _FORGET_AFTER_S), until)
            self._counted_until = until
            self._replay_batch_queue(evidence)
            self._count_cycles(evidence)
            self._replay_workers(evidence)
            self.evidence.add(evidence)
        self._forget_before(now - _FORGET_AFTER_S)

    def _replay_cycles(self, heard_until: float) -> None:
        ended = [row for row in self._new_cycles if row.start + row.period < heard_until]
        self._new_cycles = [row for row in self._new_cycles if row.start + row.period >= heard_until]
        ended.sort(key=lambda row: row.start)
        self._ledger.add_cycles(ended)
        self._uncounted_cycles += ended

    def _count_cycles(self, evidence: Evidence) -> None:
        until = evidence.end
        admissions = sorted(request.admitted for request, _ in self._admitted)
        self.cycle_checks.check(self._uncounted_cycles, admissions, self._admission, self._overhead, evidence)
        for row in self._uncounted_cycles:
            if row.start < until and fluid.has_requests(row):
                area, requests = fluid.formula_sums(row)
                totals = self._totals.setdefault(row.worker, LedgerTotals())
                totals.formula_requests += requests
                totals.formula_s += area
        self._uncounted_cycles = [row for row in self._uncounted_cycles if row.start >= until]

    def _overhead(self, name: str) -> Overhead:
        return Overhead.of(self._probes.get(name, ()))

    def _replay_batch_queue(self, evidence: Evidence) -> None:
        until = evidence.end
        due = [request for request in self.requests if request.arrived < until]
        self.requests = [request for request in self.requests if request.arrived >= until]
        queued = []
        for request in sorted(due, key=lambda request: (request.arrived, request.scheduled)):
            # The requests that stand for w0 have no schedule, and skip the batch queue.
            if isnan(request.scheduled) or request.admitted < self._since:
                self._admitted.append((request, nan))
            else:
                queued.append(request)
        evidence.arrivals_by_second.update(int(request.scheduled) for request in queued)
        sample = queued[:: len(queued) // _LAGS_SAMPLED + 1]
        evidence.arrival_lags_s = [request.arrived - request.scheduled for request in sample]
        probes = self._probes[_DISPATCHER]
        waits_s = self._ledger.credit_waits((request.arrived for request in queued), Overhead.of(probes))
        sampled_s = 0.0 if can_replay(self._admission) else _sampled_batch_wait_s(probes)
        self._admitted += ((r, wait_s + sampled_s) for r, wait_s in zip(queued, waits_s, strict=True))

    def _replay_workers(self, evidence: Evidence) -> None:
        until = evidence.end
        # A job that came back from a lost worker reaches its next one after many that arrived later.
        by_worker = defaultdict(list)
        for request, wait_s in sorted(self._admitted, key=lambda entry: entry[0].admitted):
            if request.admitted < until:
                by_worker[request.worker].append((request, wait_s))
        self._admitted = [entry for entry in self._admitted if entry[0].admitted >= until]
        for worker, admitted in by_worker.items():
            self._explain(worker, admitted, evidence)
        if self._admission.prefetch:
            evidence.blind_spot = (
                "The ledger has no term for how soon the dispatcher hears of room at a worker."
            )

    def _explain(self, worker: str, admitted: list[tuple[RequestRecord, float]], evidence: Evidence) -> None:
        requests = [request for request, _ in admitted]
        dispatcher, link = self._overhead(_DISPATCHER), self._overhead(worker)
        if any(request.outcome == "expired" or request.size != 1 for request in requests):
            evidence.outside_the_formula = "Requests expire or differ in size."
        real_work = self.cycle_checks.setup_of(worker).real_work
        if not real_work and self.serving.get(worker, "paced") != "paced":
            evidence.blind_spot = "The ledger has no term for how a CPU quota paces a worker."
        elif any(
            request.attempts > 1 or (real_work and request.admitted > request.arrived + _GIVEN_BACK_S)
            for request in requests
        ):
            evidence.blind_spot = "Jobs were retried or given back, and the ledger has no term for that."
        columns = AdmittedRequests(
            arrived=[request.arrived for request in requests],
            admitted=[request.admitted for request in requests],
            size=[request.size for request in requests],
            expired_at=[request.finished if request.outcome == "expired" else nan for request in requests],
            credit_wait=[wait_s for _, wait_s in admitted],
            work_s=[request.finished - request.started for request in requests],
        )
        parts = self._ledger.explain(worker, columns, link, real_work)
        for request, row in zip(requests, zip(*parts, strict=True), strict=True):
            own = dict(zip(parts._fields, row, strict=True))
            timers_s, redis_s = overhead_terms(dispatcher, link, own["worker_queue"] > QUEUED_S)
            explained_s = sum(row) + timers_s + redis_s
            if request.outcome != "done" or isnan(explained_s):
                continue
            measured_s = (request.started + request.finished) / 2 - request.arrived
            sums = evidence.sums[worker]
            sums["requests"] += 1
            sums["measured"] += measured_s
            sums["explained"] += explained_s
            sums["real_work"] += own["real_work"]
            sums["timers"] += timers_s
            sums["redis"] += redis_s + own["bunching"]
            totals = self._totals.setdefault(worker, LedgerTotals())
            totals.requests += 1
            totals.until = evidence.end
            # These are exported as counters, which must not fall.
            totals.measured_s += max(measured_s, 0.0)
            totals.explained_s += max(explained_s, 0.0)
            totals.response_s += max(request.finished - request.arrived, 0.0)

    def _forget_before(self, moment: float) -> None:
        for name, probes in list(self._probes.items()):
            if not probes or probes[-1].start < moment:
                del self._probes[name]
                self._ledger.forget_worker(name)
                self._totals.pop(name, None)
                self.serving.pop(name, None)
        self._ledger.forget_rates_before(moment)
        self.cycle_checks.forget_before(moment)


def _sampled_batch_wait_s(probes: deque[ProbeRecord]) -> float:
    """Little's law: the sampled length of the batch queue, over the rate of admissions."""
    admitted = sum(probe.trips for probe in probes)
    return sum(probe.batch_queue * probe.period for probe in probes) / admitted if admitted else 0.0
