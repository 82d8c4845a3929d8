"""Says how each metric of a manifest was understood, so that the user can see a wrong reading."""

from collections.abc import Mapping, Sequence
from typing import Any

from aimd_lab.scenarios.manifests.manifest_file import ManifestMetric
from aimd_shared.control.scaling import kpa
from aimd_shared.control.scaling.hpa_metrics import DEFAULT_TARGETS, MEANINGS
from aimd_shared.errors import shown
from aimd_shared.scenario.scaling import Scaling


def describe(scaling: Scaling, metrics: Sequence[ManifestMetric]) -> list[str]:
    """`scaling` has been checked, and has the manifest's settings in it."""
    options = scaling.options or {}
    if scaling.policy == "kpa":
        return [_knative(options)]
    default = "queue" if scaling.policy == "keda" else "utilization"
    defaults = {"metric": default, "scrape": scaling.spec(1.0).scrape_s}
    return [_metric(metric, defaults | metric.options) for metric in metrics] + [
        f"A cron trigger asks for {cron['replicas']:,} replicas from {shown(cron['start'])} "
        f"until {shown(cron['end'])}, in {shown(cron.get('timezone', 'UTC'))}."
        for cron in options.get("cron", ())
    ]


def _metric(metric: ManifestMetric, options: Mapping[str, Any]) -> str:
    name = options["metric"]
    target = options.get("target", DEFAULT_TARGETS[name])
    if name == "utilization":
        parts = [f"{metric.label} is read from each pod", f"with a target of {target:.0%}"]
    else:
        parts = [f"{metric.label[0].upper()}{metric.label[1:]} is taken to be {MEANINGS[name]} ({name})"]
        if options.get("mean"):
            parts.append("divided by the ready replicas")
        if window_s := options.get("window"):
            parts.append(f"averaged over {window_s:,g} s")
        each = "" if options.get("type") == "value" else " for each replica"
        parts.append(f"with a target of {target:,.6g}{each}")
    remark = metric.remark
    if partitions := options.get("partitions"):
        parts.append(f"up to {partitions:,} partitions")
        remark = ""
    parts.append(f"scraped every {options['scrape']:g} s" if options["scrape"] else "measured with no lag")
    return f"{', '.join(parts)}. {remark}".strip()


def _knative(options: Mapping[str, Any]) -> str:
    name = options.get("metric", "concurrency")
    target = options.get("target", kpa.DEFAULT_TARGETS[name])
    return (
        f"Knative scales on {MEANINGS[name]} ({name}) over {options.get('window', 60):,g} s, "
        f"and aims for {options.get('utilization', 0.7):.0%} of {target:,g} for each replica."
    )
