"""Reaches the dispatcher from outside the cluster: its token, and a local port that leads to it."""

import base64
import contextlib
import select
import socket
import socketserver
import threading
from collections.abc import Iterator
from typing import Any

from aimd_lab.clusters.interface import ClusterError
from aimd_lab.clusters.kubernetes.api import KubernetesApi, NotFound
from aimd_lab.clusters.kubernetes.workloads import find_deployment, live_pods, own_container
from aimd_shared.runtime.settings import PORT

_VARIABLE = "AIMD_TOKEN"


def find_token(api: KubernetesApi) -> str | None:
    """From wherever the dispatcher's Deployment takes AIMD_TOKEN."""
    container = own_container(find_deployment(api, "dispatcher")["spec"]["template"]["spec"], "dispatcher")
    try:
        return _variable_in(api, container)
    except ClusterError as error:
        raise ClusterError(f"cannot read the dispatcher's token, so give --token. {error}") from None


def _variable_in(api: KubernetesApi, container: Any) -> str | None:
    """`env` wins over `envFrom`, and in each a later entry wins."""
    for entry in reversed(container.get("env", ())):
        if entry["name"] == _VARIABLE:
            for field, source in entry.get("valueFrom", {}).items():
                return _read(api, field, source["name"], source["key"])
            return entry.get("value") or None
    for entry in reversed(container.get("envFrom", ())):
        key = _VARIABLE.removeprefix(entry.get("prefix", ""))
        for field in entry.keys() & {"secretRef", "configMapRef"}:
            if token := _read(api, field, entry[field]["name"], key):
                return token
    return None


def _read(api: KubernetesApi, field: str, name: str, key: str) -> str | None:
    """One value of a Secret or a ConfigMap. `field` is the reference's kind, such as `secretKeyRef`."""
    is_secret = field.startswith("secret")
    try:
        value = api.get(f"{'secrets' if is_secret else 'configmaps'}/{name}").get("data", {}).get(key, "")
    except NotFound:
        return None
    return (base64.b64decode(value).decode(errors="replace") if is_secret else value) or None


@contextlib.contextmanager
def forwarded_dispatcher(api: KubernetesApi) -> Iterator[str]:
    """Gives a URL on loopback. Each connection chooses a pod anew, so the URL outlives any one of them.

    The API server's proxy for Services is of no use here, since it removes the Authorization header.
    """
    # If it cannot work at all, say why. Later, a client sees only a connection that is closed.
    _connect(api).close()

    class Relay(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with contextlib.suppress(ClusterError, OSError), contextlib.closing(_connect(api)) as pod:
                _relay(self.request, pod)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def _connect(api: KubernetesApi) -> socket.socket:
    """A standby will do: it reads the same store as the leader."""
    running = [pod for pod in live_pods(api, "dispatcher") if pod["status"]["phase"] == "Running"]
    if not running:
        raise ClusterError(f"no dispatcher is running in namespace {api.namespace}")
    pod = max(running, key=_is_ready)
    ports = own_container(pod["spec"], "dispatcher").get("ports")
    return api.forward(pod["metadata"]["name"], ports[0]["containerPort"] if ports else PORT)


def _is_ready(pod: Any) -> bool:
    return any(c["type"] == "Ready" and c["status"] == "True" for c in pod["status"].get("conditions", ()))


def _relay(local: socket.socket, pod: socket.socket) -> None:
    """Until either side closes."""
    local.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while True:
        for source in select.select([local, pod], [], [])[0]:
            if not (data := source.recv(1 << 16)):
                return
            (pod if source is local else local).sendall(data)
