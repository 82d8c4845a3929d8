"""Where a manifest holds each setting of its autoscaler, and how a value is written there.

Settings are named as `aimd tune --vary` names them: `min`, `target`, `metrics[2].target` and so on.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from aimd_lab.scenarios.manifests import ManifestMetric, ManifestReading
from aimd_lab.scenarios.manifests.documents import Route
from aimd_lab.scenarios.manifests.knative import annotation_spellings
from aimd_lab.scenarios.manifests.text_edits import value_at
from aimd_shared.control.scaling.kpa import DEFAULT_TARGETS
from aimd_shared.control.scaling.search_ranges import DOWN_WINDOW

_WITH_BEHAVIOR = ("autoscaling/v2", "autoscaling/v2beta2")
_KEDA_BEHAVIOR = ("spec", "advanced", "horizontalPodAutoscalerConfig")
_KEDA_DECIMALS = ("threshold", "targetValue", "targetQueryValue", "queryValue", "targetMetricValue")
"""KEDA reads these targets as decimals, and those of most brokers as whole numbers."""
Written = int | str


class SettableField(NamedTuple):
    name: str
    """What a report calls it."""
    route: Route
    """From the autoscaler's object."""
    spell: Callable[[Any], Written]
    """Turns a value in the policy's units into the nearest that the field can hold."""
    current: Any
    """In the policy's units. It is the default if the field is absent, or None if that is not known."""
    before: str = ""
    """The key in front of which to add it."""
    wrap: Callable[[Written], Any] = lambda written: written
    """For a field that needs others round it: all that goes at `route`."""


def settable_field(reading: ManifestReading, key: str) -> SettableField | None:
    """None if this kind of manifest has no place for the setting."""
    kind = reading.autoscaler["kind"]
    if kind == "HorizontalPodAutoscaler":
        return _hpa_field(reading, key)
    return _keda_field(reading, key) if kind == "ScaledObject" else _knative_field(reading, key)


def _hpa_field(reading: ManifestReading, key: str) -> SettableField | None:
    version = reading.autoscaler["apiVersion"]
    spec = reading.scenario.scaling_spec()
    if key == "min":
        return SettableField("minReplicas", ("spec", "minReplicas"), _whole, spec.min, "maxReplicas")
    if key == "max":
        return SettableField("maxReplicas", ("spec", "maxReplicas"), _whole, spec.max)
    if key.startswith("behavior."):
        return _behavior_field(reading, ("spec",), key) if version in _WITH_BEHAVIOR else None
    if (metric := _metric_of(reading, key)) is None:
        return None
    if metric.target_field.startswith("spec."):
        is_percentage = "Utilization" in metric.target_field
        return _target_field(reading, metric, _whole_target if is_percentage else _quantity)
    if metric.target_field or metric.factor != 100 or value_at(reading.autoscaler, ("spec", "metrics")):
        return None
    # It names no metric, and so scales on CPU at 80%.
    if version == "autoscaling/v1":
        name = "targetCPUUtilizationPercentage"
        return SettableField(name, ("spec", name), _percent, metric.options["target"])
    if version not in _WITH_BEHAVIOR:
        return None
    current = metric.options["target"]
    return SettableField(
        "averageUtilization", ("spec", "metrics"), _percent, current, "behavior", _cpu_metrics
    )


def _keda_field(reading: ManifestReading, key: str) -> SettableField | None:
    spec = reading.scenario.scaling_spec()
    options = _options(reading)
    plain = {
        "min": ("minReplicaCount", max(spec.min, options.get("active_min", 0)), "maxReplicaCount"),
        "max": ("maxReplicaCount", spec.max, "triggers"),
        "polling": ("pollingInterval", options.get("polling", 30), "triggers"),
        "cooldown": ("cooldownPeriod", options.get("cooldown", 300), "triggers"),
    }
    if key in plain:
        name, current, before = plain[key]
        return SettableField(name, ("spec", name), _whole, current, before)
    if key.startswith("behavior."):
        return _behavior_field(reading, _KEDA_BEHAVIOR, key)
    if (metric := _metric_of(reading, key)) is None or not metric.target_field:
        return None
    written = str(value_at(reading.autoscaler, _route_of(metric.target_field)))
    spell: Callable[[float], Written] = _whole_target
    if metric.options["metric"] == "utilization" and metric.factor != 100:
        spell = _quantity
    elif metric.target_field.endswith(_KEDA_DECIMALS) or "." in written:
        spell = _decimal
    # A trigger's metadata holds only text.
    return _target_field(reading, metric, lambda value: str(spell(value)))


