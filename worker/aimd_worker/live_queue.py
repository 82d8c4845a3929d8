"""A worker's queue in real time: takes jobs from its inbox, serves them, and fills its outbox."""

import socket
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from math import ceil, inf
from typing import Literal

from prometheus_client.core import Metric

from aimd_shared.control import CycleStart
from aimd_shared.control.policy import MAX_RATE
from aimd_shared.control.queue.expiries import Expiries
from aimd_shared.control.queue.server import RateServer
from aimd_shared.control.queue.service_server import ServiceServer
from aimd_shared.control.registry import make_allocation
from aimd_shared.model.setup import RealWork, WorkerSetup
from aimd_shared.records import CycleRecord, RateRecord
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.timers import Alarm, BatchPause
from aimd_shared.store.overview import WorkerStatus
from aimd_shared.store.policy_faults import FaultReporter
from aimd_shared.store.session import Commit, Event, Finish, HeldJob, PolicyChange, Receipt
from aimd_worker.execution import JobExecutor
from aimd_worker.guarded_policy import GuardedAllocation, make_guarded
from aimd_worker.metrics import WorkerMetrics
from aimd_worker.outbox import Outbox
from aimd_worker.overhead import WorkerProbe
from aimd_worker.runners.attempt import JobRunner
from aimd_worker.runners.cpu import CpuRunner
from aimd_worker.saturation import PATIENCE_S
from aimd_worker.settings import WorkerSettings

_TICK = BatchPause(least_s=0.0002, per_request_s=120e-6, most_s=0.005)
"""At high rates the queue is served in steps this long, each doing all that has fallen due."""
_COMMIT_GAP_S = 0.025
_TICKS_PER_COMMIT = 3
_FEWEST_GATHERED = 4
_PRELOAD_WAIT_S = 0.25
"""How long the requests of w0 wait for a cycle to start, before the policy is asked without one."""
_RETURNS_PER_S = 200
"""A balancer with no better worker sends returned jobs straight back, so returning them is rationed."""
_MAX_RETURN_PAUSE_S = 10.0


