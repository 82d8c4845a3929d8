"""Turns a request into the next version of the controls. The whole request is checked before it is stored."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import msgspec

from aimd_dispatcher.controls.catalogue import CONTROLS
from aimd_dispatcher.controls.cluster import NO_SCALER, SCALE_COMMAND, ControlledCluster
from aimd_dispatcher.refusal import Refusal
from aimd_shared.control import WorkerSpec
from aimd_shared.control.registry import ALLOCATION_POLICIES, built_in_traits, make_allocation
from aimd_shared.control.traits import Traits
from aimd_shared.errors import SettingError, shown, suggest
from aimd_shared.store.controls import Change, Controls, Override

Request = Mapping[str, Any]
_MOST_OVERRIDES = 2000


def plan(request: Request, cluster: ControlledCluster) -> Controls:
    """The controls as they would be after `request`. Raises SettingError.

    Whether a service is there to carry the request out is checked by `require_services`.
    """
    old, workers = cluster.overview.controls, cluster.workers
    for field in ("worker", "crash"):
        if field in request and (name := request[field]) not in workers:
            raise SettingError(f"{field}: no worker is named {shown(name)}; {suggest(name[:200], workers)}")
    overrides = [] if "reset" in request else list(old.overrides)
    for override in _overrides(request, cluster):
        replaced = [o for o in overrides if o.name == override.name and override.worker in (None, o.worker)]
        # Also cover the starting values that the replaced override covered: such a worker may be restarting.
        replaces = {
            *override.replaces,
            *(v for o in replaced if o.worker == override.worker for v in o.replaces),
        }
        overrides = [other for other in overrides if other not in replaced]
        overrides.append(msgspec.structs.replace(override, replaces=tuple(replaces)))
    if len(overrides) > _MOST_OVERRIDES:
        overrides = [each for each in overrides if each.worker is None or each.worker in workers]
    crashed = [
        m.session for name, m in workers.items() if m.session in old.crashed or name == request.get("crash")
    ]
    version = old.version + 1
    controls = Controls(
        version,
        tuple(overrides),
        old.burst_total + request.get("burst", 0),
        tuple(crashed),
        (version, request["workers"]) if "workers" in request else old.scale_order,
    )
    _check_allocations(controls, cluster)
    return controls


def outdated(cluster: ControlledCluster) -> list[Override]:
    """The overrides of a dispatcher's setting that apply to none of those running, whose flags differ."""
    own = cluster.own_settings("dispatcher")
    return [
        override
        for override in cluster.overview.controls.overrides
        if override.name in own[0] and not any(each.get(override.name) in override.replaces for each in own)
    ]


def require_services(request: Request, cluster: ControlledCluster) -> None:
    """Refuse a request that no running service would carry out."""
    obstacles = cluster.obstacles()
    for name in request:
        if name in CONTROLS and (obstacle := obstacles.get(CONTROLS[name].service or name)):
            if obstacle == NO_SCALER:
                obstacle += f"; under Compose, run `{SCALE_COMMAND.format(count=request[name])}`"
            raise Refusal(409, f"{name} cannot be set: {obstacle}")
    for field in ("worker", "crash"):
        if field in request and not cluster.own_settings("worker", request[field]):
            raise Refusal(409, f"{field}: {shown(request[field])} is of a release that has no controls")


def describe_change(request: Request, cluster: ControlledCluster) -> Change:
    """The entry for the list of changes and the marks on the charts."""
    undone = [override.name for override in cluster.overview.controls.overrides if "reset" in request]
    parts = ["reset"] if "reset" in request else []
    for name, control in CONTROLS.items():
        if name in request:
            one = f" for {request['worker']}" if "worker" in request and control.service == "worker" else ""
            parts.append(control.describe(request[name]) + one)
    if "crash" in request:
        parts.append(f"crash of {request['crash']}")
    return Change(sorted({*request, *undone} - {"worker"}), ", ".join(parts), cluster.overview.now)


def worker_settings(controls: Controls, cluster: ControlledCluster) -> list[tuple[WorkerSpec, str]]:
    """What each worker would announce under these controls, and its allocation policy."""
    tuned = []
    for name, member in cluster.workers.items():
        wanted = controls.in_force(member.status.own, name)
        spec = replace(
            member.spec, **{key: wanted[key] for key in ("alpha", "beta", "max_rate") if key in wanted}
        )
        tuned.append((spec, wanted.get("allocation", member.status.allocation)))
    return tuned


def traits(admission: str, allocations: Iterable[str], cluster: ControlledCluster) -> Traits:
    """The traits that the cluster would have under these policies, each in force now or built in."""
    overview = cluster.overview
    announced = {member.status.allocation: member.status.traits for member in overview.members}
    return Traits.of_cluster(
        overview.admission_traits
        if admission == overview.admission
        else built_in_traits("admission", admission),
        (announced.get(name) or built_in_traits("allocation", name) for name in allocations),
    )


def _overrides(request: Request, cluster: ControlledCluster) -> Iterator[Override]:
    for name, value in request.items():
        if name in CONTROLS and (service := CONTROLS[name].service):
            worker = request.get("worker") if service == "worker" else None
            own = tuple(
                settings[name] for settings in cluster.own_settings(service, worker) if name in settings
            )
            yield Override(name, value, own, worker)


def _check_allocations(controls: Controls, cluster: ControlledCluster) -> None:
    for (spec, allocation), member in zip(
        worker_settings(controls, cluster), cluster.workers.values(), strict=True
    ):
        own = member.status.own
        # A worker's starting policy may have options that we cannot see, so it is checked only if it loses
        # the max_rate that it started with.
        at_risk = allocation != own.get("allocation") or (spec.max_rate is None and own.get("max_rate"))
        if own and at_risk and allocation in ALLOCATION_POLICIES:
            try:
                make_allocation(allocation, spec)
            except SettingError:
                raise SettingError(
                    f"allocation {allocation} needs a max_rate, and {shown(spec.name)} would have none"
                ) from None
