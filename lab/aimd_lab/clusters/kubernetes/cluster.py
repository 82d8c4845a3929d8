"""The cluster backend for Kubernetes. The count is that of the workers' Deployment."""

from collections.abc import Collection
from typing import Any

from aimd_lab.clusters.interface import ClusterView
from aimd_lab.clusters.kubernetes.api import KubernetesApi
from aimd_lab.clusters.kubernetes.pods import WorkerPods
from aimd_lab.clusters.kubernetes.workloads import find_deployment


class KubernetesCluster(WorkerPods):
    expected_start_s = 3.0

    def __init__(self, api: KubernetesApi) -> None:
        super().__init__(api)
        self._name: str = find_deployment(api, "worker")["metadata"]["name"]

    def observe(self) -> ClusterView:
        wanted = self._api.get(f"deployments/{self._name}/scale")["spec"].get("replicas", 0)
        view = super().observe()._replace(wanted=wanted)
        # KEDA scales through an HPA of its own, so it is found here too.
        for hpa in self._api.items("horizontalpodautoscalers"):
            target = hpa["spec"]["scaleTargetRef"]
            if (target["kind"], target["name"]) == ("Deployment", self._name):
                name = f"HorizontalPodAutoscaler {hpa['metadata']['name']}"
                return view._replace(autoscaler=name, reason=_reason(hpa, wanted))
        return view

    def set_count(self, count: int, remove: Collection[str] = ()) -> None:
        # A Deployment cannot be told which pod to stop. But it stops those that are not yet running first,
        # so if it replaces a deleted pod before it hears of the lower count, the replacement is what goes.
        for name in self._pods.keys() & set(remove):
            self._api.delete(f"pods/{name}")
        self._api.patch(f"deployments/{self._name}/scale", {"spec": {"replicas": count}})


def _reason(hpa: Any, wanted: int) -> str:
    """The metrics that the HPA last read, such as "cpu at 85%", and the bound that it is at."""
    parts = []
    for metric in hpa.get("status", {}).get("currentMetrics") or ():
        # A metric that could not be read has a type, and nothing else.
        for source in (value for value in metric.values() if isinstance(value, dict)):
            name, current = source.get("name") or source["metric"]["name"], source["current"]
            if "averageUtilization" in current:
                parts.append(f"{name} at {current['averageUtilization']}%")
            else:
                parts.append(f"{name} at {current.get('averageValue') or current.get('value')}")
    if wanted == hpa["spec"]["maxReplicas"]:
        parts.append(f"the maximum is {wanted}")
    elif wanted == hpa["spec"].get("minReplicas", 1):
        parts.append(f"the minimum is {wanted}")
    return "; ".join(parts)
