"""Carries out requests to change the cluster. All of its state is in Redis, so it works on a standby too."""

import asyncio
import contextlib
import secrets
import time
from dataclasses import replace
from math import inf
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from aimd_dispatcher.controls import planning
from aimd_dispatcher.controls.catalogue import CONTROLS, Control
from aimd_dispatcher.controls.cluster import (
    DISPATCHER_ROLE,
    NO_SCALER,
    SCALE_COMMAND,
    AutoscalerStatus,
    ControlledCluster,
    autoscaler_status,
)
from aimd_dispatcher.controls.expectation import Expectation, expect
from aimd_dispatcher.refusal import Refusal
from aimd_dispatcher.settings import DispatcherSettings
from aimd_shared.errors import AimdError, shown
from aimd_shared.runtime.events import tell_parent
from aimd_shared.runtime.leases import WORKER_LEASE_S
from aimd_shared.runtime.serving import first_to_end
from aimd_shared.store import controls as stored
from aimd_shared.store.connection import RETRY_S, Store
from aimd_shared.store.controls import Change, Controls, Value
from aimd_shared.store.overview import Overview, read_overview
from aimd_shared.store.policy_faults import FaultReporter

KEPT_FOR_S = 30.0
"""To survive a restart, changes are kept this long after the last dispatcher with --controls stops."""
_AUTOSCALER_LEASE_S = 10.0
_LONGEST_REASON = 300
_RENEW_S = 2.0
_DISPATCHER_LEASE_S = 3 * _RENEW_S


class ControlsView(msgspec.Struct):
    enabled: bool
    needs_token: bool
    values: dict[str, Value]
    """The generator's and the dispatcher's settings now in force. /state has each worker's."""
    changed: list[str]
    """The controls that a reset would undo."""
    obstacles: dict[str, str]
    """Why a control cannot act now."""
    scale_command: str | None
    """The command that the user can run to scale, if no service here may start workers."""


class Catalogue(ControlsView):
    controls: list[Control]


class Preview(msgspec.Struct):
    now: Expectation
    then: Expectation


class GeneratorHeartbeat(msgspec.Struct, forbid_unknown_fields=True):
    id: Annotated[str, Meta(min_length=1, max_length=64)]
    own: Annotated[dict[str, Any], Meta(max_length=32)]


class GeneratorOrders(msgspec.Struct):
    settings: dict[str, Value] = {}
    burst_total: int | None = None
    """The total of all bursts ever asked for. Null if the controls steer another generator."""


