"""An autoscaler in virtual time."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, MutableSequence
from dataclasses import replace
from math import inf
from typing import Protocol

from aimd_lab.drivers.simulated.batch_queue import SimulatedBatchQueue
from aimd_lab.drivers.simulated.requests import SimulatedRequests
from aimd_lab.scenarios.plan import Plan
from aimd_shared.control import WorkerSpec
from aimd_shared.control.queue.server import RateServer
from aimd_shared.control.scaling.replica_set import Demand, ReplicaSet
from aimd_shared.records import ReplicaRecord

_EXIT_S = 1e-6
"""A drained replica stops this long after its last request, so that rounding cannot swap the two."""


class ScaledWorkers(Protocol):
    """The part of the simulated cluster that the autoscaler acts on."""

    servers: dict[str, RateServer[int]]
    queue: SimulatedBatchQueue

    def join(self, now: float, spec: WorkerSpec) -> None: ...

    def cordon(self, now: float, name: str) -> None: ...

    def stop(self, now: float, name: str, *, crash: bool) -> None: ...


class SimulatedAutoscaler:
    def __init__(
        self,
        plan: Plan,
        cluster: ScaledWorkers,
        requests: SimulatedRequests,
        arrivals: MutableSequence[float],
    ) -> None:
        """`arrivals` are the times known in advance. Under an overload policy `on_accepted` adds each one."""
        self._cluster = cluster
        self._requests = requests
        self._arrivals = arrivals
        self.rows: list[ReplicaRecord] = []
        self._replicas: ReplicaSet = plan.scenario.replica_set(self.rows.append)
        self._template = replace(plan.scenario.workers[0].spec("1"), u0=0.0, w0=0.0)
        self._decide_at = 0.0
        self._arrived = self._preloaded = self._finished = 0
        self._times_s = 0.0
        """All finishing times less all arrival times. With `now` for each unfinished request, it is ∫L dt."""

    def finish_callback(self, name: str) -> Callable[[int, float], None]:
        """The `on_finish` for this worker's server. It also keeps the totals that the autoscaler reads."""
        served = self._replicas.ready.get(name)
        requests = self._requests

        def on_finish(request: int, at: float) -> None:
            requests.finished[request] = at
            self.on_ended(at)
            if served is not None:
                served.requests += 1
                served.work += requests.sizes[request]

        return on_finish

    def on_accepted(self, now: float) -> bool:
        """Returns whether to `step` at once, because the request found no replica."""
        self._arrivals.append(now)
        return self._wake(now)

    def on_preloaded(self, now: float, count: int) -> bool:
        """The requests of w0 are unfinished work, but not arrivals. Returns whether to `step` at once."""
        self._preloaded = count
        self._times_s -= count * now
        return self._wake(now)

    def on_ended(self, at: float) -> None:
        self._finished += 1
        self._times_s += at

    def on_stopped(self, now: float, name: str, held: int) -> None:
        if name in self._replicas.ready or name in self._replicas.draining:
            self._replicas.on_gone(now, name, held)

    def step(self, now: float) -> float:
        """Do all that is due. Returns when to come back."""
        replicas = self._replicas
        self._start_due(now)
        if now >= self._decide_at:
            self._decide(now)
            self._start_due(now)
        upcoming = min(self._decide_at, next(iter(replicas.starting.values()), inf))
        for name, stop_at in list(replicas.draining.items()):
            server = self._cluster.servers[name]
            server.advance(now)
            if len(server) and now < stop_at:
                upcoming = min(upcoming, stop_at, server.deadline() + _EXIT_S)
            else:
                self._cluster.stop(now, name, crash=False)
        return upcoming

    def _wake(self, now: float) -> bool:
        if self._replicas.wakes_on_request:
            self._decide_at = now
        return self._replicas.wakes_on_request

    def _start_due(self, now: float) -> None:
        for name in [name for name, due in self._replicas.starting.items() if due <= now]:
            self._replicas.on_ready(now, name)
            self._cluster.join(now, replace(self._template, name=name))

    def _decide(self, now: float) -> None:
        replicas, arrivals = self._replicas, self._arrivals
        leaving = set(replicas.draining)
        replicas.decide(now, self._demand(now, self._cluster.servers))
        for name in replicas.draining:
            if name not in leaving:
                self._cluster.cordon(now, name)
        self._decide_at = replicas.deadline
        if replicas.wakes_on_request and self._arrived < len(arrivals):
            self._decide_at = min(self._decide_at, arrivals[self._arrived])

    def _demand(self, now: float, servers: Mapping[str, RateServer[int]]) -> Demand:
        for server in servers.values():
            server.advance(now)
        arrived = bisect_right(self._arrivals, now, self._arrived)
        self._times_s -= sum(self._arrivals[self._arrived : arrived])
        self._arrived = arrived
        unfinished = arrived + self._preloaded - self._finished
        held = {name: len(server) for name, server in servers.items()}
        backlog = self._cluster.queue.length_at(now)
        return Demand(arrived, unfinished, backlog, self._times_s + unfinished * now, held)
