"""Every refusal's advice, pasted as it stands into a command or a scenario."""

import ast
import json
import re
import shlex
import tomllib
import traceback
from itertools import chain
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

import aimd_lab.traces
from aimd_lab.cli.traces import app
from aimd_lab.traces import read_trace
from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import Load
from aimd_shared.workload import traces
from tests.traces.exports import (
    COUNTS,
    EPOCH,
    FAILED,
    ISO,
    MOMENTS,
    PLAIN,
    RATES,
    SERVED,
    cloudwatch,
    counter,
    matrix,
    table,
    workbook,
    zipped,
)

ADVICE = re.compile(r"use (--.+?) \((\w+ = (?:\"(?:[^\"\\]|\\.)*\"|[\d.e+-]+))\)")
N = len(COUNTS)
WHOLE = (sum(COUNTS), 60 * N)
AWKWARD = '-it\'s "$HOME";\n  a very long name, ' + "long " * 20 + "\\"


def wrapped(width, between=" "):
    return "".join(between.join(map(str, COUNTS[n : n + width])) + "\n" for n in range(0, N, width))


# Each has its right reading, and the options that it is first tried with. The first advice leads there.
SERIES = {
    "a service's name": (table('"Time","cart-service"', PLAIN, COUNTS), WHOLE),
    "rates under a name": (table("Time,api", PLAIN, RATES), WHOLE),
    "rates called requests": (table("Time,requests", PLAIN, RATES), WHOLE),
    "rates called value": (table("Time,value", PLAIN, RATES), WHOLE),
    "rates by status": (
        table("Time,200,500", PLAIN, [n / 60 for n in SERVED], [n / 60 for n in FAILED]),
        WHOLE,
    ),
    "counts by status": (table("Time,200,500", PLAIN, SERVED, FAILED), WHOLE),
    "a counter called value": (table("time,value", ISO, counter(COUNTS, 0, 11)), WHOLE),
    "a counter called requests": (table("time,requests", ISO, counter(COUNTS)), WHOLE),
    "a counter that restarts early": (table("time,requests", ISO, counter(COUNTS, 0, 4)), WHOLE),
    "a counter that restarts twice": (
        table("time,requests", ISO, counter(COUNTS[:9], 5000, 3) + counter(COUNTS[9:], 0)[1:]),
        WHOLE,
    ),
    "a service named like a measure": (table("Time,cost-api,cart", PLAIN, SERVED, FAILED), WHOLE),
    "by status, in German": (table("Zeit,200,500", PLAIN, SERVED, FAILED), WHOLE),
    "splunk": (table("_time,200,500,_span", ISO, SERVED, FAILED, "60"), WHOLE),
    "a day and its seconds": (table("day,time,0,1", "3", range(0, 60 * N, 60), SERVED, FAILED), WHOLE),
    "a list of times and a list of counts": (json.dumps([EPOCH[:N], COUNTS]), WHOLE),
    "one line of equal counts": ("5 5 5 5", (20, 4)),
    "one list in an object": (json.dumps({"start": ISO[0], "values": COUNTS}), (sum(COUNTS), N)),
    "across, numbered in words": (
        table("name," + ",".join(f"sec_{n}" for n in range(N)), ["a", "b"], *zipped(SERVED, FAILED)),
        (sum(COUNTS), N),
    ),
    "counts called a total": (table("time,requests_total", ISO, COUNTS), WHOLE),
    "an awkward name": (
        table('time,errors,"{} hits"'.format(AWKWARD.replace('"', '""')), ISO, FAILED, COUNTS),
        WHOLE,
    ),
    "prometheus, rates": (matrix(({}, RATES)), WHOLE),
    "prometheus, rates by number": (matrix(({}, RATES)), WHOLE, {"count_column": "2"}),
    "prometheus, counts": (matrix(({"code": "200"}, SERVED), ({"code": "500"}, FAILED)), WHOLE),
    "cloudwatch, two balancers": (
        cloudwatch(("a", "RequestCount", ISO[:N], SERVED), ("b", "RequestCount", ISO[:N], FAILED)),
        WHOLE,
    ),
    "several metrics": (
        table("time,metric,value", ISO, "cpu", FAILED) + table("", ISO, "requests", COUNTS),
        WHOLE,
    ),
    "a misspelt column": (table("time,visitors", ISO, COUNTS), WHOLE, {"count_column": "visiters"}),
    "a code page": (
        table("time,Aufrufe ä", ISO, COUNTS).encode("cp1252"),
        WHOLE,
        {"count_column": "Aufrufe ä"},
    ),
    "sheets": (workbook(Notes=[["made up"]], Data=[["time", "count"], *zipped(ISO, COUNTS)]), WHOLE),
    "one line": (" ".join(map(str, COUNTS)), (sum(COUNTS), N)),
    "one column": (table("requests", COUNTS), (sum(COUNTS), N)),
    "across": (
        table("name," + ",".join(map(str, range(N))), ["a", "b"], *zipped(SERVED, FAILED)),
        (sum(COUNTS), N),
    ),
    "hours in digits": ("time,count\n2024032023,5\n2024032100,7\n", (12, 7200)),
    "days in digits": ("date,count\n20240229,5\n20240301,7\n", (12, 172_800)),
    "minutes in digits": (table("time,count", [f"{at:%Y%m%d%H%M}" for at in MOMENTS], COUNTS), WHOLE),
    "a service called status": (table("Time,cart,status", PLAIN, SERVED, FAILED), WHOLE),
    "requests and their rate": (table("time,requests,requests_per_second", ISO, COUNTS, RATES), WHOLE),
    "successes and failures": (table("time,ok_requests,failed_requests", ISO, SERVED, FAILED), WHOLE),
    "requests in and out": (table("time,requests_received,requests_completed", ISO, COUNTS, SERVED), WHOLE),
    "a count and its statistics": (table("time,cart,min,max", ISO, COUNTS, FAILED, SERVED), WHOLE),
    "metrics under another name": (
        table("time,variable,value", ISO, "latency_ms", FAILED) + table("", ISO, "requests", COUNTS),
        WHOLE,
    ),
    "wrapped, under a title": ("requests a second\n" + wrapped(5), (sum(COUNTS), N)),
    "a count and a ratio": (table("time,cart,load", ISO, COUNTS, [n / 128 for n in COUNTS]), WHOLE),
    "a count and its errors": (table("time,cart,cart_errors", ISO, COUNTS, FAILED), WHOLE),
    "a short counter that restarts": (table("time,requests", ISO, counter(COUNTS[:4], 9000, 2)), (190, 240)),
    "wrapped, with a short last line": (wrapped(5), (sum(COUNTS), N)),
    "wrapped, with commas": (wrapped(4, ", "), (sum(COUNTS), N)),
    "wrapped evenly": (wrapped(7), (sum(COUNTS), N)),
    "uneven counts": ("time_s,count\n0,5\n1,7\n30,1\n90,1\n200,1\n", (15, 201)),
    "thousands": ("minute,hits\n0,1.200\n1,3.400\n", (4600, 120)),
    "hours": ("date,hour,count\n2024-01-01,23,5\n2024-01-02,0,7\n", (12, 7200)),
    "hours, by name": (
        "date,hour,count\n2024-01-01,23,5\n2024-01-02,0,7\n",
        (12, 7200),
        {"time_column": "hour"},
    ),
}
REQUESTS = {
    "no unit": ("time\n0\n500\n", (2, 500)),
    "a spreadsheet's days": ("time\n45000.5\n45000.75\n", (2, 21_600)),
    "day or month": ("time\n01/02/2024 00:00\n01/03/2024 00:00\n", (2, 86_400)),
    "hours and minutes": ("time\n10:05\n10:07\n", (2, 120)),
    "two times": (table("sent,received", ISO[:2], ISO[3:]), (2, 60)),
    "two times with no names": (table("", ISO[3:5], [ISO[0], ISO[2]]), (2, 120)),
    "created, then scheduled": ("scheduled_s,creation_time_s\n9,0\n10,3\n40,10\n", (3, 10)),
    "queued, then started": (table("started_at,enqueued_at", ISO[5:8], [ISO[0], ISO[1], ISO[4]]), (3, 240)),
    "no known name": ("moment_s,size\n0,5\n3,1\n10,9\n", (3, 10)),
    "two dates": (
        "day,due,time\n2024-01-01,2024-02-01,10:00:00\n2024-01-02,2024-02-09,10:00:07\n",
        (2, 86_407),
    ),
    "whole durations": (table("end,duration", ISO[:3], [4000, 100, 1000]), (3, 123)),
    "two durations": (table("end,duration_s,latency_s", EPOCH[:3], [4, 1, 1], "0"), (3, 123)),
}
CASES = SERIES | REQUESTS