class ControlManager:
    def __init__(self, settings: DispatcherSettings, store: Store, faults: FaultReporter) -> None:
        self._settings = settings
        self._store = store
        self._faults = faults
        self._role = DISPATCHER_ROLE + secrets.token_hex(6)
        self._announced_at = inf

    def require_enabled(self) -> None:
        if not self._settings.controls:
            raise Refusal(403, "the controls are off; start the dispatcher or `aimd up` with --controls")

    async def open(self) -> None:
        """Call once at the start. `aimd up` starts a new cluster, so it drops any earlier changes."""
        await self._reset_if_abandoned(afresh=self._settings.supervised)
        await self._announce_settings()
        if self._settings.controls and self._settings.supervised:
            await stored.hold_role(self._store, "scaler", WORKER_LEASE_S)

    async def run(self) -> None:
        async def keep_renewing() -> None:
            while True:
                await asyncio.sleep(_RENEW_S)
                with contextlib.suppress(AimdError):
                    await self._announce_settings()
                    if self._settings.controls:
                        await stored.hold_role(self._store, "controls", KEPT_FOR_S)
                    elif (await stored.read_controls(self._store)).overrides:
                        await self._reset_if_abandoned(afresh=False)

        async def scale(count: int) -> None:
            tell_parent(scale=count)

        if self._settings.controls and self._settings.supervised:
            await first_to_end(keep_renewing(), stored.serve_as_scaler(self._store, scale))
        await keep_renewing()

    async def close(self) -> None:
        """Withdraw our settings, or a successor with other flags would seem to be a second dispatcher."""
        with contextlib.suppress(AimdError, TimeoutError):
            async with asyncio.timeout(RETRY_S):
                await stored.hold_role(self._store, self._role, 0.0, {})

    def view(self, overview: Overview) -> ControlsView:
        cluster, controls = ControlledCluster(overview, self._settings), overview.controls
        obstacles = cluster.obstacles()
        by_control = {name: obstacles.get(control.service or name) for name, control in CONTROLS.items()}
        return ControlsView(
            self._settings.controls,
            bool(self._settings.token),
            self._values(controls, cluster),
            sorted({override.name for override in controls.overrides}),
            {name: obstacle for name, obstacle in by_control.items() if obstacle},
            SCALE_COMMAND if obstacles.get("workers") == NO_SCALER else None,
        )

    async def catalogue(self) -> Catalogue:
        view = self.view(await read_overview(self._store))
        return Catalogue(**msgspec.structs.asdict(view), controls=list(CONTROLS.values()))

    async def apply(self, request: planning.Request) -> Change:
        if not request:
            raise Refusal(422, f"give at least one of {', '.join(CONTROLS)}, crash or reset")
        while True:
            cluster = await self._cluster()
            controls, change = planning.plan(request, cluster), planning.describe_change(request, cluster)
            planning.require_services(request, cluster)
            if await stored.write_controls(self._store, controls, change):
                return change

    async def preview(self, request: planning.Request, measured_rate: float | None) -> Preview:
        """What the model expects now and after `request`. `measured_rate` is λ if no generator is running."""
        cluster = await self._cluster()

        def under(controls: Controls, asked: planning.Request) -> Expectation:
            values = {"rate": measured_rate, **self._values(controls, cluster), **asked}
            workers = planning.worker_settings(controls, cluster)
            if "workers" in asked and workers:
                # Scaling down removes the newest workers. A new one gets the changes made for all workers.
                newest = list(cluster.workers.values())[-1]
                like = replace(
                    cluster.overview, members=[replace(newest, spec=replace(newest.spec, name=" "))]
                )
                newcomer = planning.worker_settings(controls, ControlledCluster(like, self._settings))
                workers = (workers + newcomer * asked["workers"])[: asked["workers"]]
            traits = planning.traits(str(values["admission"]), [name for _, name in workers], cluster)
            overload = self._settings.policy_traits("overload", str(values["overload"]))
            return expect([spec for spec, _ in workers], traits, overload, values)

        return Preview(under(cluster.overview.controls, {}), under(planning.plan(request, cluster), request))

    async def steer_generator(self, heartbeat: GeneratorHeartbeat) -> GeneratorOrders:
        own = {
            name: value
            for name, value in heartbeat.own.items()
            if name in CONTROLS and CONTROLS[name].service == "generator"
        }
        for name, value in own.items():
            if not isinstance(value, str if CONTROLS[name].choices else int | float | None):
                CONTROLS[name].check(value)
        # Read before taking the role. Otherwise a burst asked for in between would count in the total that
        # this generator starts from, and would never be sent.
        controls = await stored.read_controls(self._store)
        if not await stored.hold_role(self._store, "generator", WORKER_LEASE_S, own, heartbeat.id):
            return GeneratorOrders()
        return GeneratorOrders(controls.in_force(own), controls.burst_total)

    async def note_autoscaler_status(self, decision: AutoscalerStatus) -> None:
        decision.reason = decision.reason[:_LONGEST_REASON]
        decision.policy = decision.policy[:_LONGEST_REASON]
        if decision.fault:
            decision.fault = decision.fault[:_LONGEST_REASON]
            self._faults.report("scaling", shown(decision.policy), AimdError(decision.fault))
        overview = await read_overview(self._store)
        last = autoscaler_status(overview)
        wake = decision.draining != (last.draining if last else [])
        await stored.hold_role(self._store, "autoscaler", _AUTOSCALER_LEASE_S, decision, wake=wake)
        if last is None or last.wanted != decision.wanted:
            text = f"{decision.policy or 'autoscaler'} wants {decision.wanted}"
            text += f": {decision.reason}" if decision.reason else ""
            await stored.add_change(self._store, Change(["autoscaler"], text, overview.now))

    async def forget_autoscaler(self) -> None:
        await stored.hold_role(self._store, "autoscaler", 0.0, wake=True)

    async def _cluster(self) -> ControlledCluster:
        return ControlledCluster(await read_overview(self._store), self._settings)

    def _values(self, controls: Controls, cluster: ControlledCluster) -> dict[str, Value]:
        own = self._settings.steerable() | (cluster.generator or {})
        if not any(override.name == "admission" for override in cluster.overview.controls.overrides):
            own["admission"] = cluster.overview.admission or own["admission"]
        return controls.in_force(own)

    async def _announce_settings(self) -> None:
        """Announce our flags to other dispatchers, and drop the changes that a new flag has overruled."""
        await stored.hold_role(self._store, self._role, _DISPATCHER_LEASE_S, self._settings.steerable())
        # After an outage of Redis, the other dispatchers may not have announced theirs again yet.
        after_outage = time.monotonic() - self._announced_at > _DISPATCHER_LEASE_S
        self._announced_at = time.monotonic()
        if after_outage or not (await stored.read_controls(self._store)).overrides:
            return
        cluster = await self._cluster()
        if outdated := planning.outdated(cluster):
            old, names = cluster.overview.controls, sorted(override.name for override in outdated)
            kept = tuple(override for override in old.overrides if override not in outdated)
            controls = msgspec.structs.replace(old, version=old.version + 1, overrides=kept)
            change = Change(["flags"], f"a new flag overrules {' and '.join(names)}", cluster.overview.now)
            await stored.write_controls(self._store, controls, change)

    async def _reset_if_abandoned(self, *, afresh: bool) -> None:
        """Undo the changes if no dispatcher with --controls has run lately, or always with `afresh`."""
        overview = await read_overview(self._store)
        if overview.controls.overrides and (afresh or "controls" not in overview.roles):
            await self.apply({"reset": True})
        if self._settings.controls:
            await stored.hold_role(self._store, "controls", KEPT_FOR_S)