class LiveQueue:
    """With no runner, to serve a request is to wait: for size / γ, or as long as a modelled service takes.

    Timestamps are always read off the clock.
    """

    def __init__(
        self, settings: WorkerSettings, runner: JobRunner | None, clock: SharedClock, faults: FaultReporter
    ) -> None:
        self._settings = settings
        self._own = settings.steerable()
        self._rate_limit = settings.spec.rate_limit
        self._service = settings.service_spec
        self._runner = runner
        self._clock = clock
        self._faults = faults
        self._unpaced = settings.serving == "cpu"
        self.outbox = Outbox()
        self._name = settings.spec.name
        # A policy that cannot be made at the start is a wrong setting, and stops the worker.
        policy = GuardedAllocation(
            make_allocation(settings.allocation, settings.spec, settings.allocation_options),
            partial(faults.report, "allocation", settings.allocation),
        )
        self._metrics = WorkerMetrics(settings, policy.traits)
        self.probe = WorkerProbe(time.monotonic(), self._name)
        self._executor = None
        if runner is not None:
            self._executor = JobExecutor(runner, settings, clock, self.outbox, self._on_free_slot)
        make_server: Callable[..., RateServer[HeldJob]] = partial(RateServer, paced=not self._unpaced)
        if self._service:
            make_server = partial(ServiceServer, self._service)
        self._server = make_server(
            policy,
            on_start=self._on_start,
            on_finish=self._on_finish,
            on_record=self._on_record,
            on_rate=self._on_rate,
            actuation_delay_s=settings.actuation_delay_s,
        )
        if self._executor is not None:
            self._server.may_start = self._executor.has_room
        self._alarm = Alarm()
        self._now = self._sleeping_until = self._tick_s = self._rate_set_at = 0.0
        self._stamp = ""
        """`_now` by Redis's clock, as it is written in a record."""
        self._preloaded_at = inf
        self._rate_changes = 0
        self._handler_limit = inf
        self._return_at = 0.0
        self._leaving = False
        self._unwanted: list[HeldJob] = []
        self._expiries = Expiries[HeldJob]()
        """The times by which waiting jobs must start, by Redis's clock."""

    @property
    def is_running_jobs(self) -> bool:
        return bool(self._executor)

    @property
    def commit_gap_s(self) -> float:
        """How long results may gather before they are written. That does not change their timestamps."""
        if self._service:
            # Under `pull` a slot stays empty until the dispatcher hears that it is free.
            return self._tick_s
        if self._executor is None:
            return _COMMIT_GAP_S
        # A handler's job cannot start until a commit, so wait only if many would gather and slots are free.
        gap_s = _TICKS_PER_COMMIT * self._tick_s
        gathered = self._server.service_rate * gap_s
        return gap_s if _FEWEST_GATHERED <= gathered <= self._executor.free_slots / 4 else 0.0

    async def serve(self) -> None:
        with self._alarm.punctual():
            while True:
                self._server.advance(self._read_clock())
                self._sleeping_until = 0.0
                self._after_change()
                self._tick_s = _TICK.after(self._server.service_rate * _TICK.most_s)
                self._sleeping_until = max(self._next_due(), self._now + self._tick_s)
                await self._alarm.sleep(self._sleeping_until - time.monotonic())

    def receive(self, events: Iterable[Event]) -> None:
        server = self._server
        now = self._read_clock()
        for event in events:
            if isinstance(event, CycleStart):
                server.begin_cycle(now, event)
            elif isinstance(event, PolicyChange):
                self._restart_allocation()
            elif self._leaving:
                self._unwanted += event.jobs
            else:
                add = server.preload if event.preloaded else server.admit
                for job in event.jobs:
                    if job.start_by == inf or self._watch_deadline(job):
                        add(now, job, job.size)
                self.probe.on_trips(len(event.jobs), now + self._clock.offset - float(event.jobs[0].admitted))
                if event.preloaded:
                    self._preloaded_at = now
        self._after_change()

    def on_committed(self, commit: Commit, receipt: Receipt) -> None:
        refused = set(receipt.refused)
        self._metrics.admission = receipt.admission
        self._metrics.on_stored([end for index, end in enumerate(commit.finished) if index not in refused])
        self._metrics.outcomes["refused"] += len(refused)
        self._metrics.outcomes["retried"] += len(commit.retries)
        if self._executor is not None:
            for job, payload in zip(commit.started, receipt.payloads, strict=False):
                self._executor.launch(job, payload)
            self.outbox.started[:0] = commit.started[len(receipt.payloads) :]
            if receipt.cancelled:
                self._executor.stop(set(receipt.cancelled))

    def retune(self, settings: WorkerSettings) -> None:
        """Keep the queue, and announce the new settings. The dispatcher then starts our ramp again."""
        old, server = self._settings, self._server
        if settings == old:
            return
        spec = replace(settings.spec, u0=0.0, w0=0.0)
        policy = None
        if (settings.allocation, settings.max_rate) != (old.allocation, old.max_rate):
            # The rate in force stands for u(0), so that the new policy does not start from nothing.
            warm = replace(spec, u0=min(server.service_rate, MAX_RATE))
            policy = make_guarded(settings, warm, self._faults)
            self._metrics.allocation = policy.traits
        self._settings = settings
        self._rate_limit = spec.rate_limit
        server.retune(self._read_clock(), spec, policy)
        self.outbox.spec = spec
        self.outbox.urgent = True
        self._after_change()

    def on_heartbeat(self) -> None:
        """Report the probe, find whether the handler lags, and give back what it cannot start soon."""
        server = self._server
        now = self._read_clock()
        server.advance(now)
        self._report_probe()
        if self._executor is not None:
            self.outbox.running = self._executor.running
        if now > self._preloaded_at + _PRELOAD_WAIT_S:
            server.wake(now)
        if self._leaving:
            self.outbox.returned += reversed(self._unwanted)
            self._unwanted.clear()
        elif self._executor is not None and not self._unpaced:
            was_lagging = self._handler_limit < inf
            limit = self._executor.handler.limit(now, server.blocked_s, self._handler_is_full())
            self._set_handler_limit(limit)
            # Wait one heartbeat before giving jobs back, so that those still on their way keep their order.
            if was_lagging and limit < inf and (now >= self._return_at or not limit):
                self._give_back(keep=ceil(limit * PATIENCE_S))
        self._after_change()

    def stop_taking_work(self) -> None:
        """What has not started goes back at the next heartbeat, or when the session ends."""
        self._server.close(self._read_clock())
        self._report_probe()
        self._unwanted += [job for job, _ in self._server.waiting]
        self._server.abandon()
        self._expiries = Expiries()
        self._leaving = self.outbox.urgent = True
        self.outbox.alarm.ring()

    async def forget_jobs(self) -> None:
        self._server.advance(self._read_clock())
        self._server.abandon()
        self._expiries = Expiries()
        if self._executor is not None:
            await self._executor.abandon()
        self._server.unpaced_backlog = 0.0
        self._unwanted.clear()
        self.outbox.forget_jobs()
        # The admission policy may change while we are away.
        self._restart_allocation()

    def status(self) -> WorkerStatus:
        server, settings, metrics = self._server, self._settings, self._metrics
        capacity = self._service.capacity if self._service else self._handler_limit
        limit = 0.0 if self._leaving else min(capacity, self._rate_limit)
        # In CPU mode a quota sets how long jobs take, so their times do not show a limit.
        executor = None if settings.serving == "cpu" else self._executor
        handler_capacity = inf if executor is None else executor.handler.capacity
        return WorkerStatus(
            serving=settings.serving,
            allocation=settings.allocation,
            host=socket.gethostname(),
            service_rate=server.service_rate,
            rate_set_at=self._rate_set_at,
            limit=None if limit == inf else limit,
            saturated=server.saturated,
            handler_capacity=None if handler_capacity == inf else handler_capacity,
            served=metrics.outcomes["done"] + metrics.outcomes["failed"],
            bound=metrics.bound,
            latency=metrics.totals,
            cpu_cost_s=self._runner.cost_s if isinstance(self._runner, CpuRunner) else None,
            window=None if self._executor is None or self._unpaced else self._executor.handler.window,
            activity=self._activity(),
            reported_at=self._clock.now(),
            latency_sum=metrics.latency_sum,
            response_sum_s=metrics.response_sum_s,
            own=self._own,
            declared_traits=metrics.allocation,
            setup=WorkerSetup(
                (settings.spec.alpha,), settings.actuation_delay_s, self._real_work(), settings.max_rate
            ),
        )

    def _real_work(self) -> RealWork | None:
        if self._service:
            return RealWork.of_service(self._service, self._metrics.allocation)
        if self._executor is None or self._unpaced:
            return None
        return RealWork(self._settings.concurrency, starts_after_commit=True)

    def metrics(self) -> Iterator[Metric]:
        return self._metrics.collect(self._server, self.status())

    def _handler_is_full(self) -> bool:
        waiting = self._server.waiting
        return self._executor is not None and not self._executor.has_room(waiting[0][0] if waiting else None)

    def _activity(self) -> Literal["idle", "working", "full"]:
        server = self._server
        if self._service and 0 < len(server) < self._service.slots:
            return "working"
        if self._handler_is_full() or (len(server) > len(server.waiting) and server.service_rate):
            return "full"
        return "working" if self.is_running_jobs else "idle"

    def _restart_allocation(self) -> None:
        settings = self._settings
        spec = replace(settings.spec, u0=0.0, w0=0.0)
        policy = make_guarded(settings, spec, self._faults)
        self._server.replace_policy(self._read_clock(), policy)

    def _read_clock(self) -> float:
        now = self._now = time.monotonic()
        self._server.log.epoch = self._clock.offset
        self._stamp = f"{now + self._clock.offset:.6f}"
        # Expire before serving: a job whose turn came while we slept can start no sooner than now.
        if self._expiries.earliest() <= now + self._clock.offset:
            for job in self._expiries.take_due(now + self._clock.offset):
                self._server.drop(job)
                self.outbox.finished.append(job.expire(self._stamp))
        return now

    def _watch_deadline(self, job: HeldJob) -> bool:
        """Expire the job when its deadline comes. False if that has passed already."""
        if in_time := job.start_by > float(self._stamp):
            self._expiries.add(job, job.start_by)
        else:
            self.outbox.finished.append(job.expire(self._stamp))
        return in_time

    def _next_due(self) -> float:
        return min(self._server.deadline(), self._expiries.earliest() - self._clock.offset)

    def _after_change(self) -> None:
        server, outbox = self._server, self.outbox
        in_hand = len(server) if self._executor is None else len(server.waiting) + len(self._executor)
        self.probe.on_length(self._now, in_hand)
        if server.pace.changes != self._rate_changes:
            self._rate_changes = server.pace.changes
            self._rate_set_at = float(self._stamp)
            # In CPU mode the new γ has no effect until the actuator has read it and set the quota.
            outbox.urgent |= self._unpaced
        if outbox:
            outbox.alarm.ring()
        if self._next_due() < self._sleeping_until - self._tick_s:
            self._alarm.ring()

    def _report_probe(self) -> None:
        if record := self.probe.report(self._now, self._clock.offset):
            self.outbox.probes.append(record)
            # Repeat γ, since a recording may begin long after it last changed.
            self._on_rate(self._now, self._server.service_rate)

    def _on_rate(self, at: float, rate: float) -> None:
        self.outbox.rates.append(RateRecord(at + self._clock.offset, self._name, rate))

    def _set_handler_limit(self, limit: float) -> None:
        self.outbox.urgent |= limit != self._handler_limit
        self._handler_limit = limit
        self._server.set_lagging(self._now, limit < inf)

    def _give_back(self, keep: int) -> None:
        waiting = self._server.waiting
        self._return_at = self._now + min((len(waiting) - keep) / _RETURNS_PER_S, _MAX_RETURN_PAUSE_S)
        while len(waiting) > keep:
            self.outbox.returned.append(job := waiting.pop()[0])
            self._expiries.discard(job)

    def _on_start(self, job: HeldJob, _due: float) -> None:
        job.started = self._stamp
        if job.start_by < inf:
            self._expiries.discard(job)
        if self._service:
            self.outbox.started.append(job)
        elif self._executor is None:
            # Earlier jobs have finished, and their results will tell Redis that they started.
            self.outbox.started[:] = (job,)
        else:
            self._executor.reserve(job, self._now)
            if self._unpaced:
                # On average, half of the running job is left.
                self._server.unpaced_backlog = 0.5

    def _on_finish(self, job: HeldJob, due: float) -> None:
        self.probe.on_timers(1, self._now - due)
        if self._executor is None:
            self.outbox.finished.append(Finish(job, self._stamp, "done", "null"))

    def _on_free_slot(self) -> None:
        self._server.unpaced_backlog = 0.0
        self._server.retry_start(self._read_clock())
        if not self._handler_limit and self._executor is not None:
            # We took the handler for hung, but it was only slow. Do not leave it idle until a heartbeat.
            self._set_handler_limit(self._executor.handler.capacity)
        self._after_change()

    def _on_record(self, record: CycleRecord) -> None:
        if not self._leaving:
            self._metrics.on_cycle(record, self._server.log.cycle)
            self.outbox.cycles.append(record)
