"""Notices when work waits and nothing is admitted or finished, whatever the cause."""

import asyncio
import contextlib
import time

from aimd_shared.errors import AimdError
from aimd_shared.runtime.leases import WORKER_LEASE_S
from aimd_shared.store.connection import Store
from aimd_shared.store.overview import Member, Overview, read_overview

STALLED_AFTER_S = 10.0
"""Longer than the recovery from a lost leader and a lost worker together."""
_LOOK_S = 1.0
_PATIENCE_TURNS = 2
"""Workers with a low max_rate get extra time: this many of the gaps between two of their jobs."""


def find_hold_up(overview: Overview) -> str | None:
    """Why work would be stuck, if nothing moved. Waiting behind a job that is under way is not stuck."""
    for member in overview.members:
        if member.held and _activity(member, overview.now) == "idle":
            return f"worker {member.spec.name} holds jobs and runs none"
    if not overview.batch_queue and not overview.due_retries:
        return None
    if not overview.has_leader:
        return "no dispatcher leads"
    if not overview.members:
        return "there is no worker"
    if any(_activity(member, overview.now) != "full" for member in overview.members):
        return "a worker has room, and is given nothing"
    return None


def _activity(member: Member, now: float) -> str:
    """A worker that is stuck on one commit keeps its lease, but its last report grows old."""
    reported_at = member.status.reported_at or member.lease_until
    return member.status.activity if now - reported_at < WORKER_LEASE_S else "idle"


def _turn_s(overview: Overview) -> float:
    """The time from one job to the next that the workers' limits explain."""
    open_to_work = [member for member in overview.members if _activity(member, overview.now) != "full"]
    limits = [member.status.limit for member in open_to_work]
    if not overview.has_leader or None in limits or not any(limits):
        return 0.0
    return 1 / sum(filter(None, limits))


class ProgressWatch:
    """Counts a stall from when it first saw it, so a new dispatcher stays healthy while workers start."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._moves = -1
        self._hold_up: str | None = None
        self._since = self._excused_s = 0.0

    @property
    def stalled_s(self) -> float:
        return max(time.monotonic() - self._since - self._excused_s, 0.0) if self._hold_up else 0.0

    async def check(self) -> str | None:
        """Look now, and say what is wrong, if anything."""
        overview = await read_overview(self._store)
        moves = overview.admitted + overview.finished - overview.cancelled
        if moves != self._moves or not self._hold_up:
            self._since = time.monotonic()
        self._moves, self._hold_up = moves, find_hold_up(overview)
        self._excused_s = _PATIENCE_TURNS * _turn_s(overview)
        if self.stalled_s < STALLED_AFTER_S:
            return None
        waited_s = time.monotonic() - self._since
        return f"jobs wait, and none has been admitted or finished for {waited_s:.0f} s: {self._hold_up}"

    async def run(self) -> None:
        while True:
            with contextlib.suppress(AimdError):
                await self.check()
            await asyncio.sleep(_LOOK_S)
