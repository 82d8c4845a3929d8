"""An autoscaler in real time, over a cluster that it sees through its dispatcher."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from aimd_shared.client import Client
from aimd_shared.control.scaling.replica_set import Demand
from aimd_shared.errors import AimdError
from aimd_shared.records import ReplicaRecord
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS
from aimd_shared.scenario import Scenario
from aimd_shared.store.record_log import RecordReader

Worker = Mapping[str, Any]
"""An entry of `workers` in GET /state."""
_POLL_S, _QUICK_POLL_S, _PUBLISH_S = 0.23, 0.05, 2.0
"""The first keeps step with no cycle, so that the samples of the queues are fair."""
_CORDON_S = 0.3
"""Until then, a worker that holds nothing may still be sent a job."""
_MISSING_S = 5.0
"""Workers rejoin by themselves after an outage of Redis."""
_JOIN_S = 120.0


class Machines(ABC):
    """Whatever runs the replicas. No method may wait for one to start or stop."""

    lead_s = 0.0
    """How long a launched replica is expected to take to join."""

    def prepare(self, replica: str) -> None:  # noqa: B027
        """Do all that can be done before it joins."""

    @abstractmethod
    def launch(self, replica: str) -> bool:
        """Returns False to be asked again later."""

    @abstractmethod
    def stop(self, replica: str) -> bool:
        """Of one that was prepared, whether or not it was launched. Returns False to be asked again later."""

    @abstractmethod
    def identify(self, workers: Sequence[Worker]) -> dict[str, Worker]:
        """Each replica that has joined. It raises any failure to start or stop one."""

    def on_draining(self, replicas: Sequence[str]) -> None:  # noqa: B027
        """Told before each round of launches."""


def within_local_limit(scenario: Scenario) -> tuple[Scenario, list[str]]:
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
        machines: Machines,
        on_record: Callable[[ReplicaRecord], object] = lambda row: None,
    ) -> None:
        """Time counts from now, unless `began` is set before the first step."""
        self._client, self._machines, self._on_record = client, machines, on_record
        self.policy = (scenario.scaling and scenario.scaling.policy) or ""
        self.rows: list[ReplicaRecord] = []
        self._worker_names: dict[str, str] = {}
        self._replicas = scenario.replica_set(self._record)
        self._launched: dict[str, float] = {}
        self._prepared: set[str] = set()
        self._cordoned_at: dict[str, float] = {}
        self._seen_at = dict.fromkeys(self._replicas.ready, 0.0)
        self._reader = RecordReader()
        list(self._reader.from_http(partial(client.request, "GET")))
        self._accepted: int = client.state()["jobs"]["accepted"]
        self._arrived, self._request_s, self._sample = 0, 0.0, (0.0, 0)
        self._published: tuple[float, object] = (0.0, None)
        self.began = time.monotonic()

    def step(self, state: Mapping[str, Any]) -> float:
        """Do all that is due, given a fresh GET /state. Returns the seconds until it wants the next."""
        now, replicas = max(time.monotonic() - self.began, 0.0), self._replicas
        joined = self._machines.identify(state["workers"])
        self._worker_names |= {replica: worker["name"] for replica, worker in joined.items()}
        self._follow(now, joined)
        demand = self._measure(now, state, joined)
        if now >= replicas.deadline or (replicas.wakes_on_request and demand.unfinished):
            self._count_served()
            replicas.decide(now, demand)
        self._publish(now)
        self._carry_out(now)
        if self._launched or replicas.draining or replicas.wakes_on_request:
            wait_s = _QUICK_POLL_S
        else:
            wait_s = min(
                [_POLL_S, *(due - self._machines.lead_s - now for due in replicas.starting.values())]
            )
        return max(min(wait_s, self.began + replicas.deadline - time.monotonic()), 0.005)

    def on_stopped(self, replica: str, held: int) -> None:
        """Something else has stopped it, such as a scenario's timeline."""
        if replica in self._replicas.ready or replica in self._replicas.draining:
            self._gone(time.monotonic() - self.began, replica, held)

    def on_outage(self) -> None:
        """A replica is not lost for the time in which nobody could see it."""
        self._seen_at = dict.fromkeys(self._seen_at, time.monotonic() - self.began)

    def close(self) -> None:
        """Leave only the replicas that are ready. One that is still draining hands its jobs back."""
        for replica in [*reversed(self._replicas.starting), *self._replicas.draining]:
            self._machines.stop(replica)

    def _follow(self, now: float, joined: Mapping[str, Worker]) -> None:
        replicas, machines = self._replicas, self._machines
        self._seen_at |= dict.fromkeys(joined, now)
        for replica, launched_at in list(self._launched.items()):
            if replica in joined and replica in replicas.starting:
                del self._launched[replica]
                self._prepared.remove(replica)
                machines.lead_s += (now - launched_at - machines.lead_s) / 2
                replicas.on_ready(now, replica)
            elif now > launched_at + _JOIN_S:
                raise AimdError(f"a new worker has not joined after {_JOIN_S:g} s; see its log")
        for replica in list(replicas.ready):
            if now > self._seen_at[replica] + _MISSING_S and machines.stop(replica):
                self._gone(now, replica, 0)
        for replica, stop_at in list(replicas.draining.items()):
            held = joined[replica]["w"] if replica in joined else 0
            drained = not held and now >= self._cordoned_at.get(replica, now) + _CORDON_S
            if (drained or now >= stop_at) and machines.stop(replica):
                self._gone(now, replica, held)

    def _gone(self, now: float, replica: str, held: int) -> None:
        self._replicas.on_gone(now, replica, held)
        for by_replica in (self._cordoned_at, self._seen_at, self._worker_names):
            by_replica.pop(replica, None)

    def _carry_out(self, now: float) -> None:
        starting, machines = self._replicas.starting, self._machines
        for replica in sorted(self._prepared - starting.keys(), key=int, reverse=True):
            if machines.stop(replica):
                self._prepared.remove(replica)
                self._launched.pop(replica, None)
        machines.on_draining(list(self._replicas.draining))
        for replica, due in starting.items():
            if replica not in self._prepared:
                self._prepared.add(replica)
                machines.prepare(replica)
            if replica not in self._launched and now >= due - machines.lead_s and machines.launch(replica):
                self._launched[replica] = now

    def _measure(self, now: float, state: Mapping[str, Any], joined: Mapping[str, Worker]) -> Demand:
        accepted, unfinished = state["jobs"]["accepted"], state["jobs"]["unfinished"]
        # A Redis that has come back empty counts from 0 again.
        self._arrived += max(accepted - self._accepted, 0)
        (then, earlier), self._sample, self._accepted = self._sample, (now, unfinished), accepted
        self._request_s += (now - then) * (earlier + unfinished) / 2
        held = {replica: worker["w"] for replica, worker in joined.items()}
        return Demand(self._arrived, unfinished, state["batch_queue"], self._request_s, held)

    def _count_served(self) -> None:
        """From the records, since only they have each request's size."""
        ready = {self._worker_names.get(name): served for name, served in self._replicas.ready.items()}
        for entry in self._reader.from_http(partial(self._client.request, "GET")):
            for request in entry.requests():
                if served := ready.get(request.worker):
                    served.requests += 1
                    served.work += request.size

    def _publish(self, now: float) -> None:
        """This is also what stops the dispatcher from admitting to those that drain."""
        replicas = self._replicas
        decision = {
            "policy": self.policy,
            "wanted": replicas.wanted,
            "ready": len(replicas.ready),
            "reason": replicas.reason,
            "draining": [
                self._worker_names[name] for name in replicas.draining if name in self._worker_names
            ],
        }
        if decision != self._published[1] or now >= self._published[0] + _PUBLISH_S:
            self._client.request("PUT", "/scaling", decision)
            self._published = now, decision
            for replica in replicas.draining:
                self._cordoned_at.setdefault(replica, now)

    def _record(self, row: ReplicaRecord) -> None:
        row = row._replace(time=round(row.time, 6))
        if name := self._worker_names.get(row.replica):
            row = row._replace(replica=name, reason=row.reason.replace(row.replica, name, 1))
        self.rows.append(row)
        self._on_record(row)
