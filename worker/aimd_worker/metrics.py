"""A worker's Prometheus metrics: what it measures, and the latency that the paper's formula gives."""

from collections.abc import Iterable, Iterator
from functools import partial
from operator import add

from prometheus_client.core import CounterMetricFamily, Metric

from aimd_shared.control import CycleStart
from aimd_shared.control.queue.server import RateServer
from aimd_shared.control.traits import AdmissionTraits, AllocationTraits, Traits
from aimd_shared.model.fluid import fcfs_term, formula_sums, has_requests, invariant_bound
from aimd_shared.records import CycleRecord
from aimd_shared.runtime.monitoring import Histogram, counter, gauge, split_by
from aimd_shared.store.overview import LatencyTotals, WorkerStatus
from aimd_shared.store.session import Finish, HeldJob
from aimd_worker.settings import WorkerSettings


class WorkerMetrics:
    def __init__(self, settings: WorkerSettings, allocation: AllocationTraits) -> None:
        self._labels = {"worker": settings.spec.name}
        self.allocation = allocation
        self.admission = AdmissionTraits()
        """The formula applies only if both the dispatcher's policy and ours follow the paper."""
        self._latency, self._wait, self._sojourn = Histogram(), Histogram(), Histogram()
        self.outcomes = dict.fromkeys(("done", "failed", "expired", "retried", "refused"), 0)
        self.totals = LatencyTotals()
        self.bound: float | None = None
        self._counted = (0.0, 0)

    @property
    def _follows_paper(self) -> bool:
        return Traits(self.admission, self.allocation).follows_paper

    @property
    def latency_sum(self) -> tuple[float, int]:
        return self._latency.sum, self._latency.count

    @property
    def response_sum_s(self) -> float:
        return self._sojourn.sum

    def on_stored(self, finishes: Iterable[Finish]) -> None:
        """Latency comes from each request's own timestamps, once the store has taken its result."""
        waits_s, sojourns_s = [], []
        for end in finishes:
            self.outcomes[end.outcome] += 1
            if end.outcome == "done":
                waits_s.append(float(end.job.started) - end.job.arrived)
                sojourns_s.append(float(end.finished) - end.job.arrived)
        self._wait.observe(*waits_s)
        self._sojourn.observe(*sojourns_s)
        self._latency.observe(*[total / 2 for total in map(add, waits_s, sojourns_s)])

    def on_cycle(self, record: CycleRecord, cycle: CycleStart | None) -> None:
        totals = self.totals
        counted_s, counted = self._counted
        self._counted = self.latency_sum
        totals.measured_s += self._latency.sum - counted_s
        totals.measured_requests += self._latency.count - counted
        if cycle is None or not self._follows_paper:
            self.bound = None
            return
        period = record.period
        self.bound = invariant_bound(record.alpha, period)
        if has_requests(record):
            area, requests = formula_sums(record)
            total_u_av = cycle.total_start_rate + cycle.total_alpha * period / 2
            term = fcfs_term(period, record.alpha, record.u_av, cycle.total_alpha, total_u_av)
            totals.formula_requests += requests
            totals.formula_s += area
            # A counter must not fall.
            totals.fcfs_s += max(area + term * requests, 0.0)

    def collect(self, server: RateServer[HeldJob], status: WorkerStatus) -> Iterator[Metric]:
        labels = self._labels
        totals = server.totals()
        seen = server.observe()
        latency = self.totals
        gauges = [
            ("backlog_requests", "w_i: waiting requests and the unserved part of one.", totals.backlog),
            ("backlog_bound_requests", "The invariant bound on w_i, for the last cycle.", self.bound),
            ("service_rate_per_second", "γ_i, the service rate in force.", server.service_rate),
            ("saturated", "1 while max_rate or a slow handler holds the worker back.", status.saturated),
            ("cpu_cost_seconds", "In CPU mode, the calibrated CPU time of a request.", status.cpu_cost_s),
        ]
        counters = [
            ("backlog_request_seconds", "The integral of the worker's queue length.", seen.request_s),
            ("capacity_requests", "The integral of γ_i: what it could have served.", totals.capacity),
            ("admitted_requests", "Requests admitted to the worker.", totals.admitted),
            ("rate_changes", "Changes of γ_i.", totals.rate_changes),
            ("saturated_seconds", "Time held back by max_rate or a slow handler.", totals.saturated_s),
        ]
        for make, rows in ((gauge, gauges), (counter, counters)):
            for name, help, value in rows:
                if value is not None:
                    yield make(f"aimd_worker_{name}", help, value, labels)
        count = partial(split_by, CounterMetricFamily, labels=labels)
        seconds = {"measured": latency.measured_s, "formula": latency.formula_s, "fcfs": latency.fcfs_s}
        requests = dict.fromkeys(seconds, latency.formula_requests) | {"measured": latency.measured_requests}
        if not self._follows_paper:
            seconds, requests = ({"measured": totals["measured"]} for totals in (seconds, requests))
        yield count("aimd_worker_requests", "Attempts, by outcome.", "outcome", self.outcomes)
        yield count("aimd_cycle_latency_seconds", "Latency summed over finished cycles.", "source", seconds)
        yield count(
            "aimd_cycle_requests", "The requests behind aimd_cycle_latency_seconds_total.", "source", requests
        )
        yield self._latency.metric(
            "aimd_request_latency_seconds", "Arrival to the middle of service.", labels
        )
        yield self._wait.metric("aimd_request_wait_seconds", "Arrival to the start of service.", labels)
        yield self._sojourn.metric("aimd_request_sojourn_seconds", "Arrival to the end of service.", labels)
