"""Drives the admission policy in real time, for one term of leadership."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf

from msgspec import structs

from aimd_dispatcher.admission.guarded_policy import GuardedAdmission
from aimd_dispatcher.controls.cluster import autoscaler_status
from aimd_shared.control import Admission, CycleStart, WorkerSpec
from aimd_shared.control.policy import MAX_RATE
from aimd_shared.control.queue.probe import Probe
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.leases import HEARTBEAT_S, LEADER_LEASE_S
from aimd_shared.runtime.timers import Alarm, BatchPause
from aimd_shared.store.connection import TIMEOUT_S, Store
from aimd_shared.store.controls import Controls
from aimd_shared.store.intervention import expire
from aimd_shared.store.leader import Checkpoint, Term
from aimd_shared.store.overview import CycleView, Member, read_overview
from aimd_shared.store.recovery import reclaim

_REFRESH_WORKERS_S = 0.25
_STEP_PAUSE = BatchPause(least_s=0.002, per_request_s=0.001, most_s=0.012)
"""The least time between two steps. At high rates, one step then admits all the jobs that have fallen due.

A batch of arrivals ends the pause early, so that the pause adds no wait to the one that batching causes.
"""
_FRESH_S = 0.005
"""A policy that watches queue lengths sees ones that are at most this old."""
_EXPIRY_GAP_S = 0.02
"""The pause between sweeps for overdue jobs. If one is admitted during the pause, its worker drops it."""
_GRACE_S = TIMEOUT_S + HEARTBEAT_S
"""A new leader waits this long before it expires a worker's lease.

