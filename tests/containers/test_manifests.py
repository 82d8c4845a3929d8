"""The Kubernetes manifests as kustomize builds them, and their agreement with the other ways to deploy."""

import copy
import re
import shutil
import subprocess
from importlib.metadata import version

import kubernetes_validate
import pytest
import typer
import yaml

from aimd_lab.cli import app
from tests.harness import ROOT

DEPLOYMENT_FILES = [*ROOT.glob("docker-compose*.yml"), ROOT / "deploy/swarm/stack.yml"]


def build(folder):
    if shutil.which("kustomize"):
        command = ["kustomize", "build"]
    elif shutil.which("kubectl"):
        command = ["kubectl", "kustomize"]
    else:
        pytest.skip("neither kustomize nor kubectl is installed")
    documents = yaml.safe_load_all(subprocess.check_output([*command, ROOT / "deploy" / folder], text=True))
    return {(document["kind"], document["metadata"]["name"]): document for document in documents}


@pytest.fixture(scope="module")
def built():
    return build("kubernetes")


@pytest.fixture(scope="module")
def pods(built):
    kinds = ("Deployment", "StatefulSet")
    return {name: document["spec"]["template"] for (kind, name), document in built.items() if kind in kinds}


@pytest.mark.parametrize("release", ["1.30", "1.37"])
def test_every_resource_is_strictly_valid(built, release):
    cpu_mode = [document for document in build("kubernetes-cpu").values() if document not in built.values()]
    for document in [*built.values(), *cpu_mode]:
        kubernetes_validate.validate(document, release, strict=True)


def test_the_validator_refuses_a_misspelt_field(built):
    worker = copy.deepcopy(built["Deployment", "worker"])
    worker["spec"]["template"]["spec"]["containers"][0]["livenesProbe"] = {}
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(worker, "1.37", strict=True)


def test_every_reference_resolves(built, pods):
    assert set(pods) == {"redis", "dispatcher", "worker", "loadgen", "prometheus", "grafana"}
    for (kind, _), service in built.items():
        if kind == "Service":
            (pod,) = [
                p
                for p in pods.values()
                if p["metadata"]["labels"]["app"] == service["spec"]["selector"]["app"]
            ]
            assert (
                service["spec"]["ports"][0]["port"]
                == pod["spec"]["containers"][0]["ports"][0]["containerPort"]
            )
    for pod in pods.values():
        (container,) = pod["spec"]["containers"]
        for source in container.get("envFrom", ()):
            assert ("ConfigMap", source["configMapRef"]["name"]) in built
        maps = {v["name"]: v["configMap"]["name"] for v in pod["spec"].get("volumes", ()) if "configMap" in v}
        for mount in container.get("volumeMounts", ()):
            if mount["name"] in maps:
                files = built["ConfigMap", maps[mount["name"]]]["data"]
                assert mount.get("subPath", "prometheus.yml") in files


def test_prometheus_looks_up_headless_services(built):
    jobs = yaml.safe_load((ROOT / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    lookups = [lookup for job in jobs for lookup in job.get("dns_sd_configs", ())]
    assert len(lookups) == 3
    for lookup in lookups:
        service = built["Service", *lookup["names"]]["spec"]
        assert (service["clusterIP"], service["ports"][0]["port"]) == ("None", lookup["port"])


def test_all_three_ways_run_the_same_images(pods):
    images = {pod["spec"]["containers"][0]["image"] for pod in pods.values()}
    own = f"aimd-testbed:{version('aimd-testbed')}"
    for path, expected in (("deploy/swarm/stack.yml", images), ("docker-compose.yml", images - {own})):
        assert set(re.findall(r"image: \$\{\w+:-(.+)\}", (ROOT / path).read_text())) == expected
    assert own in images


def test_every_variable_given_to_a_service_is_one_that_it_reads():
    commands = typer.main.get_command(app).commands
    read = {p.envvar for name in ("dispatcher", "worker", "load", "actuator") for p in commands[name].params}
    text = "".join(
        path.read_text() for path in [*DEPLOYMENT_FILES, ROOT / "deploy/kubernetes/kustomization.yaml"]
    )
    given = set(re.findall(r"(?<!\$\{)\b(AIMD_\w+)[:=]", text))
    assert given - read == {"AIMD_FSYNC"}


def test_every_variable_of_the_compose_and_swarm_files_is_documented():
    used = set(re.findall(r"\$\{(AIMD_\w+)", "".join(path.read_text() for path in DEPLOYMENT_FILES)))
    docs = "".join((ROOT / "docs" / name).read_text() for name in ("running.md", "deployment.md"))
    assert used - set(re.findall(r"AIMD_\w+", docs)) == set()


def test_only_compose_turns_the_controls_on():
    files = [*(ROOT / "deploy").glob("*/*"), ROOT / "Dockerfile", ROOT / "docker-compose.yml"]
    found = [path.name for path in files if re.search("AIMD_CONTROLS|--controls", path.read_text())]
    assert found == ["docker-compose.yml"]
