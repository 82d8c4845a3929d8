"""One step of a live autoscaler: follow the cluster, measure, decide, publish and act."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from aimd_lab.clusters.interface import Cluster, ClusterView, WorkerEntry
from aimd_lab.drivers.autoscaling.capacity import RestartedPolicy
from aimd_lab.drivers.autoscaling.demand import DemandMeter
from aimd_lab.drivers.autoscaling.publisher import StatusPublisher
from aimd_lab.drivers.autoscaling.reconciler import Reconciler
from aimd_shared.client import Client
from aimd_shared.records import ReplicaRecord
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS
from aimd_shared.scenario import Scenario

_POLL_S = 0.23
"""An odd figure, so that the queues are not always sampled at the same point of a cycle."""
_QUICK_POLL_S = 0.05


def within_local_limit(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with a maximum that can run live, and a warning if that is lower than its own."""
    scaling = scenario.scaling
    if scaling is None or (scaling.max or 0) <= MAX_LOCAL_WORKERS:
        return scenario, []
    lowered = scenario.with_changes(scaling=scaling.model_dump() | {"max": MAX_LOCAL_WORKERS})
    return lowered, [f"At most {MAX_LOCAL_WORKERS} replicas can run here, so that is the maximum."]


class LiveAutoscaler:
    def __init__(
        self,
        scenario: Scenario,
        client: Client,
        cluster: Cluster,
        view: ClusterView,
        on_record: Callable[[ReplicaRecord], object] = lambda row: None,
    ) -> None:
        """The scenario's first group of workers must have as many as `view` has replicas."""
        self.policy = (scenario.scaling and scenario.scaling.policy) or ""
        self.rows: list[ReplicaRecord] = []
        self._on_record = on_record
        self._replicas = scenario.replica_set(self._record)
        self._replicas.survives_faults = True
        self._reconciler = Reconciler(cluster, view, self._replicas)
        self._meter = DemandMeter(client)
        self._publisher = StatusPublisher(client, self.policy)
        self.began = time.monotonic()
        """The policy's time 0. It may be set before the first step."""

    def step(self, state: Mapping[str, Any]) -> float:
        """Do all that is due, given a fresh GET /state. Returns the seconds until the next step."""
        now, replicas, reconciler = self._now(), self._replicas, self._reconciler
        reconciler.follow(now, state["workers"])
        held = {number: worker["w"] for number, worker in reconciler.joined.items()}
        demand = self._meter.sample(now, state, held)
        if now >= replicas.deadline or (replicas.wakes_on_request and demand.unfinished):
            names = reconciler.worker_names
            self._meter.add_served({names[n]: served for n, served in replicas.ready.items() if n in names})
            replicas.decide(now, demand)
        self._publisher.publish(now, replicas, reconciler.worker_names)
        reconciler.on_cordoned(now)
        reconciler.act(now)
        poll_s = _QUICK_POLL_S if reconciler.changing or replicas.wakes_on_request else _POLL_S
        due = min([replicas.deadline, *reconciler.launch_times().values()])
        return max(min(poll_s, due - self._now()), 0.005)

    @property
    def workers(self) -> list[WorkerEntry]:
        """Those of its own replicas, as of the last step."""
        return list(self._reconciler.joined.values())

    def restart_policy(self, scenario: Scenario) -> None:
        """From the next step on, decide by a new policy of this scenario. The replicas stay as they are."""
        self._replicas.policy = RestartedPolicy(scenario.replica_set(lambda row: None).policy)
        self._replicas.deadline = 0.0

    def on_stopped(self, replica: str, held: int) -> None:
        """Something else has stopped a replica, such as a scenario's timeline."""
        self._reconciler.on_stopped(self._now(), replica, held)

    def on_outage(self) -> None:
        """The dispatcher or the cluster did not answer."""
        self._reconciler.on_outage(self._now())

    def close(self) -> None:
        """Leave the cluster with the replicas that are ready."""
        try:
            self._reconciler.keep_only_ready()
        finally:
            self._publisher.withdraw()

    def _now(self) -> float:
        return max(time.monotonic() - self.began, 0.0)

    def _record(self, row: ReplicaRecord) -> None:
        """A row names a replica as the run's other tables do: by its worker."""
        row = row._replace(time=round(row.time, 6))
        if row.replica and (name := self._reconciler.worker_names.get(row.replica)):
            row = row._replace(replica=name, reason=row.reason.replace(row.replica, name, 1))
        self.rows.append(row)
        self._on_record(row)
