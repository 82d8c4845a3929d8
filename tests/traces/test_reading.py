import gzip
import json

import pytest
from typer.testing import CliRunner

from aimd_lab.cli.traces import app
from aimd_lab.traces import read_trace
from aimd_shared.errors import SettingError
from aimd_shared.workload.traces import source

OFFSETS = [0, 2, 61]
ISO = ["2024-01-13T23:59:00", "2024-01-13T23:59:02", "2024-01-14T00:00:01"]
CLF = ["13/Jan/2024:23:59:00 +0000", "14/Jan/2024:01:59:02 +0200", "14/Jan/2024:00:00:01 +0000"]
EPOCH = [1_705_190_340 + offset for offset in OFFSETS]
MS = [at * 1000 for at in EPOCH]


def rows(pattern, values, head=""):
    return head + "".join(pattern.replace("@", str(value)) + "\n" for value in values)


SAME_THREE_REQUESTS = {
    "iso": rows("@,12", ISO, "timestamp,bytes\n"),
    "no header": rows("@Z", ISO),
    "no header, tabs": rows("a\t@", ISO),
    "unsorted": rows("@", ISO[::-1], "when\n"),
    "foreign header": rows("@;/a", ISO, "Zeitpunkt;Pfad\n"),
    "title, units and total": rows("@,5", ISO, "Export\nDate,2024-02-01\n\ntime,bytes\nUTC,B\n")
    + "Total,15\n",
    "joined files": rows("@,/a", ISO[:1], "\ufefftime,path\n") + rows("@,/a", ISO[1:], "\ufefftime,path\n"),
    "row numbers": rows("1,@", ISO, "#,time\n"),
    "pandas index": rows("0,@", ISO, ",timestamp\n"),
    "a duration called time": rows("@,0.2", ISO, "timestamp,time\n"),
    "arrival among others": rows(f"@,{ISO[2]}", ISO, "arrival_time,start_time\n"),
    "date and time apart": rows("@,/a", [at.replace("T", ",") for at in ISO], "Date,Time,Path\n"),
    "markdown": rows("| @ | /a |", ISO, "| time | path |\n|---|---|\n"),
    "us dates": "time\n1/13/2024 11:59:00 PM\n1/13/2024 11:59:02 PM\n1/14/2024 12:00:01 AM\n",
    "german dates": "Zeit\n13.01.2024 23:59:00\n13.01.2024 23:59:02\n14.01.2024 00:00:01\n",
    "kibana dates": rows(
        '"Jan @"', ["13, 2024 @ 23:59:00", "13, 2024 @ 23:59:02", "14, 2024 @ 00:00:01"], "t\n"
    ),
    "go dates": rows("@ +0000 UTC", [at.replace("T", " ") for at in ISO], "t\n"),
    "python logging dates": rows("@,250", [at.replace("T", " ") for at in ISO], "time\n"),
    "application log": rows("@,250 INFO GET /a", [at.replace("T", " ") for at in ISO]),
    "ctime": "Sat Jan 13 23:59:00 2024\nSat Jan 13 23:59:02 2024\nSun Jan 14 00:00:01 2024\n",
    "a row of nothing, no header": f"{ISO[0]},/a\n{ISO[1]},/a\nn/a,none\n{ISO[2]},/a\n",
    "compact dates": "time\n20240113235900\n20240113235902\n20240114000001\n",
    "time of day": "time\n10:00:00\n10:00:02\n10:01:01\n",
    "epoch s": rows("@.5", EPOCH),
    "epoch ms": rows("@", MS, "ts\n"),
    "epoch us": rows("@000", MS, "ts\n"),
    "epoch ns": rows("@000001", MS, "ts\n"),
    "unit in the name": rows("@000", OFFSETS, "Arrival (ms)\n"),
    "unit in the cells": "offset\n0s\n2000ms\n61 s\n",
    "decimal commas": rows("@,5;x", OFFSETS, "time_s;path\n"),
    "decimal commas alone": rows("@,5", OFFSETS, "time_s\n"),
    "gaps": "interarrival_s\n5\n2\n59\n",
    "numpy": rows("@.0e+00 1.0e+00", OFFSETS, "# time_s size\n"),
    "json lines": rows('{"request": {"startTime": "@Z"}, "n": null}', ISO, "// exported\n"),
    "json list": json.dumps([{"ts": at} for at in EPOCH], indent=2),
    "json numbers": json.dumps(EPOCH),
    "json wrapper": json.dumps({"log": {"entries": [{"started": at} for at in ISO]}}),
    "jq": "\n".join(json.dumps({"ts": at}, indent=2) for at in EPOCH),
    "combined log": rows('::1 - - [@] "GET /a,b HTTP/1.1" 200 5 "-" "curl; x"', CLF),
    "envoy": rows('[@.000Z] "GET / HTTP/1.1" 200 - 0 5', ISO),
    "load balancer": rows('http @.1Z app/lb 1.2.3.4:5 0.1 200 "GET http://a/ HTTP/1.1" "curl"', ISO),
    "w3c": rows(
        "@ GET /a 200", [at.replace("T", " ") for at in ISO], "#Fields: date time method uri status\n"
    ),
    "jmeter": rows("@,5,home,OK", MS, "timeStamp,elapsed,label,responseMessage\n")
    + f'{MS[0]},9,all,"Number of samples in transaction : 3, number of failing samples : 0"\n',
    "jmeter xml": rows('<httpSample ts="@"><httpSample ts="@"/></httpSample>', MS, "<testResults>\n"),
    "k6 csv": rows("http_reqs,@,1\nhttp_req_duration,@,8", EPOCH, "metric_name,timestamp,metric_value\n"),
    "k6 json": rows(
        '{"metric":"http_reqs","type":"Point","data":{"time":"@Z","value":1}}\n'
        '{"metric":"vus","type":"Point","data":{"time":"@Z","value":1}}',
        ISO,
        '{"type":"Metric","data":{"name":"http_reqs"},"metric":"http_reqs"}\n',
    ),
    "vegeta csv": rows("@000000,200,1500,0,2,,b2s=,,0,GET,http://a/,", MS),
    "vegeta json": rows('{"seq":0,"code":200,"timestamp":"@.123456789+01:00","latency":9,"bytes_in":2}', ISO),
    "hey": rows("0.01,0.002,200,@.0000", OFFSETS, "response-time,DNS,status-code,offset\n"),
    "gatling": rows(
        f"USER\ts\tSTART\t@\nREQUEST\t\thome\t@\t{MS[2]}\tOK\t ", MS, f"RUN\ta\ta\t{MS[0]}\t \t3.9\n"
    ),
    "ours": rows("7,1,@,99,99", OFFSETS, "id,worker,scheduled,arrived,admitted\nw0-0,1,,0,0\n"),
    "ours, unscheduled": rows("a,1,,@,99", OFFSETS, "id,worker,scheduled,arrived,admitted\nw0-0,1,,0,0\n"),
}


