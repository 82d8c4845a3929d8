"""A worker process: joins the cluster, keeps its lease, reads its inbox and writes its results."""

import asyncio
import contextlib
import logging
import time
from dataclasses import replace

from aimd_shared.errors import SettingError
from aimd_shared.runtime.events import tell_parent
from aimd_shared.runtime.leases import HEARTBEAT_S, WORKER_LEASE_S
from aimd_shared.runtime.monitoring import serve_monitoring
from aimd_shared.runtime.processes import crash
from aimd_shared.runtime.serving import Stop, first_to_end, listen, url_of
from aimd_shared.store.connection import RETRY_S, TIMEOUT_S, Store, StoreUnavailable
from aimd_shared.store.controls import read_controls
from aimd_shared.store.overview import store_clock
from aimd_shared.store.policy_faults import FaultReporter
from aimd_shared.store.presence import Beacon
from aimd_shared.store.session import Commit, Receipt, Session, SessionLost, draw_name
from aimd_worker.controls import apply_controls
from aimd_worker.live_queue import LiveQueue
from aimd_worker.runners.attempt import JobRunner
from aimd_worker.runners.cpu import BURN, CpuRunner
from aimd_worker.runners.handler import HandlerRunner
from aimd_worker.runners.logged import LoggedRunner
from aimd_worker.settings import WorkerSettings

_UNHEALTHY_AFTER_S = 5.0
_MOST_IDS_SHOWN = 3

log = logging.getLogger(__name__)


def _make_runner(settings: WorkerSettings) -> JobRunner | None:
    if settings.handler is not None:
        return HandlerRunner(
            settings.handler, settings.concurrency, settings.timeout_s, settings.max_result_bytes
        )
    if settings.upstream is not None:
        # aiohttp adds 10 MB to every worker that imports it.
        from aimd_worker.runners.upstream import UpstreamRunner

        return UpstreamRunner(settings.upstream, settings.timeout_s, settings.max_result_bytes)
    if settings.cpu_cost_s is not None:
        return HandlerRunner(BURN, 1, settings.timeout_s, max_result_bytes=100)
    return None


