"""Checks a running cluster's cycle records against the paper's laws, and sums the formula's forms."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import inf

from aimd_dispatcher.watching.live_verdict import Evidence
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.model.answers import LONG_GUARD_SHARE
from aimd_shared.model.corrections import CycleTotals, areas, share_of_totals
from aimd_shared.model.fluid import has_requests, invariant_bound
from aimd_shared.model.laws import RateLaw, WorkerLaws, by_cycle, check_clearance
from aimd_shared.model.overhead import Overhead
from aimd_shared.model.setup import WorkerSetup
from aimd_shared.records import CycleRecord, RateRecord

_ALPHAS_REMEMBERED = 4
_BACKLOG_BOUNDS = 4


@dataclass
class _WatchedWorker:
    laws: WorkerLaws = field(default_factory=lambda: WorkerLaws(live=True))
    setup: WorkerSetup = field(default_factory=WorkerSetup)
    rate_law: RateLaw | None = None
    rate_law_since: float = inf
    seen_at: float = inf


class CycleChecks:
    def __init__(self) -> None:
        self._workers: dict[str, _WatchedWorker] = defaultdict(_WatchedWorker)

    def on_worker(self, now: float, name: str, setup: WorkerSetup, rate_law: RateLaw | None) -> None:
        """The worker's settings as they are now. Its records are checked a few seconds later."""
        worker = self._workers[name]
        older = (alpha for alpha in worker.setup.alphas if alpha not in setup.alphas)
        worker.setup = replace(setup, alphas=(*older, *setup.alphas)[-_ALPHAS_REMEMBERED:])
        worker.seen_at = now
        if rate_law != worker.rate_law:
            worker.rate_law, worker.rate_law_since = rate_law, now

    def setup_of(self, name: str) -> WorkerSetup:
        return self._workers[name].setup if name in self._workers else WorkerSetup()

    def add_rate(self, rate: RateRecord) -> None:
        worker = self._workers[rate.worker]
        worker.laws.add_rates([(rate.time, rate.gamma)])
        worker.seen_at = rate.time

    def check(
        self,
        rows: Sequence[CycleRecord],
        admissions: Sequence[float],
        admission: AdmissionTraits,
        overhead_of: Callable[[str], Overhead],
        evidence: Evidence,
    ) -> None:
        """Check those of `rows` that start before the evidence ends. The later ones give each next γ."""
        if not admission.follows_paper:
            return
        by_worker = defaultdict(list)
        for row in rows:
            by_worker[row.worker].append(row)
        dispatcher = overhead_of("")
        next_gammas: dict[tuple[str, float], float] = {}
        for name, own in by_worker.items():
            next_gammas |= {(name, row.start): following.gamma for row, following in pairwise(own)}
            overhead_s = dispatcher.lateness_s + dispatcher.transit_s + overhead_of(name).transit_s
            self._check_worker(name, (row for row in own if row.start < evidence.end), overhead_s, evidence)
        for cycle in by_cycle(row for row in rows if row.start < evidence.end):
            check_clearance(cycle, admissions, admission.guard_s, dispatcher, evidence.laws)
            if (admission.guard_s or 0.0) > LONG_GUARD_SHARE * cycle[0].period:
                evidence.outside_the_formula = "The guard decides when cycles end."
            totals = CycleTotals(*map(sum, zip(*map(share_of_totals, cycle), strict=True)))
            for row in filter(has_requests, cycle):
                sums = evidence.sums[row.worker]
                sums["cycles"] += 1
                next_gamma = next_gammas.get((row.worker, row.start), row.gamma)
                for name, value in areas(row, totals, next_gamma)._asdict().items():
                    sums[name] += value

    def _check_worker(
        self, name: str, rows: Iterable[CycleRecord], overhead_s: float, evidence: Evidence
    ) -> None:
        worker = self._workers[name]
        for row in rows:
            # Each row completes the check of the one before, which must have begun under this law.
            rate_law = worker.rate_law if worker.laws.last_start > worker.rate_law_since else None
            worker.laws.check([row], rate_law, worker.setup, overhead_s, evidence.laws)
            if row.saturated:
                evidence.outside_the_formula = f"Worker {name} is held back by its max_rate or its handler."
            elif (worker.setup.actuation_delay_s or 0) > 0.05 * row.period:
                evidence.outside_the_formula = "A new service rate takes a while to act."
            elif row.w > _BACKLOG_BOUNDS * (invariant_bound(row.alpha, row.period) + 1):
                evidence.outside_the_formula = "The queues have not settled."

    def forget_before(self, moment: float) -> None:
        for name, worker in list(self._workers.items()):
            worker.laws.forget_rates_before(moment)
            if worker.seen_at < moment:
                del self._workers[name]
