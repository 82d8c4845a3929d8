"""The manifest and the load, which the prediction and the real runs share."""

from pathlib import Path
from typing import Any

from aimd_lab import api

IMAGE = "service:1"
RUNS = ("run-1", "run-2", "run-3")
DURATION_S = 360
FIRST_REPLICAS = 2
_STEPS = ((0, 0.8), (60, 2.7), (210, 0.8))
"""From each time, the load in replicas' worth. The step is more than the first replicas can serve."""


def load_steps(folder: Path) -> list[tuple[int, int]]:
    """From each time, requests a second."""
    capacity = api.load_scenario(folder / "service.toml").replica_capacity()
    return [(start_s, round(replicas * capacity)) for start_s, replicas in _STEPS]


def busy_millicores(folder: Path) -> int:
    """What a saturated pod uses, by its profile. As the CPU request, it makes such a pod read 100%."""
    profiled = api.load_scenario(folder / "service.toml")
    return round(1000 * profiled.service.cpu * profiled.replica_capacity())


def deployment(replicas: int, millicores: int, code: Path) -> dict[str, Any]:
    container = {
        "name": "web",
        "image": IMAGE,
        "workingDir": "/code",
        "command": ["python3", "-m", "gunicorn", "--workers=1", "--bind=0.0.0.0:8080", "app:app"],
        "resources": {"requests": {"cpu": f"{millicores}m"}},
        "startupProbe": {
            "tcpSocket": {"port": 8080},
            "initialDelaySeconds": 5,
            "periodSeconds": 1,
            "failureThreshold": 120,
        },
        # kube-proxy must stop sending to a pod before gunicorn stops listening.
        "lifecycle": {"preStop": {"sleep": {"seconds": 5}}},
        "volumeMounts": [{"name": "code", "mountPath": "/code"}],
    }
    pod = {"containers": [container], "volumes": [{"name": "code", "hostPath": {"path": str(code)}}]}
    spec = {
        "replicas": replicas,
        "selector": {"matchLabels": {"app": "web"}},
        "template": {"metadata": {"labels": {"app": "web"}}, "spec": pod},
    }
    return _named_web("apps/v1", "Deployment", spec)


def service() -> dict[str, Any]:
    return _named_web("v1", "Service", {"selector": {"app": "web"}, "ports": [{"port": 8080}]})


def autoscaler() -> dict[str, Any]:
    cpu = {"name": "cpu", "target": {"type": "Utilization", "averageUtilization": 50}}
    spec = {
        "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"},
        "minReplicas": FIRST_REPLICAS,
        "maxReplicas": 12,
        "metrics": [{"type": "Resource", "resource": cpu}],
        "behavior": {"scaleDown": {"stabilizationWindowSeconds": 45}},
    }
    return _named_web("autoscaling/v2", "HorizontalPodAutoscaler", spec)


def _named_web(version: str, kind: str, spec: dict[str, Any]) -> dict[str, Any]:
    return {"apiVersion": version, "kind": kind, "metadata": {"name": "web"}, "spec": spec}
