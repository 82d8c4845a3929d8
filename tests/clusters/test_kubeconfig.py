"""What the commands say when Kubernetes cannot be reached. Every kubeconfig here points at a closed port."""

import json
import sys

import pytest

from aimd_lab.clusters.connection import ClusterAddress, connect
from aimd_lab.drivers.local.embedded_store import free_port
from aimd_shared.errors import AimdError


@pytest.fixture
def kubeconfig(tmp_path, monkeypatch):
    """Two files, as KUBECONFIG may list them. The first has a byte-order mark and Windows line ends."""
    server = f"https://127.0.0.1:{free_port()}"
    contexts = [
        {"name": "plain", "context": {"cluster": "c", "user": "u"}},
        {"name": "team", "context": {"cluster": "c", "user": "u", "namespace": "ours"}},
    ]
    first, second = tmp_path / "first", tmp_path / "second"
    first.write_text(f"\ufeffcurrent-context: plain\r\ncontexts: {json.dumps(contexts)}\r\n", newline="")
    rest = {"clusters": [{"name": "c", "cluster": {"server": server}}], "users": [{"name": "u", "user": {}}]}
    second.write_text(json.dumps(rest))
    monkeypatch.setenv("KUBECONFIG", f"{first}:{tmp_path}/absent:{second}")
    return first


def attempt(**flags):
    """What is said before the failure, and the failure."""
    said = []
    with pytest.raises(AimdError) as failure, connect(ClusterAddress(**flags), retry_for=0, say=said.append):
        pass
    return " ".join(said), str(failure.value)


@pytest.mark.parametrize(
    ("flags", "context", "namespace"),
    [
        ({"namespace": "given"}, "plain", "given"),
        ({"context": "plain"}, "plain", "aimd"),
        ({"context": "team"}, "team", "ours"),
        ({"context": "team", "namespace": "given"}, "team", "given"),
    ],
)
def test_the_context_is_said_before_the_cluster_is_called(kubeconfig, flags, context, namespace):
    said, error = attempt(**flags)
    assert said.startswith(f"Kubernetes context {context} (https://127.0.0.1:")
    assert said.endswith(f"namespace {namespace}.")
    assert "does not answer" in error


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({"context": "teem"}, "no context 'teem'; did you mean 'team'?"),
        ({"namespace": "a/../b"}, "cannot be the name of a namespace"),
        ({"namespace": ""}, "cannot be empty"),
        ({"namespace": "aimd", "project": "aimd"}, "--project is for Compose"),
        ({"namespace": "aimd", "url": "http://127.0.0.1:1"}, "leave out --url"),
    ],
)
def test_flags_that_cannot_work_are_refused(kubeconfig, flags, expected):
    said, error = attempt(**flags)
    assert expected in error
    assert not said


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"[1, 2]",
        b"words",
        b"a: [",
        b"\xff\xfe\x00",
        b"contexts: 3",
        b"current-context: a",
        b"contexts: [{}]",
    ],
)
def test_a_damaged_kubeconfig_is_named(kubeconfig, monkeypatch, content):
    kubeconfig.write_bytes(content)
    monkeypatch.setenv("KUBECONFIG", str(kubeconfig))
    assert str(kubeconfig) in attempt(namespace="aimd")[1]


def test_there_may_be_no_kubeconfig():
    assert "there is no kubeconfig" in attempt(namespace="aimd")[1]


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "kubernetes", None)
    monkeypatch.delitem(sys.modules, "aimd_lab.clusters.kubernetes.api", raising=False)
    assert "pip install 'aimd-testbed[kubernetes]'" in attempt(namespace="aimd")[1]
