"""Logs with a line per request: web servers', load balancers' and Gatling's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from aimd_shared.workload.traces.sheet import Rows, Sheet, Skip
from aimd_shared.workload.traces.source import Source

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z| ?[+-]\d\d:?\d\d)?"
_BRACKETED = re.compile(rf"(?:^| )\[(\d\d?/\w{{3}}/\d{{4}}[: ][^\]]{{8,24}}|{_ISO})\] ")
_BEFORE_REQUEST = re.compile(rf'(?:^| )({_ISO}) (?=[^"]{{0,500}}"(?:[A-Z]{{3,7}}|- -) )')
_RESPONSE = re.compile(r'" (\d{3}) (\d+|-)(?: |$)')
_CREATED = re.compile(rf'" (?:-?\d+|-) ({_ISO})(?: "|$)')
"""An Application Load Balancer's line starts with the response's time, and has the request's further on."""
_NGINX_TOOK = re.compile(r'(?:\b(?:rt|request_time)="?|" \d+ (?=[\d.]+ \[))(\d+\.\d+)')
"""Under its name, or where ingress-nginx has it."""
_UNQUOTED_REQUEST = re.compile(r"\b(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) +\"?(?:/|https?:)")
_SURE = re.compile(r'\] "[A-Z]{3,7} \S+ HTTP/[\d.]+" \d{3} ')
_GATLING_RECORD = re.compile(r"(?:^|\t)(?:RUN|USER|REQUEST|GROUP|ERROR|ASSERTION)\t")
_GATLING_REQUEST = re.compile(r"(?:^|\t)REQUEST\t.*?\t(\d{13})(?:\t\d{13})*\t(\d{13})\t(?:OK|KO)")


def _stamp(line: str) -> re.Match[str] | None:
    return _BRACKETED.search(line) or _BEFORE_REQUEST.search(line)


def is_access_log(head: Sequence[str]) -> bool:
    return sum(bool(_stamp(line)) for line in head) >= len(head) / 2


def count_requests(lines: Sequence[str]) -> int:
    """Counts the lines that are certainly requests in the common log format."""
    return sum(bool(_SURE.search(line)) for line in lines)


def read_access_log(source: Source) -> Sheet:
    def rows(skip: Skip) -> Rows:
        for number, line in source.filled_lines():
            # A server's own messages have a time too, but quote no request.
            if not (stamp := _stamp(line)) or '"' not in line:
                skip(number, "not a request's line")
                continue
            created = stamp.re is _BEFORE_REQUEST and _CREATED.search(line, stamp.end())
            row = {"time": (created or stamp)[1]}
            if response := _RESPONSE.search(line, stamp.end()):
                row |= {"status": response[1], "bytes": response[2].replace("-", "0")}
            if response and (took := _NGINX_TOOK.search(line, response.end())):
                row["request_time"] = took[1]
            yield number, row

    sheet = Sheet("access log", rows, time_column="time")
    if "request_time" in sheet.columns:
        sheet.duration = ("request_time", "s")
    return sheet


def without_messages(sheet: Sheet, source: Source) -> Sheet:
    """Keeps only the lines that name a method and a path, in a program's log that has some."""

    def rows(skip: Skip) -> Rows:
        lines = source.filled_lines()
        for number, row in sheet.rows(skip):
            if _UNQUOTED_REQUEST.search(next(line for at, line in lines if at == number)):
                yield number, row
            else:
                skip(number, "not a request's line")

    has_requests = any(_UNQUOTED_REQUEST.search(line) for line in islice(source.lines(), 1000))
    return replace(sheet, rows=rows) if has_requests and "1" in sheet.columns else sheet


def is_gatling_log(head: Sequence[str]) -> bool:
    records = [line for line in head if _GATLING_RECORD.search(line)]
    return len(records) > len(head) / 2 and any(re.search(r"\t\d{13}\t", line) for line in records)


def read_gatling_log(source: Source) -> Sheet:
    def rows(skip: Skip) -> Rows:
        for number, line in source.filled_lines():
            if request := _GATLING_REQUEST.search(line):
                yield number, {"start": request[1], "elapsed": str(int(request[2]) - int(request[1]))}
            elif line.startswith("REQUEST"):
                skip(number, "cut short")

    return Sheet("Gatling log", rows, ["only REQUEST records count"], time_column="start", time_unit="ms")
