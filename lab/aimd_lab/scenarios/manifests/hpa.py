"""A HorizontalPodAutoscaler, in autoscaling/v1, v2beta1, v2beta2 or v2."""

import json
from collections.abc import Sequence
from typing import Any

from aimd_lab.scenarios.manifests.fields import Fields, given
from aimd_lab.scenarios.manifests.metrics import ManifestFile
from aimd_shared.errors import SettingError

_V1_ANNOTATION = "autoscaling.alpha.kubernetes.io/"
_SOURCES = {
    "Resource": "resource",
    "ContainerResource": "containerResource",
    "Pods": "pods",
    "Object": "object",
    "External": "external",
}


def read_hpa(root: Fields, file: ManifestFile) -> dict[str, Any]:
    spec = root.table("spec")
    containers = file.containers_of(spec.table("scaleTargetRef"))
    extras = _from_annotations(root.table("metadata", "annotations"))
    metrics = [_metric(each, containers, file) for each in spec.tables("metrics") + extras.tables("metrics")]
    if spec.text("targetCPUUtilizationPercentage") or not metrics:
        percent = spec.positive("targetCPUUtilizationPercentage", default=80)
        metrics.append(file.cpu(containers, percent=percent))
    behavior = read_behavior(spec.table("behavior")) or read_behavior(extras.table("behavior"))
    file.left_out += extras.unread()
    spec.positive("maxReplicas")
    return given(
        policy="hpa",
        min=spec.whole("minReplicas"),
        max=spec.whole("maxReplicas"),
        options=metric_options(file.require_some(metrics)) | given(behavior=behavior),
    )


def metric_options(metrics: list[dict[str, Any]]) -> dict[str, Any]:
    """A single metric becomes plain options, and several become the `metrics` list."""
    return metrics[0] if len(metrics) == 1 else {"metrics": metrics}


def read_behavior(behavior: Fields) -> dict[str, Any] | None:
    found = {key: _rules(behavior.table(key)) for key in ("scaleUp", "scaleDown")}
    return {key: rules for key, rules in found.items() if rules} or None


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


def _metric(entry: Fields, containers: Sequence[Fields], file: ManifestFile) -> dict[str, Any] | None:
    if (kind := entry.text("type")) not in _SOURCES:
        raise entry.fault(("type",), f"one of {', '.join(_SOURCES)}")
    source = entry.table(_SOURCES[kind])
    source.skip("describedObject|selector|metricSelector")
    source.table("metric").skip("selector")
    target = source.table("target")
    target.skip("type|apiVersion|kind|name")
    # v2beta1 has these beside the name, and later versions under `target`.
    percent = target.quantity("averageUtilization") or source.quantity("targetAverageUtilization")
    each = target.quantity("averageValue") or source.quantity("targetAverageValue", "averageValue")
    whole = target.quantity("value") or source.quantity("targetValue")
    is_resource = kind.endswith("Resource")
    if not (each or (percent if is_resource else whole)):
        wanted = "averageUtilization" if is_resource else "value"
        raise SettingError(f"{target.path} needs {wanted} or averageValue, above 0")
    if is_resource:
        if (name := source.text("name")) != "cpu":
            file.leave_out(entry, name)
            return None
        if only := source.text("container"):
            containers = [container for container in containers if container.text("name") == only]
        return file.cpu(containers, percent=percent or 0, cores=0 if percent else each or 0)
    name = source.table("metric").text("name") or source.text("metricName")
    if (ours := file.by_name(entry, name, "queue" if kind == "External" else "rps")) is None:
        return None
    shared = "pods" if kind == "Pods" else None if each else "value"
    return given(metric=ours, target=each or whole, type=shared)
