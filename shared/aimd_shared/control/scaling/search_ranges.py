"""The search ranges that the Kubernetes autoscalers share."""

from math import ceil

from aimd_shared.control.ranges import Choice, Range, Ranges, SearchContext
from aimd_shared.control.scaling.hpa_metrics import DEFAULT_TARGETS, RATES

DOWN_WINDOW = "behavior.scaleDown.stabilizationWindowSeconds"
HPA_TIMING: Ranges = {"down_window": Range(1, 300), "period": Range(1, 15)}
_DOWN_WINDOWS_S = (0, 15, 30, 45, 60, 90, 120, 180, 300, 600)


def queue_targets(context: SearchContext) -> Range:
    """Requests per replica, up to twice what one can serve within the latency goal."""
    return Range(0.2, max(2 * context.capacity * context.latency_s, 2.0))


def rate_targets(context: SearchContext, highest_share: float = 1.5) -> Range:
    """Requests a second per replica, from a fifth of its capacity to `highest_share` times it."""
    return Range(0.2 * context.capacity, highest_share * context.capacity)


def hpa_manifest_ranges(context: SearchContext, default_metric: str, *, whole_queue_targets: bool) -> Ranges:
    """The target of each metric, and the scale-down window."""
    options, queued = context.options, queue_targets(context)
    targets: dict[str, Range | Choice] = {}
    only_cron = options.get("cron") and not options.keys() & {"metric", "target"}
    for number, metric in enumerate(options.get("metrics") or ([] if only_cron else [options]), start=1):
        name = metric.get("metric", default_metric)
        key = f"metrics[{number}].target" if "metrics" in options else "target"
        if name == "utilization":
            highest = context.busy_cores / (metric.get("request") or context.cores)
            percents = range(max(round(10 * min(highest, 1.0)), 1), round(97 * highest))
            targets[key] = Choice([percent / 100 for percent in percents] or [0.05])
        elif metric.get("type") == "value":
            given = metric.get("target") or DEFAULT_TARGETS[name] or 1.0
            targets[key] = Range(given / 10, given * 10.0)
        elif name in RATES:
            targets[key] = rate_targets(context)
        else:
            targets[key] = Range(1, ceil(queued.high)) if whole_queue_targets else queued
    return {**targets, DOWN_WINDOW: Choice(_DOWN_WINDOWS_S)}
