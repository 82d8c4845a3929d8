"""AIMD admission that rescales every α, each cycle, to the load that it observes."""

from math import inf, sqrt
from typing import Any

from aimd_shared.control.admission.cycle_plan import AHEAD_S, PERIOD_S, Share, solve_cycle
from aimd_shared.control.admission.cycles import Cause, CyclicAdmission
from aimd_shared.control.admission.detours import Detours
from aimd_shared.control.admission.load_estimate import SAMPLE_S, LoadEstimate
from aimd_shared.control.admission.ramp import Ramp
from aimd_shared.control.policy import Admission, WorkerSpec
from aimd_shared.control.traits import AdmissionTraits

GUARD_S = 0.8 * PERIOD_S
SURGE_SIGMAS = 2.0
"""A surge is a backlog this many Poisson standard deviations above the highest that the plan expects."""
SURGE_WATCH_S = 2 * SAMPLE_S
"""How long a surge must last to end the cycle: long enough to tell a higher rate from a single batch."""
IDLE_BELOW = 1.0
"""Below this many requests a second, the ramps stop when the queue is empty."""


class AdaptiveAdmission(CyclicAdmission):
    """u_i(τ) = β_i u_i(k) + g(k) α_i τ, with one gain g(k) that should clear the queue in PERIOD_S.

    A cycle ends at a clearance, as in the paper, or when its time is up, or at a surge. The gain is
    common to all workers, so their shares are still those of their own α and β.

    Unless the workers are near their limits, a request is admitted at once, before the ramps have earned its
    credit. The credit still owed (`debt`) counts as backlog. With `detours`, a request skips a worker whose
    queue has grown long.
    """

    traits = AdmissionTraits(announces_cycles=True, ahead_s=AHEAD_S)

    def __init__(self, detours: bool = True) -> None:
        super().__init__(guard=GUARD_S)
        self.watches_queues, self._detours = detours, Detours()
        self._own_alphas: dict[str, float] = {}
        self._unlimited_slope = self._planned_alpha = 0.0
        self._load = LoadEstimate(0.0, 0)
        self._admitted, self._backlog = 0, 0.0
        self._surge_above = inf
        self._surge_ends_cycle_at: float | None = None

    def on_join(self, now: float, worker: WorkerSpec) -> None:
        super().on_join(now, worker)
        self._own_alphas[worker.name] = worker.alpha
        self._fit_into_plan(worker.name)

    def on_leave(self, now: float, name: str) -> None:
        super().on_leave(now, name)
        del self._own_alphas[name]
        self._detours.withdraw(name)

    def on_queue_length(self, name: str, length: int) -> None:
        if self.watches_queues and name in self.members:
            self._detours.on_queue_length(name, length)

    def on_limit(self, now: float, name: str, limit: float) -> None:
        raised = limit > self.members[name].limit
        super().on_limit(now, name, limit)
        if not limit:
            self._detours.withdraw(name)
        if raised:
            # Under overload the planned α is huge, and only the old limit kept the rate in bounds.
            self._fit_into_plan(name)

    def restore(self, now: float, snapshot: Any) -> None:
        super().restore(now, snapshot)
        # The old plan does not cover the backlog from the outage, so the next request starts a new plan.
        self.asleep = True

    def decide(self, now: float, backlog: int) -> Admission:
        self._backlog = backlog + self.debt
        if self.asleep:
            mean_rate = sum(member.rate * (1 + member.beta) / 2 for member in self.members.values())
            self._load = LoadEstimate(now, self._admitted + backlog, guess=mean_rate)
        if not self.climbing:
            # The base class restarts the ramps if it can, and then calls this method again.
            return super().decide(now, backlog)
        self._load.observe(now, self._admitted + backlog)
        decision = super().decide(now, backlog)
        self._admitted += len(decision.workers)
        if decision.workers and self.watches_queues:
            decision.workers = [self._detours.choose(name) for name in decision.workers]
        if decision.cycles is not None:
            return decision
        backlog -= len(decision.workers)
        self._backlog = backlog + self.debt
        if self._backlog <= self._surge_above:
            self._surge_ends_cycle_at = None
        elif self._surge_ends_cycle_at is None:
            self._surge_ends_cycle_at = now + SURGE_WATCH_S
        ends_at = self._surge_ends_cycle_at or self.cycle_start + PERIOD_S
        if now >= ends_at:
            return Admission(decision.workers, now, self.begin_cycle(now, "overdue"))
        # We are not told of arrivals at a queue that is not empty, so poll it to notice a surge.
        decision.deadline = min(decision.deadline, ends_at, now + SAMPLE_S if backlog else inf)
        return decision

    def _fit_into_plan(self, name: str) -> None:
        """Set a worker's α in mid-cycle, to its share of the total slope that the current plan needs."""
        if self._planned_alpha:
            alpha = self._own_alphas[name]
            self.members[name].alpha = self._unlimited_slope * alpha / (self._planned_alpha + alpha)

    def plan_cycle(self, cause: Cause) -> int:
        if cause == "clearance":
            self._backlog = 0
        load, backlog, members = self._load, self._backlog, self.members
        if self._surge_ends_cycle_at is None:
            load.update()
        else:
            load.update_for_surge()
        self._surge_ends_cycle_at = None
        if not backlog and load.rate < IDLE_BELOW:
            self.fall_asleep()
            return 1
        shares = [Share(m.rate, self._own_alphas[n], m.beta, m.limit) for n, m in members.items() if m.limit]
        mean_rate = load.rate + backlog / PERIOD_S
        plan = solve_cycle(shares, mean_rate)
        self._planned_alpha = sum(share.alpha for share in shares)
        self._unlimited_slope = plan.unlimited_gain * self._planned_alpha
        for name, member in members.items():
            member.alpha = self._own_alphas[name] * plan.gain
        ramps = {
            n: Ramp(m.rate * m.beta**plan.back_offs, m.alpha, m.limit) for n, m in members.items() if m.limit
        }
        self._detours.plan({name: ramp.credit(PERIOD_S) / PERIOD_S for name, ramp in ramps.items()})
        start_rate = sum(ramp.start_rate for ramp in ramps.values())
        self._surge_above = inf if plan.overloaded else self._highest_usual_backlog(start_rate, mean_rate)
        return plan.back_offs

    def _highest_usual_backlog(self, start_rate: float, mean_rate: float) -> float:
        shortfall = self._load.rate - start_rate
        # The queue grows until the ramps overtake the load.
        growth = shortfall**2 * PERIOD_S / (4 * (mean_rate - start_rate)) if shortfall > 0 else 0.0
        return self._backlog + growth + SURGE_SIGMAS * sqrt(mean_rate * PERIOD_S) + 1
