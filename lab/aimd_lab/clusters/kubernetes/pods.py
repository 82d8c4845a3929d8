"""The workers' pods and their CPU limits. This is all that the actuator needs, or has the rights for."""

import time
from collections.abc import Collection
from typing import Any

from aimd_lab.clusters.interface import Cluster, ClusterError, ClusterView
from aimd_lab.clusters.kubernetes.api import KubernetesApi, millicores
from aimd_lab.clusters.kubernetes.workloads import live_pods, own_container

_LIFTED_MILLICORES = 1000
"""A running pod's limit cannot be removed, so lifting it gives one core: all that a worker can burn."""
_RESIZE_S = 10


class WorkerPods(Cluster):
    def __init__(self, api: KubernetesApi) -> None:
        self._api = api
        self._pods: dict[str, Any] = {}

    def observe(self) -> ClusterView:
        self._pods = {pod["metadata"]["name"]: pod for pod in live_pods(self._api, "worker")}
        return ClusterView(len(self._pods), list(self._pods))

    def set_count(self, count: int, remove: Collection[str] = ()) -> None:
        raise ClusterError("the number of pods is set through their Deployment")

    def set_cpu_limit(self, replica: str, cores: float | None) -> None:
        """By resizing the pod in place, which restarts nothing."""
        # Only a listed pod is ever changed, since the name may have come from the store.
        if (pod := self._pods.get(replica)) is None:
            raise ClusterError(f"namespace {self._api.namespace} has no worker pod {replica!r}")
        container = own_container(pod["spec"], "worker")
        if cores is None and _limit_of(container) is None:
            return
        wanted = _LIFTED_MILLICORES if cores is None else round(cores * 1000)
        change = {"name": container["name"], "resources": {"limits": {"cpu": f"{wanted}m"}}}
        pod = self._api.patch(f"pods/{replica}/resize", {"spec": {"containers": [change]}})
        self._pods[replica] = pod
        if pod["status"]["phase"] == "Running":
            self._wait_for_limit(pod, container["name"], wanted)

    def close(self) -> None:
        self._api.close()

    def _wait_for_limit(self, pod: Any, container: str, wanted: int) -> None:
        def in_force() -> bool:
            statuses = pod["status"].get("containerStatuses", ())
            return any(each["name"] == container and _limit_of(each) == wanted for each in statuses)

        deadline = time.monotonic() + _RESIZE_S
        while not in_force():
            if time.monotonic() > deadline:
                conditions = pod["status"].get("conditions", ())
                why = [
                    c["message"] for c in conditions if c["type"].startswith("PodResize") and "message" in c
                ]
                text = f"pod {pod['metadata']['name']} was not resized in {_RESIZE_S} s"
                raise ClusterError(": ".join([text, *why]))
            for later in self._api.watch("pods", pod, _RESIZE_S):
                pod = later
                if in_force():
                    break


def _limit_of(container: Any) -> int | None:
    """In millicores, from a container's spec or from its status."""
    limit = container.get("resources", {}).get("limits", {}).get("cpu")
    return None if limit is None else millicores(limit)
