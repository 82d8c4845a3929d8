"""The cluster as the controls see it: which services follow them, and each one's settings at its start."""

from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from aimd_dispatcher.controls.catalogue import Service
from aimd_dispatcher.settings import DispatcherSettings
from aimd_shared.store.overview import Member, Overview

Replicas = Annotated[int, Meta(ge=0, le=1_000_000)]
Settings = dict[str, Any]
DISPATCHER_ROLE = "dispatcher:"
"""With an id after it, the role under which each dispatcher announces its starting settings."""


class AutoscalerStatus(msgspec.Struct, forbid_unknown_fields=True):
    """An autoscaler's latest decision: the replicas that it wants, and those that are ready."""

    wanted: Replicas
    ready: Replicas
    reason: str = ""
    policy: str = ""
    draining: Annotated[list[str], Meta(max_length=10_000)] = []
    """Workers that are to get no more jobs."""
    fault: str | msgspec.UnsetType = msgspec.UNSET
    """Given only if the policy failed to make this decision: its error."""


def autoscaler_status(overview: Overview) -> AutoscalerStatus | None:
    body = overview.roles.get("autoscaler")
    return msgspec.json.decode(body, type=AutoscalerStatus) if body else None


@dataclass(frozen=True)
class ControlledCluster:
    overview: Overview
    dispatcher: DispatcherSettings

    @property
    def workers(self) -> dict[str, Member]:
        now = self.overview.now
        return {member.spec.name: member for member in self.overview.members if member.lease_until > now}

    @property
    def generator(self) -> Settings | None:
        body = self.overview.roles.get("generator")
        return msgspec.json.decode(body, type=Settings) if body else None

    def own_settings(self, service: Service, worker: str | None = None) -> list[Settings]:
        """The starting settings of each process of this service that follows the controls."""
        if service == "dispatcher":
            bodies = [body for role, body in self.overview.roles.items() if role.startswith(DISPATCHER_ROLE)]
            return [
                self.dispatcher.steerable(),
                *(msgspec.json.decode(body, type=Settings) for body in bodies),
            ]
        if service == "generator":
            return [generator] if (generator := self.generator) else []
        return [m.status.own for name, m in self.workers.items() if m.status.own and worker in (None, name)]

    def obstacles(self) -> dict[str, str]:
        """Why some controls cannot act now, by service, or by name for a control that has no service."""
        found = {}
        if self.generator is None:
            found["generator"] = found["burst"] = (
                "no generator follows the controls; start one with `aimd load` or `aimd up --rate`"
            )
        if not self.own_settings("worker"):
            found["worker"] = "there is no worker that follows the controls"
        if autoscaler_status(self.overview):
            found["workers"] = "an autoscaler sets the number of workers"
        elif "scaler" not in self.overview.roles:
            found["workers"] = NO_SCALER
        return found


NO_SCALER = "nothing here may start workers"
SCALE_COMMAND = "docker compose up -d --no-recreate --scale worker={count} worker"
