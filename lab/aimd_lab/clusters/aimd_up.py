"""The workers of an `aimd up` in another process. Its dispatcher passes each call on to it."""

from collections.abc import Collection

from aimd_lab.clusters.interface import Cluster, ClusterView, WorkerEntry
from aimd_shared.client import Client


class AimdUpCluster(Cluster):
    """It sees a replica only once that has joined the dispatcher."""

    expected_start_s = 1.0

    def __init__(self, client: Client) -> None:
        self._client = client
        self._asked_for = 0
        self._stopping: set[str] = set()

    def observe(self) -> ClusterView:
        # `aimd up` numbers its workers. One that was started by hand is named w1, w2 and so on.
        names = {worker["name"] for worker in self._client.state()["workers"] if worker["name"].isdecimal()}
        self._stopping &= names
        replicas = sorted(names - self._stopping, key=int)
        return ClusterView(max(self._asked_for, len(replicas)), replicas)

    def set_count(self, count: int, remove: Collection[str] = ()) -> None:
        request: dict[str, object] = {"workers": count}
        if remove:
            request["remove"] = list(remove)
        self._client.request("PUT", "/scale", request)
        self._asked_for = count
        self._stopping.update(remove)

    def replica_of(self, worker: WorkerEntry) -> str:
        return str(worker["name"])
