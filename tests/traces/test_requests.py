"""Logs of requests: which lines are requests, when each began, and on what day."""

import json
from datetime import timedelta

import pytest

from tests.traces.exports import START, json_lines, table, zipped

OFFSETS = [0, 3, 4, 11, 400]
TOOK = [9.5, 0.25, 42.0, 0.5, 1.25]
BEGAN = [START + timedelta(seconds=s) for s in OFFSETS]
ENDED = [at + timedelta(seconds=s) for at, s in zipped(BEGAN, TOOK)]
BEGAN_ISO, ENDED_ISO = ([f"{at:%Y-%m-%dT%H:%M:%S.%fZ}" for at in moments] for moments in (BEGAN, ENDED))
BEGAN_MS = [int(at.timestamp() * 1000) for at in BEGAN]
NOISE = {"level": "info", "ts": START.timestamp() - 90, "logger": "tls", "msg": "cleaned", "path": "/data"}
FAULT = NOISE | {"logger": "http.log.error", "request": {"method": "GET"}, "status": 502, "duration": 1}
CADDY = [
    {"level": "info", "ts": at.timestamp(), "logger": "http.log.access.log0", "msg": "handled request"}
    | {"request": {"method": "GET", "uri": "/"}, "duration": took, "status": 200}
    for at, took in zipped(ENDED, TOOK)
]
APP = [{"level": "info", "time": at, "msg": "request", "method": "GET"} for at in BEGAN_ISO]
COMBINED = [f'::1 - - [{at:%d/%b/%Y:%H:%M:%S} +0000] "GET / HTTP/1.1" 200 5 "-" "curl"' for at in BEGAN]
JMETER = "timeStamp,elapsed,label,responseMessage,threadName"

LOGS = {
    "application load balancer": "".join(
        f'h2 {end} app/lb/1 10.0.0.1:5 10.0.0.2:80 0.000 {took} 0.000 200 200 9 9 "GET https://a/ HTTP/2.0" '
        f'"a b" - - arn:x "Root=1" "-" "-" 0 {start} "forward" "-" "-"\n'
        for start, end, took in zipped(BEGAN_ISO, ENDED_ISO, TOOK)
    ),
    "the same, as a table": table("time,request_creation_time", ENDED_ISO, BEGAN_ISO),
    "start and end": table("end_time,start_time", ENDED_ISO, BEGAN_ISO),
    "start and time": table("timestamp,started_at", ENDED_ISO, BEGAN_ISO),
    "end and duration": table("finished_at,latency_ms", ENDED_ISO, [int(s * 1000) for s in TOOK]),
    "end and duration, with units": table(
        "end,took", ENDED_ISO, ["9.5s", "250ms", "0m42s", "0.5 s", "1s250ms"]
    ),
    "start and duration": table("timestamp,duration", BEGAN_ISO, TOOK),
    "caddy": json_lines([NOISE] * 1200 + [FAULT] + CADDY),
    "caddy, in compose": "db-1   | ready\n" * 80
    + json_lines([NOISE, *CADDY], "\x1b[36mweb-1  | \x1b[0m")
    + "web-1 exited with code 0\n",
    "caddy, in compose with times": json_lines(CADDY, f"shop_web_1  | {ENDED_ISO[-1]} "),
    "caddy, in kubectl": json_lines(CADDY, "[pod/web-5d/caddy] "),
    "caddy, in containerd": json_lines(CADDY, f"{ENDED_ISO[-1]} stderr F "),
    "caddy, in the journal": json_lines(CADDY, "Jun 01 00:02:00 host caddy[7]: "),
    "caddy, in docker's file": json_lines(
        {"log": json.dumps(record) + "\n", "stream": "stderr", "time": ENDED_ISO[-1]}
        for record in [NOISE, *CADDY]
    ),
    "caddy, in a swarm": json_lines(CADDY, "shop_web.1.x7@node-1    | "),
    "caddy's console": "2024/05/31 23:50:00.000\tINFO\tadmin.api\tstarted\n"
    + "".join(
        f"{at:%Y/%m/%d %H:%M:%S.%f}\tINFO\thttp.log.access\thandled request\t{json.dumps({'duration': s})}\n"
        for at, s in zipped(ENDED, TOOK)
    ),
    "pino": json_lines(
        {"time": at, "req": {"method": "GET"}, "res": {"statusCode": 200}, "responseTime": s * 1e3}
        for at, s in zipped(ENDED_ISO, TOOK)
    ),
    "a line at each end": json_lines(APP + [APP[0] | {"time": at, "status": 200} for at in ENDED_ISO]),
    "logfmt": f'time={ENDED_ISO[0]} level=info msg="it is up"\n'
    + "".join(f'time={at} level=info msg="a request" method=GET path=/?a=b\n' for at in BEGAN_ISO),
    "plain text": f"{ENDED_ISO[0]} INFO server started\n"
    + table("", BEGAN_ISO, "INFO GET /a 200", between=" "),
    "cloudflare": table("EdgeEndTimestamp,EdgeStartTimestamp", ENDED_ISO, BEGAN_ISO),
    "one list": json.dumps({"timestamp": BEGAN_ISO}),
    "ingress-nginx": "".join(
        f'::1 - - [{at}] "GET / HTTP/1.1" 200 5 "-" "curl" 80 {s:.3f} [web-80] [] 10.0.0.1:80 5 0.1 200 ab\n'
        for at, s in zipped(ENDED_ISO, TOOK)
    ),
    "jmeter, with no header and sub-results of no thread": table(
        "",
        [BEGAN_MS[0], *BEGAN_MS],
        [5000, 9, 9, 9, 9, 9],
        ["Home", "Home-0", "Home-1", "Home-2", "Cart", "Pay"],
        "200,OK",
        ["T 1-1", "", "", "", "T 1-1", "T 1-1"],
        "text,true,,512",
    ),
    "an application": "> node server.js\n"
    + json_lines([{"level": "info", "time": ENDED_ISO[0], "msg": "up"}, *APP]),
    "traefik": json_lines(
        {
            "StartLocal": start,
            "StartUTC": start,
            "RequestMethod": "GET",
            "Duration": 5,
            "time": end,
            "msg": "",
        }
        for start, end in zipped(BEGAN_ISO, ENDED_ISO)
    ),
    "nginx, json": json_lines(
        {"msec": str(at.timestamp()), "request_time": s} for at, s in zipped(ENDED, TOOK)
    ),
    "nginx, rt": table(
        "", [f'::1 [{at}] "GET / HTTP/1.1" 200 5 rt={s} urt=0.1' for at, s in zipped(ENDED_ISO, TOOK)]
    ),
    "nginx, in compose": "web-1  | /docker-entrypoint.sh: looking\n" * 60
    + table("", "web-1  |", COMBINED, between=" "),
    "iis": table(
        "#Fields: date time s-ip time-taken",
        [f"{at:%Y-%m-%d %H:%M:%S.%f}" for at in ENDED],
        "::1",
        [int(s * 1000) for s in TOOK],
        between=" ",
    ),
    "jmeter": table(
        JMETER,
        [BEGAN_MS[n] for n in (0, 0, 0, 1, 2, 3, 4)],
        [5000, 3500, 10, 10, 10, 10, 10],
        ["Home", "Home-0", "Home-0-0", "Home-0-1", "Home-1", "Page", "Page-1"],
        "OK",
        "T 1-1",
    ),
    "jmeter, xml": "<testResults>\n"
    + f'<httpSample ts="{BEGAN_MS[0]}">'
    + table("", [f'<httpSample ts="{at}"/>' for at in BEGAN_MS[:3]])
    + f'</httpSample><sample ts="{BEGAN_MS[3]}"><assertionResult/></sample>'
    + f'<httpSample ts="{BEGAN_MS[4]}"/></testResults>',
}


