"""Makes a cluster match a `ReplicaSet`, and tells the set which replicas have become ready or stopped.

The set knows its replicas by number, and the cluster by names of its own. A starting replica gets its name
when a worker joins that no other replica accounts for.
"""

from collections.abc import Sequence

from aimd_lab.clusters.interface import Cluster, ClusterView, WorkerEntry
from aimd_shared.control.scaling.replica_set import ReplicaSet
from aimd_shared.errors import AimdError

_OBSERVE_S = 1.0
_CORDON_S = 0.3
"""For so long after the dispatcher is told that a worker drains, a job may still be on its way to it."""
_MISSING_S = 5.0
"""A ready replica counts as lost after so long. Workers rejoin by themselves after an outage of Redis."""
_JOIN_S = 120.0


class Reconciler:
    def __init__(self, cluster: Cluster, view: ClusterView, replicas: ReplicaSet) -> None:
        """The replicas of `view` are those that the set starts with."""
        self._cluster = cluster
        self._replicas = replicas
        self._view = view
        self._observed_at = 0.0
        self._names = dict(zip(replicas.ready, view.replicas, strict=True))
        """The cluster's name for each replica that is ready or draining."""
        self._workers: dict[str, WorkerEntry] = {}
        """The dispatcher's workers, by the cluster's name for their replica."""
        self._launched_at: dict[str, float] = {}
        self._seen_at = dict.fromkeys(replicas.ready, 0.0)
        self._cordoned_at: dict[str, float] = {}
        self._to_remove: set[str] = set()
        self._prepared = 0
        self._start_s = cluster.expected_start_s
        self.worker_names: dict[str, str] = {}
        """The name that the dispatcher last had for each replica's worker."""

    @property
    def joined(self) -> dict[str, WorkerEntry]:
        """The worker of each replica that has one now."""
        return {number: self._workers[name] for number, name in self._names.items() if name in self._workers}

    @property
    def changing(self) -> bool:
        return bool(self._launched_at or self._replicas.draining)

    def launch_times(self) -> dict[str, float]:
        """When to ask the cluster for each starting replica, so that it joins when it is due."""
        starting = self._replicas.starting
        return {n: due - self._start_s for n, due in starting.items() if n not in self._launched_at}

    def follow(self, now: float, workers: Sequence[WorkerEntry]) -> None:
        """Bring the set up to date with the dispatcher's workers."""
        earlier = self._workers
        self._workers = {self._cluster.replica_of(worker): worker for worker in workers}
        if self._workers.keys() != earlier.keys() or now >= self._observed_at + _OBSERVE_S:
            self._observe(now)
        for number, worker in self.joined.items():
            self._seen_at[number] = now
            self.worker_names[number] = worker["name"]
        self._notice_ready(now)
        self._notice_gone(now)

    def act(self, now: float) -> None:
        """Give the cluster the count that the set now needs. A count that somebody else set is undone."""
        starting = self._replicas.starting
        self._launched_at = {number: at for number, at in self._launched_at.items() if number in starting}
        self._launched_at |= {number: now for number, at in self.launch_times().items() if at <= now}
        count = len(self._names) + len(self._launched_at)
        if self._to_remove or count != self._view.wanted:
            self._set_count(count)
            self._observe(now)
        elif len(starting) - len(self._launched_at) == self._prepared:
            return
        self._prepared = len(starting) - len(self._launched_at)
        self._cluster.prepare(self._prepared)

    def on_cordoned(self, now: float) -> None:
        """The dispatcher now knows which replicas are draining."""
        for number in self._replicas.draining:
            self._cordoned_at.setdefault(number, now)

    def on_stopped(self, now: float, name: str, held: int) -> None:
        """Something else has stopped the replica that the cluster calls `name`."""
        for number in [number for number, known in self._names.items() if known == name]:
            self._forget(now, number, held)

    def on_outage(self, now: float) -> None:
        """Time in which nobody could see a replica does not count towards its being lost."""
        self._seen_at = dict.fromkeys(self._seen_at, now)

    def keep_only_ready(self) -> None:
        """A replica that is still draining hands its jobs back."""
        self._launched_at.clear()
        self._to_remove.update(self._names[number] for number in self._replicas.draining)
        self._set_count(len(self._replicas.ready))

    def _observe(self, now: float) -> None:
        self._view = self._cluster.observe()
        self._observed_at = now

    def _unclaimed(self) -> list[str]:
        """The cluster's replicas that are none of the set's yet. Those that have joined come first."""
        claimed = {*self._names.values(), *self._to_remove}
        names = [name for name in self._view.replicas if name not in claimed]
        return sorted(names, key=lambda name: name not in self._workers)

    def _set_count(self, count: int) -> None:
        # Left to choose, the cluster might stop a replica that is serving, so every surplus one is named.
        self._view = self._cluster.observe()
        surplus = self._unclaimed()[len(self._launched_at) :] if count < self._view.wanted else []
        self._cluster.set_count(count, {*self._to_remove, *surplus})
        self._to_remove.clear()

    def _notice_ready(self, now: float) -> None:
        newcomers = [name for name in self._unclaimed() if name in self._workers]
        launched = [number for number in self._replicas.starting if number in self._launched_at]
        for number, name in zip(launched, newcomers, strict=False):
            took_s = now - self._launched_at.pop(number)
            self._start_s = (self._start_s + took_s) / 2
            self._names[number] = name
            self._seen_at[number] = now
            self.worker_names[number] = self._workers[name]["name"]
            self._replicas.on_ready(now, number)
        if any(now > at + _JOIN_S for at in self._launched_at.values()):
            raise AimdError(f"a new worker has not joined after {_JOIN_S:g} s; see its log")

    def _notice_gone(self, now: float) -> None:
        joined = self.joined
        for number in list(self._replicas.ready):
            if now > self._seen_at[number] + _MISSING_S:
                self._forget(now, number, 0)
        for number, stop_at in list(self._replicas.draining.items()):
            held = joined[number]["w"] if number in joined else 0
            drained = not held and now >= self._cordoned_at.get(number, now) + _CORDON_S
            if drained or now >= stop_at:
                self._forget(now, number, held)

    def _forget(self, now: float, number: str, held: int) -> None:
        self._to_remove.add(self._names.pop(number))
        self._replicas.on_gone(now, number, held)
        for by_number in (self._cordoned_at, self._seen_at, self.worker_names):
            by_number.pop(number, None)
