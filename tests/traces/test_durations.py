"""Each request's duration and outcome, in the shapes that servers and load testers write them."""

import json
import math
from datetime import timedelta

import pytest
from typer.testing import CliRunner

from aimd_lab.cli.traces import app
from tests.traces.exports import START, parquet, table

OFFSETS = [0, 3, 4, 11, 400]
TOOK = [9.0, 2.0, 42.0, 1.0, 5.0]
"""Whole seconds, so that a log's start and end are both exact. The requests end in another order."""
CODES = [200, 404, 503, 200, 429]
FAILED = [0, 0, 1, 0, 1]


def lines(form, head="", took=TOOK):
    """A line for each request, in the order in which they end."""
    requests = []
    for offset, seconds, code, failed in zip(OFFSETS, took, CODES, FAILED, strict=True):
        start = START + timedelta(seconds=offset)
        end = start + timedelta(seconds=seconds)
        fields = {"s": seconds, "code": code, "ok": str(not failed).lower(), "gatling": ["OK", "KO"][failed]}
        fields |= {unit: round(seconds * 10**n) for unit, n in (("ms", 3), ("us", 6), ("ns", 9))}
        for name, at in (("start", start), ("end", end)):
            fields[name] = at
            fields[f"{name}_iso"] = at.isoformat(timespec="milliseconds").replace("+00:00", "Z")
            fields[f"{name}_clf"] = f"{at:%d/%b/%Y:%H:%M:%S} +0000"
            fields[f"{name}_ms"] = round(at.timestamp() * 1000)
            fields[f"{name}_s"] = int(at.timestamp())
        requests.append((end, form.format(**fields) + "\n"))
    return head + "".join(line for _, line in sorted(requests))


def record(**fields):
    return "{" + json.dumps(fields).replace("{", "{{").replace("}", "}}")[1:].translate({60: "{", 62: "}"})


