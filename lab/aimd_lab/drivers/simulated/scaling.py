"""An autoscaler in the event loop."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, MutableSequence
from dataclasses import replace
from math import inf
from typing import Protocol

from aimd_lab.drivers.simulated.batch_queue import SimulatedBatchQueue
from aimd_lab.drivers.simulated.replica_steps import ReplicaSteps
from aimd_lab.drivers.simulated.requests import SimulatedRequests
from aimd_lab.scenarios.plan import Plan
from aimd_shared.control import WorkerSpec
from aimd_shared.control.queue.server import RateServer
from aimd_shared.control.scaling.replica_set import Demand


class ScaledWorkers(Protocol):
    """The part of the simulated cluster that the autoscaler acts on."""

    servers: dict[str, RateServer[int]]
    queue: SimulatedBatchQueue

    def join(self, now: float, spec: WorkerSpec) -> None: ...

    def cordon(self, now: float, name: str) -> None: ...

    def stop(self, now: float, name: str, *, crash: bool) -> None: ...


class SimulatedAutoscaler(ReplicaSteps):
    def __init__(
        self,
        plan: Plan,
        cluster: ScaledWorkers,
        requests: SimulatedRequests,
        arrivals: MutableSequence[float],
    ) -> None:
        """`arrivals` are the times known in advance. Under an overload policy `on_accepted` adds each one."""
        super().__init__(plan.scenario)
        self._cluster = cluster
        self._requests = requests
        self._arrivals = arrivals
        self._template = replace(plan.scenario.workers[0].spec("1"), u0=0.0, w0=0.0)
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
        return self.wake(now)

    def on_preloaded(self, now: float, count: int) -> bool:
        """The requests of w0 are unfinished work, but not arrivals. Returns whether to `step` at once."""
        self._preloaded = count
        self._times_s -= count * now
        return self.wake(now)

    def on_ended(self, at: float) -> None:
        self._finished += 1
        self._times_s += at

    def on_stopped(self, now: float, name: str, held: int) -> None:
        if name in self._replicas.ready or name in self._replicas.draining:
            self._replicas.on_gone(now, name, held)

    def _ask_policy(self, now: float) -> None:
        self._replicas.decide(now, self._demand(now, self._cluster.servers))

    def _next_known_arrival(self) -> float:
        return self._arrivals[self._arrived] if self._arrived < len(self._arrivals) else inf

    def _next_event_of(self, now: float, name: str) -> float | None:
        server = self._cluster.servers[name]
        server.advance(now)
        return server.deadline() if len(server) else None

    def _join(self, now: float, name: str) -> None:
        self._cluster.join(now, replace(self._template, name=name))

    def _cordon(self, now: float, name: str) -> None:
        self._cluster.cordon(now, name)

    def _stop(self, now: float, name: str) -> None:
        self._cluster.stop(now, name, crash=False)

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
