"""deploy/swarm on a swarm of one node, which listens on loopback and lasts only for these tests."""

import contextlib
import json
import os
import shutil
import subprocess
from urllib.parse import quote

import pytest
import yaml

from aimd_lab.drivers.local.embedded_store import free_port
from benchmarks.compose_stack import docker
from tests.containers.checks import soon
from tests.harness import ROOT

pytestmark = pytest.mark.docker
STACK_FILE = "--compose-file=deploy/swarm/stack.yml"


@contextlib.contextmanager
def one_node_swarm():
    had_bridge = docker("network", "ls", "--quiet", "--filter=name=docker_gwbridge")
    docker("swarm", "init", "--advertise-addr=127.0.0.1", f"--listen-addr=127.0.0.1:{free_port()}")
    try:
        docker("node", "update", "--label-add=aimd.data=true", docker("info", "--format={{.Swarm.NodeID}}"))
        yield
    finally:
        docker("swarm", "leave", "--force")
        if not had_bridge:
            subprocess.run(["docker", "network", "rm", "docker_gwbridge"], capture_output=True)


class Swarm:
    """The stack publishes nothing, so it is asked from inside, by Prometheus's wget."""

    def __init__(self, name, env):
        self.name, self.env = name, env

    def deploy(self, checkout):
        command = [checkout / "deploy/swarm/deploy", self.name, "--resolve-image=never"]
        result = subprocess.run(command, env=self.env, cwd="/", capture_output=True, text=True)
        assert result.returncode == 0, result.stderr

    def tasks(self, service=""):
        return docker("ps", "--quiet", f"--filter=name={self.name}_{service}").split()

    def get(self, url, *options):
        return docker("exec", self.tasks("prometheus")[0], "wget", "-q", "-O", "-", *options, url)

    def value(self, expression):
        with contextlib.suppress(RuntimeError, IndexError):
            answer = json.loads(self.get(f"http://127.0.0.1:9090/api/v1/query?query={quote(expression)}"))
            return float(answer["data"]["result"][0]["value"][1])

    def has_serving_workers(self, count):
        soon(lambda: self.value('count(aimd_worker_requests_total{outcome="done"} > 0)'), count)
        soon(lambda: self.value("aimd_workers"), count)


@pytest.fixture(scope="module")
def swarm(new_stack):
    if not (os.environ.get("CI") or os.environ.get("TEST_SWARM")):
        pytest.skip("it puts the engine into swarm mode for a minute; set TEST_SWARM=1 to allow that")
    if docker("info", "--format={{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is already part of a swarm")
    with new_stack(workers=2, grafana_replicas=0) as built, one_node_swarm():
        name = f"{built.project}-swarm"
        label = f"--filter=label=com.docker.stack.namespace={name}"
        docker("secret", "create", "aimd-token", "-", stdin="from-the-secret\n")
        try:
            swarm = Swarm(name, built.env)
            swarm.deploy(ROOT)
            yield swarm
        finally:
            docker("stack", "rm", name)
            soon(lambda: docker("ps", "--all", "--quiet", label), "")
            for volume in docker("volume", "ls", "--quiet", label).split():
                docker("volume", "rm", volume)


def test_it_serves_the_load_with_one_leader_and_one_standby(swarm):
    swarm.has_serving_workers(2)
    soon(lambda: swarm.value("count(aimd_dispatcher_leader)"), 2)
    assert swarm.value("sum(aimd_dispatcher_leader)") == 1


def test_the_token_comes_from_the_secret(swarm):
    swarm.has_serving_workers(2)
    with pytest.raises(RuntimeError, match="401"):
        swarm.get("http://dispatcher:8000/records")
    assert "cursor" in swarm.get(
        "http://dispatcher:8000/records", "--header=Authorization: Bearer from-the-secret"
    )


def test_a_second_deploy_brings_an_edited_file(swarm, tmp_path):
    for name in ("deploy", "prometheus", "grafana"):
        shutil.copytree(ROOT / name, tmp_path / name)
    rule = {"record": "edited", "expr": "vector(7)"}
    (tmp_path / "prometheus/alerts.yml").write_text(
        json.dumps({"groups": [{"name": "new", "rules": [rule]}]})
    )
    swarm.deploy(tmp_path)
    soon(lambda: swarm.value("edited"), 7)


def test_it_scales_with_the_engines_own_command_and_loses_nothing(swarm):
    for count in (4, 1):
        docker("service", "scale", "--detach", f"{swarm.name}_worker={count}")
        swarm.has_serving_workers(count)
    docker("service", "scale", "--detach", f"{swarm.name}_loadgen=0")
    soon(lambda: swarm.tasks("loadgen"), [])
    soon(lambda: swarm.value("aimd_unfinished_jobs"), 0)
    jobs = json.loads(swarm.get("http://dispatcher:8000/state"))["jobs"]
    assert jobs["done"] == jobs["accepted"] > 0


def test_the_override_publishes_the_api_and_grafana():
    merged = yaml.safe_load(docker("stack", "config", STACK_FILE, "--compose-file=deploy/swarm/publish.yml"))
    published = {name: s["ports"][0]["published"] for name, s in merged["services"].items() if "ports" in s}
    assert published == {"dispatcher": 8000, "grafana": 3000}
