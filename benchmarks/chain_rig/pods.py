"""Runs the service on a real node: one pod to profile, and then the runs under the real HPA."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np
import psutil
import yaml
from kubernetes_cluster import KUBECTL, Node

from chain_rig import experiment
from chain_rig.metrics_server import API

_HERE = Path(__file__).parent
_METRICS_PORT = 4443
_STARTUPS = 3
_K6_START_S = 15
_LEAD_IN_S = 45
"""The first load runs this long before time 0, so that the HPA's first readings are of a working service."""
_STAGGER_S = 5
"""Between the runs' starts. It gives each HPA another phase against the scrapes."""


def prepare(node: Node, image: str) -> None:
    node.load_image(image, experiment.IMAGE)
    for package in ("gunicorn", "packaging"):
        shutil.copytree(Path(find_spec(package).origin).parent, node.folder / "code" / package)
    shutil.copy(_HERE.parents[1] / "examples/service/app.py", node.folder / "code")
    # `nice` does not reach into a cgroup. This gives the pods and k6 the weight of two processes at nice -10.
    (_cpu_cgroup(node) / "cpu.shares").write_text("20000")
    (_cpu_cgroup(node) / "clients").mkdir()


def profile_one_pod(node: Node, folder: Path) -> None:
    """Writes service.toml, and then the seconds that a few more pods take to become ready."""
    url = _deploy(node, "profile", experiment.deployment(1, 50, node.folder / "code"))
    in_node = psutil.Process(int((node.folder / "pid").read_text())).children(recursive=True)
    gunicorn = min((each for each in in_node if _is_gunicorn(each)), key=psutil.Process.create_time)
    flags = [f"--pid={gunicorn.pid}", "--max-rate=100", f"--out={folder / 'service.toml'}"]
    subprocess.run(node.command(sys.executable, "-m", "aimd_lab", "profile", url, *flags), check=True)
    startups = []
    for count in range(2, 2 + _STARTUPS):
        node.kubectl("scale", "--namespace=profile", "deployment/web", f"--replicas={count}")
        began = time.monotonic()
        _wait_until_ready(node, "profile", count)
        startups.append(time.monotonic() - began)
    node.kubectl("scale", "--namespace=profile", "deployment/web", "--replicas=0")
    (folder / "startups.json").write_text(json.dumps(startups))


def write_manifest(node: Node, folder: Path) -> None:
    millicores = experiment.busy_millicores(folder)
    deployment = experiment.deployment(experiment.FIRST_REPLICAS, millicores, node.folder / "code")
    (folder / "manifest.yaml").write_text(yaml.safe_dump_all([deployment, experiment.autoscaler()]))


def run_all(node: Node, folder: Path) -> None:
    """All at once, each in a namespace of its own. Writes NAME.csv for the requests, and runs.json."""
    deployment, autoscaler = yaml.safe_load_all((folder / "manifest.yaml").read_text())
    with _metrics_api(node, folder), _replica_counts(node) as counts, ThreadPoolExecutor() as threads:
        urls = list(threads.map(lambda name: _deploy(node, name, deployment), experiment.RUNS))
        first_zero = time.time() + _K6_START_S + _LEAD_IN_S
        zeros = {name: first_zero + place * _STAGGER_S for place, name in enumerate(experiment.RUNS)}
        loads = [
            threads.submit(_send_load, node, folder, name, url, zeros[name])
            for name, url in zip(experiment.RUNS, urls, strict=True)
        ]
        for name, zero in zeros.items():
            time.sleep(max(zero - time.time(), 0))
            _apply(node, name, autoscaler)
        for load in loads:
            load.result()
        runs = {"zeros": zeros, "counts": counts, "load_average": os.getloadavg()[1]}
        (folder / "runs.json").write_text(json.dumps(runs))
        (folder / "events.txt").write_text(node.kubectl("get", "events", "--all-namespaces"))


def _cpu_cgroup(node: Node) -> Path:
    return Path(f"/sys/fs/cgroup/cpu/aimd-node-{hashlib.sha256(bytes(node.folder)).hexdigest()[:8]}")


def _is_gunicorn(process: psutil.Process) -> bool:
    try:
        return "app:app" in process.cmdline()
    except psutil.Error:
        return False


