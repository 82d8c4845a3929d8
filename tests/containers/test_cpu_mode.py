"""γ as a real CPU quota, on the real engine."""

import re

import pytest

from aimd_lab.api import analyse, load_run
from benchmarks.compose_stack import docker
from tests.containers.checks import panels, queries_without_data, scale, soon
from tests.harness import aimd

pytestmark = pytest.mark.docker
COST_S = 0.005
READ_QUOTA = "cat /sys/fs/cgroup/cpu.max 2>/dev/null || cat /sys/fs/cgroup/cpu/cpu.cfs_{quota,period}_us"


@pytest.fixture(scope="module")
def stack(new_stack):
    with new_stack("docker-compose.cpu.yml", workers=2, rate=20, alpha=5, cpu_cost=COST_S) as stack:
        stack.up("prometheus", workers=2)
        yield stack


def cores_of(container_id):
    """The quota as the kernel has it, or None."""
    quota, period = docker("exec", container_id, "bash", "-c", READ_QUOTA).split()
    return None if quota in ("max", "-1") else int(quota) / int(period)


def quotas(stack):
    return [container["HostConfig"]["CpuQuota"] for container in stack.containers("worker")]


def test_the_quota_holds_the_delivered_rate_down_to_gamma(stack, tmp_path):
    soon(lambda: min(worker["served"] for worker in stack.workers()) > 50, True)
    result = aimd("measure", "--url", stack.url, "--duration", 10, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    cpu = analyse(load_run(tmp_path)).cpu
    assert len(cpu.workers) == 2
    # Unchecked, a worker would serve ten times γ. How close to γ it comes is a benchmark's to say.
    for worker in cpu.workers:
        assert 0 < worker.delivered_rate < 2 * worker.commanded_rate
    assert cpu.actuations > 0
    assert cpu.delay_p50_s > 0


def test_the_kernel_holds_the_quota_and_only_the_actuator_holds_the_socket(stack):
    # γ is about 10 a second, and a request costs at least what it burns.
    soon(lambda: 5 * COST_S < (cores_of(stack.containers("worker")[0]["Id"]) or 0) < 40 * COST_S, True)
    holders = [c for c in stack.containers() if any("docker.sock" in m["Destination"] for m in c["Mounts"])]
    assert [c["Config"]["Labels"]["com.docker.compose.service"] for c in holders] == ["actuator"]


def test_the_cpu_panels_have_data(stack):
    soon(lambda: queries_without_data(stack, panels(cpu_mode=True)), [])
    assert [up for _, up in stack.query('up{job="actuator"}')] == [1]


def test_a_new_worker_gets_a_quota_and_another_projects_in_the_same_cluster_gets_none(stack):
    labels = {
        "project": f"{stack.project}-other",
        "service": "worker",
        "oneoff": "False",
        "container-number": 1,
    }
    foreign = docker(
        *("run", "--detach", "--network", f"{stack.project}_default"),
        *(f"--label=com.docker.compose.{name}={value}" for name, value in labels.items()),
        *(stack.image, "worker", "--redis=redis://redis:6379", f"--cpu-cost={COST_S}", "--name=foreign"),
    )
    try:
        soon(lambda: any(w["name"] == "foreign" and w["served"] > 10 for w in stack.workers()), True)
        assert scale(stack, 3) == "3 workers, and 1 started some other way.\n"
        soon(lambda: [quota > 0 for quota in quotas(stack)], [True] * 3)
        assert cores_of(foreign) is None
        assert re.findall(r"worker (\S+) gets no quota", stack.compose("logs", "actuator")) == ["foreign"]
        assert docker("inspect", "--format={{.HostConfig.CpuPeriod}} {{.State.Running}}", foreign) == "0 true"
    finally:
        docker("rm", "--force", foreign)
    assert {c["HostConfig"]["CpuPeriod"] for c in stack.containers("redis", "dispatcher", "actuator")} == {0}


def test_a_worker_that_stops_is_freed_so_that_it_can_start_again(stack):
    worker = stack.containers("worker")[0]["Id"]
    docker("stop", worker)
    soon(lambda: docker("inspect", "--format={{.State.ExitCode}} {{.HostConfig.CpuQuota}}", worker), "0 -1")


def test_the_actuator_lifts_every_quota_when_it_stops(stack):
    stack.compose("stop", "actuator")
    assert {cores_of(container["Id"]) for container in stack.containers("worker")} == {None}
