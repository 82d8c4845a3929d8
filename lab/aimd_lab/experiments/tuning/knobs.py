"""What may be changed in an autoscaler: only settings that its own manifest can hold."""

import re
from collections.abc import Mapping, Sequence
from math import ceil, inf
from typing import Any

import numpy as np

from aimd_lab.experiments.compare.contenders import read_value
from aimd_lab.experiments.compare.search import Choice, Range, Setting
from aimd_lab.scenarios.plan import Plan
from aimd_shared.control.scaling.hpa_metrics import DEFAULT_TARGETS
from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario import Scenario

Knob = Range | Choice
Varied = Mapping[str, str | Sequence[Any]]
"""For each option, `LOW..HIGH` or the values to choose from."""
DOWN_WINDOW = "behavior.scaleDown.stabilizationWindowSeconds"
_DOWN_WINDOWS_S = (0, 15, 30, 45, 60, 90, 120, 180, 300, 600)
_PEAK_WINDOW_S = 5.0
_MOST_KNOBS = 12


def usual_knobs(plan: Plan, latency_s: float) -> dict[str, Knob]:
    """`min` never goes below the scenario's, which may be there for availability."""
    scaling, capacity = plan.scenario.scaling, plan.scenario.replica_capacity()
    assert scaling is not None
    options, spec = scaling.options or {}, scaling.spec(capacity)
    peak = min(_peak_replicas(plan, capacity, latency_s), spec.max)
    least: dict[str, Knob] = {"min": Range(spec.min, peak)} if peak > spec.min else {}
    queued = Range(0.2, max(2 * capacity * latency_s, 2.0))
    rates = Range(0.2 * capacity, 1.5 * capacity)
    if scaling.policy in ("hpa", "keda"):
        targets: dict[str, Knob] = {}
        for number, metric in enumerate(options.get("metrics") or [options], start=1):
            name = metric.get("metric", "utilization" if scaling.policy == "hpa" else "queue")
            key = f"metrics[{number}].target" if "metrics" in options else "target"
            if name == "utilization":
                percents = range(10, round(97 / metric.get("request", 1.0)))
                targets[key] = Choice([percent / 100 for percent in percents] or [0.05])
            elif metric.get("type") == "value":
                given = metric.get("target") or DEFAULT_TARGETS[name] or 1.0
                targets[key] = Range(given / 10, given * 10.0)
            elif name == "rps":
                targets[key] = rates
            else:
                # KEDA reads most targets of a queue as whole numbers.
                targets[key] = Range(1, ceil(queued.high)) if scaling.policy == "keda" else queued
        return {**targets, DOWN_WINDOW: Choice(_DOWN_WINDOWS_S), **least}
    if scaling.policy == "kpa":
        usual, share = rates if options.get("metric") == "rps" else queued, options.get("utilization", 0.7)
        target = Range(max(usual.low / share, 0.01), max(usual.high / share, 0.02))
        return {"target": target, "window": Range(6, 600), "panic_threshold": Range(1.1, 10.0), **least}
    if scaling.policy == "adaptive":
        return {"headroom": Range(-0.3, 1.5), **least}
    if scaling.policy == "smoothed":
        timing = {"memory": Range(1, 300), "drain": Range(2, 600), "hold": Range(1, 300)}
        return {"headroom": Range(-0.3, 1.5), **timing, **least}
    if scaling.policy == "fixed":
        return {"replicas": Choice(range(max(spec.min, 1), max(peak, spec.min) + 1))}
    raise SettingError(f"name the options of {scaling.policy} to tune, as in --vary seconds=0.5..10")


def varied_knobs(varied: Varied) -> dict[str, Knob]:
    if len(varied) > _MOST_KNOBS:
        raise SettingError(f"at most {_MOST_KNOBS} options can be varied, got {len(varied)}")
    return {re.sub(r"^scaling\.(options\.)?", "", key): _knob(key, given) for key, given in varied.items()}


def as_keys(scenario: Scenario, setting: Setting) -> dict[str, Any]:
    """A setting as keys of the scenario. A cluster would already be running its minimum."""
    assert scenario.scaling is not None
    keys = {
        f"scaling.{key}" if key in ("min", "max", "startup") else f"scaling.options.{key}": value
        for key, value in setting.items()
    }
    least = setting.get("replicas" if scenario.scaling.policy == "fixed" else "min")
    if type(least) is int and least > scenario.workers[0].count and not scenario.events:
        keys["workers[1].count"] = least
    return keys


def _knob(key: str, given: str | Sequence[Any]) -> Knob:
    if not isinstance(given, str):
        if not isinstance(given, Sequence | np.ndarray) or not len(given):
            raise SettingError(f"{key} needs a list of values or a range such as '1..9', got {shown(given)}")
        return Choice(given.tolist() if isinstance(given, np.ndarray) else list(given))
    if ".." not in given:
        return Choice([read_value(word.strip()) for word in given.split(",")])
    low, high = (read_value(end.strip()) for end in given.split("..", 1))
    if not (all(type(end) in (int, float) and abs(end) < 1e15 for end in (low, high)) and low < high):
        raise SettingError(f"{key}={given} must go from a number to a higher one, as in 0.1..2")
    return Range(0.0, 1.0) if (low, high) == (0, 1) and key != "min" else Range(low, high)


def _peak_replicas(plan: Plan, capacity: float, latency_s: float) -> int:
    """As many as could serve the busiest moments with room to spare."""
    times, sizes = np.array([(0.0, 0.0), *plan.schedule]).T
    window_s, work = min(latency_s, _PEAK_WINDOW_S), np.append(0.0, np.cumsum(sizes))
    busiest = (work[np.searchsorted(times, times + window_s)] - work[:-1]).max()
    return 1 if capacity == inf else ceil(1.2 * busiest / window_s / capacity)
