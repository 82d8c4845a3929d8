"""Counts, rates and running totals, however they are laid out, come to the same requests a minute."""

import json

import pytest

from aimd_shared.errors import SettingError
from tests.traces.exports import (
    COUNTS,
    EPOCH,
    FAILED,
    ISO,
    MOMENTS,
    MS,
    PLAIN,
    RATES,
    SERVED,
    START,
    cloudwatch,
    counter,
    json_lines,
    matrix,
    table,
    zipped,
)

N = len(COUNTS)
METRIC = {"__name__": "http_requests_total"}
FRAME = {
    "schema": {
        "refId": "A",
        "meta": {"executedQueryString": "Expr: sum(rate(hits_total[4m]))\nStep: 1m0s"},
        "fields": [{"name": "Time", "type": "time"}, {"name": "Value", "type": "number", "labels": {}}],
    },
    "data": {"values": [MS[:N], RATES]},
}


def datadog(scope, values, suffix=".as_count()"):
    query = f"sum:web.hits{{{scope}}}{suffix}"
    points = zipped(map(float, MS), values)
    return {"metric": "web.hits", "expression": query, "scope": scope, "interval": 60, "pointlist": points}


SAYS_ENOUGH = {
    "grafana, with units": table('"Time","api"', PLAIN, [f"{rate:.6f} req/s" for rate in RATES]),
    "grafana, a minute": table('"Time","api"', PLAIN, [f"{n / 1000}K req/m" for n in COUNTS]),
    "grafana, for excel": "sep=;\r\n"
    + table('"Time";"api"', PLAIN, [f"{n} c/m" for n in COUNTS], between=";"),
    "grafana, under its query": table('"Time","sum(rate(a_total{b=""c,d""}[5m]))"', MS, RATES),
    "grafana, a longer window": table("Time,sum by (job) (increase(a[5m]))", MS, [5 * n for n in COUNTS]),
    "grafana, long": table('"Series";"Time";"Value"', "ok", ISO, SERVED, between=";")
    + table("", "bad", ISO, FAILED, between=";"),
    "grafana, frames": json.dumps({"results": {"A": {"frames": [FRAME]}}}),
    "unit in the heading": table("time,checkout (req/s)", ISO, RATES),
    "counter": table("time,http_requests_total", ISO, counter(COUNTS)),
    "grafana, a counter by its labels": table(
        '"Time","{__name__=""hits_total"", job=""a""}"', MS, counter(COUNTS)
    ),
    "prometheus, a recording rule": matrix(({"__name__": "job:hits:rate5m"}, RATES)),
    "influx, annotated": "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,long\n"
    + table(",result,table,_start,_time,_value", ",,0", ISO[0], ISO, COUNTS),
    "cloudwatch, samples of a latency": json.dumps(
        {
            "Datapoints": [
                {"Timestamp": t, "SampleCount": n, "Sum": n / 7, "Unit": "Seconds"}
                for t, n in zipped(ISO, COUNTS)
            ]
        }
    ),
    "counter that restarts": table(
        "time,requests_total,errors_total", ISO, counter(COUNTS, 500, 6), range(99)
    ),
    "counter, newest first": table("time,cumulative", ISO[::-1], counter(COUNTS)[::-1]),
    "counters, long": table("time,code,requests_total", EPOCH, "200", counter(SERVED, 10, 9))
    + table("", EPOCH, "500", counter(FAILED, 7000, 3)),
    "prometheus, counters": matrix(
        (METRIC | {"pod": "a"}, counter(SERVED, 40, 5)), (METRIC | {"pod": "b"}, counter(FAILED))
    ),
    "victoriametrics": json_lines(
        {"metric": METRIC | {"pod": pod}, "values": counter(part), "timestamps": MS}
        for pod, part in (("a", SERVED), ("b", FAILED))
    ),
    "cloudwatch": cloudwatch(
        ("m1", "app/lb RequestCount", ISO[:N], COUNTS), ("m2", "TargetResponseTime", ISO[:N], RATES)
    ),
    "cloudwatch, pages that overlap": cloudwatch(("m1", "RequestCount", ISO[5:N], COUNTS[5:]), NextToken="x")
    + cloudwatch(("m1", "RequestCount", ISO[:6], COUNTS[:6])),
    "cloudwatch, statistics": json.dumps(
        {
            "Label": "RequestCount",
            "Datapoints": [{"Timestamp": t, "Sum": n * 1.0} for t, n in zipped(ISO, COUNTS)],
        }
    ),
    "cloudwatch, console": table(
        "Id,m1,m2\nStatusCode,Complete,Complete\nMessages,,\n"
        "Full label,AWS/Lambda Duration Average 60,AWS/Lambda Invocations Sum 60\nLabel,Duration,Invocations",
        [f"{at:%Y/%m/%d %H:%M:%S}" for at in MOMENTS],
        RATES,
        COUNTS,
    ),
    "datadog": json.dumps({"status": "ok", "series": [datadog("az:a", SERVED), datadog("az:b", FAILED)]}),
    "datadog, rates": json.dumps({"series": [datadog("*", RATES, ".as_rate()")]}),
    "datadog, csv": table("query,group,time,value", "sum:web.hits{*}.as_rate()", "*", ISO, RATES),
    "graphite": json.dumps([{"target": "web.requests", "datapoints": zipped(COUNTS, EPOCH)}]),
    "google": json.dumps(
        {
            "timeSeries": [
                {
                    "metric": {"type": "run/request_count"},
                    "metricKind": "DELTA",
                    "points": [
                        {"interval": {"startTime": a, "endTime": b}, "value": {"int64Value": str(n)}}
                        for a, b, n in zipped(ISO, ISO[1:], COUNTS)[::-1]
                    ],
                }
            ]
        }
    ),
    "azure monitor": json.dumps(
        {
            "value": [
                {
                    "name": {"value": "Requests"},
                    "timeseries": [
                        {"data": [{"timeStamp": at, "total": n} for at, n in zipped(ISO, COUNTS)]}
                    ],
                }
            ]
        }
    ),
    "influx": json.dumps(
        {
            "results": [
                {
                    "series": [
                        {"tags": {"az": az}, "columns": ["time", "count"], "values": zipped(ISO, part)}
                        for az, part in (("a", SERVED), ("b", FAILED))
                    ]
                }
            ]
        }
    ),
    "elasticsearch": json.dumps(
        {
            "aggregations": {
                "minutes": {
                    "buckets": [
                        {"key_as_string": a, "key": b, "doc_count": n} for a, b, n in zipped(ISO, MS, COUNTS)
                    ]
                }
            }
        }
    ),
    "a list for each column": json.dumps({"time": ISO[:N], "hits": COUNTS}),
    "the same, under a comment": "// exported\n" + json.dumps({"time": ISO[:N], "hits": COUNTS}, indent=1),
    "the same, wrapped": json.dumps({"data": {"time": ISO[:N], "hits": COUNTS}, "tags": ["a"]}, indent=1),
    "pandas, columns": json.dumps({"time": dict(enumerate(MS[:N])), "hits": dict(enumerate(COUNTS))}),
    "pandas, split": json.dumps({"columns": ["hits"], "index": MS[:N], "data": zipped(COUNTS)}),
    "pandas, index": json.dumps({at: {"hits": n} for at, n in zipped(ISO, COUNTS)}),
    "pandas, a series": json.dumps(dict(zipped(MS, COUNTS))),
    "long, with its total": table("time,path,count", ISO, "/a", SERVED)
    + table("", ISO, "/b", FAILED)
    + table("", ISO, "Total", COUNTS),
    "across": table("," + ",".join(ISO[:N]), ["requests"], *zipped(COUNTS)),
    "windows": table("start,end,requests", ISO, ISO[1:], COUNTS),
}


