"""One dispatcher admits at a time. The others stand by, and still take jobs."""

import asyncio
import contextlib
import itertools
import logging
import secrets
import time

from aimd_dispatcher.admission import AdmissionLoop, AdmissionTotals
from aimd_dispatcher.ledger_keeper import LedgerKeeper
from aimd_dispatcher.settings import DispatcherSettings
from aimd_shared.control.registry import make_admission
from aimd_shared.runtime.serving import first_to_end
from aimd_shared.store import jobs
from aimd_shared.store.connection import RETRY_S, Store, StoreUnavailable
from aimd_shared.store.leader import Fenced, Term
from aimd_shared.store.listing import index_older_jobs
from aimd_shared.store.overview import store_clock

_TIDY_S = 0.25
_INDEXING_S = 0.05
_STALLED_AFTER_S = 5.0

log = logging.getLogger(__name__)


class Leadership:
    """Any doubt about a step ends the term. The next one resumes from what the store says."""

    def __init__(self, settings: DispatcherSettings, store: Store) -> None:
        self._settings = settings
        self._store = store
        self._id = secrets.token_hex(6)
        self._term = Term(store, self._id, 0)
        self._progress_at = time.monotonic()
        self.clock = store_clock(store)
        self.totals = AdmissionTotals()
        self.ledger = LedgerKeeper(store, self.clock, settings.admission)
        self.loop: AdmissionLoop | None = None
        """None while standing by."""

    @property
    def term_name(self) -> str:
        return self._term.name

    @property
    def stalled(self) -> bool:
        progress_at = self._progress_at if self.loop is None else max(self._progress_at, self.loop.stepped_at)
        return time.monotonic() - progress_at > _STALLED_AFTER_S

    def on_enqueued(self, total: int) -> None:
        if self.loop is not None:
            self.loop.on_enqueued(total)

    async def run(self) -> None:
        try:
            await first_to_end(self._campaign(), self._listen(), self.clock.keep_synced())
        finally:
            with contextlib.suppress(StoreUnavailable):
                await self._term.resign()

    async def _campaign(self) -> None:
        said = ""
        for number in itertools.count(1):
            self._term = Term(self._store, self._id, number)
            try:
                await self._lead_if_free()
                status = "standing by: another dispatcher leads"
            except (StoreUnavailable, Fenced) as error:
                status = f"not admitting: {error}"
            if status != said or self.loop is not None:
                log.warning("%s", said := status)
            self.loop = None
            await asyncio.sleep(RETRY_S)

    async def _lead_if_free(self) -> None:
        settings = self._settings
        checkpoint = await self._term.begin(settings.admission)
        self._progress_at = time.monotonic()
        if checkpoint is not None:
            await self.clock.sync()
            log.info("leading, with admission policy %s", settings.admission)
            policy = make_admission(settings.admission, settings.admission_options)
            self.loop = AdmissionLoop(policy, self._store, self._term, self.clock, self.totals)
            await first_to_end(self.loop.run(checkpoint), self._tidy(), self.ledger.run(self.loop.probe))

    async def _tidy(self) -> None:
        limits = self._settings
        while True:
            await asyncio.sleep(_TIDY_S)
            await jobs.tidy(
                self._store,
                result_ttl_s=limits.result_ttl,
                max_results=limits.max_results,
                max_kept_bytes=limits.max_kept,
                record_ttl_s=limits.record_ttl,
            )
            await index_older_jobs(self._store, _INDEXING_S)

    async def _listen(self) -> None:
        async for notice in self._store.notifications():
            if notice.isdigit():
                self.on_enqueued(int(notice))
            elif self.loop is not None:
                self.loop.on_workers_changed()
