"""Tracing spans: OpenTelemetry, Jaeger and Zipkin JSON, or any table with trace, span and parent ids.

One request leaves many spans. The request is the root span, which is the one with no parent.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from aimd_shared.errors import shown
from aimd_shared.workload.traces.formats.structured import json_documents
from aimd_shared.workload.traces.names import joined_words, names_start
from aimd_shared.workload.traces.sheet import MISSING, Row, Rows, Sheet, Skip
from aimd_shared.workload.traces.source import Source

_NO_PARENT = re.compile(r"(?i)root|nil|-1|(0x)?0+(\.0)?|A+=")
"""The last is a run of zeros in base64."""
_MAX_DEPTH = 10
_KEYS_OF = {
    "OpenTelemetry": r'"(resource|scope|instrumentationLibrary)_?[sS]pans"',
    "Jaeger": r'(?s)^(?=.*"spanID")(?=.*"operationName").*"(references|processID|process)"',
    "Zipkin": r'(?s)^(?=.*"traceId").*"localEndpoint"',
}


class _Ids(NamedTuple):
    """The columns that identify a span, its parent and its operation."""

    trace: str
    span: str
    parent: str
    operation: str


def read_span_documents(source: Source, head: Sequence[str]) -> Sheet | None:
    """None unless the file is JSON in one of the tracing systems' own forms."""
    text = "\n".join(head)[:100_000]
    system = next((name for name, keys in _KEYS_OF.items() if re.search(keys, text)), None)
    if not system or not re.search(r"(?m)^[\[{]", text):
        return None

    def rows(skip: Skip) -> Rows:
        for line, document in json_documents(source, skip):
            yield from ((line, span) for span in _spans_in(document, 0))

    sheet = Sheet(f"{system} JSON", rows)
    if not sheet.sample:
        return None
    roots = _roots(sheet, _Ids("trace_id", "span_id", "parent_id", "name"))
    if system == "OpenTelemetry":
        return replace(roots, time_column="start_time", time_unit="ns")
    return replace(roots, time_column="start_time", time_unit="us", duration=("duration", "us"))


def _spans_in(value: Any, depth: int) -> Iterator[Row]:
    if isinstance(value, dict) and (span := _as_span(value)):
        yield {name: cell if isinstance(cell, str) else "" for name, cell in span.items()}
    elif isinstance(value, dict | list) and depth < _MAX_DEPTH:
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _spans_in(inner, depth + 1)


def _as_span(node: dict[str, Any]) -> dict[str, Any] | None:
    if "startTimeUnixNano" in node or "start_time_unix_nano" in node:
        return _opentelemetry_span({key.replace("_", "").lower(): value for key, value in node.items()})
    if "spanID" in node and "startTime" in node:
        return _jaeger_span(node)
    if "traceId" in node and "id" in node:
        return _zipkin_span(node)
    return None


def _opentelemetry_span(node: dict[str, Any]) -> dict[str, Any] | None:
    # A metric's points have a start time too.
    if "spanid" not in node:
        return None
    status = node.get("status")
    has_failed = isinstance(status, dict) and status.get("code") in ("2", "STATUS_CODE_ERROR")
    return {
        "trace_id": node.get("traceid"),
        "span_id": node["spanid"],
        "parent_id": node.get("parentspanid"),
        "name": node.get("name"),
        "start_time": node["starttimeunixnano"],
        "end_time": node.get("endtimeunixnano"),
        "status": "error" if has_failed else "ok",
    }


def _jaeger_span(node: dict[str, Any]) -> dict[str, Any]:
    # A reference to another trace is a link, and no parent.
    parents = (
        reference.get("spanID")
        for reference in _objects(node.get("references"))
        if reference.get("traceID", node.get("traceID")) == node.get("traceID")
    )
    errors = (tag.get("value") for tag in _objects(node.get("tags")) if tag.get("key") == "error")
    return {
        "trace_id": node.get("traceID"),
        "span_id": node["spanID"],
        "parent_id": next(parents, node.get("parentSpanID")),
        "name": node.get("operationName"),
        "start_time": node["startTime"],
        "duration": node.get("duration"),
        "status": "error" if next(errors, None) in (True, "true") else "ok",
    }


def _zipkin_span(node: dict[str, Any]) -> dict[str, Any]:
    tags = node.get("tags")
    return {
        "trace_id": node["traceId"],
        "span_id": node["id"],
        "parent_id": node.get("parentId"),
        "name": node.get("name"),
        "start_time": node.get("timestamp"),
        "duration": node.get("duration"),
        "status": "error" if isinstance(tags, dict) and "error" in tags else "ok",
    }


