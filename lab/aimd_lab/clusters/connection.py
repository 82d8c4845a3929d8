"""From a command's flags to the dispatcher, and to the backend that runs its workers."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from aimd_lab.clusters.aimd_up import AimdUpCluster
from aimd_lab.clusters.interface import Cluster
from aimd_shared.client import Client
from aimd_shared.runtime.settings import URL


@dataclass(frozen=True)
class ClusterAddress:
    """The flags that say which cluster a command is for."""

    url: str = URL
    token: str | None = None
    project: str | None = None


class Connection:
    """A cluster's dispatcher, and the backend that runs its workers."""

    def __init__(self, address: ClusterAddress, retry_for: float, closing: contextlib.ExitStack) -> None:
        self._address = address
        self._closing = closing
        self.url = address.url
        self.token = address.token
        self.known_cluster: Cluster | None = None
        """The backend, if it has been found. A recording can do without one, and then needs no Docker."""
        with Client(self.url, token=self.token, retry_for=0) as probe:
            probe.state()
        self.client = closing.enter_context(Client(self.url, token=self.token, retry_for=retry_for))

    @property
    def cluster(self) -> Cluster:
        if self.known_cluster is None:
            self.known_cluster = self._closing.enter_context(find_cluster(self._address, self.client))
        return self.known_cluster


@contextlib.contextmanager
def connect(address: ClusterAddress, *, retry_for: float) -> Iterator[Connection]:
    """It fails at once if no dispatcher answers. Later, the client waits `retry_for` seconds for one."""
    with contextlib.ExitStack() as closing:
        yield Connection(address, retry_for, closing)


def find_cluster(address: ClusterAddress, client: Client) -> Cluster:
    """The backend of the dispatcher at `address.url`."""
    if client.state()["supervised"]:
        return AimdUpCluster(client)
    from aimd_lab.clusters.compose.cluster import ComposeCluster
    from aimd_lab.clusters.compose.engine import find_project

    return ComposeCluster(find_project(address.url, address.project))
