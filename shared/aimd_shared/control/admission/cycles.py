"""The base of the AIMD admission policies.

Each worker's admission rate is a ramp, which restarts lower at each cycle. The integral of all the ramps is
the credit, and each whole credit admits one request.

A cycle usually ends with a clearance, when the queue empties. The guard is a short time at a cycle's start,
during which an empty queue does not count as a clearance.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal

from aimd_shared.control.admission.ramp import CreditMeter, Ramp
from aimd_shared.control.admission.shares import FairShares
from aimd_shared.control.admission.stale_rates import StaleRates
from aimd_shared.control.admission.step_size import StepSize
from aimd_shared.control.policy import Admission, AdmissionPolicy, CycleStart, WorkerSpec
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.errors import require_between

GUARD_SHARE = 0.15
"""The default guard, as a share of the time that the ramps need to regain the last back-off."""
LEVEL_CYCLE_S = 1.0
"""With every ramp at its limit the queue may never clear, so a cycle is renewed this often."""
CARRIED_CREDIT = 0.5
"""The credit that is carried over a clearance, as a share of one admission step (normally one request).

With 0, each cycle would be 1 / λ too long. With 1 and round numbers for α and λ, every clearance would fall
at the same point in the workers' turns, which biases the queue lengths that they read then."""
_ROUNDING = 1e-6
Cause = Literal["waking", "clearance", "level", "overdue"]
"""Why a cycle begins: a request ended an idle spell, the batch queue emptied, every ramp is at its limit,
or the planned period is over."""


@dataclass(slots=True)
class _Member:
    alpha: float
    beta: float
    limit: float
    rate: float
    """The admission rate when the ramps last started."""