@pytest.fixture(scope="module")
def command():
    return typer.main.get_command(app)


def in_a_scenario(path, lines):
    """A key that is pasted takes the place of the same key."""
    load = {"kind": "trace", "path": str(path)}
    for line in lines:
        load |= tomllib.loads(line)
    trace = read_trace(path, Load.parse(load).trace_options())
    return (trace.requests, trace.span_s), trace.warnings


def on_the_command_line(command, capsys, path, flags):
    words = {words[0].partition("=")[0]: words for words in map(shlex.split, flags)}
    command.main([str(path), "--json", *chain(*words.values())], standalone_mode=False)
    facts = json.loads(capsys.readouterr().out)
    return (facts["requests"], facts["span_s"]), facts["warnings"]


def follow(path, pasted, other_way=None):
    """Each way through the advice: its reading or None, its warnings, and the refusals met."""
    assert len(pasted) < 6, f"the advice goes round in circles: {pasted}"
    flags, lines = [flag for flag, _ in pasted], [line for _, line in pasted]
    try:
        reading = in_a_scenario(path, lines)
    except SettingError as error:
        assert "\n" not in str(error)
        if other_way:
            with pytest.raises(SettingError) as same:
                other_way(path, flags)
            assert str(same.value) == str(error)
        choices = ADVICE.findall(str(error))
        assert len(choices) == str(error).count(" use --")
        assert not set(choices) & set(pasted)
        ends = [end for choice in choices for end in follow(path, [*pasted, choice], other_way)] or [
            (None, [], [])
        ]
        return [(figures, warnings, [error, *met]) for figures, warnings, met in ends]
    assert not other_way or other_way(path, flags) == reading
    return [(*reading, [])]


