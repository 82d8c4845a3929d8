"""Finds the testbed's own Deployments and pods. Nothing without its label is ever changed or connected to."""

from typing import Any

from aimd_lab.clusters.interface import ClusterError
from aimd_lab.clusters.kubernetes.api import KubernetesApi

_PART_OF = "app.kubernetes.io/part-of"


def find_deployment(api: KubernetesApi, app: str) -> Any:
    """`app` is `worker` or `dispatcher`."""
    found = api.items("deployments", _labels(app))
    if len(found) == 1:
        return found[0]
    where = f"namespace {api.namespace} has"
    labelled = f"labelled {_PART_OF}=aimd-testbed and app={app}"
    if not found:
        raise ClusterError(f"{where} no Deployment {labelled}; check --namespace, or apply deploy/kubernetes")
    names = ", ".join(each["metadata"]["name"] for each in found)
    raise ClusterError(f"{where} several Deployments {labelled} ({names}); only one may have both labels")


def live_pods(api: KubernetesApi, app: str) -> list[Any]:
    """Those that are running or starting, oldest first."""
    pods = [
        pod
        for pod in api.items("pods", _labels(app))
        if "deletionTimestamp" not in pod["metadata"] and pod["status"]["phase"] in ("Pending", "Running")
    ]
    return sorted(pods, key=lambda pod: (pod["metadata"]["creationTimestamp"], pod["metadata"]["name"]))


def own_container(pod_spec: Any, app: str) -> Any:
    """A service mesh may have added others."""
    containers = pod_spec["containers"]
    return next((each for each in containers if each["name"] == app), containers[0])


def _labels(app: str) -> dict[str, str]:
    return {_PART_OF: "aimd-testbed", "app": app}
