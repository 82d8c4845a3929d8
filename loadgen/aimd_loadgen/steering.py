"""Follows the live controls. It polls the dispatcher, so it needs neither Redis nor a port of its own."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Callable
from dataclasses import replace

from aimd_loadgen.arrivals import Arrivals
from aimd_loadgen.clients import ImpatientClients
from aimd_loadgen.plans import clients_of, steered_schedule
from aimd_loadgen.sender import Sender, Unanswered
from aimd_loadgen.settings import LoadSettings
from aimd_shared.errors import AimdError
from aimd_shared.workload.traces import TraceReader

_ASK_S = 0.25
_ASK_AGAIN_S = 5.0
"""The slower poll while the controls are off. The dispatcher may be restarted with them on."""

log = logging.getLogger(__name__)


class Steering:
    """The controls change only the first generator that asks, and never one that sends a scenario."""

    def __init__(self, settings: LoadSettings, sender: Sender, read_trace: TraceReader) -> None:
        self._read_trace = read_trace
        self._steerable = not (settings.scenario or settings.scenario_json)
        self._own = self._wanted = self.settings = settings.with_defaults() if self._steerable else settings
        """`_own` are the flags, `_wanted` has the controls applied, and `settings` are those now in force."""
        self._sender = sender
        self._id = secrets.token_hex(6)
        self._offered = False
        self._burst_total: int | None = None
        self._burst = 0

    async def ask(self) -> None:
        with contextlib.suppress(AimdError):
            if self._steerable and not self._offered:
                self._offered = (await self._sender.read("/state")).get("controls", False)
            if self._offered:
                await self._fetch_controls()

    async def run(self, on_change: Callable[[], None]) -> None:
        while True:
            await asyncio.sleep(_ASK_S if self._offered else _ASK_AGAIN_S)
            await self.ask()
            if self._burst or self._wanted is not self.settings:
                on_change()

    def apply(self, arrivals: Arrivals, clients: ImpatientClients, now: float) -> None:
        if self._wanted is not self.settings:
            old, new = self.settings, self._wanted
            self.settings = new
            if clients_of(new) != clients_of(old):
                clients.configure(clients_of(new))
            if (new.rate, new.arrivals) != (old.rate, old.arrivals):
                log.info("now sending %g a second, %s", new.rate, new.arrivals)
                arrivals.switch(steered_schedule(new, self._read_trace), now)
        if self._burst:
            arrivals.burst(self._burst, now)
            self._burst = 0

    async def _fetch_controls(self) -> None:
        body = {"id": self._id, "own": self._own.steerable()}
        try:
            orders = await self._sender.read("/controls/generator", put=body)
        except Unanswered:
            return
        except AimdError:
            orders, self._offered = {"settings": {}, "burst_total": None}, False
        if (wanted := replace(self._own, **orders["settings"])) != self._wanted:
            self._wanted = wanted
        total, before = orders["burst_total"], self._burst_total
        if total is not None and before is not None:
            self._burst += max(total - before, 0)
        self._burst_total = total