@pytest.mark.parametrize("name", SAME_THREE_REQUESTS)
def test_every_layout_gives_the_same_times(read, name):
    trace = read(SAME_THREE_REQUESTS[name])
    assert (list(trace.times), trace.requests) == (OFFSETS, 3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_line_ends_and_gzip_change_nothing(read, encoding):
    content = rows("café,@", ISO, "path,time\n").replace("\n", "\r\n").encode(encoding)
    assert list(read(content).times) == list(read(gzip.compress(content)).times) == OFFSETS


def test_nanoseconds_survive_an_epoch(read):
    assert list(read("ts\n1705190340000000001\n1705190340000000003\n").times) == [0, 2e-9]


def test_counts_give_their_sum_and_a_missing_interval_is_idle(read):
    minutes = [0, 5, 10, 15, 20, 30, 35]
    trace = read(rows("2024-01-01 10:@:00,60.0", [f"{m:02}" for m in minutes], "timestamp,value\n"))
    assert (trace.requests, trace.span_s, trace.peak_rate, trace.longest_gap_s) == (420, 2400, 0.2, 300)
    assert "no row" in trace.notes[0]


@pytest.mark.parametrize(
    ("content", "counts", "interval_s"),
    [
        ("minute,count,path\n0,5,/a\n0,2,/b\n1,3,/a\n", [7, 3], 60),
        ("minute,requests_per_minute\n0,2\n5,3\n", [10, 15], 300),
        ("time_s,rps\n0,1.5\n10,2\n", [15, 20], 10),
        ('second,requests\n0,"1,200"\n1,"2,000,000"\n', [1200, 2_000_000], 1),
        ("time_s;hits\n0;1.200\n1;3,0\n", [1200, 3], 1),
        ("time_s,count\n0,1\n60.2,2\n119.9,3\n179.9,4\n", [1, 2, 3, 4], 60),
        (
            "Timestamp,Name,Requests/s,Total Request Count\n"
            "1705190340,Aggregated,0,0\n1705190341,/a,9,5\n1705190341,Aggregated,9,5\n1705190343,Aggregated,9,25\n",
            [5, 10, 10],
            1,
        ),
    ],
)
def test_counts_as_tools_export_them(read, content, counts, interval_s):
    trace = read(content)
    assert (list(trace.counts), trace.interval_s) == (counts, interval_s)


DOUBTS = [
    ("time\n0\n500\n", {"time_unit": "ms"}, 2, 0.5),
    ("time\n45000.5\n45000.75\n", {"time_unit": "d"}, 2, 21_600),
    ("time\n01/02/2024 00:00\n02/02/2024 00:00\n", {"date_order": "mdy"}, 2, 31 * 86_400),
    ("time\n10:05\n10:07\n", {"time_format": "%H:%M"}, 2, 120),
    ("time_s;path\n1.000;a\n2.500;a\n", {"decimal": ","}, 2, 1500),
    (f"sent,received\n{ISO[0]},{ISO[0]}\n{ISO[1]},{ISO[2]}\n", {"time_column": "received"}, 2, 61),
    (
        "date,hour,count\n2024-01-01,0,5\n2024-01-01,1,7\n",
        {"time_column": "date+hour", "time_format": "%Y-%m-%d %H"},
        12,
        7200,
    ),
    ('{"result":[{"values":[[1700000000,"5"],[1700000060,"7"]]}]}', {"count_column": "2"}, 12, 120),
    ("time_s,visitors\n0,5\n60,7\n120,1\n", {"count_column": "visitors"}, 13, 180),
    ("time_s,value\n0,0.5\n60,0.7\n120,0.1\n", {"count_column": "none"}, 3, 120),
    ("time_s,count\n0,5\n1,7\n30,1\n90,1\n200,1\n", {"interval": 1.0}, 15, 201),
]


@pytest.mark.parametrize(("content", "options", "requests", "span_s"), DOUBTS)
def test_a_doubt_names_the_option_that_settles_it(read, content, options, requests, span_s):
    with pytest.raises(SettingError, match="--" + next(iter(options)).replace("_", "-")):
        read(content)
    trace = read(content, **options)
    assert (trace.requests, trace.span_s) == (requests, span_s)


FAULTS = [
    ("", "empty"),
    ("time,count\n", "no requests"),
    ("time_s\n1\n2\nsoon\n3\n", "line 4: 'soon' is not a number"),
    ("time_s\n1\n2\ninf\n", "line 4"),
    ("time_s,size\n#DIV/0!,1\n2,1\n3,1\n", "line 2: '#DIV/0!' is not a number"),
    ("time_s\n1\n2\n#REF!\n", "line 4: '#REF!' is not a number"),
    ("time_s,count\n0,5\n1,-2\n", "line 3: column 'count' must be between 0"),
    ("time_s,count\n0,5\n1,2,000\n2,4\n3,4\n", "line 3 has 3 cells"),
    ('time_s,path\n0,/a\n1,"/b\n2,/c\n3,/d\n', "line 3 has a stray or unclosed quote"),
    (f"time\n{ISO[0]}Z\n{ISO[1]}\n", "give every time an offset"),
    (f"time\n{ISO[0]}\n2024-02-30T00:00:00\n", "line 3"),
    (rows("@", [*EPOCH, 0], "ts\n"), "line 5: '0' is over ten years"),
    ("timeStamp\n1.70519E+12\n1.70519E+12\n", "lost their last digits"),
    ("time\n23:59:59\n00:00:01\n", "midnight"),
    ("latency\n0.1\n0.3\n", "--time-column"),
    ('{"t_s": 1}\n{"t_s": \n{"t_s": 2}\n', "line 2 is not valid JSON"),
    (b"PK\x03\x04rest", "export it as CSV"),
    (bytes(range(256)), "binary"),
    (gzip.compress(b"time_s\n1\n" * 100)[:-9], "cut short"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_faulty_file_is_one_line_naming_it_and_the_cause(read, content, message):
    with pytest.raises(SettingError) as raised:
        read(content)
    assert message in str(raised.value).split("trace0: ")[1]
    assert "\n" not in str(raised.value)


def test_every_line_left_out_is_reported(read):
    trace = read(SAME_THREE_REQUESTS["combined log"] + "restarting\nready\n")
    assert trace.warnings == ["line 4 and 1 more left out: not a request's line"]


@pytest.mark.parametrize(
    ("line", "warnings"),
    [
        ("#N/A,1", ["line 3 left out: no time"]),
        ("#2,1", ["line 3 left out: a row that starts with #"]),
        ("########,1", ["line 3 left out: a row that starts with #"]),
        ("# after the restart, at noon", []),
    ],
)
def test_a_row_is_not_dropped_in_silence_for_starting_like_a_comment(read, line, warnings):
    trace = read(f"time_s,size\n1,1\n{line}\n4,1\n5,1\n")
    assert (list(trace.times), trace.warnings) == ([0, 3, 4], warnings)


def test_numbers_written_with_a_hash_are_not_comments(read):
    trace = read("order,time\n" + "".join(f"#{1001 + n},{at}\n" for n, at in enumerate(ISO)))
    assert (list(trace.times), trace.warnings) == (OFFSETS, [])


def test_a_file_past_a_limit_is_refused_before_it_is_parsed(read, tmp_path, monkeypatch):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    with pytest.raises(SettingError, match="at most 512 MiB"):
        read_trace(tmp_path / "sparse")
    with pytest.raises(SettingError, match="10,000,000 lines"):
        read(gzip.compress(b"1\n" * 1_000_000) * 1000)
    with pytest.raises(SettingError, match="a line is longer"):
        read(gzip.compress(b"1" * 1_000_000) * 1000)
    monkeypatch.setattr(source, "MAX_BYTES", 2**20)
    with pytest.raises(SettingError, match="at most 1 MiB"):
        read(gzip.compress(b"1" * 999 + b"\n") * 2000)


def test_a_file_that_changes_is_read_again(tmp_path):
    path = tmp_path / "t.csv"
    for count in (2, 3):
        path.write_text(rows("@", range(count), "time_s\n"))
        assert read_trace(path).requests == count


def test_the_command_shows_count_span_and_rates(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("time\n0\n100\n100\n2000\n")
    arguments = [str(path), "--time-unit", "ms"]
    facts = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).output)
    assert [facts[key] for key in ("requests", "span_s", "mean_rate", "peak_rate")] == [4, 2, 2, 3]
    assert "column 'time', as relative ms" in CliRunner().invoke(app, arguments).output
