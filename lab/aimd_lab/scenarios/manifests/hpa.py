"""A HorizontalPodAutoscaler, in autoscaling/v1, v2beta1, v2beta2 or v2."""

import json
from typing import Any

from aimd_lab.scenarios.manifests.cpu import PodCpu, cpu_metric, read_target
from aimd_lab.scenarios.manifests.fields import Fields, given
from aimd_lab.scenarios.manifests.manifest_file import ManifestFile, ManifestMetric, ScalingTable
from aimd_lab.scenarios.manifests.names import GUESSED, meaning_of_name
from aimd_shared.errors import SettingError, shown

_V1_ANNOTATION = "autoscaling.alpha.kubernetes.io/"
_SOURCES = {
    "Resource": "resource",
    "ContainerResource": "containerResource",
    "Pods": "pods",
    "Object": "object",
    "External": "external",
}


def read_hpa(root: Fields, file: ManifestFile) -> ScalingTable:
    spec = root.table("spec")
    pod = read_target(spec.table("scaleTargetRef"), file)
    extras = _from_annotations(root.table("metadata", "annotations"))
    metrics = [_metric(each, pod, file) for each in spec.tables("metrics") + extras.tables("metrics")]
    if spec.text(key := "targetCPUUtilizationPercentage") or not metrics:
        metrics.append(cpu_metric(Fields({}), pod, file, percent=spec.positive(key, default=80)))
        metrics[-1].target_field = spec.field_name(key) if key in spec else ""
    behavior = read_behavior(spec if "behavior" in spec else extras)
    for entry in extras.tables("metrics"):
        entry.drop()
    file.left_out += extras.unread()
    spec.positive("maxReplicas")
    return ScalingTable(
        "hpa", spec.whole("minReplicas"), spec.whole("maxReplicas"), given(behavior=behavior), metrics
    )


def read_behavior(spec: Fields) -> dict[str, Any] | None:
    """An empty `behavior` is not the same as none: the controller then follows other rules."""
    if "behavior" not in spec:
        return None
    found = {key: _rules(spec.table("behavior", key)) for key in ("scaleUp", "scaleDown")}
    return {key: rules for key, rules in found.items() if rules}


def custom_metric(part: Fields, name: str, target: float, type: str | None) -> ManifestMetric:
    metric = meaning_of_name(name).as_metric(part, shown(name), target)
    metric.options |= given(type=type)
    if "metric" in metric.options:
        metric.remark = GUESSED
    return metric


def _rules(rules: Fields) -> dict[str, Any]:
    limits = [
        given(type=each.text("type"), value=each.whole("value"), periodSeconds=each.whole("periodSeconds"))
        for each in rules.tables("policies")
    ]
    return given(
        stabilizationWindowSeconds=rules.whole("stabilizationWindowSeconds"),
        selectPolicy=rules.text("selectPolicy") or None,
        tolerance=rules.quantity("tolerance"),
        policies=limits or None,
    )


def _from_annotations(annotations: Fields) -> Fields:
    """An HPA fetched as autoscaling/v1 has its v2 metrics and behavior as JSON in annotations."""

    def with_small_initials(pairs: dict[str, Any]) -> dict[str, Any]:
        return {key[:1].lower() + key[1:]: value for key, value in pairs.items()}

    found = {}
    for key in ("metrics", "behavior"):
        try:
            found[key] = json.loads(
                annotations.text(_V1_ANNOTATION + key) or "null", object_hook=with_small_initials
            )
        except (ValueError, RecursionError):
            raise SettingError(f"the annotation {_V1_ANNOTATION}{key} is not valid JSON") from None
    return Fields(found, "annotations")


def _metric(entry: Fields, pod: PodCpu, file: ManifestFile) -> ManifestMetric:
    if (kind := entry.text("type")) not in _SOURCES:
        raise entry.fault(("type",), f"one of {', '.join(_SOURCES)}")
    source = entry.table(_SOURCES[kind])
    source.skip("describedObject|selector|metricSelector")
    source.table("metric").skip("selector")
    source.table("target").skip("type|apiVersion|kind|name")
    percent, percent_field = _target(source, "averageUtilization", "targetAverageUtilization")
    each, each_field = _target(source, "averageValue", "targetAverageValue", "averageValue")
    whole, whole_field = _target(source, "value", "targetValue")
    is_resource = kind.endswith("Resource")
    if not (each or (percent if is_resource else whole)):
        wanted = "averageUtilization" if is_resource else "value"
        raise SettingError(f"{source.path}.target needs {wanted} or averageValue, above 0")
    if not is_resource:
        name = source.table("metric").text("name") or source.text("metricName")
        metric = custom_metric(
            entry, name, each or whole, "pods" if kind == "Pods" else None if each else "value"
        )
        metric.target_field = each_field if each else whole_field
        return metric
    if (name := source.text("name")) != "cpu":
        return ManifestMetric(entry, name)
    container = source.text("container")
    metric = cpu_metric(entry, pod, file, percent=percent, cores=0 if percent else each, container=container)
    metric.target_field = percent_field if percent else each_field
    return metric


def _target(source: Fields, key: str, *old_keys: str) -> tuple[float, str]:
    """Its value or 0, and its field. v2beta1 has it beside the metric's name, and v2 under `target`."""
    if value := source.table("target").quantity(key):
        return value, source.table("target").field_name(key)
    return source.quantity(*old_keys) or 0.0, source.field_name(*old_keys)
