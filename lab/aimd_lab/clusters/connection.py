"""From a command's flags to the dispatcher, and to the backend that runs its workers."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from aimd_lab.clusters.aimd_up import AimdUpCluster
from aimd_lab.clusters.interface import Cluster
from aimd_shared.client import Client
from aimd_shared.errors import SettingError
from aimd_shared.runtime.settings import URL

if TYPE_CHECKING:
    from aimd_lab.clusters.kubernetes.api import KubernetesApi

Say = Callable[[str], object]
"""Shows the user which Kubernetes cluster a command is for, before that cluster is called."""


@dataclass(frozen=True)
class ClusterAddress:
    """The flags that say which cluster a command is for."""

    url: str = URL
    token: str | None = None
    project: str | None = None
    namespace: str | None = None
    context: str | None = None

    def __post_init__(self) -> None:
        if not self.is_kubernetes:
            return
        if self.project is not None:
            raise SettingError("--project is for Compose, so it cannot go with --namespace or --context")
        if self.url != URL:
            raise SettingError("the dispatcher is found in the namespace, so leave out --url and AIMD_URL")
        if "" in (self.namespace, self.context):
            raise SettingError("--namespace and --context cannot be empty")

    @property
    def is_kubernetes(self) -> bool:
        return self.namespace is not None or self.context is not None


class Connection:
    """A cluster's dispatcher, and the backend that runs its workers."""

    def __init__(
        self, address: ClusterAddress, retry_for: float, say: Say, closing: contextlib.ExitStack
    ) -> None:
        self._address = address
        self._closing = closing
        self.url = address.url
        self.token = address.token
        self.known_cluster: Cluster | None = None
        """The backend, if it has been found. A recording can do without one, and then needs no Docker."""
        if address.is_kubernetes:
            self._reach_kubernetes(say)
        with Client(self.url, token=self.token, retry_for=0) as probe:
            probe.state()
        self.client = closing.enter_context(Client(self.url, token=self.token, retry_for=retry_for))

    @property
    def cluster(self) -> Cluster:
        if self.known_cluster is None:
            self.known_cluster = self._closing.enter_context(find_cluster(self._address, self.client))
        return self.known_cluster

    def _reach_kubernetes(self, say: Say) -> None:
        from aimd_lab.clusters.kubernetes.cluster import KubernetesCluster
        from aimd_lab.clusters.kubernetes.dispatcher import find_token, forwarded_dispatcher

        api = _kubernetes_api(self._address, say)
        self.known_cluster = self._closing.enter_context(KubernetesCluster(api))
        self.token = self.token or find_token(api)
        self.url = self._closing.enter_context(forwarded_dispatcher(api))


@contextlib.contextmanager
def connect(address: ClusterAddress, *, retry_for: float, say: Say) -> Iterator[Connection]:
    """It fails at once if no dispatcher answers. Later, the client waits `retry_for` seconds for one."""
    with contextlib.ExitStack() as closing:
        yield Connection(address, retry_for, say, closing)


def find_cluster(address: ClusterAddress, client: Client) -> Cluster:
    """The backend of the dispatcher at `address.url`."""
    if client.state()["supervised"]:
        return AimdUpCluster(client)
    return _compose_cluster(address)


def workers_to_limit(address: ClusterAddress, say: Say) -> Cluster:
    """The backend for the actuator, which reads the store and so needs no dispatcher."""
    if address.is_kubernetes:
        from aimd_lab.clusters.kubernetes.pods import WorkerPods

        return WorkerPods(_kubernetes_api(address, say))
    if address.project is None:
        raise SettingError("give --project for Compose, or --namespace for Kubernetes")
    return _compose_cluster(address)


def _compose_cluster(address: ClusterAddress) -> Cluster:
    from aimd_lab.clusters.compose.cluster import ComposeCluster
    from aimd_lab.clusters.compose.engine import find_project

    return ComposeCluster(find_project(address.url, address.project))


def _kubernetes_api(address: ClusterAddress, say: Say) -> "KubernetesApi":
    from aimd_lab.clusters.kubernetes.api import KubernetesApi

    api = KubernetesApi(address.namespace, address.context)
    say(f"Kubernetes context {api.context} ({api.server}), namespace {api.namespace}.")
    return api
