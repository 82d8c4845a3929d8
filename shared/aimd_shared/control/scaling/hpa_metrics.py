"""An HPA's metrics: what each reads from the fleet, and the count that it asks for."""

from collections.abc import Callable, Mapping, Sequence
from math import floor
from typing import Annotated, Any, Literal

import msgspec

from aimd_shared.control.scaling.interface import Fleet, Replica, ScalingSpec
from aimd_shared.control.scaling.windows import round_up
from aimd_shared.errors import SettingError, suggest

DEFAULT_TARGETS = {"utilization": 0.8, "queue": 5.0, "waiting": 5.0, "concurrency": None, "rps": None}
_LATE_S = 1.5
"""A replica that became ready this soon after a window began still counts: live ones join a little late."""
_SURELY_A_PERCENTAGE = 10
_Positive = Annotated[float, msgspec.Meta(ge=1e-6, le=1e12)]
Tolerates = Callable[[float], bool]


class Metric(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    metric: str
    target: _Positive
    type: Literal["pods", "average", "value"] = "average"
    """Read from each replica; a total, with a target for each replica; or a total, with a total target."""
    request: _Positive = 1.0
    """The share of a replica's capacity that is 100% utilisation."""
    activation: Annotated[float, msgspec.Meta(ge=0)] = 0.0
    """KEDA scales up from zero replicas when the metric is above this."""

    @property
    def is_per_pod(self) -> bool:
        return self.type == "pods" or self.metric == "utilization"

    def show(self, value: float) -> str:
        return f"{value:.0%}" if self.metric == "utilization" else f"{round(value, 2):,g}"


def parse_metrics(
    spec: ScalingSpec, only: Mapping[str, Any], several: Sequence[Mapping[str, Any]] | None, default: str
) -> list[Metric]:
    """Either `several`, a list of tables, or `only`, the options of one metric with None for unset."""
    only = {key: value for key, value in only.items() if value is not None}
    if several is not None and (only or not isinstance(several, list | tuple) or not several):
        raise SettingError("metrics must be a list of tables, in place of metric, target and the like")
    return [_parse(spec, given, default) for given in several or [only]]


def _parse(spec: ScalingSpec, given: Mapping[str, Any], default: str) -> Metric:
    if not isinstance(given, Mapping):
        raise SettingError("each of metrics must be a table, such as { metric = 'queue', target = 5 }")
    name = str(given.get("metric", default))
    if name not in DEFAULT_TARGETS:
        raise SettingError(f"unknown metric {name!r}; {suggest(name, DEFAULT_TARGETS)}")
    if given.get("target", DEFAULT_TARGETS[name]) is None:
        raise SettingError(f"the metric {name} needs a target")
    try:
        metric = msgspec.convert({"metric": name, "target": DEFAULT_TARGETS[name], **given}, Metric)
    except msgspec.ValidationError as error:
        raise SettingError(f"the metric {name}: {error}".replace("`$.", "`")) from None
    if name == "utilization":
        spec.require_capacity()
        if metric.target * metric.request >= _SURELY_A_PERCENTAGE:
            raise SettingError(
                f"a target of utilization is a share, such as 0.5 for 50%, got {metric.target:g}"
            )
    return metric


def total(metric: Metric, before: Fleet, seen: Fleet) -> float:
    """The metric's value for all replicas together. A rate is the average since `before`."""
    span_s = seen.now - before.now
    if metric.metric == "rps":
        return (seen.arrived - before.arrived) / span_s if span_s > 0 else 0.0
    if metric.metric == "concurrency" and span_s > 0:
        return (seen.request_s - before.request_s) / span_s
    in_service = sum(replica.held > 0 for replica in seen.ready) if metric.metric == "waiting" else 0
    return max(seen.unfinished - in_service, 0)


def recommend(
    metric: Metric, spec: ScalingSpec, before: Fleet, seen: Fleet, tolerates: Tolerates
) -> tuple[int, str] | None:
    """The count and its reason, or None if there is no reading."""
    current, target = seen.wanted, metric.show(metric.target)
    if not metric.is_per_pod:
        value = total(metric, before, seen)
        count = count_for_total(metric, value, current, len(seen.ready), tolerates)
        each = " a replica" * (metric.type == "average")
        return count, f"{metric.metric} {metric.show(value)} against a target of {target}{each}"
    earlier, span_s = {replica.name: replica for replica in before.ready}, seen.now - before.now
    readings = [_reading(metric, spec, earlier.get(replica.name), replica, span_s) for replica in seen.ready]
    known = [reading for reading in readings if reading is not None]
    if not known:
        return None
    # Kubernetes takes a pod whose CPU sample began before it was ready for one that is not ready.
    missing = 0 if metric.metric == "utilization" else len(readings) - len(known)
    unready = current - len(known) - missing
    mean = metric.show(_mean(metric, sum(known), len(known)))
    reason = f"{metric.metric} {mean} against a target of {target}"
    reason += f", on {len(known)} of {current} replicas" * (len(known) < current)
    return count_for_pods(metric, known, unready, missing, tolerates), reason


def count_for_total(metric: Metric, value: float, current: int, ready: int, tolerates: Tolerates) -> int:
    ratio = value / metric.target
    if not current:
        return round_up(ratio)
    if metric.type == "average":
        return current if tolerates(ratio / current) else round_up(ratio)
    return current if tolerates(ratio) else round_up(ratio * ready)


def count_for_pods(
    metric: Metric, readings: Sequence[float], unready: int, missing: int, tolerates: Tolerates
) -> int:
    """Pods with no reading damp the change: idle on the way up, and if ready, on target on the way down."""
    current, pods, usage = len(readings) + unready + missing, len(readings), sum(readings)
    first = _mean(metric, usage, pods) / metric.target
    if first > 1:
        pods = current
    elif first < 1:
        pods, usage = pods + missing, usage + missing * metric.target
    ratio = _mean(metric, usage, pods) / metric.target
    count = round_up(ratio * pods)
    turned = (first - 1) * (ratio - 1) < 0 or (ratio - 1) * (count - current) < 0
    return current if turned or tolerates(ratio) else count


def _mean(metric: Metric, usage: float, pods: int) -> float:
    """Kubernetes keeps whole percents of utilisation, and thousandths of anything else."""
    steps = 100 if metric.metric == "utilization" else 1000
    return floor(usage / pods * steps + 1e-6) / steps


def _reading(
    metric: Metric, spec: ScalingSpec, earlier: Replica | None, replica: Replica, span_s: float
) -> float | None:
    if metric.metric not in ("utilization", "rps"):
        return max(replica.held - (metric.metric == "waiting"), 0)
    if earlier is None:
        if replica.ready_s < max(span_s - _LATE_S, span_s / 2):
            return None
        earlier, span_s = Replica(replica.name, 0.0, 0, 0, 0.0), replica.ready_s
    if metric.metric == "rps":
        return (replica.served - earlier.served) / span_s
    return (replica.work - earlier.work) / span_s / (spec.capacity * metric.request)
