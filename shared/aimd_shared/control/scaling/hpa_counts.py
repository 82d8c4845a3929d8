"""The replica count that one metric's reading asks for, as the Kubernetes controller computes it."""

from collections.abc import Callable
from math import floor
from typing import NamedTuple

from aimd_shared.control.scaling.hpa_metrics import Metric
from aimd_shared.control.scaling.interface import Fleet
from aimd_shared.control.scaling.windows import round_up

Tolerates = Callable[[float], bool]
"""Whether a ratio of the metric to its target is near enough to 1 to change nothing."""


class PodReadings(NamedTuple):
    """A metric that is read from each pod."""

    values: list[float]
    unready: int
    """Pods whose CPU reading is set aside, because it began before they were ready."""
    missing: int
    """Pods that have no reading yet."""


Reading = float | PodReadings | None
"""A total for all replicas, a value for each pod, or None if the metric cannot be read."""


def recommend(metric: Metric, reading: Reading, seen: Fleet, tolerates: Tolerates) -> tuple[int, str] | None:
    """The count and its reason, or None if there is nothing to go by."""
    if reading is None:
        return None
    against = f"against a target of {metric.show(metric.target)}"
    if not isinstance(reading, PodReadings):
        reason = f"{metric.metric} {metric.show(reading)} {against}"
        if metric.type == "average":
            reason += " a replica"
        return _count_for_total(metric, reading, seen, tolerates), reason
    if not (values := reading.values):
        return None
    reason = f"{metric.metric} {metric.show(_mean(metric, sum(values), len(values)))} {against}"
    if len(values) < seen.wanted:
        reason += f", on {len(values)} of {seen.wanted} replicas"
    return _count_for_pods(metric, reading, tolerates), reason


def _count_for_total(metric: Metric, value: float, seen: Fleet, tolerates: Tolerates) -> int:
    ratio, current = value / metric.target, seen.wanted
    if not current:
        return round_up(ratio)
    if metric.type == "average":
        return current if tolerates(ratio / current) else round_up(ratio)
    return current if tolerates(ratio) else round_up(ratio * len(seen.ready))


def _count_for_pods(metric: Metric, reading: PodReadings, tolerates: Tolerates) -> int:
    """Pods with no usable reading damp the change.

    On the way up, they all count as idle. On the way down, a missing pod counts as being on target, or as
    using its whole CPU request if that is more, and an unready pod is left out.
    """
    pods, usage = len(reading.values), sum(reading.values)
    current = pods + reading.unready + reading.missing
    measured_ratio = _mean(metric, usage, pods) / metric.target
    if measured_ratio > 1:
        pods = current
    elif measured_ratio < 1:
        assumed = max(metric.target, 1.0) if metric.metric == "utilization" else metric.target
        pods += reading.missing
        usage += reading.missing * assumed
    ratio = _mean(metric, usage, pods) / metric.target
    count = round_up(ratio * pods)
    changed_direction = (measured_ratio - 1) * (ratio - 1) < 0 or (ratio - 1) * (count - current) < 0
    return current if changed_direction or tolerates(ratio) else count


def _mean(metric: Metric, usage: float, pods: int) -> float:
    """Kubernetes rounds down to whole percents of utilization, and to thousandths of anything else."""
    steps = 100 if metric.metric == "utilization" else 1000
    return floor(usage / pods * steps + 1e-6) / steps
