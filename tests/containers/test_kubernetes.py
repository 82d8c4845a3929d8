"""deploy/kubernetes on a real one-node cluster. The tests share it, and the last changes it for good."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
from kubernetes_cluster import why_no_node
from kubernetes_stack import kubernetes_stack

from aimd_lab.api import analyse, load_run
from tests.harness import ROOT, error_of
from tests.tuning.api_server import check_accepted_by

pytestmark = [pytest.mark.docker, pytest.mark.timeout(600)]
HERE = ("--namespace", "aimd")
CONTEXT_LINE = "Kubernetes context aimd-test (https://127.0.0.1:6443), namespace aimd."


def until(condition):
    """Like `eventually`, but slower, since each try starts kubectl. A try may fail while pods change."""
    deadline, last = time.monotonic() + 180, None
    while time.monotonic() < deadline:
        try:
            if last := condition():
                return last
        except RuntimeError as error:
            last = error
        time.sleep(1)
    raise AssertionError(f"still {last!r} after 180 s")


def succeeded(result):
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.splitlines()[0] == CONTEXT_LINE
    return result.stdout.splitlines()[1:]


def deployment(name, labels, replicas=1):
    """Of somebody else. No node fits its pods, so they stay pending."""
    pod = {
        "nodeSelector": {"none": "such"},
        "containers": [{"name": "worker", "image": "redis:8.10.1-alpine"}],
    }
    spec = {"selector": {"matchLabels": labels}, "template": {"metadata": {"labels": labels}, "spec": pod}}
    return {
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": {"name": name, "labels": labels},
        "spec": spec | {"replicas": replicas},
    }


def machine_settings():
    names = ("kernel/panic", "kernel/panic_on_oops", "vm/overcommit_memory", "net/netfilter/nf_conntrack_max")
    return {name: path.read_text() for name in names if (path := Path("/proc/sys", name)).exists()}


@pytest.fixture(scope="module")
def deployed(new_stack):
    if reason := why_no_node():
        pytest.skip(reason)
    before = machine_settings()
    with kubernetes_stack("--horizontal-pod-autoscaler-sync-period=1s") as stack:
        stack.deploy("kubernetes")
        stack.wait_for_workers(4)
        stack.wait_for_rollout("deployment/dispatcher", "deployment/loadgen")
        assert machine_settings().items() >= before.items()
        assert "default" not in stack.node.run("ip", "route")
        yield stack


@pytest.fixture
def stack(deployed):
    yield deployed
    print(deployed.describe())


@pytest.fixture
def two_workers(stack):
    """Their pods' names."""
    stack.kubectl("scale", "deployment/worker", "--replicas=2")
    stack.wait_for_workers(2)
    return set(stack.pods("worker"))


@contextlib.contextmanager
def running(command, **more):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, **more) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, text):
    seen = []
    for line in process.stdout:
        if text in line:
            return line
        seen.append(line)
    raise AssertionError(f"it ended without saying {text!r}: {''.join(seen)}")


def leader(stack):
    return next(
        (pod for pod in stack.pods("dispatcher") if stack.read("/state", pod)["role"] == "leader"), None
    )


def test_no_job_is_lost_through_scaling_the_leaders_deletion_and_a_rolling_restart(stack):
    address = stack.kubectl("get", "service/api", "--output=jsonpath={.spec.clusterIP}")
    script = ROOT / "tests/containers/sender.py"
    with running(stack.node.command(sys.executable, script, f"http://{address}:8000", stack.token)) as sender:
        for count in (8, 2):
            assert succeeded(stack.aimd("scale", count, *HERE, "--wait=240")) == [f"{count} workers."]
            assert len(stack.pods("worker")) == count

        first = until(lambda: leader(stack))
        stack.kubectl("delete", "pod", first, "--wait=false")
        until(lambda: leader(stack))

        old = {*stack.pods("dispatcher"), *stack.pods("worker")}
        stack.kubectl("rollout", "restart", "deployment/dispatcher", "deployment/worker")
        stack.wait_for_rollout("deployment/dispatcher", "deployment/worker")
        stack.wait_for_workers(2)
        assert not old & {*stack.pods("dispatcher"), *stack.pods("worker")}
        outcomes = json.loads(sender.communicate(timeout=240)[0])
    assert list(outcomes) == ["done"]
    assert outcomes["done"] > 20

    # The generator's jobs too. Those that are unfinished at one moment must all be done a little later.
    accepted = until(lambda: stack.read("/state"))["jobs"]["accepted"]
    assert accepted > 2 * outcomes["done"]
    stack.kubectl("scale", "deployment/loadgen", "--replicas=0")
    try:
        jobs = until(lambda: (jobs := stack.read("/state")["jobs"])["unfinished"] == 0 and jobs)
    finally:
        stack.kubectl("scale", "deployment/loadgen", "--replicas=1")
    assert jobs["done"] == jobs["accepted"] >= accepted
    print(outcomes, jobs)


def test_prometheus_finds_every_pod(stack, two_workers):
    def found():
        path = "/api/v1/namespaces/aimd/services/prometheus:9090/proxy/api/v1/query?query=up"
        series = json.loads(stack.kubectl("get", "--raw", path))["data"]["result"]
        return sorted(one["metric"]["job"] for one in series if one["value"][1] == "1")

    until(lambda: found() == ["dispatcher", "dispatcher", "loadgen", "worker", "worker"])


