"""Reads logs with a record on each line, as JSON or key=value pairs, with or without a collector's prefix."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from aimd_shared.errors import SettingError
from aimd_shared.workload.traces.sheet import Row, Rows, Sheet, Skip
from aimd_shared.workload.traces.source import Source

# Numbers stay text, because a float cannot hold an epoch time in nanoseconds.
decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
FAULTS = (ValueError, RecursionError)
MAX_DEPTH = 5
_PREFIX = re.compile(
    r"(?:[\w.@-]+ +\| |\[pod/[^\] ]+\] |\w{3} [ \d]\d \d\d:\d\d:\d\d \S+ [^\s:]+: )?"
    r"(?:(\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:\d\d)) (?:std(?:out|err) F )?)?"
)
"""What Compose, kubectl, journalctl and container runtimes put before a program's own line."""
_CONSOLE = re.compile(
    r"([\d/-]{10}[ T][\d:.+Z-]+|[\d.e+]{10,})\t([A-Za-z]{4,6})\t"
    r"(?:(\S+)\t)?([^\t]*)(?:\t\{(.+)\})?"
)
"""Caddy's console format: a time, a level, a logger, a message and the other fields."""
_PAIR = re.compile(r'([\w.@-]+)=(?:"((?:[^"\\]|\\.)*)"|([^\s"]*))(?: +|$)')
HAS_TIME = re.compile(r"(?i)(?:.*[._@])?(?:time|ts|timestamp|date|datetime|msec|startutc)(?:[._].*)?")


def count_records(lines: Sequence[str]) -> int:
    """How many of the lines are records, with or without a prefix."""
    return sum(_as_json(_split_prefix(line)[1]).startswith('{"') for line in lines)


def has_prefix(line: str) -> bool:
    return _split_prefix(line)[1] != line or line.endswith("|")


def _split_prefix(line: str) -> tuple[str | None, str]:
    match = None if line[0] == "{" else _PREFIX.match(line)
    return (match[1], line[match.end() :]) if match else (None, line)


def _as_json(text: str) -> str:
    if text.startswith(("{", "[")):
        return text
    if (parts := _CONSOLE.fullmatch(text)) and (parts[5] or "." in (parts[3] or "")):
        named = json.dumps(dict(zip(("ts", "level", "logger", "msg"), parts.groups(""), strict=False)))
        return f"{named[:-1]},{parts[5]}}}" if parts[5] else named
    pairs, position = {}, 0
    while pair := _PAIR.match(text, position):
        pairs[pair[1]], position = pair[2] or pair[3] or "", pair.end()
    return json.dumps(pairs) if len(pairs) > 1 and position == len(text) else text


def read_json_lines(source: Source) -> Sheet:
    def rows(skip: Skip) -> Rows:
        lines = without_comments(source)
        for number, line in lines:
            logged, text = _split_prefix(line)
            text = _as_json(text)
            try:
                row = _unwrapped(flatten(decode(text.removesuffix(",") if text[:1] in "{[" else line)))
            except FAULTS as error:
                # A collected log mixes several programs' lines, so one that is not JSON is no error.
                if line[0] not in "{[" or text != line or re.match(r"\[[A-Za-z]|\[\d+[-/:]", line):
                    skip(number, "not JSON")
                elif next(lines, None) is None:
                    skip(number, "not valid JSON, perhaps cut short")
                else:
                    raise SettingError(f"line {number:,} is not valid JSON: {error}") from None
                continue
            yield (
                number,
                {"time": logged, **row} if logged and not any(map(HAS_TIME.fullmatch, row)) else row,
            )

    is_json = any(_split_prefix(line)[1].startswith(("{", "[")) for line in source.head(1000))
    return Sheet("JSON Lines" if is_json else "log of named fields", rows)


def _unwrapped(row: Row) -> Row:
    """Docker's json-file log holds the program's line as a string. This parses that string."""
    if "stream" in row and row.get("log", "").startswith("{") and "time" in row:
        try:
            inner = flatten(decode(row["log"]))
        except FAULTS:
            return row
        return inner if any(map(HAS_TIME.fullmatch, inner)) else {"time": row["time"], **inner}
    return row


def without_comments(source: Source) -> Iterator[tuple[int, str]]:
    return (entry for entry in source.filled_lines() if not entry[1].startswith(("#", "//")))


def flatten(value: Any) -> Row:
    if not isinstance(value, dict):
        value = {str(n): cell for n, cell in enumerate(value if isinstance(value, list) else [value], 1)}
    return dict(_cells(value, "", 0))


def _cells(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, str):
            yield prefix + key.strip(), value.strip()
        elif isinstance(value, dict) and depth < MAX_DEPTH:
            yield from _cells(value, f"{prefix}{key}.", depth + 1)
