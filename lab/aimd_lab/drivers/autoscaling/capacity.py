"""Keeps a scaling policy's idea of a replica's capacity in line with the workers."""

from collections.abc import Iterable
from dataclasses import asdict
from math import inf, isclose

from aimd_lab.clusters.interface import WorkerEntry
from aimd_shared.control import Fleet, Replica, Scale, ScalingPolicy
from aimd_shared.control.registry import built_in_traits

_STEADY_S = 2.0
"""A new worker shows its own max_rate for a moment, before it follows the controls."""


def capacity_of(workers: Iterable[WorkerEntry]) -> float | None:
    """The requests a second that the slowest can serve. None if nothing limits any of them."""
    limits: list[float | None] = []
    for worker in workers:
        limits.append(worker["max_rate"])
        # The dispatcher of an older release reports only the policy's name.
        traits = worker.get("traits") or asdict(built_in_traits("allocation", worker["allocation"]))
        if traits["fixed_rate"]:
            limits.append(worker["gamma"])
    return min((float(limit) for limit in limits if limit), default=None)


class CapacityWatch:
    def __init__(self, at_start: float | None) -> None:
        self._capacity = at_start or inf
        self._differs_since = inf

    def change(self, now: float, workers: Iterable[WorkerEntry]) -> float | None:
        """The workers' new capacity, once it has differed from the last for a while."""
        capacity = capacity_of(workers)
        if capacity is None or isclose(capacity, self._capacity, rel_tol=0.01):
            self._differs_since = inf
            return None
        self._differs_since = min(self._differs_since, now)
        if now < self._differs_since + _STEADY_S:
            return None
        self._capacity = capacity
        self._differs_since = inf
        return capacity


class RestartedPolicy(ScalingPolicy):
    """Shows a policy that takes over in mid-run a clock and totals that start from zero, as it expects.

    A policy is told the capacity once, in its constructor, so a new capacity needs a new policy.
    """

    def __init__(self, policy: ScalingPolicy) -> None:
        super().__init__(policy.spec)
        self._policy = policy
        self._origin: Fleet | None = None

    def decide(self, seen: Fleet) -> Scale:
        origin = self._origin = self._origin or seen
        at_origin = {replica.name: replica for replica in origin.ready}
        decision = self._policy.decide(
            seen._replace(
                now=seen.now - origin.now,
                ready=[_since(at_origin.get(replica.name), replica) for replica in seen.ready],
                arrived=seen.arrived - origin.arrived,
                request_s=seen.request_s - origin.request_s,
            )
        )
        # The replica set has the error message for a policy that returns something else.
        if isinstance(decision, Scale) and isinstance(decision.deadline, int | float):
            return decision._replace(deadline=decision.deadline + origin.now)
        return decision


def _since(earlier: Replica | None, replica: Replica) -> Replica:
    if earlier is None:
        return replica
    return replica._replace(
        ready_s=replica.ready_s - earlier.ready_s,
        served=replica.served - earlier.served,
        work=replica.work - earlier.work,
    )