def test_a_measurement_records_what_the_hpa_chose_and_nothing_else_may_set_the_count(
    stack, two_workers, tmp_path
):
    stack.kubectl("autoscale", "deployment/worker", "--min=2", "--max=4")
    try:
        refusal = "HorizontalPodAutoscaler worker sets the number of workers"
        assert refusal in error_of(stack.aimd("scale", 3, *HERE))
        assert refusal in error_of(stack.aimd("autoscale", "--policy=kpa", *HERE, "--out", tmp_path / "no"))
        with running(
            stack.aimd_command("measure", *HERE, "--duration=600", "--out", tmp_path / "run")
        ) as measure:
            assert measure.stdout.readline().strip() == CONTEXT_LINE
            read_until(measure, "finished")
            began = time.monotonic()
            # No metrics are served here, so a new minimum is what moves the controller.
            stack.kubectl("patch", "hpa/worker", "--patch", '{"spec": {"minReplicas": 3}}')
            # The recording must outlive the dispatcher that it is connected to, which is the oldest.
            pods = stack.pods("dispatcher")
            stack.kubectl(
                "delete", "pod", min(pods, key=lambda name: pods[name]["metadata"]["creationTimestamp"])
            )
            stack.wait_for_workers(3)
            # Each line of progress begins with the seconds that have been recorded.
            done_s = time.monotonic() - began
            while int(read_until(measure, "finished").split()[0]) < done_s + 2:
                pass
            measure.terminate()
            measure.communicate(timeout=120)
    finally:
        stack.kubectl("delete", "hpa/worker")
    run = load_run(tmp_path / "run")
    counts = list(zip(run.replicas.wanted, run.replicas.ready, strict=True))
    assert (counts[0], counts[-1]) == ((2, 2), (3, 3))
    assert not any("broke off" in warning for warning in run.warnings)
    (change,) = analyse(run).scaling.decisions
    assert change.reason == "HorizontalPodAutoscaler worker: the minimum is 3"


def test_measure_goes_through_the_counts_and_restores_the_first(stack, two_workers, tmp_path):
    succeeded(stack.aimd("measure", "--context=aimd-test", "--workers=3", "--duration=2", "--out", tmp_path))
    assert "done" in load_run(tmp_path / "workers-3").requests.outcome
    assert set(stack.pods("worker")) == two_workers


def test_autoscale_starts_a_pod_and_stops_that_one_and_no_strangers(stack, two_workers, tmp_path):
    strangers = deployment("celery", {"app": "worker", "team": "other"})
    strangers["metadata"]["namespace"] = "aimd"
    stack.node.apply(strangers)
    try:
        before = until(lambda: len(pods := set(stack.pods("worker"))) == 3 and pods)
        policy = "--policy=tests.scaling.fleets:OneMoreForAMoment"
        with running(stack.aimd_command("autoscale", policy, *HERE, "--out", tmp_path), cwd=ROOT) as command:
            assert command.stdout.readline().strip() == CONTEXT_LINE
            for said in ("3 wanted, 2 ready: one more", "is ready", "it has served", "has drained"):
                read_until(command, said)
            command.terminate()
            assert command.wait(120) == 0
        until(lambda: set(stack.pods("worker")) == before)
    finally:
        stack.kubectl("delete", "deployment/celery", "--cascade=foreground")


def test_the_api_server_accepts_each_manifest_that_a_tuning_hands_back(deployed, tmp_path):
    check_accepted_by(deployed.node, tmp_path)


def test_a_namespace_with_somebody_elses_workers_is_left_alone(stack):
    stack.node.apply(deployment("worker", {"app": "worker"}), deployment("dispatcher", {"app": "dispatcher"}))
    result = stack.aimd("scale", 5, "--namespace=default")
    assert result.stdout.strip() == CONTEXT_LINE.replace("namespace aimd", "namespace default")
    assert "namespace default has no Deployment labelled" in error_of(result)
    assert stack.node.get("deployment/worker")["spec"]["replicas"] == 1


def test_the_actuator_keeps_each_pods_cpu_limit_at_gamma_with_the_least_rights(stack, tmp_path):
    def limits():
        """In the kernel, in cores."""
        found = []
        for name in stack.pods("worker"):
            quota_us = stack.kubectl("exec", name, "--", "cat", "/sys/fs/cgroup/cpu/cpu.cfs_quota_us")
            found.append(int(quota_us) / 100_000)
        return found

    def may(*action):
        command = ("auth", "can-i", *action, "--namespace=aimd", "--as=system:serviceaccount:aimd:actuator")
        with contextlib.suppress(RuntimeError):
            return stack.node.kubectl(*command) == "yes"
        return False

    stack.kubectl("set", "env", "deployment/loadgen", "AIMD_RATE=20")
    stack.deploy("kubernetes-cpu", workers=2)
    stack.wait_for_rollout("deployment/worker", "deployment/actuator")
    stack.wait_for_workers(2)
    pods = set(stack.pods("worker"))
    until(lambda: all(0.02 < limit < 0.6 for limit in limits()))

    def measured_delays():
        """A window may fall inside one long cycle, in which γ does not change."""
        succeeded(stack.aimd("measure", *HERE, "--duration=4", "--out", tmp_path))
        return len(load_run(tmp_path).actuation_delays_s)

    until(measured_delays)
    assert load_run(tmp_path).serving == "cpu"
    assert set(stack.pods("worker")) == pods

    assert may("patch", "pods", "--subresource=resize")
    forbidden = [("patch", "pods"), ("delete", "pods"), ("get", "secrets"), ("patch", "deployments")]
    assert not any(may(*action) for action in forbidden)

    stack.kubectl("scale", "deployment/actuator", "--replicas=0")
    until(lambda: limits() == [1.0, 1.0])
