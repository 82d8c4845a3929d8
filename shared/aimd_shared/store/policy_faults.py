"""How a live service says that one of its policies has raised an error or given an unusable answer.

The service carries on. The fault goes to its log, and through Redis to /state, the live page and the records.
"""

import asyncio
import contextlib
import logging
import time
import traceback
from math import inf

import msgspec

from aimd_shared.errors import AimdError
from aimd_shared.runtime.plugins import describe_error
from aimd_shared.runtime.timers import Alarm
from aimd_shared.store.connection import RETRY_S, Store
from aimd_shared.store.controls import Change, add_change, hold_role
from aimd_shared.store.overview import Overview

POLICY_KINDS = ("overload", "admission", "allocation", "scaling")
SHOWN_FOR_S = 60.0
_REPEAT_S = 10.0
"""A policy may fail at every request, so each kind's faults are reported at most this often."""
_ROLE = "fault:"

log = logging.getLogger(__name__)


class PolicyFailed(AimdError):
    """A policy has raised an error, or given an unusable answer."""


def recent_faults(overview: Overview) -> dict[str, str]:
    """The last fault of each kind of policy, if it had one in the last SHOWN_FOR_S."""
    return {
        role.removeprefix(_ROLE): msgspec.json.decode(body, type=str)
        for role, body in overview.roles.items()
        if role.startswith(_ROLE)
    }


class FaultReporter:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._reported_at: dict[str, float] = {}
        self._unsent: dict[str, str] = {}
        self._alarm = Alarm()

    def report(self, kind: str, name: str, error: BaseException) -> PolicyFailed:
        """Report that this policy has failed. Returns an error that the caller may raise."""
        message = f"the {kind} policy {name} failed: {describe_error(error, [name], with_source=False)}"
        if time.monotonic() >= self._reported_at.get(kind, -inf) + _REPEAT_S:
            # Only the first has a traceback, and our own errors need none.
            with_traceback = kind not in self._reported_at and not isinstance(error, AimdError)
            frames = "".join(traceback.format_tb(error.__traceback__)) if with_traceback else ""
            log.error("%s", f"{message}\n{frames}".rstrip())
            self._reported_at[kind] = time.monotonic()
            self._unsent[kind] = message
            self._alarm.ring()
        return PolicyFailed(message)

    async def run(self) -> None:
        while True:
            await self._alarm.sleep(inf)
            while self._unsent:
                with contextlib.suppress(AimdError):
                    await self._send(next(iter(self._unsent)))
                await asyncio.sleep(RETRY_S)

    async def _send(self, kind: str) -> None:
        message = self._unsent[kind]
        seconds, microseconds = await self._store.command("TIME")
        await add_change(self._store, Change(["fault"], message, int(seconds) + int(microseconds) / 1e6))
        await hold_role(self._store, _ROLE + kind, SHOWN_FOR_S, message)
        del self._unsent[kind]
