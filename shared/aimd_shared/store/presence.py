"""Notices a dead worker well before its lease lapses.

Each worker keeps one Redis subscription open, called its beacon. The operating system closes it when the
process dies. We use a subscription because any Redis user may count subscribers, while only administrators
may list connections.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from redis import exceptions
from redis.asyncio.connection import AbstractConnection

from aimd_shared.errors import AimdError
from aimd_shared.runtime.leases import LEADER_LEASE_S, WORKER_LEASE_S
from aimd_shared.runtime.liveness import address_of, is_listening
from aimd_shared.store.connection import TIMEOUT_S, Store
from aimd_shared.store.recovery import reclaim

CHECK_S = 0.1
MISSED_CHECKS = 7
"""A worker has 0.6 s to reconnect. We count checks, so a pause of Redis or of this process adds time."""
_CHECKS_FOR_LATE_RENEWAL = 2
"""A renewal that a worker sent just before it died may arrive this many checks after its beacon closed."""
_PING_S = 1.0
_RECONNECT_S = 0.05
_LONGEST_PAUSE_S = 0.25
_REFUSED_PAUSE_S = 10.0

log = logging.getLogger(__name__)


class Beacon:
    """A worker's subscription, held for as long as the `async with`. Nothing is ever published to it."""

    def __init__(self, store: Store, listener: socket.socket) -> None:
        self._store = store
        self._listener = listener
        self.address = ""
        """Where a dispatcher can check that this process is alive, once entered."""
        self.channel = store.key(f"beacon:{secrets.token_hex(6)}")

    async def __aenter__(self) -> Self:
        self.address = await address_of(self._listener)
        self._task = asyncio.create_task(self._stay_subscribed())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _stay_subscribed(self) -> None:
        held, failures = self._store.new_connection(), 0
        try:
            while True:
                began = time.monotonic()
                try:
                    # Redis may still count a connection that has stopped answering, so keep it until a new
                    # one is up.
                    held, stale = await self._subscribe(), held
                    await stale.disconnect(nowait=True)
                    failures = 0
                    await _until_quiet(held, began + self._store.max_connection_age_s)
                except exceptions.ResponseError:
                    await asyncio.sleep(_REFUSED_PAUSE_S)
                except (exceptions.RedisError, OSError):
                    failures += 1
                urgent = failures * _RECONNECT_S < MISSED_CHECKS * CHECK_S
                await asyncio.sleep(began + (_RECONNECT_S if urgent else _LONGEST_PAUSE_S) - time.monotonic())
        finally:
            await held.disconnect(nowait=True)

    async def _subscribe(self) -> AbstractConnection:
        connection = self._store.new_connection()
        try:
            async with asyncio.timeout(TIMEOUT_S):
                await connection.send_command("SUBSCRIBE", self.channel)
                await connection.read_response(push_request=True)
        except BaseException:
            await connection.disconnect(nowait=True)
            raise
        return connection


async def _until_quiet(connection: AbstractConnection, renew_at: float) -> None:
    """Return when pings go unanswered, or at `renew_at`. They also keep a proxy from finding it idle."""
    while time.monotonic() < renew_at:
        await connection.read_response(timeout=_PING_S, push_request=True)
        await connection.send_command("PING")
        if await connection.read_response(timeout=TIMEOUT_S, push_request=True) is None:
            return


class BeaconCheck(NamedTuple):
    session: str
    lease: str
    """When the worker's lease ends, exactly as Redis wrote it."""
    subscribers: int


@dataclass
class _Absence:
    missed_checks: int = 0
    lease: str = ""


class AbsenceTracker:
    """Counts the checks in a row at which each worker's beacon was missing.

    A worker whose beacon has never been seen is not tracked. Only its lease can show that it is dead.
    """

    def __init__(self) -> None:
        self._seen: dict[str, _Absence] = {}

    def update(self, checks: Iterable[BeaconCheck]) -> list[BeaconCheck]:
        """Take in one check of all workers. Returns those whose beacon has been missing for long enough."""
        before, self._seen, gone = self._seen, {}, []
        for each in checks:
            if each.subscribers:
                self._seen[each.session] = _Absence()
            elif absence := before.get(each.session):
                absence.missed_checks += 1
                if absence.missed_checks <= _CHECKS_FOR_LATE_RENEWAL:
                    absence.lease = each.lease
                if each.lease != absence.lease:
                    # It still renews its lease, so only its beacon is broken.
                    continue
                if absence.missed_checks < MISSED_CHECKS:
                    self._seen[each.session] = absence
                else:
                    gone.append(each)
        return gone


async def _without_the_living(store: Store, gone: list[BeaconCheck]) -> list[BeaconCheck]:
    """A worker whose own port still takes connections has only lost Redis. Its lease decides."""
    addresses = [await store.command("HGET", store.key(f"worker:{each.session}"), "address") for each in gone]
    alive = await asyncio.gather(*(is_listening(address or "") for address in addresses))
    return [each for each, is_alive in zip(gone, alive, strict=True) if not is_alive]


async def watch_workers(store: Store) -> None:
    """Take back the jobs of workers whose beacon has closed. Every dispatcher does, so a failover adds no
    delay.

    `store` must be used for nothing else. If its one connection breaks, the cause (a restart of Redis or of a
    proxy) may have broken the beacons too, so the counts start again.
    """
    tracker, breaks = AbsenceTracker(), store.breaks
    try:
        while True:
            began = time.monotonic()
            with contextlib.suppress(AimdError):
                rows = await store.run("presence", lease_s=WORKER_LEASE_S, leader_lease_s=LEADER_LEASE_S)
                if store.breaks != breaks:
                    tracker, breaks = AbsenceTracker(), store.breaks
                gone = tracker.update(map(BeaconCheck._make, rows))
                for each in await _without_the_living(store, gone):
                    log.warning("the connection of worker session %s has closed", each.session)
                    await reclaim(store, each.session, closed_at_lease=each.lease)
            await asyncio.sleep(max(began + CHECK_S - time.monotonic(), CHECK_S / 10))
    finally:
        await store.close()