def _objects(value: Any) -> list[dict[str, Any]]:
    return [entry for entry in value if isinstance(entry, dict)] if isinstance(value, list) else []


def recognise_span_table(sheet: Sheet) -> Sheet | None:
    """None unless the table has columns for a trace, a span and its parent."""
    plain = {re.sub(r"[\W_]", "", column).lower(): column for column in sheet.columns}

    def find(pattern: str) -> str:
        return next((column for name, column in plain.items() if re.search(pattern, name)), "")

    ids = _Ids(
        trace=find("traceid$"),
        span=find("(?<!parent)spanid$") or find("^id$"),
        parent=find("parent(span)?id$|^parent(span)?$"),
        operation=find("^(operation|span)?name$|^operation$"),
    )
    if not ids.trace or not ids.span:
        return None
    if not ids.parent:
        if len(set(sheet.sampled(ids.trace))) < len(set(sheet.sampled(ids.span))):
            sheet.warnings.append(
                f"several spans share each {shown(ids.trace)}, but no column gives their parents, so every "
                "span counts as a request; export the parents' ids too, or only the root spans"
            )
        return None
    roots = _roots(sheet, ids)
    # Some exports give the start twice, and the longer number is the finer one.
    starts = [column for column in sheet.columns if names_start(column) and sheet.sampled(column)]
    time = max(starts, key=lambda column: len(sheet.sampled(column)[0]), default=plain.get("timestamp"))
    roots = replace(roots, time_column=time, time_is="start")
    duration = next((column for column in sheet.columns if joined_words(column) == "duration"), None)
    if duration and {"Timestamp", "SpanName", "SpanKind"} <= set(sheet.columns):
        # OpenTelemetry's table in ClickHouse.
        return replace(roots, duration=(duration, "ns"))
    if duration and time and re.fullmatch(r"\d{16}", sheet.sampled(time)[0]):
        # Jaeger and Zipkin count microseconds in both.
        return replace(roots, duration=(duration, "us"))
    return roots


def _roots(sheet: Sheet, ids: _Ids) -> Sheet:
    """A sheet of the requests among the spans. A span that was exported twice counts once."""
    seen: set[tuple[str, str]] = set()
    roots: dict[tuple[str, str], tuple[int, Row]] = {}
    left_out: list[tuple[int, str]] = []
    for line, row in sheet.rows(lambda line, reason: left_out.append((line, reason))):
        key = row.get(ids.trace, ""), row.get(ids.span, "")
        parent = row.get(ids.parent, "")
        if not key[1]:
            left_out.append((line, "not a span"))
            continue
        seen.add(key)
        if parent.lower() in MISSING or parent == key[1] or _NO_PARENT.fullmatch(parent):
            roots.setdefault(key, (line, row))
    requests, warnings = list(roots.values()), list(sheet.warnings)
    if rootless := {trace for trace, _ in seen} - {trace for trace, _ in roots}:
        requests += _topmost_spans(sheet, ids, seen, rootless, requests, warnings)

    def rows(skip: Skip) -> Rows:
        for line, reason in left_out:
            skip(line, reason)
        return iter(requests)

    note = (
        f"a request is a root span: {len(requests):,} of the {len(seen):,} spans; "
        "if traces were sampled, the real rate is higher"
    )
    layout = f"spans in {sheet.layout}"
    return replace(sheet, layout=layout, rows=rows, notes=[note], warnings=warnings, as_table=None)


def _topmost_spans(
    sheet: Sheet,
    ids: _Ids,
    seen: set[tuple[str, str]],
    rootless: set[str],
    roots: list[tuple[int, Row]],
    warnings: list[str],
) -> list[tuple[int, Row]]:
    """The requests of traces whose root is not in the file.

    A span whose parent is missing is a request if its caller was traced elsewhere. It is only a fragment
    if the export was cut. So it counts if it is named like a root, or if the file has no roots at all.
    """
    root_names = {row.get(ids.operation) for _, row in roots} - {None}
    found: dict[tuple[str, str], tuple[int, Row]] = {}
    for line, row in sheet.rows(lambda line, reason: None):
        trace = row.get(ids.trace, "")
        is_topmost = trace in rootless and (trace, row.get(ids.parent, "")) not in seen
        if is_topmost and row.get(ids.span) and (not roots or row.get(ids.operation) in root_names):
            found.setdefault((trace, row[ids.span]), (line, row))
    if found:
        warnings.append(f"{len(found):,} spans whose parent is not in the file count as requests")
    if lost := len(rootless - {trace for trace, _ in found}):
        warnings.append(f"{lost:,} of the traces have no root span, and are left out")
    return list(found.values())