@pytest.mark.parametrize("name", LOGS)
def test_a_request_arrives_when_it_began(read, name):
    trace = read(LOGS[name])
    assert list(trace.times) == pytest.approx(OFFSETS, abs=1e-6)
    assert trace.start.replace(tzinfo=START.tzinfo) == START


def test_a_server_s_messages_are_reported(read):
    assert read(LOGS["caddy"]).warnings == [
        "line 1 and 1,200 more left out: a server's message, not a request"
    ]


def test_ends_in_seconds_have_durations_in_seconds(read):
    content = table("func,end_timestamp,duration", "f", map(sum, zipped(OFFSETS, TOOK)), TOOK)
    assert list(read(content).times) == OFFSETS
    assert read(content, duration_column="none").span_s == 401.25 - 3.25


def test_an_end_with_no_duration_is_a_warning(read):
    assert "when requests ended" in read(table("completed_at", ENDED_ISO)).warnings[0]


DAYS = [START.replace(year=2023, month=12, day=30, hour=9) + timedelta(hours=h) for h in (0, 25, 26, 47, 75)]
DATED = {
    "date and time": ("date,time", "%Y-%m-%d,%H:%M:%S"),
    "time and date": ("time,path,date", "%H:%M:%S,/a,%d.%m.%Y"),
    "beside a duration": ("date,time,duration", "%Y-%m-%d,%H:%M:%S,0:00:05"),
    "compact date": ("date,time", "%Y%m%d,%H:%M:%S"),
    "date at midnight": ("day,time", "%Y-%m-%d 00:00:00,%H:%M:%S"),
    "year, month and day": ("year,month,day,time", "%Y,%m,%d,%H:%M:%S"),
    "number of the day": ("day,time", "@,%H:%M:%S"),
    "syslog": ("", "%b %e %H:%M:%S host app: GET /a"),
    "no year": ("time,path", "%b %d %H:%M:%S,/a"),
    "no year, apart": ("date,time", "%d-%b,%H:%M"),
    "ctime in a log": ("", "%a %b %e %H:%M:%S %Y GET /a"),
    "named month in a log": ("", "%d %b %Y %H:%M:%S GET /a"),
}


@pytest.mark.parametrize("name", DATED)
@pytest.mark.parametrize("is_named", [False, True])
def test_times_keep_their_dates(read, name, is_named):
    header, form = DATED[name]
    content = table(
        header, [at.strftime(form).replace("@", str((at.date() - DAYS[0].date()).days)) for at in DAYS]
    )
    trace = read(content, **({"time_column": "time"} if is_named and header else {}))
    assert list(trace.times) == [(at - DAYS[0]).total_seconds() for at in DAYS]


def test_a_date_that_the_file_leaves_open_is_not_shown(read):
    assert read("time\n01/02/2024 10:00\n01/02/2024 10:07\n").start is None
    assert read("time\nMar 4 10:00:00\nMar 4 10:07:00\n").start is None


def test_a_time_that_may_be_an_end_is_noted_with_its_option(read):
    content = table("time,duration_s", ENDED_ISO, TOOK)
    assert "--time-is end" in read(content).notes[0]
    assert list(read(content, time_is="end").times) == OFFSETS
    assert list(read(content, duration_column="duration_s").times) == OFFSETS


def test_a_load_tester_s_header_may_be_retyped(read):
    assert list(read(LOGS["jmeter"].replace("timeStamp", "Time Stamp")).times) == OFFSETS
