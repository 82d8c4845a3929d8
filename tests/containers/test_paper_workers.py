"""The paper's workers in CPU mode, from a checkout that only its owner may read, behind Docker's proxies."""

import json
import os
from pathlib import Path

import pytest

from aimd_lab.api import paper_example
from benchmarks.compose_stack import docker
from tests.containers.checks import private_checkout, soon
from tests.harness import ROOT

pytestmark = pytest.mark.docker
PAPER, CPU = "docker-compose.paper.yml", "docker-compose.cpu.yml"
NAMES = ["1", "2", "3", "4"]


def client_settings_with_a_dead_proxy(folder):
    own = Path(os.environ.get("DOCKER_CONFIG", Path.home() / ".docker"))
    for path in own.glob("*/"):
        (folder / path.name).symlink_to(path)
    proxies = dict.fromkeys(("httpProxy", "httpsProxy", "allProxy"), "http://127.0.0.1:1")
    settings = {"currentContext": docker("context", "show"), "proxies": {"default": proxies}}
    (folder / "config.json").write_text(json.dumps(settings))
    return str(folder)


@pytest.fixture(scope="module")
def stack(new_stack, tmp_path_factory):
    with new_stack(PAPER, CPU, rate=40, cpu_cost=0.001) as stack:
        stack.checkout = private_checkout(tmp_path_factory.mktemp("checkout"))
        stack.env["DOCKER_CONFIG"] = client_settings_with_a_dead_proxy(tmp_path_factory.mktemp("docker"))
        stack.up("prometheus", workers=4)
        yield stack


def test_the_override_runs_the_papers_workers_and_prometheus_finds_them(stack):
    running = {}
    for container in stack.containers():
        env = dict(setting.split("=", 1) for setting in container["Config"]["Env"])
        if "AIMD_NAME" in env:
            running[env["AIMD_NAME"]] = [float(env[f"AIMD_{key}"]) for key in ("ALPHA", "BETA", "U0", "W0")]
    assert running == {w.name: [w.alpha, w.beta, w.u0, w.w0] for w in paper_example().worker_specs()}
    assert [(w["name"], w["alpha"]) for w in stack.workers()] == [("1", 5), ("2", 10), ("3", 15), ("4", 20)]
    serving = 'aimd_worker_requests_total{outcome="done"} > 0'
    soon(lambda: sorted(labels["worker"] for labels, _ in stack.query(serving)), NAMES)


def test_each_of_them_gets_a_quota(stack):
    services = [f"worker-{name}" for name in NAMES]
    soon(lambda: [c["HostConfig"]["CpuQuota"] > 0 for c in stack.containers(*services)], [True] * 4)


def test_the_order_of_the_overrides_does_not_matter_and_the_papers_alone_is_paced(new_stack):
    def workers(*overrides):
        services = json.loads(new_stack(*overrides).compose("config", "--format=json"))["services"]
        started = [s for name, s in services.items() if "worker" in name and s["deploy"]["replicas"]]
        return [(s["environment"].get("AIMD_NAME"), s["environment"].get("AIMD_CPU_COST")) for s in started]

    assert workers(CPU, PAPER) == workers(PAPER, CPU) == [(name, "0.005") for name in NAMES]
    assert workers(PAPER) == [(name, None) for name in NAMES]
    assert workers() == [(None, None)]


def test_only_a_workers_own_calls_go_through_the_proxy(stack):
    assert stack.compose("exec", "worker-1", "printenv", "http_proxy") == "http://127.0.0.1:1"
    soon(lambda: {c["State"]["Health"]["Status"] for c in stack.containers()}, {"healthy"})
    ask = "from aimd_shared.client import Client; Client('http://dispatcher:8000', retry_for=0).state()"
    stack.compose("exec", "loadgen", "python", "-c", ask)


def test_grafanas_user_can_read_its_files(stack):
    """Prometheus's image stands in for Grafana's."""
    stack.env["AIMD_GRAFANA_IMAGE"] = stack.containers("prometheus")[0]["Config"]["Image"]
    options = ("--rm", "--no-deps", "--user=472", "--entrypoint=sh", "grafana", "-ec")
    script = (
        'cd /etc/grafana; cat grafana.ini provisioning/*/aimd.yml dashboards/aimd.json; echo "$HTTP_PROXY"'
    )
    files = ("grafana.ini", "provider.yml", "datasource.yml", "aimd.json")
    expected = "".join((ROOT / "grafana" / name).read_text() for name in files)
    assert stack.compose("run", *options, script) == expected.strip()


def test_up_brings_an_edit_to_prometheus_and_takes_away_a_file_that_has_gone(stack):
    (stack.checkout / "prometheus/alerts.yml").write_text("groups: []\n")
    override = stack.checkout / CPU
    override.write_text(override.read_text().partition("  settings:")[0])
    stack.compose("up", "--detach", "prometheus")
    seen = stack.compose("exec", "prometheus", "sh", "-c", "cd /etc/prometheus; ls *.yml; cat alerts.yml")
    assert seen.splitlines() == ["alerts.yml", "prometheus.yml", "rules.yml", "groups: []"]
