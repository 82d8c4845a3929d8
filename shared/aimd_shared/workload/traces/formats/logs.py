"""Text logs other than access logs: a program's own, and Gatling's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from aimd_shared.workload.traces.sheet import Rows, Sheet, Skip
from aimd_shared.workload.traces.source import Source

_UNQUOTED_REQUEST = re.compile(r"\b(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) +\"?(?:/|https?:)")
_GATLING_RECORD = re.compile(r"(?:^|\t)(?:RUN|USER|REQUEST|GROUP|ERROR|ASSERTION)\t")
_GATLING_REQUEST = re.compile(r"(?:^|\t)REQUEST\t.*?\t(\d{13})(?:\t\d{13})*\t(\d{13})\t(OK|KO)")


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
                elapsed_ms = int(request[2]) - int(request[1])
                yield number, {"start": request[1], "elapsed": str(elapsed_ms), "status": request[3]}
            elif line.startswith("REQUEST"):
                skip(number, "cut short")

    sheet = Sheet("Gatling log", rows, ["only REQUEST records count"], time_unit="ms")
    return sheet.with_requests(sheet.layout, "start", "start", ("elapsed", "ms"))
