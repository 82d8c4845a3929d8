"""The JSON answers of monitoring systems, as a sheet with a column for each series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from aimd_shared.errors import SettingError, shown
from aimd_shared.workload.traces.series.kinds import kind_of_name, kind_of_query
from aimd_shared.workload.traces.series_kind import COUNT, RATE, TOTAL, SeriesKind
from aimd_shared.workload.traces.sheet import Rows, Sheet, Skip

_MAX_DEPTH = 8
_TIME = "time"
PARTIAL = "the answer is only a part of the series, and the rest is on its further pages"


@dataclass
class _ReturnedSeries:
    system: str
    name: str
    points: Sequence[Sequence[Any]]
    """Each is a time and a value."""
    metric: str = ""
    """Series of the same metric are parts of one whole, and may be added."""
    kind: SeriesKind | None = None
    interval_s: float | None = None
    identity: str = ""
    """What tells apart two series of one name."""


def read_answers(documents: Sequence[Any]) -> Sheet | None:
    """None if this is no monitoring system's answer. Several documents are taken as pages of one answer."""
    try:
        answers = [answer for document in documents for answer in _find(document, 0)]
        series = _joined(answers)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        if isinstance(error, SettingError):
            raise
        return None
    if not answers:
        return None

    def rows(skip: Skip) -> Rows:
        points = (
            (name, time, value) for name, (_, values) in series.items() for time, value in values.items()
        )
        for number, (name, time, value) in enumerate(points, 1):
            yield number, {_TIME: time, name: value if isinstance(value, str) else ""}

    names, last = list(series), documents[-1]
    intervals = {answer.interval_s for answer in answers}
    has_more_pages = isinstance(last, dict) and (last.get("NextToken") or last.get("nextPageToken"))
    warnings = [PARTIAL] if has_more_pages else []
    for document in documents:
        warnings += warnings_in(document) if isinstance(document, dict) else ()
    return Sheet(
        f"{answers[0].system} JSON",
        rows,
        time_column=_TIME,
        series=names,
        adds_up=len({answer.metric for answer in answers}) == 1,
        kinds={name: answer.kind for name, (answer, _) in series.items()},
        interval_s=intervals.pop() if len(intervals) == 1 else None,
        aliases={
            "1": [_TIME],
            "2": names,
            "value": names,
            "values": names,
            "Values": names,
            "Timestamps": [_TIME],
        },
        warnings=list(dict.fromkeys(warnings)),
        point_is_decimal=True,
    )


def warnings_in(answer: dict[str, Any]) -> list[str]:
    """What a Prometheus answer says against itself. VictoriaMetrics sets `isPartial` if a node was down."""
    own = answer.get("warnings")
    warnings = (
        [f"the server warns: {str(text)[:300]!r}" for text in own[:10]] if isinstance(own, list) else []
    )
    if answer.get("isPartial") is True:
        warnings.append("the server marks its answer as partial, so requests may be missing")
    return warnings


def _joined(answers: Sequence[_ReturnedSeries]) -> dict[str, tuple[_ReturnedSeries, dict[str, Any]]]:
    """Pages may overlap, so a series keeps one value for each time."""
    names: dict[tuple[str, str], str] = {}
    series: dict[str, tuple[_ReturnedSeries, dict[str, Any]]] = {}
    for answer in answers:
        name = " ".join(answer.name.split()) or "value"
        if (key := (name, answer.identity)) not in names:
            names[key] = f"{name} {len(names) + 1}" if name in series or name == _TIME else name
        points = {time.strip(): value for time, value in answer.points}
        series.setdefault(names[key], (answer, {}))[1].update(points)
    return series


def _find(value: Any, depth: int) -> Iterator[_ReturnedSeries]:
    if isinstance(value, dict):
        _check_status(value)
        if answers := _recognise(value):
            yield from answers
            return
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    for index, child in enumerate(inner if depth < _MAX_DEPTH else ()):
        found = list(_find(child, depth + 1))
        if not found and isinstance(value, list) and index > 20:
            # A long list of something else.
            return
        yield from found


def _check_status(node: dict[str, Any]) -> None:
    if node.get("status") == "error" and {"errorType", "res_type"} & node.keys():
        raise SettingError(f"the file holds a failed query: {shown(node.get('error'))}")
    if node.get("resultType") in ("vector", "scalar"):
        raise SettingError("this is the answer to an instant query, with one time; ask /api/v1/query_range")
    if node.get("resultType") == "matrix" and not node.get("result"):
        raise SettingError("the file has no requests: the query matched no series")


