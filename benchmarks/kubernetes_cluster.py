"""A real Kubernetes for tests and benchmarks, from the scripts in .ci/kubernetes.

Each has a kubeconfig of its own, and never reads the user's.
"""

import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Self

from aimd_lab.drivers.local.embedded_store import free_port

SCRIPTS = Path(__file__).parents[1] / ".ci/kubernetes"
KUBECTL = SCRIPTS / "programs/bin/kubectl"


def why_no_control_plane() -> str | None:
    if not KUBECTL.exists() or not shutil.which("openssl"):
        return "Kubernetes is not installed; .ci/kubernetes/install does that, and it also needs openssl"
    return None


def why_no_node() -> str | None:
    if reason := why_no_control_plane():
        return reason
    if os.geteuid() != 0 or not Path("/sys/fs/cgroup/cpuset/cpuset.cpus").exists():
        return "the test node needs root, and Linux with cgroup v1"
    tools = ("docker", "containerd", "ctr", "runc", "iptables", "ip", "gcc", "nsenter", "pgrep")
    if absent := [tool for tool in tools if not shutil.which(tool)]:
        return f"the test node needs {', '.join(absent)}"
    return None


def _output_of(command: list[Any], stdin: str = "") -> str:
    words = list(map(str, command))
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stdout[-3000:]}{done.stderr[-6000:]}")
    return done.stdout.strip()


def _three_free_ports() -> int:
    """The first of them."""
    while True:
        port = free_port()
        with socket.socket() as second, socket.socket() as third:
            try:
                second.bind(("127.0.0.1", port + 1))
                third.bind(("127.0.0.1", port + 2))
            except OSError:
                continue
        return port


class ControlPlane:
    """The API and the controllers on loopback. It runs no pods. Leaving the `with` block removes it."""

    script = SCRIPTS / "control-plane"

    def __init__(self, *controller_flags: str) -> None:
        self._flags = controller_flags

    def __enter__(self) -> Self:
        # The path must be short, since the kubelet keeps Unix sockets under it.
        self.folder = Path(tempfile.mkdtemp(prefix="aimd-k8s-", dir="/tmp"))
        # It stops the cluster when its input closes, which also happens if this process is killed.
        self._janitor = subprocess.Popen(
            ["sh", "-c", 'read _; "$0" stop "$1" && rm -rf "$1"', self.script, self.folder],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        try:
            _output_of([self.script, "start", self.folder, *self._start_arguments()])
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._janitor.communicate(b"\n")

    @property
    def kubeconfig(self) -> Path:
        return self.folder / "kubeconfig"

    def command(self, *words: object) -> list[str]:
        """A command line that runs with this cluster's kubeconfig, where its API can be reached."""
        variables = [f"KUBECONFIG={self.kubeconfig}", f"KUBECACHEDIR={self.folder}/cache"]
        return ["env", *variables, *map(str, words)]

    def run(self, *words: object, stdin: str = "") -> str:
        return _output_of(self.command(*words), stdin)

    def kubectl(self, *arguments: object, stdin: str = "") -> str:
        return self.run(KUBECTL, *arguments, stdin=stdin)

    def get(self, *arguments: object) -> Any:
        return json.loads(self.kubectl("get", *arguments, "--output=json"))

    def apply(self, *documents: Any) -> None:
        self.kubectl("apply", "--filename=-", stdin="\n".join(map(json.dumps, documents)))

    def _start_arguments(self) -> list[object]:
        return [_three_free_ports(), *self._flags]


class Node(ControlPlane):
    """A control plane with a node that runs pods. Only a `command` can reach its API, pods and Services."""

    script = SCRIPTS / "node"

    @property
    def kubeconfig(self) -> Path:
        return self.folder / "control/kubeconfig"

    def command(self, *words: object) -> list[str]:
        return list(map(str, [self.script, "enter", self.folder, *words]))

    def load_image(self, image: str, name: str | None = None) -> None:
        """Copy an image from the Docker Engine. Pods ask for it by `name`, whose tag must not be `latest`."""
        _output_of([self.script, "load", self.folder, image, name or image])

    def _start_arguments(self) -> list[object]:
        return list(self._flags)
