"""The Docker Engine, seen only through one Compose project's workers."""

import contextlib
import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import docker
from docker.errors import APIError, DockerException, NotFound

from aimd_lab.clusters.compose.endpoint import client_settings
from aimd_lab.clusters.interface import ClusterError
from aimd_shared.errors import SettingError

PROJECT = "com.docker.compose.project"
SERVICE = "com.docker.compose.service"
NUMBER = "com.docker.compose.container-number"
NO_QUOTA = -1
LOOPBACK = ("127.0.0.1", "localhost", "::1")
_IMAGE_NAME = "aimd.image-name"
"""A copy is made from its image's id. This label keeps the image's name, in case the id disappears."""
_TIMEOUT_S = 30


@contextlib.contextmanager
def explained(doing: str) -> Iterator[None]:
    try:
        yield
    except APIError as error:
        raise ClusterError(f"Docker refused to {doing}: {error.explanation}") from None
    except (DockerException, OSError) as error:
        raise ClusterError(f"cannot {doing}: no Docker Engine answers ({error})") from None


class _Client(docker.APIClient):
    def send(self, request: Any, **options: Any) -> Any:
        """Like the `docker` command, it reaches an engine on this machine without a proxy."""
        if urlsplit(request.url).hostname in LOOPBACK:
            options["proxies"] = {}
        return super().send(request, **options)


def connect() -> docker.APIClient:
    """Connect to the engine that the `docker` command would use."""
    with explained("reach the containers"):
        return _Client(**client_settings(), version="auto", timeout=_TIMEOUT_S)


def project_publishing(api: docker.APIClient, port: int) -> str | None:
    """The Compose project whose dispatcher is on this port of the host."""
    with explained("list the containers"):
        dispatchers = api.containers(filters={"label": f"{SERVICE}=dispatcher"})
    for container in dispatchers:
        if any(binding.get("PublicPort") == port for binding in container["Ports"] or ()):
            return str(container["Labels"][PROJECT])
    return None


@dataclass(frozen=True)
class WorkerContainer:
    id: str
    number: int
    running: bool
    scalable: bool = True
    """False for the paper's four, each of which is a service of its own."""

    @property
    def host(self) -> str:
        """Docker's default host name, by which the worker reports itself."""
        return self.id[:12]


class Project:
    """A Compose project. It changes only containers that `workers` has listed, and so no other project's."""

    def __init__(self, api: docker.APIClient, name: str) -> None:
        self._api = api
        self.name = name

    def workers(self) -> list[WorkerContainer]:
        """The worker containers, running or not, in the order of Compose's numbers."""
        labels = [f"{PROJECT}={self.name}", SERVICE, "com.docker.compose.oneoff=False"]
        with explained("list the workers"):
            found = self._api.containers(all=True, filters={"label": labels})
        workers = [
            WorkerContainer(
                c["Id"], int(c["Labels"][NUMBER]), c["State"] == "running", service[0] == "worker"
            )
            for c in found
            if (service := re.fullmatch(r"worker(-\d+)?", c["Labels"][SERVICE]))
        ]
        return sorted(workers, key=lambda worker: worker.number)

    def start(self, worker: WorkerContainer) -> None:
        with explained("start a worker"):
            self._api.start(worker.id)

    def stop(self, worker: WorkerContainer) -> None:
        """Send SIGTERM, and wait for the grace period that the compose file gives."""
        with explained("stop a worker"), contextlib.suppress(NotFound):
            grace_s = self._api.inspect_container(worker.id)["Config"].get("StopTimeout")
            self._api.stop(worker.id, timeout=grace_s)

    def remove(self, worker: WorkerContainer) -> None:
        with explained("remove a worker"), contextlib.suppress(NotFound):
            self._api.remove_container(worker.id, v=True)

    def clone(self, template: WorkerContainer, number: int) -> WorkerContainer:
        """A stopped copy, named and labelled as Compose would have, so that Compose takes it for its own."""
        with explained("create a worker"):
            original = self._api.inspect_container(template.id)
            name = f"{self.name}-worker-{number}"
            config = _copy_of(original, number)
            if not self._has_image(config["Image"]):
                # The containerd image store drops an image when a rebuild takes its name, even one in use.
                config["Image"] = config["Labels"][_IMAGE_NAME]
            created = self._api.create_container_from_config(config, name)["Id"]  # type: ignore[no-untyped-call]
            for network, endpoint in original["NetworkSettings"]["Networks"].items():
                aliases = {*(endpoint["Aliases"] or ()), name} - {original["Name"][1:], template.host}
                # Creation joins one network, and without the alias by which Prometheus finds workers.
                if network == original["HostConfig"]["NetworkMode"]:
                    self._api.disconnect_container_from_network(created, network)
                self._api.connect_container_to_network(created, network, aliases=sorted(aliases))
        return WorkerContainer(created, number, running=False)

    def set_quota(self, worker: WorkerContainer, quota_us: int, period_us: int) -> None:
        # The period and the quota go in one call. The engine refuses or half applies them otherwise.
        with explained("set a worker's CPU quota"):
            answer = self._api.update_container(worker.id, cpu_period=period_us, cpu_quota=quota_us)
        # An engine with no CPU controller answers 200 all the same.
        for warning in answer.get("Warnings") or ():
            if quota_us != NO_QUOTA and "quota discarded" in warning.lower():
                raise ClusterError(f"Docker cannot enforce γ as a CPU quota: {warning}")

    def _has_image(self, image: str) -> bool:
        try:
            self._api.inspect_image(image)  # type: ignore[no-untyped-call]
        except NotFound:
            return False
        return True


def find_project(url: str, name: str | None) -> Project:
    """The project of that name, or else the one whose dispatcher is at `url`."""
    address = urlsplit(url)
    if name is None and address.hostname not in LOOPBACK:
        raise SettingError("--url is not on this machine, so name its Compose project with --project")
    api = connect()
    name = name or project_publishing(api, address.port or 80)
    if name is None:
        raise ClusterError(
            f"the dispatcher on port {address.port or 80} belongs to neither `aimd up` nor a Compose "
            "project; scale its workers with whatever started them, or give --project"
        )
    return Project(api, name)


def _copy_of(original: dict[str, Any], number: int) -> Any:
    config = copy.deepcopy(original["Config"])
    config["Labels"].setdefault(_IMAGE_NAME, config["Image"])
    # By id, so that it runs its template's code whatever has been built since.
    config["Image"] = original["Image"]
    config["HostConfig"] = dict(original["HostConfig"])
    for own in ("Hostname", "MacAddress"):
        config.pop(own, None)
    config["Labels"][NUMBER] = str(number)
    config["Labels"].pop("com.docker.compose.replace", None)
    if any(setting.startswith("AIMD_CPU_COST=") for setting in config["Env"]):
        # The template's quota is its present γ, under which a new worker would be slow to start.
        config["HostConfig"] |= {"CpuQuota": 0, "CpuPeriod": 0}
    return config
