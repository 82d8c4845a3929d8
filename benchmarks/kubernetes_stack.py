"""deploy/kubernetes on a real one-node cluster, for benchmarks and tests."""

import contextlib
import json
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import yaml
from compose_stack import ROOT, Stack, docker, stand_ins
from kubernetes_cluster import Node

NAMESPACE = "aimd"


class KubernetesStack:
    """The manifests run unchanged, but for Grafana, of which there is no stand-in image."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.token = secrets.token_hex(24)

    def deploy(self, folder: str, workers: int | None = None) -> None:
        """Apply a folder of deploy/. It does not wait for the pods."""
        manifests = [each for each in self.manifests(folder) if each["metadata"]["name"] != "grafana"]
        if workers is not None:
            _workload(manifests, "worker")["replicas"] = workers
        self.node.apply(*manifests)

    def manifests(self, folder: str) -> list[Any]:
        return list(yaml.safe_load_all(self.kubectl("kustomize", ROOT / "deploy" / folder)))

    def kubectl(self, *arguments: object) -> str:
        return self.node.kubectl("--namespace", NAMESPACE, *arguments)

    def wait_for_rollout(self, *workloads: str) -> None:
        for workload in workloads:
            self.kubectl("rollout", "status", workload, "--timeout=240s")

    def pods(self, app: str) -> dict[str, Any]:
        """By name, without those that are stopping."""
        pods = self.node.get("pods", "--namespace", NAMESPACE, f"--selector=app={app}")["items"]
        return {pod["metadata"]["name"]: pod for pod in pods if "deletionTimestamp" not in pod["metadata"]}

    def read(self, path: str, pod: str | None = None) -> Any:
        """A JSON route that needs no token, from one dispatcher or from any."""
        target = f"pods/{pod}:8000" if pod else "services/api:8000"
        return json.loads(
            self.kubectl("get", "--raw", f"/api/v1/namespaces/{NAMESPACE}/{target}/proxy{path}")
        )

    def wait_for_workers(self, count: int) -> None:
        """Until the dispatcher's workers are exactly the pods, and there are so many."""
        deadline = time.monotonic() + 240
        while time.monotonic() < deadline:
            with contextlib.suppress(RuntimeError):
                hosts = sorted(worker["host"] for worker in self.read("/state")["workers"])
                if len(hosts) == count and hosts == sorted(self.pods("worker")):
                    return
            time.sleep(1)
        raise TimeoutError(f"no {count} workers:\n{self.describe()}")

    def aimd_command(self, *arguments: object) -> list[str]:
        return self.node.command(sys.executable, "-u", "-P", "-m", "aimd_lab", *arguments)

    def aimd(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        return subprocess.run(self.aimd_command(*arguments), capture_output=True, text=True, timeout=280)

    def describe(self) -> str:
        """For the message of a failure."""
        events = self.kubectl("get", "events", "--field-selector=type=Warning").splitlines()
        return "\n".join(
            [self.kubectl("get", "pods"), *[line for line in events if "Startup probe" not in line][-15:]]
        )


@contextlib.contextmanager
def kubernetes_stack(*controller_flags: str) -> Iterator[KubernetesStack]:
    """A node with the images, the namespace and the token, on which nothing is deployed yet."""
    with contextlib.ExitStack() as closing:
        with ThreadPoolExecutor(1) as pool:
            building = pool.submit(_build_image, closing)
            node = closing.enter_context(Node(*controller_flags))
        image = building.result()
        stack = KubernetesStack(node)
        manifests = stack.manifests("kubernetes")
        node.load_image(image, _image_of(manifests, "worker"))
        for workload in ("redis", "prometheus"):
            name = _image_of(manifests, workload)
            local = stand_ins().get(f"AIMD_{workload.upper()}_IMAGE") or docker("pull", "--quiet", name)
            node.load_image(local, name)
        node.kubectl("create", "namespace", NAMESPACE)
        stack.kubectl("create", "secret", "generic", "aimd-token", f"--from-literal=token={stack.token}")
        yield stack


def _build_image(closing: contextlib.ExitStack) -> str:
    """Through Compose, whose build cache the other tests have filled."""
    compose = Stack()
    compose.compose("build", "--build-arg=WITH_KUBERNETES=1", "dispatcher")
    closing.callback(docker, "image", "rm", "--no-prune", compose.image)
    return compose.image


def _workload(manifests: list[Any], name: str) -> Any:
    """The spec of a Deployment or a StatefulSet."""
    kinds = ("Deployment", "StatefulSet")
    return next(
        each["spec"] for each in manifests if each["kind"] in kinds and each["metadata"]["name"] == name
    )


def _image_of(manifests: list[Any], workload: str) -> str:
    return str(_workload(manifests, workload)["template"]["spec"]["containers"][0]["image"])
