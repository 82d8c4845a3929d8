"""The actuator of CPU mode: keeps each worker's CPU limit at γ times the cost of a request."""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from aimd_lab.clusters.interface import Cluster, ClusterError
from aimd_lab.services.cpu_limit import CpuLimit
from aimd_shared.runtime.monitoring import Histogram, serve_monitoring, split_by
from aimd_shared.runtime.serving import first_to_end
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS
from aimd_shared.runtime.timers import Alarm
from aimd_shared.store.connection import Store, StoreUnavailable
from aimd_shared.store.overview import Member, read_overview, store_clock
from aimd_shared.store.record_log import add_record

_POLL_S = 0.5
_RELIST_S = 5.0
_RETRY_S = 0.5
_UNHEALTHY_AFTER_S = 10.0
_UNKNOWN = -1.0
"""The limit in force at first, since an earlier actuator may have left one, and after a failed update."""

log = logging.getLogger(__name__)


@dataclass
class _Target:
    replica: str
    limit: CpuLimit = field(default_factory=CpuLimit)
    running: bool = True
    member: Member | None = None
    applied_cores: float | None = _UNKNOWN
    timed_up_to: float = 0.0
    """The time of the last change of γ whose delay has been recorded, or that needed no update."""
    update: asyncio.Task[None] | None = None
    problem: str | None = None


class Actuator:
    """Each replica has at most one update under way. A slow one delays no other, and skips stale γs."""

    def __init__(self, store: Store, cluster: Cluster) -> None:
        self._store = store
        self._cluster = cluster
        self._clock = store_clock(store)
        self._alarm = Alarm()
        self._targets: dict[str, _Target] = {}
        self._hosts_seen: set[str] = set()
        self._listed_at = self._followed_at = -_UNHEALTHY_AFTER_S
        self._started_at = 0.0
        self._delays = Histogram()
        self._updates = {"applied": 0, "failed": 0}

    async def run(self, listener: socket.socket, wait_for_redis_s: float, stop: asyncio.Event) -> None:
        # An update holds a thread until it is in force, and the default pool has only a few.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(MAX_LOCAL_WORKERS))
        try:
            await first_to_end(
                self._work(wait_for_redis_s),
                serve_monitoring(listener, self._metrics, self._problem),
                stop.wait(),
            )
        finally:
            # Nobody would raise a limit that was left behind.
            await asyncio.gather(*map(self._release, self._targets.values()))
            await self._store.close()

    async def _work(self, wait_for_redis_s: float) -> None:
        await self._store.open(wait_for_redis_s)
        await self._clock.sync()
        self._started_at = self._clock.now()
        log.info("setting the CPU limits of the workers")
        await first_to_end(self._listen(), self._follow(), self._clock.keep_synced())

    async def _listen(self) -> None:
        async for notice in self._store.notifications():
            if notice == "workers":
                self._alarm.ring()

    async def _follow(self) -> None:
        failing = False
        while True:
            try:
                await self._reconcile()
                self._followed_at, failing = time.monotonic(), False
            except (StoreUnavailable, ClusterError) as error:
                if not failing:
                    log.warning("%s; trying again", error)
                failing = True
            await self._alarm.sleep(_POLL_S)

    async def _reconcile(self) -> None:
        overview = await read_overview(self._store)
        members = {m.status.host: m for m in overview.members if m.lease_until > overview.now}
        if members.keys() != self._hosts_seen or time.monotonic() - self._listed_at > _RELIST_S:
            await self._list_replicas()
            for host in members.keys() - self._hosts_seen:
                self._warn_if_unenforced(host, members[host])
            self._hosts_seen = set(members)
        # A host name comes from the store, and so only ever selects among the cluster's own replicas.
        for host, target in self._targets.items():
            target.member = member = members.get(host) if target.running else None
            if target.update is not None:
                continue
            cores = target.limit.wanted_cores(member.status if member else None)
            if cores != target.applied_cores:
                target.update = asyncio.create_task(self._apply(target, cores, member))
            elif member is not None:
                target.timed_up_to = member.status.rate_set_at

    def _warn_if_unenforced(self, host: str, member: Member) -> None:
        if member.status.cpu_cost_s is None:
            log.warning("worker %s gets no quota: it has no --cpu-cost", member.spec.name)
        elif host not in self._targets:
            log.warning(
                "worker %s gets no quota: it is no worker of this project or namespace", member.spec.name
            )

    async def _list_replicas(self) -> None:
        view = await asyncio.to_thread(self._cluster.observe)
        self._listed_at = time.monotonic()
        running = {*view.replicas, *view.fixed}
        for replica in running - self._targets.keys():
            self._targets[replica] = _Target(replica, timed_up_to=self._started_at)
        for replica, target in list(self._targets.items()):
            target.running = replica in running
            # One that has stopped is kept until its limit is lifted, or it would be slow to start again.
            if not target.running and target.update is None and target.applied_cores in (None, _UNKNOWN):
                del self._targets[replica]

    async def _apply(self, target: _Target, cores: float | None, member: Member | None) -> None:
        try:
            await asyncio.to_thread(self._cluster.set_cpu_limit, target.replica, cores)
        except ClusterError as error:
            target.applied_cores = _UNKNOWN
            # Lifting a limit often fails harmlessly, because the replica is being removed.
            if cores is not None:
                self._updates["failed"] += 1
                if target.problem is None:
                    log.warning("%s", error)
                target.problem = str(error)
            await asyncio.sleep(_RETRY_S)
        else:
            target.applied_cores = cores
            target.problem = None
            self._updates["applied"] += 1
            if member is not None and cores is not None:
                await self._report_delay(target, member)
        finally:
            target.update = None
            self._alarm.ring()

    async def _report_delay(self, target: _Target, member: Member) -> None:
        """Record the time from the worker's choice of γ until its limit was in force, once for each γ."""
        set_at = member.status.rate_set_at
        if set_at > target.timed_up_to:
            target.timed_up_to, delay_s = set_at, self._clock.now() - set_at
            self._delays.observe(delay_s)
            with contextlib.suppress(StoreUnavailable):
                await add_record(self._store, "actuation", {"worker": member.spec.name, "delay_s": delay_s})

    async def _release(self, target: _Target) -> None:
        if target.update is not None:
            await target.update
        if target.applied_cores is not None:
            with contextlib.suppress(ClusterError):
                await asyncio.to_thread(self._cluster.set_cpu_limit, target.replica, None)

    def _problem(self) -> str | None:
        if time.monotonic() - self._followed_at > _UNHEALTHY_AFTER_S:
            return "not in touch with Redis and the cluster"
        return next((t.problem for t in self._targets.values() if t.member and t.problem), None)

    def _metrics(self) -> Iterator[Metric]:
        cores = {
            target.member.spec.name: target.applied_cores
            for target in self._targets.values()
            if target.member and target.applied_cores is not None and target.applied_cores != _UNKNOWN
        }
        yield split_by(GaugeMetricFamily, "aimd_actuator_quota_cores", "The quota in force.", "worker", cores)
        yield split_by(
            CounterMetricFamily, "aimd_actuator_updates", "Quota updates.", "outcome", self._updates
        )
        yield self._delays.metric("aimd_actuator_delay_seconds", "From a change of γ to its quota.")