@pytest.mark.parametrize("name", SAYS_ENOUGH)
def test_a_file_that_says_enough_needs_no_option(read, name):
    trace = read(SAYS_ENOUGH[name])
    assert list(trace.counts) == pytest.approx(COUNTS, abs=1e-3)
    assert (trace.span_s, trace.warnings) == (60 * N, [])
    assert trace.start.replace(tzinfo=START.tzinfo) == START


@pytest.mark.parametrize("functions", [2, 1500])
def test_azure_functions_has_a_column_for_each_minute(read, functions):
    header = "HashOwner,HashApp,HashFunction,Trigger," + ",".join(str(n + 1) for n in range(N))
    trace = read(table(header, "o", "a", range(functions), "http", *map(str, COUNTS)))
    assert (list(trace.counts), trace.interval_s) == ([n * functions for n in COUNTS], 60)


BY_STATUS = table('"Time","200","5xx, 4xx","latency (ms)"', PLAIN, SERVED, FAILED, RATES)


@pytest.mark.parametrize("names", ["all", ["200", "5xx, 4xx"], "200,5xx, 4xx", ["200", "200", "5XX,  4xx"]])
def test_several_columns_are_added_once_each(read, names):
    assert list(read(BY_STATUS, count_column=names).counts) == COUNTS


def test_all_leaves_out_row_numbers_and_a_sum_and_takes_a_series_that_starts_late(read):
    late = [""] * 1100 + [5] * 100
    content = table(",time_s,a,b,Total", range(1200), range(1200), "2", late, [2 + (n or 0) for n in late])
    assert read(content, count_column="all").requests == 2900


def test_one_series_of_an_answer_can_be_chosen(read):
    content = matrix(({"code": "200", "az": "a"}, SERVED), ({"code": "500", "az": "a"}, FAILED))
    assert list(read(content, count_column='{az="a",code="500"}').counts) == FAILED


@pytest.mark.parametrize("between", [" ", ",", ", ", ";", "\t", "\n"])
@pytest.mark.parametrize("form", ["{}", "# a minute each\n{}\n", "[{}]"])
def test_counts_with_no_times(read, between, form):
    content = form.format((between if "[" not in form else ",").join(map(str, COUNTS)))
    trace = read(content, time_column="none", interval=60)
    assert (list(trace.counts), trace.span_s, trace.start) == (COUNTS, 60 * N, None)