def _apply(node: Node, namespace: str, *documents: dict[str, Any]) -> None:
    node.apply(*({**each, "metadata": {**each["metadata"], "namespace": namespace}} for each in documents))


def _deploy(node: Node, namespace: str, deployment: dict[str, Any]) -> str:
    """Returns the Service's URL."""
    node.kubectl("create", "namespace", namespace)
    _apply(node, namespace, experiment.service(), deployment)
    _wait_until_ready(node, namespace, deployment["spec"]["replicas"])
    time.sleep(3)  # For kube-proxy's rules.
    return f"http://{node.get('service/web', f'--namespace={namespace}')['spec']['clusterIP']}:8080/"


def _wait_until_ready(node: Node, namespace: str, count: int) -> None:
    condition = f"--for=jsonpath={{.status.readyReplicas}}={count}"
    node.kubectl("wait", f"--namespace={namespace}", "deployment/web", condition, "--timeout=120s")


def _send_load(node: Node, folder: Path, name: str, url: str, zero: float) -> None:
    starts, rates = zip(*experiment.load_steps(folder), strict=True)
    edges = [-_LEAD_IN_S, *starts[1:], experiment.DURATION_S]
    random = np.random.default_rng(experiment.RUNS.index(name))
    due = [
        random.uniform(start, end, random.poisson(rate * (end - start)))
        for start, end, rate in zip(edges[:-1], edges[1:], rates, strict=True)
    ]
    schedule, answers = folder / f"{name}-schedule.json", folder / f"{name}.csv"
    schedule.write_text(json.dumps(np.sort(np.concatenate(due)).tolist()))
    answers.write_text("due,sent,answered,status\n")
    flags = ["--quiet", "--no-usage-report", "--address=", "--no-summary", "--no-thresholds"]
    flags += ["--log-format=raw", f"--console-output={answers}"]
    flags += [f"--env=URL={url}", f"--env=ZERO={zero}", f"--env=SCHEDULE={schedule}"]
    # A gunicorn worker waits for its client to close, so a k6 that is short of CPU would slow the pods.
    in_cgroup = ["sh", "-c", 'echo $$ >"$0" && exec "$@"', _cpu_cgroup(node) / "clients/cgroup.procs"]
    node.run(*in_cgroup, "k6", "run", *flags, _HERE / "load.js")


@contextmanager
def _metrics_api(node: Node, folder: Path) -> Iterator[None]:
    arguments = [node.kubeconfig.parent, _METRICS_PORT, folder / "readings.jsonl"]
    server = subprocess.Popen(node.command(sys.executable, _HERE / "metrics_server.py", *arguments))
    try:
        # An endpoint may not be on loopback, but an ExternalName may be localhost.
        node.kubectl("create", "service", "externalname", "metrics", "--external-name=localhost")
        group, version = API.split("/")
        spec = {
            "group": group,
            "version": version,
            "insecureSkipTLSVerify": True,
            "groupPriorityMinimum": 100,
            "versionPriority": 100,
            "service": {"namespace": "default", "name": "metrics", "port": _METRICS_PORT},
        }
        kind = {"apiVersion": "apiregistration.k8s.io/v1", "kind": "APIService"}
        node.apply({**kind, "metadata": {"name": f"{version}.{group}"}, "spec": spec})
        node.kubectl("wait", f"apiservice/{version}.{group}", "--for=condition=Available", "--timeout=90s")
        yield
        if server.poll() is not None:
            raise RuntimeError("the metrics API stopped during the runs")
    finally:
        server.terminate()
        server.wait()


@contextmanager
def _replica_counts(node: Node) -> Iterator[list[tuple[float, str, int, int]]]:
    """A list that grows by the time, the namespace, and the wanted and ready counts at each change."""
    fields = r'jsonpath={.metadata.namespace} {.spec.replicas} {.status.readyReplicas}{"\n"}'
    command = node.command(KUBECTL, "get", "deployments", "--all-namespaces", "--watch", f"--output={fields}")
    watch = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    counts = []

    def record() -> None:
        for line in watch.stdout:
            namespace, wanted, *ready = line.split()
            counts.append((time.time(), namespace, int(wanted), int(ready[0]) if ready else 0))

    Thread(target=record, daemon=True).start()
    try:
        yield counts
        if watch.poll() is not None:
            raise RuntimeError("the watch of the replica counts ended during the runs")
    finally:
        watch.terminate()
        watch.wait()