The term may follow an outage of Redis, and a healthy worker may still be waiting on a command sent then.
"""

log = logging.getLogger(__name__)


@dataclass
class AdmissionTotals:
    """Counters that outlive a term."""

    clearances: int = 0
    cycle_s: float = 0.0
    backlog_request_s: float = 0.0
    admitted: Counter[str] = field(default_factory=Counter)


class AdmissionLoop:
    """Asks the policy for decisions, and carries each out in Redis as one step.

    Nothing else takes jobs from the batch queue. So the loop knows the queue's length without asking Redis:
    it is the count of jobs ever enqueued, which notices bring, less the count that the loop has taken.
    """

    def __init__(
        self,
        policy: GuardedAdmission,
        store: Store,
        term: Term,
        clock: SharedClock,
        totals: AdmissionTotals,
        is_wanted: Callable[[Controls], bool],
    ) -> None:
        """`is_wanted` says whether the controls still ask for this policy."""
        self._is_wanted, self._wanted = is_wanted, True
        self._policy = policy
        self._store = store
        self._term = term
        self._clock = clock
        self._totals = totals
        self._alarm = Alarm()
        self._members: dict[str, Member] = {}
        self._limits: dict[str, float] = {}
        self._to_preload: list[Member] = []
        self._view = CycleView()
        self._enqueued = self._taken = self._enqueued_during_step = 0
        self._began_at = self._counted_at = time.monotonic()
        self._refresh_at = self.stepped_at = self._may_expire_at = 0.0
        self._deadline = self._may_step_at = self._room = self._next_expiry = inf
        self._waiting_since = self._decided_at = self._began_at
        self.probe = Probe(self._began_at)

    def on_enqueued(self, total: int) -> None:
        self._enqueued_during_step = max(self._enqueued_during_step, total)
        if total > self._enqueued:
            if self._enqueued <= self._taken or self._deadline == inf or time.monotonic() > self._may_step_at:
                self._alarm.ring()
            self._set_counts(total, self._taken)

    def on_workers_changed(self) -> None:
        self._refresh_at = 0.0
        self._alarm.ring()

    @property
    def _backlog(self) -> int:
        """The batch queue's length as the policy sees it: no more than the workers have room for.

        Workers would only return the excess to the batch queue.
        """
        return int(max(min(self._enqueued - self._taken, self._room), 0))

    def view(self) -> CycleView:
        now, view = time.monotonic(), self._view
        view.rates = dict(self._policy.rates(now))
        view.at = now + self._clock.offset
        return view

    async def run(self, resume_from: Checkpoint, rates: Mapping[str, float]) -> None:
        """Admit until the controls ask for another policy. Raises Fenced or StoreUnavailable if the term
        ends.

        `rates` are the admission rates that the previous policy reached. They replace the workers' u(0).
        """
        self._view = resume_from.view
        await self._refresh_workers(rates)
        if resume_from.snapshot is not None:
            self._policy.restore(time.monotonic(), resume_from.snapshot)
        await self._step(Admission(), save=True)
        with self._alarm.punctual():
            await self._admit_while_wanted()

    async def _admit_while_wanted(self) -> None:
        while self._wanted:
            if time.monotonic() >= self._refresh_at:
                await self._refresh_workers({})
                await self._step(Admission(), save=True)
            if time.monotonic() >= self._expire_at:
                await self._expire()
            decided_at, admitted = await self._decide()
            # If the timer fired early and nothing was admitted, there was no step to pause after.
            gap_s = _STEP_PAUSE.after(admitted) if admitted else 0.0
            wake_at = max(self._deadline, decided_at + gap_s) if self._deadline > decided_at else 0.0
            if self._policy.watches_queues and self._backlog:
                wake_at = min(wake_at, decided_at + _FRESH_S)
            await self._alarm.sleep(min(wake_at, self._refresh_at, self._expire_at) - time.monotonic())

    async def _expire(self) -> None:
        # One sweep expires one batch. While the sweeps are behind, skip the pause between them.
        behind = time.monotonic() - self._next_expiry > 5 * _EXPIRY_GAP_S
        await expire(self._store)
        self._may_expire_at = 0.0 if behind else time.monotonic() + _EXPIRY_GAP_S
        await self._step(Admission())

    @property
    def _expire_at(self) -> float:
        return max(self._next_expiry, self._may_expire_at)

    async def _decide(self) -> tuple[float, int]:
        """Ask the policy once, and carry out its decision. Returns the time and the count admitted."""
        policy = self._policy
        if self._backlog:
            while self._to_preload:
                await self._term.preload(self._to_preload.pop(0))
            if policy.watches_queues and time.monotonic() - self.stepped_at > _FRESH_S:
                await self._step(Admission())
        now, backlog = time.monotonic(), self._backlog
        decision = policy.decide(now, backlog) if self._members else Admission()
        due_at = max(self._waiting_since, self._deadline if self._deadline <= now else self._decided_at)
        self._decided_at, self._deadline = now, decision.deadline
        self._may_step_at = max(decision.deadline, now + _STEP_PAUSE.least_s)
        if decision.workers or decision.cycles:
            await self._step(decision)
        if count := len(decision.workers):
            self.probe.on_timers(count, now - due_at)
            # This round trip measures two one-way delays: of a step to Redis, and of an arrival's notice to
            # us.
            self.probe.on_trips(count, self.stepped_at - now)
        return now, count

    async def _step(self, decision: Admission, *, save: bool = False) -> None:
        cycles = self._note_cycles(decision.cycles) if decision.cycles else None
        checkpoint = self._checkpoint() if save or cycles else None
        watch = self._policy.watches_queues
        self._enqueued_during_step = 0
        result = await self._term.step(self._members, decision.workers, cycles, checkpoint, watch=watch)
        self.stepped_at, self._next_expiry = time.monotonic(), result.next_expiry - self._clock.offset
        admitted = decision.workers[: -result.unfilled] if result.unfilled else decision.workers
        self._totals.admitted.update(admitted)
        self._room -= len(admitted)
        self._set_counts(
            max(result.enqueued, self._enqueued_during_step), result.enqueued - result.batch_queue
        )
        for name, length in zip(self._members, result.queue_lengths, strict=False):
            self._policy.on_queue_length(name, length)

    def _checkpoint(self) -> Checkpoint:
        return Checkpoint(self._policy.snapshot(time.monotonic()), self.view())

    def _note_cycles(self, events: Mapping[str, CycleStart]) -> dict[str, CycleStart]:
        """Bring the view and the counters up to date, and put the events on the store's clock."""
        offset, view = self._clock.offset, self._view
        events = {name: event._replace(at=event.at + offset) for name, event in events.items()}
        first = next(iter(events.values()))
        if first.k != view.k:
            if view.started is not None and not view.idle:
                view.last_period = max(first.at - view.started, 0.0)
                self._totals.clearances += 1
                self._totals.cycle_s += view.last_period
            view.k, view.started, view.peaks, view.start_rates = first.k, first.at, {}, {}
            view.idle = all(event.limit == 0 for event in events.values())
        for name, event in events.items():
            view.peaks[name], view.start_rates[name] = event.u, event.start_rate
        return events

    def _set_counts(self, enqueued: int, taken: int) -> None:
        now = time.monotonic()
        self._totals.backlog_request_s += (self._enqueued - self._taken) * (now - self._counted_at)
        if self._enqueued <= taken:
            self._waiting_since = now
        self._counted_at, self._enqueued, self._taken = now, enqueued, taken
        self.probe.on_length(now, enqueued - taken)

    async def _refresh_workers(self, rates: Mapping[str, float]) -> None:
        """Take back the jobs of dead workers, and tell the policy who has come, gone, slowed or changed."""
        self._refresh_at = time.monotonic() + (HEARTBEAT_S if self._view.idle else _REFRESH_WORKERS_S)
        overview = await read_overview(self._store)
        self._wanted = self._is_wanted(overview.controls)
        # If our own lease lapsed too, the cause (a frozen Redis, a stepped clock) is not the workers' fault.
        leading = overview.has_leader and time.monotonic() - self.stepped_at < LEADER_LEASE_S
        may_expire = leading and time.monotonic() - self._began_at > _GRACE_S
        present, draining = {}, set(decision.draining if (decision := autoscaler_status(overview)) else ())
        for member in overview.members:
            if member.retired or (may_expire and member.lease_until < overview.now):
                await reclaim(self._store, member.session)
            elif member.spec.name in draining:
                present[member.spec.name] = replace(member, status=structs.replace(member.status, limit=0.0))
            else:
                present[member.spec.name] = member

        now, policy = time.monotonic(), self._policy
        for name, member in self._members.items():
            if name not in present or present[name].session != member.session:
                log.info("worker %s left", name)
                policy.on_leave(now, name)
                del self._limits[name]
        for name, member in present.items():
            if name in self._limits and _tuning(member) != _tuning(self._members[name]):
                log.info(
                    "worker %s now has alpha %g, beta %g, max_rate %s and allocation %s",
                    name,
                    *_tuning(member),
                )
                # Policies have no call for new settings, so the worker leaves and joins again at its present
                # rate.
                spec = _starting_at(member, policy.rates(now))
                policy.on_leave(now, name)
                policy.on_join(now, spec)
                self._limits[name] = member.spec.rate_limit
            if name not in self._limits:
                log.info("worker %s joined: alpha %g, beta %g", name, member.spec.alpha, member.spec.beta)
                policy.on_join(now, _starting_at(member, rates))
                self._limits[name] = member.spec.rate_limit
            limit = inf if member.status.limit is None else member.status.limit
            if limit != self._limits[name]:
                policy.on_limit(now, name, limit)
                self._limits[name] = limit
        self._members = present
        self._room = sum(member.room for member in present.values()) if present else inf
        for name in self._totals.admitted.keys() - present.keys():
            del self._totals.admitted[name]
        self._to_preload = [member for member in present.values() if member.spec.w0 and not member.preloaded]
        if not present:
            self._view.idle = True


def _tuning(member: Member) -> tuple[float, float, float | None, str]:
    return member.spec.alpha, member.spec.beta, member.spec.max_rate, member.status.allocation


def _starting_at(member: Member, rates: Mapping[str, float]) -> WorkerSpec:
    """The worker's spec, with u(0) chosen so that the first back-off brings it to its rate in `rates`."""
    spec = member.spec
    return replace(spec, u0=min(rates[spec.name] / spec.beta, MAX_RATE)) if spec.name in rates else spec