def _recognise(node: dict[str, Any]) -> list[_ReturnedSeries]:
    def has(*keys: str) -> bool:
        return all(key in node for key in keys)

    if has("metric", "values") and isinstance(node["metric"], dict):
        # VictoriaMetrics keeps the times in a list of their own.
        points = (
            list(zip(node["timestamps"], node["values"], strict=True))
            if has("timestamps")
            else node["values"]
        )
        metric = node["metric"].get("__name__", "")
        return [
            _ReturnedSeries(
                "Prometheus", series_name(node["metric"]), points, metric, kind_of_query(metric + "{}")
            )
        ]
    if has("Timestamps", "Values"):
        label, points = (
            node.get("Label") or node.get("Id", ""),
            zip(node["Timestamps"], node["Values"], strict=True),
        )
        identity = node.get("Id", "")
        return [
            _ReturnedSeries(
                "CloudWatch", label, list(points), label + identity, kind_of_name(label), identity=identity
            )
        ]
    if has("pointlist"):
        query, units = node.get("expression") or node.get("metric", ""), node.get("unit") or []
        per = units[1].get("name") if len(units) > 1 and units[1] else None
        kind = kind_of_query(query) or {"second": RATE, "minute": SeriesKind("rate", 60)}.get(per or "")
        name, interval_s = node.get("scope") or query, float(node.get("interval") or 0) or None
        metric = f"{node.get('metric')} {node.get('query_index')}"
        return [
            _ReturnedSeries(
                "Datadog", query or name, node["pointlist"], metric, kind, interval_s, identity=name
            )
        ]
    if has("series", "times", "values"):
        return [
            _ReturnedSeries(
                "Datadog",
                ",".join(about.get("group_tags") or ()),
                list(zip(node["times"], values, strict=True)),
                str(about.get("query_index")),
                identity=str(about.get("query_index")),
            )
            for about, values in zip(node["series"], node["values"], strict=True)
        ]
    if has("target", "datapoints"):
        points = [(time, value) for value, time in node["datapoints"]]
        return [
            _ReturnedSeries("Graphite", node["target"], points, node["target"], kind_of_name(node["target"]))
        ]
    if has("schema", "data") and isinstance(node["data"], dict):
        return _grafana_frame(node["schema"], node["data"]["values"])
    if has("metric", "points", "metricKind"):
        return [_google_series(node)]
    if has("name", "timeseries"):
        return [_azure_series(node["name"]["value"], series) for series in node["timeseries"]]
    return []


def series_name(labels: dict[str, Any]) -> str:
    """A series' name as Prometheus shows it: `name{label="value"}`."""
    pairs = ",".join(f'{key}="{value}"' for key, value in sorted(labels.items()) if key != "__name__")
    return str(labels.get("__name__", "")) + (f"{{{pairs}}}" if pairs else "")


def _grafana_frame(schema: dict[str, Any], columns: list[list[Any]]) -> list[_ReturnedSeries]:
    fields = list(zip(schema["fields"], columns, strict=True))
    times = next((column for about, column in fields if about.get("type") == "time"), None)
    executed = (schema.get("meta") or {}).get("executedQueryString", "")
    query = executed.removeprefix("Expr: ").partition("\nStep: ")[0]
    return [
        _ReturnedSeries(
            "Grafana",
            series_name({"__name__": about["name"], **(about.get("labels") or {})}),
            list(zip(times, column, strict=True)),
            f"{schema.get('refId')} {about['name']}",
            kind_of_query(query),
            identity=f"{schema.get('refId')} {schema.get('name')}",
        )
        for about, column in fields
        if times and about.get("type") == "number"
    ]


def _google_series(node: dict[str, Any]) -> _ReturnedSeries:
    kind = {"DELTA": COUNT, "CUMULATIVE": TOTAL}.get(node["metricKind"])
    edge = "startTime" if kind == COUNT else "endTime"
    points = [
        (point["interval"][edge], next(iter(point["value"].values()), None)) for point in node["points"]
    ]
    labels = {**node.get("resource", {}).get("labels", {}), **node["metric"].get("labels", {})}
    metric = node["metric"].get("type", "")
    return _ReturnedSeries(
        "Google Cloud Monitoring", series_name({"__name__": metric, **labels}), points, metric, kind
    )


def _azure_series(metric: str, series: dict[str, Any]) -> _ReturnedSeries:
    labels = {entry["name"]["value"]: entry["value"] for entry in series.get("metadatavalues") or ()}
    points = [(point["timeStamp"], point.get("total")) for point in series["data"]]
    kind = COUNT if "request" in metric.lower() else None
    return _ReturnedSeries("Azure Monitor", series_name({"__name__": metric, **labels}), points, metric, kind)