class Worker:
    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._store = Store(settings.redis, settings.prefix)
        self._listener = listen(settings.host, settings.metrics_port)
        self._beacon = Beacon(self._store, self._listener)
        self._faults = FaultReporter(self._store)
        self._clock = store_clock(self._store)
        runner = _make_runner(settings)
        self._logged = LoggedRunner(runner) if runner else None
        self._runner: JobRunner | None = self._logged
        if self._logged and settings.cpu_cost_s is not None:
            self._runner = CpuRunner(settings.cpu_cost_s, self._logged)
        self._queue = LiveQueue(settings, self._runner, self._clock, self._faults)
        self._session: Session | None = None
        self._read_at = self._committed_at = -_UNHEALTHY_AFTER_S
        self._committing = False
        self._controls_version = 0

    async def run(self, stop: Stop) -> None:
        # The beacon shows that we are alive. It stays on while we hand our jobs back.
        async with self._beacon:
            await self._run(stop)

    async def _run(self, stop: Stop) -> None:
        try:
            await first_to_end(
                self._work(),
                serve_monitoring(self._listener, lambda: self._queue.metrics(), self._problem),
                self._faults.run(),
                self._drain(stop),
            )
        finally:
            await self._queue.forget_jobs()
            if self._runner is not None:
                await self._runner.stop()
            if self._session is not None:
                # If Redis cannot be reached, our lease lapses and the dispatcher takes the jobs back.
                with contextlib.suppress(StoreUnavailable):
                    await self._session.leave()
            await self._store.close()

    def _problem(self) -> str | None:
        if time.monotonic() - min(self._read_at, self._committed_at) > _UNHEALTHY_AFTER_S:
            return "not in touch with Redis"
        return None

    async def _drain(self, stop: Stop) -> None:
        await stop.wait()
        self._queue.stop_taking_work()
        finish_by = time.monotonic() + self._settings.drain_s
        if self._logged and self._queue.is_running_jobs:
            ids = sorted(repr(job.id) for job in self._logged.running)
            if len(ids) > _MOST_IDS_SHOWN:
                ids[_MOST_IDS_SHOWN:] = ["…"]
            log.info(
                "worker %s is stopping, and waits up to %g s for its running jobs: %s. "
                "A second Ctrl-C puts them back in the queue at once",
                self._settings.name,
                self._settings.drain_s,
                ", ".join(ids) or "one about to start",
            )
        while self._queue.is_running_jobs and time.monotonic() < finish_by and not stop.at_once:
            await asyncio.sleep(0.01)
        store_by = time.monotonic() + TIMEOUT_S / 2
        while self._session and (self._queue.outbox or self._committing) and time.monotonic() < store_by:
            await asyncio.sleep(0.01)

    async def _work(self) -> None:
        if self._runner is not None:
            await self._runner.start()
        tell_parent(loaded=True)
        await self._store.open(self._settings.wait_for_redis_s)
        if self._settings.name is None:
            self._settings = replace(self._settings, name=await draw_name(self._store))
            self._queue = LiveQueue(self._settings, self._runner, self._clock, self._faults)
        name = self._settings.spec.name
        first = True
        if self._logged:
            self._logged.worker = name
        while True:
            session = await self._join(
                Session(self._store, self._beacon.channel, self._beacon.address), first
            )
            log.info("worker %s joined; metrics at %s/metrics", name, url_of(self._listener))
            with contextlib.suppress(SessionLost):
                await first_to_end(
                    self._read(session), self._commit(session), self._queue.serve(), self._clock.keep_synced()
                )
            log.warning("worker %s lost its place, and its jobs go to others; rejoining", name)
            await self._queue.forget_jobs()
            first = False

    async def _join(self, session: Session, first: bool) -> Session:
        taken_since = None
        while True:
            with contextlib.suppress(StoreUnavailable):
                if self._session is not None and self._session is not session:
                    await self._session.leave()
                self._session = session
                await self._clock.sync()
                spec = (await self._follow_controls(session)).spec
                spec = spec if first else replace(spec, u0=0.0, w0=0.0)
                # Joining announces our settings, so no commit needs to.
                self._queue.outbox.spec = None
                if await session.join(spec, self._queue.status(), self._settings.max_attempts):
                    return session
                # The name is taken. If by an earlier run of this worker, it comes free with its lease.
                taken_since = taken_since or time.monotonic()
                if session.namesake_lives and time.monotonic() - taken_since > WORKER_LEASE_S + HEARTBEAT_S:
                    raise SettingError(f"a live worker is already named {spec.name!r}; choose another --name")
            await asyncio.sleep(RETRY_S)

    async def _follow_controls(self, session: Session) -> WorkerSettings:
        controls = await read_controls(self._store)
        if session.is_among(controls.crashed):
            log.warning("worker %s crashes, as the controls asked", self._settings.name)
            crash()
        settings = apply_controls(self._settings, controls)
        self._queue.retune(settings)
        self._controls_version = controls.version
        return settings

    async def _read(self, session: Session) -> None:
        while True:
            try:
                events = await session.read()
            except StoreUnavailable:
                await asyncio.sleep(RETRY_S)
                continue
            self._read_at = time.monotonic()
            if events:
                self._queue.receive(events)

    async def _commit(self, session: Session) -> None:
        queue, outbox = self._queue, self._queue.outbox
        heartbeat_at = 0.0
        while True:
            if not outbox:
                await outbox.alarm.sleep(heartbeat_at - time.monotonic())
            if beat := time.monotonic() >= heartbeat_at - 0.001:
                heartbeat_at = time.monotonic() + HEARTBEAT_S
                queue.on_heartbeat()
            elif not outbox:
                continue
            commit = outbox.take()
            if beat or commit.urgent or commit.cycles:
                commit.status = queue.status()
            self._committing = True
            sent_at = time.monotonic()
            try:
                queue.on_committed(commit, receipt := await self._commit_until_heard(session, commit))
            finally:
                self._committing = False
            self._committed_at = time.monotonic()
            queue.probe.round_trips_s.append(self._committed_at - sent_at)
            if receipt.controls_version != self._controls_version:
                with contextlib.suppress(StoreUnavailable):
                    await self._follow_controls(session)
            elif (gap_s := queue.commit_gap_s) and not commit.urgent and not outbox.has_full_batch:
                await asyncio.sleep(gap_s)

    async def _commit_until_heard(self, session: Session, commit: Commit) -> Receipt:
        warned = False
        while True:
            try:
                return await session.commit(commit)
            except StoreUnavailable as error:
                if not warned:
                    log.warning("%s; trying again", error)
                    warned = True
                await asyncio.sleep(RETRY_S)