BEGAN = '192.0.2.1 - - [{start_clf}] "GET /a?v=1.234 HTTP/1.1" {code} 512 "-" "curl 7.123 (x)"'
ENDED = BEGAN.replace("start", "end")
LOGS = {
    "nginx": lines(ENDED + " {s:.3f}"),
    "nginx, with the upstream's time": lines(ENDED + ' "-" {s:.3f} 0.001 .'),
    "nginx, quoted": lines(ENDED + ' "198.51.100.2" "{s:.3f}"'),
    "nginx, by name": lines(ENDED + ' uct="0.001" rt={s:.3f}'),
    "nginx, json": lines(record(time="<end_iso>", remote_addr="::1", request_time="<s>", status="<code>")),
    "ingress-nginx": lines(ENDED + " 80 {s:.3f} [web-80] [] 10.0.0.1:80 5 0.100 200 ab"),
    "apache": lines(BEGAN + " {us}"),
    "apache, both ways": lines(BEGAN + " **{s:.0f}/{us}**"),
    "nginx, before the request": lines('::1 - - [{end_clf}] {s:.3f} "GET / HTTP/1.1" {code} 5 "-" "curl"'),
    "a request's time and a response's": lines(
        "{start_iso},{end_iso},{code}", "request_time,response_time,code\n"
    ),
    "apache, with a unit": lines(BEGAN + " {ms}ms"),
    "gunicorn": lines(ENDED + " {s:.6f}", "[2024-05-31 23:50:00 +0000] [7] [INFO] Booting worker\n"),
    "traefik": lines(BEGAN + ' 7 "web@docker" "http://10.0.0.2:80" {ms}ms'),
    "traefik, json": lines(
        record(StartUTC="<start_iso>", RequestMethod="GET", Duration="<ns>", DownstreamStatus="<code>")
    ),
    "caddy": lines(record(ts="<end_s>", logger="http.log.access", duration="<s>", status="<code>")),
    "envoy": lines('[{start_iso}] "GET / HTTP/2" {code} - 0 154 {ms} 7 "10.0.0.1" "curl" "a1" "shop" "-"'),
    "istio": lines(
        '[{start_iso}] "GET / HTTP/1.1" {code} UF,URX via_upstream - "-" 0 39 {ms} - "-" "curl" "a1" "shop"'
    ),
    "istio, json": lines(
        record(start_time="<start_iso>", duration="<ms>", response_flags="-", response_code="<code>")
    ),
    "openstack": lines(
        "api.log {end:%Y-%m-%d %H:%M:%S}.000 25 INFO nova.wsgi.server [req-1 - -] 10.0.0.1 "
        '"GET /v2/servers HTTP/1.1" status: {code} len: 1893 time: {s:.7f}',
        "api.log 2024-05-31 23:00:00.000 25 INFO nova.compute [req-1 - -] Took 1.05 seconds\n" * 9,
    ),
    "uwsgi": lines(
        "[pid: 26|app: 0|req: 1/1] 192.0.2.1 () {{24 vars in 327 bytes}} [{start:%a %b %e %H:%M:%S %Y}] "
        "GET / => generated 12 bytes in {us} micros (HTTP/1.1 {code}) 4 headers in 126 bytes",
        "*** Starting uWSGI ***\n" * 20,
    ),
    "haproxy": lines(
        "{end:%b %e %H:%M:%S} lb haproxy[14]: 192.0.2.1:333 [{start:%d/%b/%Y:%H:%M:%S}.000] in web/a "
        '0/0/1/69/{ms} {code} 2750 - - ---- 1/1/1/1/0 0/0 "GET / HTTP/1.1"'
    ),
    "application load balancer": lines(
        "h2 {end_iso} app/lb/1 10.0.0.1:5 10.0.0.2:80 0.000 {s:.3f} 0.000 {code} - 9 9 "
        '"GET https://a/ HTTP/2.0" "a b" - - arn:x "Root=1" "-" "-" 0 {start_iso} "forward" "-" "-"'
    ),
    "jmeter": lines(
        "{start_ms},{ms},home,200,{ok},7", "timeStamp,elapsed,label,responseCode,success,Latency\n"
    ),
    "jmeter, xml": lines('<httpSample t="{ms}" ts="{start_ms}" s="{ok}"/>', "<testResults>\n"),
    "k6, csv": lines(
        "http_reqs,{end_s},1.000000,{code}\nhttp_req_duration,{end_s},{ms}.000000,{code}\nvus,{end_s},4,",
        "metric_name,timestamp,metric_value,status\n",
    ),
    "k6, json": lines(
        "\n".join(
            record(
                metric=name,
                type="Point",
                data={"time": "<end_iso>", "value": n, "tags": {"status": "<code>"}},
            )
            for name, n in (("http_reqs", 1), ("http_req_duration", "<ms>"), ("http_req_waiting", 3))
        )
    ),
    "gatling": lines("REQUEST\t\thome\t{start_ms}\t{end_ms}\t{gatling}\t "),
    "vegeta": lines("{start_ms}000000,{code},{ns},0,2,,b2s=,,0,GET,http://a/,"),
    "a start and an end": lines("{start_iso},{end_iso},{code}", "start,end,status\n"),
    "a unit that the end shows": lines("{start_ms},{end_ms},{us},{ok}", "started,ended,duration,success\n"),
    "a unit in the heading": lines("{start_iso};{ms};{code}", "time;Latency (ms);Status Code\n"),
    "a unit in the cells": lines("{start_iso},{us} micros,{code}", "time,took,code\n"),
    "a unit in the next column": lines("{start_iso},{us},micros,{code}", "time,took,unit,code\n"),
    "an end and a duration": lines("{end_iso},{s},{code}", "finished_at,duration_s,status\n"),
}


@pytest.mark.parametrize("name", LOGS)
def test_each_request_keeps_its_start_its_duration_and_its_outcome(read, name):
    trace = read(LOGS[name])
    assert (list(trace.times), list(trace.durations_s), list(trace.failed)) == (OFFSETS, TOOK, FAILED)
    assert trace.start.replace(tzinfo=START.tzinfo) == START


