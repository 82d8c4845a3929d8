"""Records the replicas of a running cluster, whoever sets their count."""

from collections.abc import Mapping
from math import inf
from typing import Any

from aimd_lab.analysis.wording import counted
from aimd_lab.clusters.interface import Cluster, ClusterUnreachable, ClusterView
from aimd_shared.records import ReplicaRecord

_OBSERVE_S = 1.0


class ReplicaLog:
    """A row for each change of the counts. A replica is ready once its worker has joined the dispatcher.

    The wanted count is that of `aimd autoscale` if it runs, and else the cluster's. Without either, only the
    workers that have joined are known.
    """

    def __init__(self, cluster: Cluster | None) -> None:
        self._cluster = cluster
        self._view: ClusterView | None = None
        self._observed_at = -inf
        self._workers: set[str] = set()
        self._ever_replicas: set[str] = set()
        self._rows: list[ReplicaRecord] = []
        self._autoscaled = False
        self.warnings: list[str] = []

    @property
    def rows(self) -> list[ReplicaRecord]:
        """None at all for a count that nothing changed and no autoscaler chose."""
        return self._rows if self._autoscaled or len(self._rows) > 1 else []

    @property
    def fixed_count(self) -> int | None:
        return self._rows[0].wanted if self._rows and not self.rows else None

    @property
    def scaled_by_hand(self) -> bool:
        return bool(self.rows) and not self._autoscaled

    def note(self, now: float, state: Mapping[str, Any]) -> None:
        """`now` counts from the start of the recording, and `state` is a fresh GET /state."""
        if status := state.get("scaling"):
            self._autoscaled = True
            self._add(now, status["wanted"], status["ready"], len(status["draining"]), status["reason"])
        elif self._cluster is None:
            self._add(now, len(state["workers"]), len(state["workers"]), 0, "")
        else:
            self._note_cluster(now, self._cluster, state)

    def _note_cluster(self, now: float, cluster: Cluster, state: Mapping[str, Any]) -> None:
        workers = {cluster.replica_of(worker) for worker in state["workers"]}
        if workers != self._workers or now >= self._observed_at + _OBSERVE_S:
            self._workers = workers
            self._observed_at = now
            try:
                self._view = cluster.observe()
            except ClusterUnreachable as error:
                self.warnings = self.warnings or [f"From {now:.0f} s, some replica counts are late: {error}."]
        if (view := self._view) is None:
            return
        self._autoscaled |= bool(view.autoscaler)
        self._ever_replicas.update(view.replicas)
        joined = len(workers & self._ever_replicas)
        # A rolling update runs more than are wanted. They are paid for, as those that drain are.
        ready = min(len(workers.intersection(view.replicas)), view.wanted)
        reason = ": ".join(filter(None, [view.autoscaler, view.reason]))
        self._add(now, view.wanted, ready, joined - ready, reason)

    def _add(self, now: float, wanted: int, ready: int, draining: int, reason: str) -> None:
        last = self._rows[-1] if self._rows else None
        if last is None:
            reason = "the count at the start"
        elif wanted != last.wanted:
            reason = reason or f"the cluster went to {counted(wanted, 'worker')}, with no autoscaler"
        elif (ready, draining) != (last.ready, last.draining):
            reason = f"{ready} ready and {draining} draining"
        else:
            return
        self._rows.append(ReplicaRecord(round(now, 6), wanted, ready, reason, draining))