class CyclicAdmission(AdmissionPolicy):
    """u_i(τ) = β_i u_i(k) + α_i τ, with a clearance when a whole credit is due and nothing waits.

    `guard` is how many seconds of a cycle must pass before a clearance counts. Without it, arrival
    jitter ends cycles while the fluid backlog is still under one request.
    """

    traits = AdmissionTraits(announces_cycles=True)

    def __init__(self, guard: float | None = None) -> None:
        if guard is not None:
            require_between("guard", guard, 0, 3600)
            self.traits = replace(self.traits, guard_s=guard)
        self._guard_s = guard
        self.members: dict[str, _Member] = {}
        self._newcomers: list[str] = []
        self._k = -1
        self.asleep = True
        self.cycle_start = 0.0
        self._clearable_at = inf
        self.step_size = StepSize()
        self._stale_rates = StaleRates()
        self._owed: dict[str, float] = {}
        self.climbing = False
        self._climbing_since = 0.0
        self._ramps: dict[str, Ramp] = {}
        self._meter = CreditMeter(0.0, (), 0.0)
        self._shares = FairShares({}, {})
        self._overdraft = 0.0

    @abstractmethod
    def plan_cycle(self, cause: Cause) -> int:
        """How many times to back off for the next cycle. It may change the members' α, or `fall_asleep`."""

    def fall_asleep(self) -> None:
        """Stop the ramps until a request comes."""
        self.asleep = True
        for member in self.members.values():
            member.rate = 0.0

    def on_join(self, now: float, worker: WorkerSpec) -> None:
        self._pause_ramps(now)
        self.members[worker.name] = _Member(worker.alpha, worker.beta, worker.rate_limit, worker.u0)
        self._newcomers.append(worker.name)
        if worker.u0:
            self._inherit_rates(now)

    def on_leave(self, now: float, name: str) -> None:
        self._pause_ramps(now)
        del self.members[name]
        self._newcomers = [other for other in self._newcomers if other != name]
        self.asleep = self.asleep or not self.members

    def on_limit(self, now: float, name: str, limit: float) -> None:
        self._pause_ramps(now)
        member = self.members[name]
        member.limit = limit
        member.rate = min(member.rate, limit)

    def decide(self, now: float, backlog: int) -> Admission:
        if not self.climbing:
            return self._resume(now, backlog)
        meter = self._meter
        due = int(meter.advance(now) + _ROUNDING)
        count = due if due < backlog else backlog
        if self._overdraft and count < backlog:
            count = int(max(min(meter.credit + self._overdraft + _ROUNDING, backlog), 0))
        workers: list[str] = []
        if count > 0:
            elapsed, pick = now - self._climbing_since, self._shares.pick
            workers = [pick(elapsed)] if count == 1 else [pick(elapsed) for _ in range(count)]
            meter.credit -= count
            self.step_size.on_step(count)
        if due > backlog:
            if (patient_until := self.step_size.on_shortfall(now, count)) > now:
                return Admission(workers, patient_until)
            # Unused credit is dropped. Saved up, it would admit a burst faster than the workers can serve.
            if self._may_clear(now):
                meter.credit = CARRIED_CREDIT * self.step_size.requests
                return Admission(workers, now, self.begin_cycle(now, "clearance"))
            # A policy that admits ahead is asked at irregular times, so it keeps its fraction of a credit.
            meter.credit = meter.credit + 1 - (due - count) if self.traits.ahead_s else 1.0
            return Admission(workers, min(meter.due(2), self._clearable_at))
        self.step_size.short_since = None
        if now >= meter.level_at and now >= self.cycle_start + LEVEL_CYCLE_S:
            return Admission(workers, now, self.begin_cycle(now, "level"))
        return Admission(workers, meter.due(1 - self._overdraft if count < backlog else 1))

    @property
    def debt(self) -> float:
        """The requests that were admitted ahead of their credit."""
        return max(-self._meter.credit, 0.0)

    def rates(self, now: float) -> Mapping[str, float]:
        if not self.climbing:
            return {name: member.rate for name, member in self.members.items()}
        elapsed = now - self._climbing_since
        return {n: self._ramps[n].rate(elapsed) if n in self._ramps else 0.0 for n in self.members}

    def snapshot(self, now: float) -> Any:
        elapsed = None if self.asleep else now - self.cycle_start
        return {"k": self._k, "elapsed_s": elapsed, "rates": self.rates(now)}

    def restore(self, now: float, snapshot: Any) -> None:
        self._k = snapshot["k"]
        for name, rate in snapshot["rates"].items():
            if name in self.members:
                self.members[name].rate = rate
        self._newcomers = [name for name in self._newcomers if name not in snapshot["rates"]]
        self._inherit_rates(now)
        if snapshot["elapsed_s"] is not None and self.members:
            # The ramps continue from where they stopped, as if no time had passed since the snapshot.
            self.asleep = False
            self.cycle_start = now - snapshot["elapsed_s"]
            self._clearable_at = now + self._guard()

    def _resume(self, now: float, backlog: int) -> Admission:
        """Start the ramps again after idling or a change among the workers."""
        if not any(member.limit for member in self.members.values()) or (self.asleep and not backlog):
            return Admission()
        if self.asleep:
            self.asleep = False
            self._meter.credit = 1.0
            return Admission((), now, self.begin_cycle(now, "waking"))
        if self._newcomers:
            # The guard was set for the α that there was then. After a tiny one it would last for hours.
            self._clearable_at = min(self._clearable_at, now + self._guard())
            return Admission((), now, self._announce(now, self._newcomers, back_offs=1))
        self._start_ramps(now)
        return self.decide(now, backlog)

    def begin_cycle(self, now: float, cause: Cause) -> dict[str, CycleStart]:
        self._pause_ramps(now)
        back_offs = self.plan_cycle(cause)
        self._k += 1
        guard_s = self._guard()
        self.step_size.on_cycle_end(now - self.cycle_start, guard_s)
        self._stale_rates.on_cycle_start(now)
        self.cycle_start, self._clearable_at = now, now + guard_s
        events = self._announce(now, list(self.members), back_offs=back_offs)
        if not self.asleep:
            self._start_ramps(now)
        return events

    def _announce(self, now: float, names: list[str], *, back_offs: int) -> dict[str, CycleStart]:
        members = self.members
        before = {name: members[name].rate for name in names}
        for name in names:
            member = members[name]
            member.rate = min(member.rate * member.beta**back_offs, member.limit)
        self._newcomers = []
        total_rate = sum(member.rate for member in members.values())
        total_alpha = sum(member.alpha for member in members.values() if member.limit)
        events = {}
        for name, u in before.items():
            member = members[name]
            limit = 0.0 if self.asleep else None if member.limit == inf else member.limit
            events[name] = CycleStart(
                self._k, now, u, member.rate, member.alpha, limit, total_rate, total_alpha
            )
        return events

    def _inherit_rates(self, now: float) -> None:
        # The default guard grows with the rates, so inherited rates that are too high would delay the next
        # back-off. A guard that the user has set is a fixed time, and needs no such check.
        if self._guard_s is None:
            self._stale_rates.on_inherited(now, self.step_size.admitted)

    def _may_clear(self, now: float) -> bool:
        """Whether an empty queue counts as a clearance yet."""
        stale = self._stale_rates
        if now >= self._clearable_at:
            stale.on_guard_passed(self.cycle_start)
            return True
        return stale.suspected and stale.far_above_load(now, self._meter.rate, self.step_size.admitted)

    def _guard(self) -> float:
        if self._guard_s is not None:
            return self._guard_s
        given_up = total_alpha = 0.0
        for member in self.members.values():
            given_up += member.rate * (1 - member.beta)
            total_alpha += member.alpha
        return GUARD_SHARE * given_up / total_alpha

    def _start_ramps(self, now: float) -> None:
        self._ramps = {n: Ramp(m.rate, m.alpha, m.limit) for n, m in self.members.items() if m.limit}
        self._meter = CreditMeter(now, self._ramps.values(), self._meter.credit)
        self._shares = FairShares(self._ramps, self._owed)
        ahead_s = self.traits.ahead_s
        self._overdraft = ahead_s and ahead_s * sum(ramp.limit for ramp in self._ramps.values())
        self.climbing, self._climbing_since = True, now

    def _pause_ramps(self, now: float) -> None:
        """Stop the ramps at `now`, keeping each worker's rate and remainder."""
        if not self.climbing:
            return
        elapsed = now - self._climbing_since
        self._owed = self._shares.remainders(elapsed, self._meter.advance(now))
        for name, ramp in self._ramps.items():
            self.members[name].rate = ramp.rate(elapsed)
        self.climbing = False