def test_the_stamps_say_how_coarse_they_are_even_once_durations_are_subtracted(read):
    took = [0.125, 0.25, 0.5, 0.001, 0.75]
    coarse, fine = (
        read(lines(ENDED + " {s:.3f}", took=took)),
        read(lines("{end_iso},{s}", "end,took_s\n", took)),
    )
    assert (coarse.resolution_s, coarse.times_were_ends, list(coarse.durations_s)) == (1, True, took)
    assert (fine.resolution_s, list(fine.times)) == (0.001, OFFSETS)


@pytest.mark.parametrize(
    "content", [lines("{start_iso},{ms}", "time,latency\n"), lines(BEGAN + " {ms}", took=[0.09] * 5)]
)
def test_a_duration_with_no_unit_is_asked_about_and_the_times_are_still_read(read, content):
    trace = read(content)
    assert (list(trace.times), trace.durations_s, trace.warnings) == (OFFSETS, (), [])
    assert "--duration-unit ms" in trace.duration_advice and trace.duration_advice in trace.notes
    told = read(content, duration_unit="ms")
    assert list(told.times) == OFFSETS and told.durations_s[0] in (9, 0.09)


def test_the_user_says_whether_times_are_starts_or_ends(read):
    gunicorn = read(lines(ENDED + " {us}"), time_is="end", duration_unit="us")
    two = lines("{start_iso},{ms},1", "time,duration_ms,latency_ms\n")
    assert "--time-is start" in read(two).duration_advice
    for trace in (gunicorn, read(two, duration_column="duration_ms", time_is="start")):
        assert (list(trace.times), list(trace.durations_s)) == (OFFSETS, TOOK)


def test_a_log_with_no_header_shows_its_durations_by_their_unit(read):
    assert list(read(lines("{start_iso} GET /a {code} {us} micros")).durations_s) == TOOK


def test_a_column_that_may_be_only_a_part_of_the_duration_is_offered(read):
    trace = read(lines("{start_iso},{ms}", "time,db_latency_ms\n"))
    assert not trace.durations_s and "'db_latency_ms' may say" in trace.duration_advice


def test_a_duration_is_never_subtracted_from_a_start(read):
    trace = read(lines("{start_iso},{ms}", "start_time,work\n"), duration_column="work", duration_unit="ms")
    assert (list(trace.times), list(trace.durations_s)) == (OFFSETS, TOOK)


@pytest.mark.parametrize(
    "content",
    [
        table("time_s,duration_ms", OFFSETS, [250, "", -1, "slow", 500]),
        table("start_s,end_s", OFFSETS, [0.25, "", "-", "never", 400.5]),
        parquet(time_s=OFFSETS, duration_ms=[250, None, -1, None, 500]),
    ],
    ids=["durations", "ends", "parquet"],
)
def test_a_request_with_no_duration_is_kept(read, content):
    trace = read(content)
    assert list(trace.times) == OFFSETS
    assert [None if math.isnan(s) else s for s in trace.durations_s] == [0.25, None, None, None, 0.5]


@pytest.mark.parametrize("column", ["completed", "status", "error"])
def test_a_column_that_only_has_such_a_name_gives_nothing(read, column):
    trace = read(table(f"time_s,{column}", OFFSETS, [0, 2, 3, 0, 2]))
    assert (list(trace.durations_s), list(trace.failed)) == ([], [])


def test_the_command_shows_percentiles_and_failures(write):
    path = str(write(LOGS["haproxy"]))
    facts = json.loads(CliRunner().invoke(app, [path, "--json"]).output)
    assert facts["durations_s"] == {"count": 5, "mean": 11.8, "p50": 5} | dict.fromkeys(
        ["p90", "p95", "p99", "max"], 42
    )
    shown = CliRunner().invoke(app, [path]).output
    assert "p50 5 s, p90 42 s" in shown and "2 (40.0%)" in shown
