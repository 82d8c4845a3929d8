"""Runs the overload policy in real time.

Every dispatcher has its own instance of the policy, and shows it the load of the whole cluster.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Sequence
from math import inf, isnan

from aimd_dispatcher.refusal import Refusal
from aimd_dispatcher.settings import DispatcherSettings
from aimd_shared.control import Ending, Offer, Pressure
from aimd_shared.control.overload.wait_limit import patience_s, watches_endings
from aimd_shared.control.registry import OVERLOAD_POLICIES, make_overload
from aimd_shared.runtime.plugins import PLUGIN_ERRORS
from aimd_shared.store.connection import Store, StoreUnavailable
from aimd_shared.store.controls import read_controls
from aimd_shared.store.entry import Ticket
from aimd_shared.store.overview import Overview, WorkerStatus, read_overview
from aimd_shared.store.policy_faults import FaultReporter
from aimd_shared.store.record_log import RecordReader

_FRESH_S = 0.01
"""The cluster's load is read from Redis at most this often."""
_FOLLOW_S = 0.25
_STALE_RECORDS_S = 5.0
"""After this long with no submission, the jobs that ended meanwhile are too old to show to the policy."""

log = logging.getLogger(__name__)


class BatchTooLarge(Refusal):
    """Even an idle cluster would refuse it, so trying again cannot help."""

    def __init__(self, detail: str) -> None:
        super().__init__(413, detail)


class OverloadGuard:
    """Decides which submitted jobs to accept, by asking the overload policy that the controls choose."""

    def __init__(self, settings: DispatcherSettings, store: Store, faults: FaultReporter) -> None:
        self._settings, self._store, self._faults = settings, store, faults
        self.name = settings.overload
        self._policy = make_overload(settings.overload, settings.overload_options)
        self._seen = Pressure(-inf, 0, 0, 0.0, 0.0, 0.0, 0.0)
        self._reader = RecordReader()

    @property
    def accepts_all(self) -> bool:
        """Whether there is no overload policy, so that `refresh` and `judge` can be skipped."""
        return self._policy.traits.accepts_all

    async def run(self) -> None:
        while True:
            with contextlib.suppress(StoreUnavailable):
                await self._follow_controls()
            await asyncio.sleep(_FOLLOW_S)

    async def refresh(self) -> None:
        """Read the cluster's load, and tell the policy which jobs have ended. Call it before `judge`."""
        if (unseen_s := time.monotonic() - self._seen.now) < _FRESH_S:
            return
        if watches_endings(self._policy):
            if unseen_s > _STALE_RECORDS_S:
                self._reader = RecordReader()
            await self._report_endings()
        self._seen = _pressure(await read_overview(self._store), time.monotonic())

    def judge(self, tickets: Sequence[Ticket], *, all_or_none: bool) -> list[Ticket | None]:
        """Each ticket as it is to be stored, perhaps with a limit on its wait, or None if it is refused.

        If the policy fails on a ticket, that ticket is refused, or with `all_or_none` PolicyFailed is raised.
        """
        judged: list[Ticket | None] = []
        seen = self._seen._replace(now=time.monotonic())
        for ticket in tickets:
            offer = Offer(float(ticket.size), float(ticket.deadline or inf))
            try:
                patience = patience_s(self._policy, seen, offer)
            except PLUGIN_ERRORS as error:
                failure = self._faults.report("overload", self.name, error)
                if all_or_none:
                    raise failure from None
                patience = 0.0
            if patience:
                judged.append(ticket if patience == inf else ticket._replace(patience=f"{patience:.6g}"))
                seen = seen._replace(unfinished=seen.unfinished + 1)
            elif all_or_none:
                if self._policy.traits.limits_backlog and judged and seen.unfinished < len(tickets):
                    raise BatchTooLarge(
                        f"the overload policy {self.name} allows {seen.unfinished:,} unfinished jobs, "
                        f'so a batch of {len(tickets):,} cannot fit; send smaller ones, or "partial": true'
                    )
                return [None] * len(tickets)
            else:
                judged.append(None)
        self._seen = seen._replace(now=self._seen.now)
        return judged

    async def _follow_controls(self) -> None:
        """Switch to the policy that the controls name.

        It must be built in, so that write access to Redis cannot make us import a module.
        """
        own = self._settings
        name = (await read_controls(self._store)).in_force(own.steerable())["overload"]
        name = name if name in OVERLOAD_POLICIES else own.overload
        if name != self.name:
            try:
                self._policy = make_overload(name, own.overload_options if name == own.overload else {})
            except PLUGIN_ERRORS as error:
                self._faults.report("overload", name, error)
                return
            log.info("the overload policy is now %s", name)
            self.name = name
            self._reader = RecordReader()

    async def _report_endings(self) -> None:
        async for entry in self._reader.from_store(self._store):
            now = time.monotonic()
            for job in entry.requests():
                if job.outcome in ("done", "expired"):
                    waited_s = (job.finished if isnan(job.started) else job.started) - job.arrived
                    deadline_s = inf if isnan(job.deadline) else job.deadline
                    ending = Ending(
                        waited_s, job.finished - job.arrived, deadline_s, job.outcome == "expired"
                    )
                    try:
                        self._policy.on_end(now, ending)
                    except PLUGIN_ERRORS as error:
                        self._faults.report("overload", self.name, error)


def _pressure(overview: Overview, now: float) -> Pressure:
    workers = [member for member in overview.members if not member.retired and member.status.limit != 0]
    limits = [_highest_rate(member.status) for member in workers]
    return Pressure(
        now=now,
        unfinished=overview.accepted - overview.finished,
        workers=len(workers),
        service_rate=sum(map(min, (member.status.service_rate for member in workers), limits), 0.0),
        rate_limit=sum(limits, 0.0),
        alpha=sum((member.spec.alpha for member in workers), 0.0),
        period_s=overview.cycle.last_period or 0.0,
        autoscaled="autoscaler" in overview.roles,
    )


def _highest_rate(status: WorkerStatus) -> float:
    fixed_rate = status.service_rate if status.traits.fixed_rate else None
    return min(status.limit or inf, status.handler_capacity or inf, fixed_rate or inf)
