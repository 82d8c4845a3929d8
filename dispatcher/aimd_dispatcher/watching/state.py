"""The body of GET /state."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import msgspec

from aimd_dispatcher.controls.cluster import AutoscalerStatus, autoscaler_status
from aimd_dispatcher.settings import DispatcherSettings, Limits
from aimd_dispatcher.watching.live_ledger import LedgerTotals
from aimd_dispatcher.watching.live_verdict import LiveVerdict
from aimd_shared.control.traits import AllocationTraits, Traits
from aimd_shared.model.setup import WorkerSetup
from aimd_shared.store.overview import CycleView, LatencyTotals, Member, Overview
from aimd_shared.store.policy_faults import recent_faults


class WorkerState(msgspec.Struct):
    """`u` is the admission rate now, `w` the unfinished jobs it holds, `gamma` its service rate."""

    name: str
    host: str
    serving: str
    allocation: str
    traits: AllocationTraits
    setup: WorkerSetup
    alpha: float
    beta: float
    max_rate: float | None
    u: float | None
    u_before_back_off: float | None
    u_after_back_off: float | None
    w: int
    w_bound: float | None
    gamma: float
    limit: float | None
    saturated: bool
    served: int
    latency: LatencyTotals
    ledger: LedgerTotals | None


class CycleState(msgspec.Struct):
    k: int | None
    started: float | None
    last_period: float | None
    idle: bool


class JobCounts(msgspec.Struct):
    """All but `unfinished` only rise.

    `failed` includes `cancelled` and `expired`, and `accepted` includes `retried`. `done` is `good` plus
    `late`, which finished after their deadline. `refused` were turned away on arrival by the overload policy.
    """

    accepted: int
    unfinished: int
    done: int
    failed: int
    returned: int
    cancelled: int
    retried: int
    refused: int
    expired: int
    good: int
    late: int


class State(msgspec.Struct):
    """Times are Unix seconds by the store's clock."""

    now: float
    role: Literal["leader", "standby"]
    admitting: bool
    admission: str
    overload: str
    accepts_all: bool
    follows_paper: bool
    traits: Traits
    batch_queue: int
    cycle: CycleState
    workers: list[WorkerState]
    jobs: JobCounts
    limits: Limits
    supervised: bool
    controls: bool
    scaling: AutoscalerStatus | None
    policy_faults: dict[str, str]
    """For each kind of policy that has failed in the last minute, its last error."""
    verdict: LiveVerdict | None
    """Over about the last half minute. Only the leader has one."""


def describe(
    overview: Overview,
    own_view: CycleView | None,
    settings: DispatcherSettings,
    ledger: Mapping[str, LedgerTotals],
    verdict: LiveVerdict,
) -> State:
    """`own_view` is the leader's, which is fresher than the stored one that a standby has."""
    view = own_view or overview.cycle
    admission = overview.admission or settings.admission
    members = [member for member in overview.members if not member.retired]
    overload = overview.controls.in_force(settings.steerable())["overload"]
    traits = overview.traits
    if overview.admission is None:
        # No dispatcher has led yet, so ours is the policy that will be in force.
        traits = replace(traits, admission=settings.policy_traits("admission", admission))
    return State(
        now=overview.now,
        role="standby" if own_view is None else "leader",
        admitting=overview.has_leader,
        admission=admission,
        overload=overload,
        accepts_all=settings.policy_traits("overload", overload).accepts_all,
        follows_paper=traits.follows_paper,
        traits=traits,
        batch_queue=overview.batch_queue,
        cycle=CycleState(view.k, view.started, view.last_period, view.idle),
        workers=[_describe_worker(member, view, ledger.get(member.spec.name)) for member in members],
        jobs=JobCounts(
            accepted=overview.accepted,
            unfinished=overview.accepted - overview.finished,
            done=overview.finished - overview.failed,
            failed=overview.failed,
            returned=overview.returned,
            cancelled=overview.cancelled,
            retried=overview.retried,
            refused=overview.refused,
            expired=overview.expired,
            good=overview.finished - overview.failed - overview.late,
            late=overview.late,
        ),
        limits=settings.limits(),
        supervised=settings.supervised,
        controls=settings.controls,
        scaling=autoscaler_status(overview),
        policy_faults=recent_faults(overview),
        verdict=None if own_view is None else verdict,
    )


def _describe_worker(member: Member, view: CycleView, ledger: LedgerTotals | None) -> WorkerState:
    spec, status = member.spec, member.status
    return WorkerState(
        name=spec.name,
        host=status.host,
        serving=status.serving,
        allocation=status.allocation,
        traits=status.traits,
        setup=status.setup,
        alpha=spec.alpha,
        beta=spec.beta,
        max_rate=spec.max_rate,
        u=view.rates.get(spec.name),
        u_before_back_off=view.peaks.get(spec.name),
        u_after_back_off=view.start_rates.get(spec.name),
        w=member.held,
        w_bound=status.bound,
        gamma=status.service_rate,
        limit=status.limit,
        saturated=status.saturated,
        served=status.served,
        latency=status.latency,
        ledger=ledger,
    )
