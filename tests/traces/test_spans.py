"""Tracing spans: a request is a root span."""

import json
from pathlib import Path

import pytest

from aimd_lab.traces import read_trace
from aimd_shared.errors import SettingError
from tests.traces.exports import EPOCH, ISO, json_lines, parquet, table

US = EPOCH[0] * 10**6
# Trace, span, parent, name, start and duration in microseconds. A root is exported after its children.
SPANS = [
    ("t1", "b", "a", "query", US + 1000, 2000),
    ("t1", "a", "", "GET /", US, 250_000),
    ("t2", "e", "d", "query", US + 3_002_000, 1000),
    ("t2", "d", "c", "GET /", US + 3_001_000, 9000),
    ("t2", "c", "", "GET /", US + 3_000_000, 500_000),
]


def otlp(spans):
    listed = [
        {"traceId": trace, "spanId": span, "name": name, "status": {"code": 2} if span == "c" else {}}
        | {"startTimeUnixNano": f"{start}000", "endTimeUnixNano": f"{start + took}000"}
        | ({"parentSpanId": parent} if parent else {})
        for trace, span, parent, name, start, took in spans
    ]
    return {"resourceSpans": [{"scopeSpans": [{"spans": listed}]}]}


JAEGER = [
    {"traceID": trace, "spanID": span, "operationName": name, "startTime": start, "duration": took}
    | {"references": [{"traceID": trace if parent else "linked", "spanID": parent or "z"}]}
    | {"tags": [{"key": "error", "value": span == "c"}]}
    for trace, span, parent, name, start, took in SPANS
]
ZIPKIN = [
    {"traceId": trace, "id": span, "name": name, "timestamp": start, "duration": took, "localEndpoint": {}}
    | ({"parentId": parent} if parent else {})
    | {"tags": {"error": "500"} if span == "c" else {}}
    for trace, span, parent, name, start, took in SPANS
]
TRACE, SPAN, PARENT, NAME, START_US, TOOK_US = map(list, zip(*SPANS, strict=True))
STATUS = ["Error" if span == "c" else "Unset" for span in SPAN]
FILES = {
    "otlp, one document": json.dumps(otlp(SPANS), indent=1),
    "otlp, a batch a line, one sent twice": json_lines(map(otlp, [SPANS[:3], SPANS[3:], SPANS[3:]])),
    "tempo": json.dumps({"batches": otlp(SPANS)["resourceSpans"]}),
    "jaeger": json.dumps({"data": [{"spans": JAEGER[:2]}, {"spans": JAEGER[2:]}]}, indent=2),
    "jaeger, a span a line": json_lines(JAEGER),
    "zipkin": json.dumps([ZIPKIN[:2], ZIPKIN[2:]]),
    "a table": table(
        "traceID,spanID,parentSpanID,startTimeMillis,startTime,duration,status",
        *(TRACE, SPAN, PARENT, [us // 1000 for us in START_US], START_US, TOOK_US, STATUS),
    ),
    "clickhouse": parquet(
        Timestamp=START_US,
        TraceId=TRACE,
        SpanId=SPAN,
        ParentSpanId=[parent or "0000000000000000" for parent in PARENT],
        SpanName=NAME,
        SpanKind=["Server"] * 5,
        Duration=[us * 1000 for us in TOOK_US],
        StatusCode=STATUS,
    ),
    "the console exporter": "\n".join(
        json.dumps(
            {"context": {"trace_id": trace, "span_id": span}, "parent_id": parent or None}
            | {"start_time": start, "end_time": start + took, "status": {"status_code": status}},
            indent=4,
        )
        for (trace, span, parent, _, start, took), status in zip(SPANS, STATUS, strict=True)
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_request_is_a_root_span(read, name):
    trace = read(FILES[name])
    assert (list(trace.times), list(trace.durations_s), list(trace.failed)) == ([0, 3], [0.25, 0.5], [0, 1])
    assert (trace.start.timestamp(), trace.warnings) == (EPOCH[0], [])


@pytest.mark.parametrize("name", ["spans.csv", "jaeger.json", "otlp.jsonl"])
def test_the_same_spans_have_the_same_durations_in_each_format(name):
    trace = read_trace(Path(__file__).with_name("samples") / name)
    assert list(trace.durations_s) == [0.195, 0.21, 0.229, 0.175, 0.177]


def test_a_service_whose_callers_were_traced_elsewhere_has_its_topmost_spans(read):
    trace = read(json.dumps(otlp([span for span in SPANS if span[2]])))
    assert list(trace.durations_s) == [0.002, 0.009]
    assert trace.warnings == ["2 spans whose parent is not in the file count as requests"]


def test_what_is_left_of_a_trace_that_was_cut_is_no_request(read):
    trace = read(json.dumps(otlp(SPANS[:3])))
    assert trace.requests == 1 and "no root span" in trace.warnings[0]


def test_spans_with_no_parents_are_a_warning(read):
    (warning,) = read(table("trace_id,span_id,start_time", TRACE, SPAN, START_US)).warnings
    assert "every span counts" in warning


def test_a_log_that_only_carries_trace_ids_is_a_log(read):
    trace = read(table("time,trace_id,span_id", ISO[:3], list("abc"), list("def")))
    assert (trace.requests, trace.warnings) == (3, [])


@pytest.mark.parametrize("content", ['{"data": []}', '{"resourceSpans": []}\n' * 2])
def test_an_export_with_no_spans_says_so(read, content):
    with pytest.raises(SettingError, match="no requests"):
        read(content)