def test_a_missing_count_with_no_time_keeps_its_place(read):
    trace = read("4,,6,NaN,8,9\n", time_column="none", interval=2)
    assert dict(zipped(trace.times, trace.counts)) == {0: 4, 4: 6, 8: 8, 10: 9}


def test_a_counter_scraped_unevenly_or_out_of_step_keeps_its_rate(read):
    times = {"a": [0, 15, 30, 52, 60, 75, 120], "b": [7, 22, 37, 52, 67, 82, 97, 112]}
    content = "time_s,pod,requests_total\n" + "".join(
        table("", at, pod, [1000 + 2 * t for t in at]) for pod, at in times.items()
    )
    trace = read(content)
    assert (trace.requests, trace.interval_s) == (2 * 120 + 2 * 105, 15)
    assert list(trace.counts[1:-1]) == pytest.approx([60] * 6, rel=0.05)


def test_series_out_of_step_share_their_intervals(read):
    content = table("time_s,pod,count", range(0, 600, 60), "a", "60") + table(
        "", range(30, 630, 60), "b", "60"
    )
    assert list(read(content).counts) == [90, *[120] * 9, 30]


def test_a_rate_on_uneven_times_holds_until_the_next(read):
    trace = read(table("time_s,rps", [0, 10, 23, 30, 41, 50], "2"), count_kind="rate")
    assert list(trace.counts) == pytest.approx([20] * 6, rel=0.1)


def test_a_sum_of_counters_that_falls_is_not_a_burst(read):
    trace = read(table("time,requests_total", ISO, [9000, 9010, 9020, 4030, 4040, 4050]))
    assert list(trace.counts) == [10] * 5
    assert "without restarting" in trace.warnings[0]


def test_a_partial_answer_is_a_warning(read):
    (warning,) = read(cloudwatch(("m1", "RequestCount", ISO[:N], COUNTS), NextToken="x")).warnings
    assert "only a part" in warning


HEADINGS = [
    "cart-service",
    "user",
    "worker",
    "status 200",
    "200",
    '"{code=""200""}"',
    "latency",
    "size",
    "id",
]


@pytest.mark.parametrize("heading", HEADINGS)
@pytest.mark.parametrize("step_s", [0.25, 1, 300])
@pytest.mark.parametrize("unit", ["", ".5", " ms"])
@pytest.mark.parametrize("extra", ["", ",web"])
def test_even_times_beside_numbers_are_never_silently_a_request_a_row(read, heading, step_s, unit, extra):
    times = [EPOCH[0] + n * step_s for n in range(N)]
    try:
        trace = read(table(f"Time,{heading}{extra}", times, [f"{n}{unit}{extra}" for n in COUNTS]))
    except SettingError as error:
        trace = error
    assert isinstance(trace, SettingError) or "evenly spaced" in trace.warnings[0]


@pytest.mark.parametrize("late_s", [[0, 7, -6, 0, 8, -3, 5, 0, -7, 2, 6, -4, 3, 0], [0] * 7 + [-23] * 7])
def test_a_poller_that_drifts_or_restarts_is_still_a_series(read, late_s):
    content = table("Time,cart", map(sum, zipped(EPOCH, late_s)), COUNTS)
    with pytest.raises(SettingError, match="--count-kind count"):
        read(content)
    trace = read(content, count_kind="count")
    assert trace.requests == sum(COUNTS)
    assert (trace.span_s, trace.peak_rate) == pytest.approx((60 * N, max(RATES)), rel=0.2)


def test_a_few_high_numbers_that_only_rise_are_a_warning(read):
    (warning,) = read(table("time,requests", ISO, counter(COUNTS[:4]))).warnings
    assert "--count-kind total" in warning


def test_a_series_that_starts_after_a_thousand_empty_rows_is_found(read):
    content = table("time_s,cart", range(0, 72_000, 60), [""] * 1186 + COUNTS)
    with pytest.raises(SettingError, match="--count-kind count"):
        read(content)
    assert list(read(content, count_kind="count").counts) == COUNTS


def test_an_export_with_no_data_is_a_warning(read):
    assert "holds no numbers" in read(table("Time,cart", PLAIN, "undefined")).warnings[0]


def test_a_row_of_totals_below_intervals_that_run_across_is_left_out(read):
    trace = read(
        table("," + ",".join(ISO[:N]), ["requests", "requests", "Average"], *zipped(SERVED, FAILED, RATES)),
        count_column="all",
    )
    assert (list(trace.counts), trace.warnings) == (COUNTS, ["line 4 left out: a total"])


def test_a_short_climb_of_counts_is_read_with_a_warning(read):
    trace = read(table("time,requests", ISO, sorted(COUNTS)))
    assert trace.requests == sum(COUNTS) and "never falls" in trace.warnings[0]


def test_a_few_requests_that_are_nearly_even_are_requests(read):
    trace = read(table("time_s,score", [0, 5.1, 11.5, 15.7, 21.9, 26], COUNTS))
    assert (trace.requests, trace.warnings) == (6, [])
