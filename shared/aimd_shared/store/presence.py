"""Tells a dead worker from a silent one, well before its lease lapses.

A worker holds one subscription open for its whole life, and the system closes it when the process dies.
Redis counts subscribers for any user, whereas listing connections is for administrators.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from redis import exceptions
from redis.asyncio.connection import AbstractConnection

from aimd_shared.errors import AimdError
from aimd_shared.runtime.leases import LEADER_LEASE_S, WORKER_LEASE_S
from aimd_shared.store.connection import TIMEOUT_S, Store
from aimd_shared.store.recovery import reclaim

CHECK_S = 0.1
MISSED_CHECKS = 7
"""A worker has 0.6 s to reconnect. Looks are counted, so a watcher or a Redis that stands still adds time."""
_LOOKS_FOR_LAST_WORDS = 2
"""What a worker sent just before it died may arrive after its subscription has closed."""
_PING_S = 1.0
_RECONNECT_S = 0.05
_LONGEST_PAUSE_S = 0.25
_REFUSED_PAUSE_S = 10.0

log = logging.getLogger(__name__)


class Beacon:
    """A worker's subscription, held for as long as the `async with`. Nothing is ever published to it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.channel = store.key(f"beacon:{secrets.token_hex(6)}")

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._shine())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _shine(self) -> None:
        held, failures = self._store.new_connection(), 0
        try:
            while True:
                began = time.monotonic()
                try:
                    # A connection that has gone quiet may still count, so it stays until another does.
                    held, stale = await self._subscribe(), held
                    await stale.disconnect(nowait=True)
                    failures = 0
                    await _until_quiet(held)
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


async def _until_quiet(connection: AbstractConnection) -> None:
    """The pings also keep a proxy from dropping it as idle."""
    while True:
        await connection.read_response(timeout=_PING_S, push_request=True)
        await connection.send_command("PING")
        if await connection.read_response(timeout=TIMEOUT_S, push_request=True) is None:
            return


class BeaconCheck(NamedTuple):
    session: str
    lease: str
    """When it ends, as the store writes it."""
    subscribers: int


@dataclass
class _Absence:
    looks: int = 0
    lease: str = ""


class AbsenceTracker:
    """Only a beacon that was seen can be missed. A worker that shows none is left to its lease."""

    def __init__(self) -> None:
        self._seen: dict[str, _Absence] = {}

    def update(self, checks: Iterable[BeaconCheck]) -> list[BeaconCheck]:
        """Take one look. Returns those that have now been missed for long enough."""
        before, self._seen, gone = self._seen, {}, []
        for each in checks:
            if each.subscribers:
                self._seen[each.session] = _Absence()
            elif absence := before.get(each.session):
                absence.looks += 1
                if absence.looks <= _LOOKS_FOR_LAST_WORDS:
                    absence.lease = each.lease
                if each.lease != absence.lease:
                    # It still renews its lease, so only its beacon is broken.
                    continue
                if absence.looks < MISSED_CHECKS:
                    self._seen[each.session] = absence
                else:
                    gone.append(each)
        return gone


async def watch_workers(store: Store) -> None:
    """Take back the jobs of workers whose beacon has closed. Every dispatcher does, so no failover delays it.

    `store` must serve nothing else. What breaks its one connection may have broken the workers' too, as a
    restart of Redis or of a proxy does, so the tracker then starts afresh.
    """
    tracker, breaks = AbsenceTracker(), store.breaks
    try:
        while True:
            began = time.monotonic()
            with contextlib.suppress(AimdError):
                rows = await store.run("presence", lease_s=WORKER_LEASE_S, leader_lease_s=LEADER_LEASE_S)
                if store.breaks != breaks:
                    tracker, breaks = AbsenceTracker(), store.breaks
                for gone in tracker.update(map(BeaconCheck._make, rows)):
                    log.warning("the connection of worker session %s has closed", gone.session)
                    await reclaim(store, gone.session, closed_at_lease=gone.lease)
            await asyncio.sleep(max(began + CHECK_S - time.monotonic(), CHECK_S / 10))
    finally:
        await store.close()
