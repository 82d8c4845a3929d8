"""Runs a compiled cluster to its end, and stops it for each step of the autoscaler."""

from itertools import repeat
from math import inf, nextafter
from typing import Any, NamedTuple

from aimd_lab.drivers.simulated.compiled.cluster import CompiledCluster, Lifetime, Seen
from aimd_lab.drivers.simulated.compiled.state import ROUND_ROBIN
from aimd_lab.drivers.simulated.log import SimulatedLog
from aimd_lab.drivers.simulated.replica_steps import ReplicaSteps
from aimd_lab.runs.run import Replicas
from aimd_shared.control.scaling.interface import Fleet, Replica
from aimd_shared.scenario import Scenario

_new_tuple: Any = tuple.__new__
"""A week has 200,000 steps, and this makes a named tuple three times as fast as its constructor does."""


class Driven(NamedTuple):
    replicas: Replicas
    lifetimes: list[Lifetime]
    closed_at: float
    """When the replicas that never stopped are taken to stop."""


class _Autoscaler(ReplicaSteps):
    def __init__(self, scenario: Scenario, cluster: CompiledCluster) -> None:
        super().__init__(scenario)
        self._cluster = cluster
        self._has_clients = scenario.client is not None
        self._is_shown_stale = True

    def _ask_policy(self, now: float) -> None:
        cluster, replicas = self._cluster, self._replicas
        if self._is_shown_stale:
            self._counts, self._amounts = cluster.show_to_autoscaler(replicas.ready)
            cluster.run_until(now)
            self._is_shown_stale = False
        held, served = self._counts.tolist()
        ready_s, work = self._amounts.tolist()
        fields = zip(replicas.ready, ready_s, held, served, work, strict=True)
        ready = list(map(_new_tuple, repeat(Replica), fields))
        replicas.decide_on(_new_tuple(Fleet, (now, replicas.wanted, ready, *cluster.seen)))

    def _next_known_arrival(self) -> float:
        return inf if self._has_clients else self._cluster.next_arrival

    def _next_event_of(self, now: float, name: str) -> float | None:
        return self._cluster.next_event_of(name)

    def _join(self, now: float, name: str) -> None:
        self._cluster.join(now, name)
        self._is_shown_stale = True

    def _cordon(self, now: float, name: str) -> None:
        self._cluster.cordon(name)
        self._is_shown_stale = True

    def _stop(self, now: float, name: str) -> None:
        self._replicas.on_gone(now, name, self._cluster.stop(now, name))


def drive(
    scenario: Scenario, cluster: CompiledCluster, give_up_at: float, probes: SimulatedLog | None = None
) -> Driven:
    """Requests that have not finished by `give_up_at` never will. Queue lengths are sampled into `probes`."""
    for spec in scenario.initial_workers():
        cluster.join(0.0, spec.name)
    autoscaler = _Autoscaler(scenario, cluster) if scenario.scaling else None
    has_clients, duration = scenario.client is not None, scenario.duration
    # The event loop hears of a finish at once only then. Otherwise it finds out at the next step.
    hears_finishes = has_clients or bool(cluster.state.run[0]["balancer"] >= ROUND_ROBIN)
    stepped_at, step_at = 0.0, 0.0 if autoscaler else inf
    probe_at = 0.0 if probes else inf
    while True:
        is_asleep = has_clients and autoscaler is not None and autoscaler.wakes_on_request
        wakes = is_asleep and cluster.next_arrival < step_at
        if wakes:
            step_at = cluster.next_arrival
        while probes and probe_at < step_at:
            cluster.run_until(probe_at, inclusive=True)
            seen = Seen(*cluster.seen)
            probe_at = probes.add_probe(seen.backlog, seen.unfinished - seen.backlog)
        if not autoscaler or step_at > give_up_at or (step_at > duration and cluster.has_ended):
            break
        if wakes:
            autoscaler.wake(step_at)
        cluster.run_until(step_at, wakes)
        if step_at > duration and hears_finishes and cluster.has_ended and cluster.last_ended_at < step_at:
            break
        stepped_at, step_at = step_at, autoscaler.step(step_at)
    # The event loop includes that last moment only if it would have stopped there.
    includes_the_end = hears_finishes or stepped_at == give_up_at
    cluster.run_until(give_up_at if includes_the_end else nextafter(give_up_at, 0.0), inclusive=True)
    rows = Replicas.from_rows(autoscaler.rows if autoscaler else ())
    last_stage_at = float(cluster.state.replicas["stepped_at"].max())
    return Driven(rows, cluster.close(), max(duration, stepped_at, cluster.last_ended_at, last_stage_at))