def _knative_field(reading: ManifestReading, key: str) -> SettableField | None:
    spec = reading.scenario.scaling_spec()
    options = _options(reading)
    known: dict[str, tuple[str, Callable[[Any], Written], Any]] = {
        "min": ("min-scale", _whole, spec.min),
        "max": ("max-scale", _whole, spec.max),
    }
    if not reading.metrics:
        default = DEFAULT_TARGETS[options.get("metric", "concurrency")]
        known |= {
            "target": ("target", _decimal, options.get("target", default)),
            "utilization": ("target-utilization-percentage", _percent, options.get("utilization", 0.7)),
            "window": ("window", _seconds, options.get("window", 60)),
            "down_delay": ("scale-down-delay", _seconds, options.get("down_delay", 0)),
            "panic_threshold": ("panic-threshold-percentage", _percent, options.get("panic_threshold", 2)),
        }
    elif (metric := reading.metrics[0]).target_field:
        # Knative hands this on to an HPA, as a whole number.
        known["target"] = (
            "target",
            lambda value: _whole_target(value * metric.factor),
            options.get("target"),
        )
    if key not in known:
        return None
    name, spell, current = known[key]
    template = () if reading.autoscaler["kind"] == "Revision" else ("spec", "template")
    routes = [(*template, "metadata", "annotations", each) for each in annotation_spellings(name)]
    route = next((each for each in routes if value_at(reading.autoscaler, each) is not None), routes[0])
    # An annotation holds only text.
    return SettableField(name, route, lambda value: str(spell(value)), current, "spec")


def _behavior_field(reading: ManifestReading, holder: Route, key: str) -> SettableField | None:
    """An entry of a list, such as policies[1], can be changed but not added."""
    inner = tuple(step - 1 if isinstance(step, int) else step for step in _route_of(key))
    route = (*holder, *inner)
    if any(isinstance(step, int) for step in inner) and value_at(reading.autoscaler, route) is None:
        return None
    options = _options(reading)
    current = value_at(options, inner)
    if current is None and key == DOWN_WINDOW:
        current = options.get("down_window", 300)
    spellings: dict[str | int, Callable[[Any], Written]] = {
        "stabilizationWindowSeconds": _whole,
        "periodSeconds": _whole,
        "value": _whole,
        "tolerance": _quantity,
        "selectPolicy": str,
        "type": str,
    }
    if inner[-1] not in spellings:
        return None
    return SettableField(key.removeprefix("behavior."), route, spellings[inner[-1]], current, "triggers")


def _target_field(
    reading: ManifestReading, metric: ManifestMetric, spell: Callable[[float], Written]
) -> SettableField:
    route = _route_of(metric.target_field)
    name = str(route[-1])
    if len(reading.metrics) > 1:
        name = f"{route[1]}[{route[2]}].{name}" if len(route) > 2 else name
    return SettableField(name, route, lambda value: spell(value * metric.factor), metric.options["target"])


def _metric_of(reading: ManifestReading, key: str) -> ManifestMetric | None:
    several = [f"metrics[{number}].target" for number in range(1, len(reading.metrics) + 1)]
    keys = several if "metrics" in _options(reading) else ["target"]
    metric = dict(zip(keys, reading.metrics, strict=False)).get(key)
    return metric if metric and "target" in metric.options else None


def _options(reading: ManifestReading) -> dict[str, Any]:
    return (reading.scenario.scaling and reading.scenario.scaling.options) or {}


def _route_of(path: str) -> Route:
    return tuple(int(step) if step.isdigit() else step for step in re.findall(r"\w+", path))


def _cpu_metrics(percent: Written) -> list[dict[str, Any]]:
    target = {"type": "Utilization", "averageUtilization": percent}
    return [{"type": "Resource", "resource": {"name": "cpu", "target": target}}]


def _whole(value: float) -> int:
    return round(value)


def _whole_target(value: float) -> int:
    return max(round(value), 1)


def _percent(share: float) -> int:
    return _whole_target(100 * share)


def _seconds(value: float) -> str:
    return f"{round(value)}s"


def _decimal(value: float) -> str:
    return f"{max(value, 0.01):.2f}".rstrip("0").rstrip(".")


def _quantity(value: float) -> str:
    """Kubernetes keeps thousandths, and writes 1.5 as 1500m."""
    thousandths = max(round(1000 * value), 1) if value else 0
    return f"{thousandths}m" if thousandths % 1000 else str(thousandths // 1000)
