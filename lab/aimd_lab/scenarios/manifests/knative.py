"""A Knative Service, with the cluster's config-autoscaler and config-defaults if the file has them."""

import re
from typing import Any

from aimd_lab.scenarios.manifests.cpu import PodCpu, cpu_metric, read_pod
from aimd_lab.scenarios.manifests.fields import Fields, given
from aimd_lab.scenarios.manifests.hpa import custom_metric
from aimd_lab.scenarios.manifests.manifest_file import ManifestFile, ManifestMetric, ScalingTable
from aimd_shared.control.scaling.kpa import DEFAULT_TARGETS
from aimd_shared.scenario.scaling import MAX_REPLICAS

_PREFIX = "autoscaling.knative.dev/"
_DEFAULT_BURST_CAPACITY = 211
_DEFAULT_GRACE_S = 30.0
_CLOUD_RUN = (
    "Keys such as run.googleapis.com/ mark this as Cloud Run. That has its own autoscaler, which also "
    "targets CPU use, and is not modelled. The run shows what Knative's would do, which may differ widely."
)


def annotation_spellings(name: str) -> tuple[str, str]:
    """Today's, such as autoscaling.knative.dev/min-scale, and the older one, with minScale."""
    return _PREFIX + name, _PREFIX + re.sub("-(.)", lambda dash: dash[1].upper(), name)


class _Settings:
    """A revision's annotations, over the cluster's config-autoscaler."""

    def __init__(self, annotations: Fields, cluster: Fields) -> None:
        self.annotations = annotations
        self.cluster = cluster

    def source(self, annotation: str, cluster_key: str = "") -> tuple[Fields, str]:
        """Where a setting is: in the annotation, which has two spellings, or else under the cluster's key."""
        cluster_key = cluster_key or annotation
        self.cluster.skip(re.escape(cluster_key))
        for key in annotation_spellings(annotation):
            if self.annotations.text(key):
                return self.annotations, key
        return self.cluster, cluster_key

    def quantity(self, annotation: str) -> float | None:
        return Fields.quantity(*self.source(annotation))

    def whole(self, annotation: str) -> int | None:
        return Fields.whole(*self.source(annotation))

    def duration(self, annotation: str, cluster_key: str = "") -> float | None:
        return Fields.duration(*self.source(annotation, cluster_key))

    def text(self, annotation: str, cluster_key: str = "") -> str:
        return Fields.text(*self.source(annotation, cluster_key))


def read_service(root: Fields, file: ManifestFile) -> ScalingTable:
    template = root if root.text("kind") == "Revision" else root.table("spec", "template")
    annotations, pod = template.table("metadata", "annotations"), template.table("spec")
    if _is_cloud_run(root) or _is_cloud_run(template):
        file.notes.append(_CLOUD_RUN)
    annotations.skip(f"(?!{re.escape(_PREFIX)}).*")
    template.table("metadata").skip()
    settings = _Settings(annotations, file.config_map("config-autoscaler"))
    settings.cluster.skip("_example")
    concurrency = pod.whole("containerConcurrency")
    if concurrency is None:
        concurrency = file.config_map("config-defaults").whole("container-concurrency")
    cpu = read_pod(pod, file)
    least, most = settings.whole("min-scale") or 0, settings.whole("max-scale") or MAX_REPLICAS
    if settings.text("class", "pod-autoscaler-class").startswith("hpa."):
        metric = _hpa_metric(annotations, cpu, file)
        table = ScalingTable("hpa", max(least, 1), most, _hpa_options(annotations), [metric])
    else:
        if settings.cluster.text("enable-scale-to-zero") == "false":
            least = max(least, 1)
        table = ScalingTable("kpa", least, most, _kpa_options(settings, concurrency))
    # Requests beyond containerConcurrency wait at Knative's activator, which acts as one shared queue.
    table.prefetch = concurrency or None
    for part in (*pod.tables("containers"), *pod.tables("initContainers"), pod.table("resources")):
        part.drop()
    pod.skip("(?!.*[tT]imeoutSeconds).*")
    for route in (routes := root.table("spec").tables("traffic")):
        route.drop()
    if len(routes) > 1:
        file.left_out.append("spec.traffic")
    file.left_out += settings.cluster.unread()
    return table