def start(case):
    options = case[2] if len(case) > 2 else {}
    return [(f"--{key.replace('_', '-')} '{value}'", f"{key} = '{value}'") for key, value in options.items()]


@pytest.mark.parametrize("name", CASES)
def test_the_first_advice_gives_the_right_reading_as_flags_and_as_keys(write, command, capsys, name):
    case = CASES[name]
    ends = follow(write(case[0]), start(case), lambda *asked: on_the_command_line(command, capsys, *asked))
    figures, warnings, met = ends[0]
    assert met
    assert (figures, warnings) == (case[1], [])


# The file cannot contradict these: the user has said which series is meant, or what only they know.
ONLY_THE_USER_KNOWS = re.compile(
    "alone, use|have no times|no unit|dates or numbers|or thousands|the date is all"
)


@pytest.mark.parametrize("name", SERIES)
def test_no_advice_misreads_a_series_in_silence(write, name):
    content, right, *_ = case = SERIES[name]
    for figures, warnings, met in follow(write(content), start(case)):
        if figures not in (right, None) and not warnings:
            assert any(ONLY_THE_USER_KNOWS.search(str(error)) for error in met), (figures, met)
            assert figures[0] != N


def test_the_cases_meet_every_refusal_that_gives_advice(write, monkeypatch):
    made, construct = set(), traces.advice.NeedsOption.__init__

    def noting_the_place(self, *arguments, **keys):
        caller = traceback.extract_stack(limit=2)[0]
        made.add((Path(caller.filename).name, caller.lineno))
        construct(self, *arguments, **keys)

    monkeypatch.setattr(traces.advice.NeedsOption, "__init__", noting_the_place)
    for case in CASES.values():
        follow(write(case[0]), start(case))
    written = {
        (path.name, node.lineno)
        for package in (traces, aimd_lab.traces)
        for path in Path(package.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "NeedsOption"
    }
    assert made == written


def test_a_column_s_name_in_the_environment_keeps_its_spaces(write):
    path = write(table("time,page views,other", ISO, COUNTS, FAILED))
    result = CliRunner().invoke(app, [str(path), "--json"], env={"AIMD_COUNT_COLUMN": "page views"})
    assert json.loads(result.output)["requests"] == sum(COUNTS)
