"""Leader election. The leader admits jobs to workers. The other dispatchers only accept and store jobs."""

import asyncio
import contextlib
import itertools
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from aimd_dispatcher.admission.guarded_policy import GuardedAdmission
from aimd_dispatcher.admission.loop import AdmissionLoop, AdmissionTotals
from aimd_dispatcher.settings import DispatcherSettings
from aimd_shared.control import AdmissionPolicy
from aimd_shared.control.queue.probe import Probe
from aimd_shared.control.registry import ADMISSION_POLICIES, make_admission
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.runtime.plugins import PLUGIN_ERRORS
from aimd_shared.runtime.serving import first_to_end
from aimd_shared.store import jobs
from aimd_shared.store.connection import RETRY_S, Store, StoreUnavailable
from aimd_shared.store.controls import Controls, read_controls
from aimd_shared.store.leader import Fenced, Term
from aimd_shared.store.listing import index_older_jobs
from aimd_shared.store.overview import CycleView
from aimd_shared.store.policy_faults import FaultReporter, PolicyFailed
from aimd_shared.store.presence import watch_workers

_TIDY_S = 0.25
_INDEXING_S = 0.05
_STALLED_AFTER_S = 5.0
_REPORT_START_S = 20.0
"""Extra time to keep records, so that the last minute is still there once the page's report has started up.
"""

TermObserver = Callable[[AdmissionTraits, Probe], Awaitable[None]]
"""Runs throughout a term. It is given the admission policy's traits and the admission loop's probe."""

log = logging.getLogger(__name__)


class Leadership:
    """Tries to become the leader, and runs the admission loop for as long as it is.

    A term is one unbroken period of leading. If a command to Redis fails, we cannot know whether it ran, so
    the term ends. The next term resumes from the state in Redis.
    """

    def __init__(
        self,
        settings: DispatcherSettings,
        store: Store,
        clock: SharedClock,
        faults: FaultReporter,
        observe_term: TermObserver,
    ) -> None:
        self._settings = settings
        self._store = store
        self._id = secrets.token_hex(6)
        self._term = Term(store, self._id, 0)
        self._progress_at = time.monotonic()
        self.clock = clock
        self.totals = AdmissionTotals()
        self._faults = faults
        self._observe_term = observe_term
        self._unused_policies: dict[str, AdmissionPolicy] = {}
        self.loop: AdmissionLoop | None = None
        """None while standing by."""

    @property
    def term_name(self) -> str:
        return self._term.name

    @property
    def stalled(self) -> bool:
        progress_at = self._progress_at if self.loop is None else max(self._progress_at, self.loop.stepped_at)
        return time.monotonic() - progress_at > _STALLED_AFTER_S

    def cycle_view(self) -> CycleView | None:
        """The present cycle and admission rates, or None while standing by."""
        return None if self.loop is None else self.loop.view()

    def on_enqueued(self, total: int) -> None:
        if self.loop is not None:
            self.loop.on_enqueued(total)

    async def run(self) -> None:
        watch = watch_workers(Store(self._settings.redis, self._settings.prefix))
        try:
            await first_to_end(self._campaign(), self._listen(), self.clock.keep_synced(), watch)
        finally:
            with contextlib.suppress(StoreUnavailable):
                await self._term.resign()

    async def _campaign(self) -> None:
        logged_status = ""
        rates: Mapping[str, float] | None = None
        for number in itertools.count(1):
            self._term = Term(self._store, self._id, number)
            try:
                if (rates := await self._lead_if_free(rates or {})) is not None:
                    continue
                status = "standing by: another dispatcher leads"
            except (StoreUnavailable, Fenced, PolicyFailed) as error:
                status, rates = f"not admitting: {error}", None
            if status != logged_status or self.loop is not None:
                log.warning("%s", logged_status := status)
            self.loop = None
            await asyncio.sleep(RETRY_S)

    async def _lead_if_free(self, rates: Mapping[str, float]) -> Mapping[str, float] | None:
        """Lead for one term, or return None at once if another dispatcher leads.

        The term returns when the controls ask for another admission policy. The result is then each worker's
        admission rate, for the next policy to start from.
        """
        name = self._wanted_policy(await read_controls(self._store))
        policy = self._unused_policy(name)
        checkpoint = await self._term.begin(name, policy.traits)
        self._progress_at = time.monotonic()
        if checkpoint is None:
            return None
        self._unused_policies.clear()
        await self.clock.sync()
        log.info("leading, with admission policy %s", name)
        loop = self.loop = AdmissionLoop(
            GuardedAdmission(policy, partial(self._faults.report, "admission", name)),
            self._store,
            self._term,
            self.clock,
            self.totals,
            lambda controls: self._wanted_policy(controls) == name,
        )
        await first_to_end(
            loop.run(checkpoint, rates), self._tidy(), self._observe_term(policy.traits, loop.probe)
        )
        return loop.view().rates

    def _unused_policy(self, name: str) -> AdmissionPolicy:
        """A new instance of the policy. A standby keeps it from one try at leading to the next."""
        if name not in self._unused_policies:
            options = self._settings.admission_options if name == self._settings.admission else {}
            try:
                self._unused_policies[name] = make_admission(name, options)
            except PLUGIN_ERRORS as error:
                raise self._faults.report("admission", name, error) from None
        return self._unused_policies[name]

    def _wanted_policy(self, controls: Controls) -> str:
        """The admission policy that the controls name.

        It must be built in, so that write access to Redis cannot make us import a module.
        """
        name: str = controls.in_force(self._settings.steerable())["admission"]
        return name if name in ADMISSION_POLICIES else self._settings.admission

    async def _tidy(self) -> None:
        limits = self._settings
        while True:
            await asyncio.sleep(_TIDY_S)
            await jobs.tidy(
                self._store,
                result_ttl_s=limits.result_ttl,
                max_results=limits.max_results,
                max_kept_bytes=limits.max_kept,
                record_ttl_s=limits.record_ttl + _REPORT_START_S * limits.controls,
            )
            await index_older_jobs(self._store, _INDEXING_S)

    async def _listen(self) -> None:
        """Pass on Redis's notices: the count of jobs ever enqueued, or word of a change among workers."""
        async for notice in self._store.notifications():
            if notice.isdigit():
                self.on_enqueued(int(notice))
            elif self.loop is not None:
                self.loop.on_workers_changed()
