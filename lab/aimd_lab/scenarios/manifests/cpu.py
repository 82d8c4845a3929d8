"""A CPU metric, from the requests and limits of the pods that are scaled."""

from collections.abc import Sequence
from typing import NamedTuple

from aimd_lab.scenarios.manifests.fields import Fields
from aimd_lab.scenarios.manifests.manifest_file import ManifestFile, ManifestMetric
from aimd_shared.errors import shown


class ContainerCpu(NamedTuple):
    """In cores, with 0 for none."""

    name: str
    request: float
    limit: float


class PodCpu(NamedTuple):
    containers: Sequence[ContainerCpu] = ()
    """Empty if the file does not have the workload."""
    whole: ContainerCpu | None = None
    """Resources set on the pod itself, which replace the containers' sum."""


def read_target(target: Fields, file: ManifestFile) -> PodCpu:
    """Of the workload that a scaleTargetRef names."""
    workload = file.workload(target.text("kind") or "Deployment", target.text("name"))
    target.skip()
    return read_pod(workload.table("spec", "template", "spec"), file) if workload else PodCpu()


def read_pod(pod: Fields, file: ManifestFile) -> PodCpu:
    sidecars = [each for each in pod.tables("initContainers") if each.text("restartPolicy") == "Always"]
    default = _namespace_default(file)
    containers = [_container(each, default) for each in pod.tables("containers") + sidecars]
    whole = _container(pod, ContainerCpu("", 0.0, 0.0))
    if whole.limit or (containers and containers[0].limit):
        file.cpu_limit = whole.limit or _most(containers)
    return PodCpu(containers, whole if whole.request else None)


def cpu_metric(
    part: Fields,
    pod: PodCpu,
    file: ManifestFile,
    *,
    percent: float = 0,
    cores: float = 0,
    container: str = "",
) -> ManifestMetric:
    """The target is either a `percent` of the request, or so many `cores`."""
    containers = [pod.whole] if pod.whole else pod.containers
    if container:
        containers = [each for each in pod.containers if each.name == container]
    request = sum(each.request for each in containers)
    # With no [service], the model's unit of CPU is what a replica uses at its max_rate.
    unit = 1.0 if file.has_service else _most(containers) or 1.0
    metric = ManifestMetric(part, "CPU", {"metric": "utilization", "target": percent / 100}, factor=100)
    if pod.containers and not containers:
        metric.options["request"] = 0.0
        metric.remark = f"The pod has no container named {shown(container)}. {_NEVER_SCALES}"
    elif cores and file.has_service:
        metric.options |= {"target": 1.0, "request": cores}
        metric.factor = cores
        metric.remark = f"100% is the target of {cores:g} CPU."
    elif cores:
        metric.options["target"] = cores / unit
        metric.factor = unit
        metric.remark = f"A replica is taken to use {unit:g} CPU at its max_rate, which is 100%."
    elif not containers:
        full = "all of the service's cores" if file.has_service else "a replica's max_rate"
        metric.remark = (
            f"The scaled workload is not in the file, so 100% is taken to be {full}. "
            "If its limit is above its request, add its Deployment to the file."
        )
    elif lacking := [each for each in containers if not each.request]:
        metric.options["request"] = 0.0
        metric.remark = (
            f"The container {shown(lacking[0].name)} has no CPU request. {_NEVER_SCALES} If your cluster "
            "gives it a default, write that into the file, or add the namespace's LimitRange."
        )
    else:
        if file.has_service or request != unit:
            metric.options["request"] = request / unit
        metric.remark = f"100% is the request of {request:g} CPU."
        if not file.has_service:
            metric.remark += " " + _at_max_rate(containers, request)
    return metric


_NEVER_SCALES = "A real HPA then reports an error and never scales on CPU, and neither does this one."


def _at_max_rate(containers: Sequence[ContainerCpu], request: float) -> str:
    most = _most(containers)
    if all(each.limit for each in containers):
        return (
            f"A replica is taken to reach its max_rate at its limit of {most:g} CPU, or {most / request:.0%}."
        )
    return (
        f"With no CPU limit a real pod may pass {most / request:.0%}, but here it stops there, at its "
        "max_rate; give [service] cpu to use the service's own CPU."
    )


def _most(containers: Sequence[ContainerCpu]) -> float:
    return sum(max(each.request, each.limit) for each in containers)


def _container(container: Fields, default: ContainerCpu) -> ContainerCpu:
    limit = container.table("resources", "limits").quantity("cpu") or 0.0
    request = container.table("resources", "requests").quantity("cpu")
    if request is None:
        # A container with only a limit requests that much.
        request = limit or default.request
    return ContainerCpu(container.text("name"), request, limit or default.limit)


def _namespace_default(file: ManifestFile) -> ContainerCpu:
    """What a LimitRange gives to a container that sets nothing itself."""
    for limit_range in file.in_namespace(file.of_kind("LimitRange")):
        for entry in limit_range.table("spec").tables("limits"):
            if entry.text("type") == "Container":
                limit = entry.table("default").quantity("cpu") or entry.table("max").quantity("cpu") or 0.0
                return ContainerCpu("", entry.table("defaultRequest").quantity("cpu") or limit, limit)
    return ContainerCpu("", 0.0, 0.0)
