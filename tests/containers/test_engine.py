"""Engines unlike the one that CI has. A mock gives the answers that are theirs alone."""

import json
import os
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from aimd_lab.clusters.compose import engine
from aimd_lab.clusters.compose.engine import NO_QUOTA, Project, WorkerContainer
from aimd_lab.clusters.interface import ClusterError
from aimd_shared.errors import SettingError
from benchmarks.compose_stack import docker, stand_ins

DISCARDED = "Your kernel does not support CPU CFS scheduler. CPU period/quota discarded."


class MockEngine(BaseHTTPRequestHandler):
    def do_GET(self):
        dispatchers = [
            {"Ports": None, "Labels": {engine.PROJECT: "unpublished"}},
            {"Ports": [{"PublicPort": 8000}], "Labels": {engine.PROJECT: "mocked"}},
        ]
        self.answer({"ApiVersion": "1.44"} if self.path == "/version" else dispatchers)

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.answer({"Warnings": [DISCARDED]})

    def answer(self, body):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())


@pytest.fixture
def mock_host(monkeypatch, tmp_path):
    for name in [
        name for name in os.environ if name.startswith("DOCKER_") or name.lower().endswith("_proxy")
    ]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    with HTTPServer(("127.0.0.1", 0), MockEngine) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"tcp://127.0.0.1:{server.server_port}"
        server.shutdown()


def project_found():
    return engine.project_publishing(engine.connect(), 8000)


@pytest.mark.docker
def test_it_asks_the_engine_that_the_docker_command_would(mock_host, monkeypatch, tmp_path):
    docker("context", "create", "mock", f"--docker=host={mock_host}")
    docker("context", "create", "dead", f"--docker=host=unix://{tmp_path}/none.sock")
    monkeypatch.setenv("DOCKER_CONTEXT", "mock")
    assert project_found() == "mocked"
    docker("context", "use", "dead")
    assert project_found() == "mocked"

    monkeypatch.setenv("DOCKER_CONTEXT", "misspelt")
    with pytest.raises(SettingError, match="misspelt"):
        project_found()
    monkeypatch.delenv("DOCKER_CONTEXT")
    with pytest.raises(ClusterError, match="no Docker Engine answers"):
        project_found()

    monkeypatch.setenv("DOCKER_CONTEXT", "dead")
    monkeypatch.setenv("DOCKER_HOST", mock_host)
    assert docker("context", "show") == "default"
    assert project_found() == "mocked"


def test_a_context_is_not_ignored_for_want_of_the_docker_command(mock_host, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("DOCKER_CONTEXT", "elsewhere")
    with pytest.raises(SettingError, match="DOCKER_CONTEXT needs"):
        engine.connect()


def test_an_engine_over_ssh_says_what_to_install(mock_host, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", "ssh://me@127.0.0.1:1")
    monkeypatch.setitem(sys.modules, "paramiko", None)
    with pytest.raises(SettingError, match=r"pip install 'docker\[ssh\]'"):
        engine.connect()


def test_an_engine_on_loopback_is_not_proxied_and_may_list_no_ports(mock_host, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", mock_host)
    monkeypatch.setenv("HTTP_PROXY", "http://127.0.0.1:1")
    assert project_found() == "mocked"


def test_a_discarded_quota_is_an_error_unless_it_was_being_lifted(mock_host, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", mock_host)
    project, worker = Project(engine.connect(), "mocked"), WorkerContainer("a", 1, running=True)
    project.set_quota(worker, NO_QUOTA, 50_000)
    with pytest.raises(ClusterError, match=DISCARDED):
        project.set_quota(worker, 1000, 50_000)


@pytest.mark.docker
def test_a_copy_runs_its_templates_image_until_a_rebuild_has_dropped_that(new_stack):
    name = f"aimd-test-{uuid.uuid4().hex[:8]}"
    base = stand_ins().get("AIMD_REDIS_IMAGE") or new_stack().compose("config", "--images", "redis")
    labels = {"project": name, "service": "worker", "oneoff": "False", "container-number": 1}

    def build(number):
        return docker(
            "build", "--quiet", f"--tag={name}", "-", stdin=f"FROM {base}\nENV BUILD={name}{number}\n"
        )

    def image_of(container):
        return docker("inspect", "--format={{.Image}}", container.id)

    docker("network", "create", name)
    project = Project(engine.connect(), name)
    try:
        old = build(1)
        docker(
            "create", f"--network={name}", *(f"-lcom.docker.compose.{k}={v}" for k, v in labels.items()), name
        )
        docker("tag", name, f"{name}:old")
        new = build(2)
        copy = project.clone(project.workers()[0], 2)
        assert image_of(copy) == old
        docker("image", "rm", "--force", old)
        assert image_of(project.clone(copy, 3)) == new
    finally:
        for worker in project.workers():
            project.remove(worker)
        docker("image", "rm", "--force", name)
        docker("network", "rm", name)
