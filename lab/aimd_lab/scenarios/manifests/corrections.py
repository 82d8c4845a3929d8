"""Lays a scenario's `options` over those that were read from its manifest."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from aimd_lab.scenarios.manifests.fields import Fields
from aimd_lab.scenarios.manifests.manifest_file import ManifestFile, ManifestMetric, ScalingTable
from aimd_shared.control.scaling.hpa_metrics import Metric
from aimd_shared.errors import SettingError

_METRIC_KEYS = Metric.__struct_fields__
_NOT_FOR_CPU = {"metric", "type", "activation", "window", "mean", "partitions"}
_ASK = (
    'say what it measures with [scaling] options = { metric = "..." }: '
    "queue, waiting, concurrency, rps or another in the docs"
)


def correct(table: ScalingTable, options: Mapping[str, Any], file: ManifestFile) -> dict[str, Any]:
    """Returns the policy's options. `table.metrics` is left with those that are modelled."""
    if table.policy == "kpa":
        return _merged(table.options, options)
    if isinstance(several := options.get("metrics"), list):
        for metric in table.metrics:
            metric.part.drop()
        table.metrics = _replaced(table.metrics, several)
        return _merged(table.options, options)
    own = {key: value for key, value in options.items() if key in _METRIC_KEYS}
    if (scrape := own.pop("scrape", None)) is not None:
        for metric in table.metrics:
            metric.options["scrape"] = scrape
    if own:
        _apply(own, _metric_meant(table, own))
    _keep_modelled(table, file)
    found = [metric.options for metric in table.metrics]
    # A single metric becomes plain options, and several become the `metrics` list.
    as_options = {"metrics": found} if len(found) > 1 else found[0] if found else {}
    others = {key: value for key, value in options.items() if key not in _METRIC_KEYS}
    return _merged(as_options | table.options, others)


def _merged(read: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Tables such as `behavior` are merged key by key."""
    merged = dict(read)
    for key, value in given.items():
        both_tables = isinstance(value, Mapping) and isinstance(read.get(key), Mapping)
        merged[key] = _merged(read[key], value) if both_tables else value
    return merged


def _replaced(read: list[ManifestMetric], given: list[Any]) -> list[ManifestMetric]:
    """A metric keeps its place in the manifest if the list has the same kinds in the same order."""
    tables = [dict(each) for each in given if isinstance(each, Mapping)]
    modelled = [metric for metric in read if metric.is_unknown or "metric" in metric.options]
    if [_is_cpu(metric.options) for metric in modelled] != [_is_cpu(table) for table in tables]:
        modelled = [ManifestMetric(Fields({}), f"metrics[{n}]") for n in range(1, len(tables) + 1)]
    for metric, table in zip(modelled, tables, strict=True):
        metric.options = table
        metric.remark = ""
    return modelled


def _metric_meant(table: ScalingTable, own: Mapping[str, Any]) -> ManifestMetric:
    """The one that options such as `target` are about."""
    if not table.metrics:
        table.metrics.append(ManifestMetric(Fields({}), "options"))
    if len(table.metrics) == 1:
        return table.metrics[0]
    modelled = [each for each in table.metrics if each.is_unknown or "metric" in each.options]
    candidates = modelled
    if "request" in own or _is_cpu(own):
        candidates = [each for each in modelled if _is_cpu(each.options)]
    elif own.keys() & _NOT_FOR_CPU:
        custom = [each for each in table.metrics if each.options and not _is_cpu(each.options)]
        candidates = [each for each in custom if each.is_unknown] or custom
    if len(candidates) != 1:
        rows = []
        for metric in modelled:
            rows.append(row := tomlkit.inline_table())
            row.update({"metric": "?"} | metric.options)
        raise SettingError(
            f"it has several metrics, so options.{next(iter(own))} could be for any; give all of them, "
            f"which were read as: options.metrics = [{', '.join(row.as_string() for row in rows)}]"
        )
    return candidates[0]


def _apply(own: Mapping[str, Any], metric: ManifestMetric) -> None:
    if "metric" in own and _is_cpu(own) != _is_cpu(metric.options):
        # A percentage of CPU and a number of requests have nothing in common.
        metric.options = {}
        metric.target_field = ""
    if own.keys() & {"metric", "request"}:
        metric.remark = ""
    metric.options |= own


def _keep_modelled(table: ScalingTable, file: ManifestFile) -> None:
    unmodelled = [metric for metric in table.metrics if "metric" not in metric.options]
    for metric in unmodelled:
        if metric.is_unknown:
            problem = f"{metric.label} at {metric.part.path} could be anything"
            raise SettingError(f"{problem}; {_ASK}. {metric.remark}".strip())
        metric.part.drop()
    names = [f"{metric.part.path} ({metric.label})" for metric in unmodelled]
    file.left_out += names
    table.metrics = [metric for metric in table.metrics if "metric" in metric.options]
    if not table.metrics and "cron" not in table.options:
        raise SettingError(
            f"it scales only on {', '.join(names[:20]) or 'nothing'}, which is not modelled. "
            f"CPU, queue length, concurrency and request rate are. If it is one of those, {_ASK}"
        )


def _is_cpu(options: Mapping[str, Any]) -> bool:
    return options.get("metric") == "utilization"