def _is_cloud_run(part: Fields) -> bool:
    keys = [*part.table("metadata", "annotations"), *part.table("metadata", "labels")]
    part.table("metadata", "labels").skip()
    return any(key.startswith(("run.googleapis.com/", "cloud.googleapis.com/location")) for key in keys)


def _hpa_metric(annotations: Fields, cpu: PodCpu, file: ManifestFile) -> ManifestMetric:
    name, key = annotations.text(_PREFIX + "metric") or "cpu", _PREFIX + "target"
    if name == "cpu":
        has_request = any(container.request for container in cpu.containers)
        percent = annotations.positive(key, default=80)
        metric = cpu_metric(Fields({}), cpu if has_request else PodCpu(), file, percent=percent)
        if not has_request:
            metric.remark = (
                "The container has no CPU request, without which a real HPA never scales. The cluster is "
                "taken to give it one, of all the CPU that a replica has."
            )
    else:
        metric = custom_metric(Fields({}, annotations.path), name, annotations.positive(key), "pods")
    metric.target_field = annotations.field_name(key)
    return metric


def _hpa_options(annotations: Fields) -> dict[str, Any]:
    if (window_s := annotations.duration(_PREFIX + "window")) is None:
        return {}
    return {"behavior": {way: {"stabilizationWindowSeconds": window_s} for way in ("scaleUp", "scaleDown")}}


def _kpa_options(settings: _Settings, concurrency: int | None) -> dict[str, Any]:
    annotations, cluster = settings.annotations, settings.cluster
    metric = annotations.text(_PREFIX + "metric")
    target = annotations.quantity(_PREFIX + "target")
    if concurrency and metric != "rps":
        target = min(target or concurrency, concurrency)
    default_concurrency = cluster.quantity("container-concurrency-target-default")
    default_rate = cluster.quantity("requests-per-second-target-default")
    if target is None:
        target = default_rate if metric == "rps" else default_concurrency
    window_s = settings.duration("window", "stable-window")
    panic_window = settings.quantity("panic-window-percentage")
    panic_threshold = settings.quantity("panic-threshold-percentage")
    return given(
        metric=metric or None,
        target=target,
        utilization=_utilization(settings, metric),
        window=window_s,
        panic_window=panic_window and (window_s or 60) * panic_window / 100,
        panic_threshold=panic_threshold and panic_threshold / 100,
        max_up_rate=cluster.quantity("max-scale-up-rate"),
        max_down_rate=cluster.quantity("max-scale-down-rate"),
        down_delay=settings.duration("scale-down-delay"),
        zero_grace=_zero_grace(settings, target or DEFAULT_TARGETS.get(metric, 100.0)) or None,
        active_min=annotations.whole(_PREFIX + "activation-scale"),
    )


def _utilization(settings: _Settings, metric: str) -> float | None:
    cluster_wide = settings.cluster.quantity("container-concurrency-target-percentage")
    if (percent := settings.quantity("target-utilization-percentage")) is not None:
        return percent / 100
    if cluster_wide is None or metric == "rps":
        return None
    # This setting was once a fraction, so up to 1 it still is.
    return cluster_wide if cluster_wide <= 1 else cluster_wide / 100


def _zero_grace(settings: _Settings, replica_capacity: float) -> float:
    """How long the last replica stays once none is wanted.

    The grace period counts from when the activator began to take the traffic. It already does so while the
    replicas have less spare capacity than target-burst-capacity, and always if that is -1.
    """
    grace_s = settings.cluster.duration("scale-to-zero-grace-period") or _DEFAULT_GRACE_S
    retention_s = settings.duration("scale-to-zero-pod-retention-period") or 0.0
    if re.fullmatch(r"-1(\.0*)?", settings.text("target-burst-capacity")):
        return retention_s
    burst = settings.quantity("target-burst-capacity")
    if (_DEFAULT_BURST_CAPACITY if burst is None else burst) > replica_capacity:
        return retention_s
    return max(grace_s, retention_s)
