"""A JSON document that holds a table."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import Any

from aimd_shared.errors import SettingError
from aimd_shared.workload.traces.advice import option
from aimd_shared.workload.traces.formats.monitoring import read_answers
from aimd_shared.workload.traces.formats.records import (
    FAULTS,
    HAS_TIME,
    MAX_DEPTH,
    decode,
    flatten,
    read_json_lines,
    without_comments,
)
from aimd_shared.workload.traces.sheet import Sheet, Skip
from aimd_shared.workload.traces.source import MAX_LINE_BYTES, Source
from aimd_shared.workload.traces.times.columns import is_stamp
from aimd_shared.workload.traces.times.dates import is_date


def read_json(source: Source) -> Sheet:
    lines = without_comments(source)
    first, second = next(lines)[1], next(lines, None)
    try:
        value = decode(first.removesuffix(","))
    except FAULTS:
        return _read_document(source)
    if second is None and (
        isinstance(value, list)
        or _table_in(value)
        or any(isinstance(v, dict | list) for v in _longest_list(value))
        or (len(_longest_list(value)) > 2 and not any(map(HAS_TIME.fullmatch, flatten(value))))
    ):
        return _read_document(source)
    if isinstance(value, dict) and read_answers([value]):
        return _read_document(source)
    return read_json_lines(source)


def json_documents(source: Source, skip: Skip) -> Iterator[tuple[int, Any]]:
    """Each JSON value in the file with its line's number, whether it has one on each line or not."""
    lines = without_comments(source)
    try:
        decode(next(lines)[1])
    except FAULTS:
        yield from enumerate(_whole_documents(source), 1)
        return
    for number, line in without_comments(source):
        try:
            yield number, decode(line)
        except FAULTS:
            skip(number, "not valid JSON")


def _whole_documents(source: Source) -> list[Any]:
    if source.size > MAX_LINE_BYTES:
        raise SettingError(f"one JSON document may be at most {MAX_LINE_BYTES // 2**20} MiB; use JSON Lines")
    text = "".join("\n" if line.lstrip().startswith(("#", "//")) else line for line in source.lines())
    decoder = json.JSONDecoder(parse_float=str, parse_int=str)
    values, position = [], len(text) - len(text.lstrip())
    try:
        # jq writes its records one after another, each over several lines.
        while position < len(text):
            value, position = decoder.raw_decode(text, position)
            values.append(value)
            while text[position : position + 1].isspace():
                position += 1
    except FAULTS as error:
        remark = f"; it is not in UTF-8, so give its {option('encoding')}" if "\ufffd" in text else ""
        raise SettingError(f"not valid JSON: {error}{remark}") from None
    return values


def _read_document(source: Source) -> Sheet:
    values = _whole_documents(source)
    if answers := read_answers(values if len(values) < 100 or read_answers(values[:1]) else []):
        return answers
    entries = values if len(values) > 1 else _table_in(values[0]) or _longest_list(values[0]) or values
    notes = ["entries of the list are numbered as lines"]
    return Sheet("JSON", lambda skip: enumerate(map(flatten, entries), 1), notes)


def _table_in(value: Any, depth: int = 0) -> list[dict[str, Any]]:
    """The rows of a table that is stored by column or by index, as pandas and InfluxDB write them."""
    if isinstance(value, list) and _are_columns(value):
        value = {str(number): column for number, column in enumerate(value, 1)}
    if not isinstance(value, dict) or not value or depth >= MAX_DEPTH:
        return []
    names, body = value.get("columns"), value.get("data", value.get("values"))
    if _is_column(names) and isinstance(body, list) and all(isinstance(row, list) for row in body):
        # InfluxDB's series have tags, and pandas keeps the index apart.
        index, tags = value.get("index"), value.get("tags")
        rows = [dict(zip(map(str, names or ()), row, strict=False)) for row in body]
        for row, label in zip(rows, index if isinstance(index, list) else (), strict=False):
            row["index"] = label
        return [row | tags for row in rows] if isinstance(tags, dict) else rows
    lists = {name: column for name, column in value.items() if _is_column(column)}
    longest = max(map(len, lists.values()), default=0)
    if longest > 1 and longest >= len(_longest_list(value)):
        columns = {name: column for name, column in lists.items() if len(column) == longest}
        if short := [name for name in lists if longest / 2 < len(lists[name]) < longest]:
            raise SettingError(
                f"the list {short[0]!r} has {len(lists[short[0]]):,} entries, and another {longest:,}"
            )
        if len(columns) > 1:
            return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if _is_indexed(value):
        return [{"time": time, "value": cell} for time, cell in value.items()]
    if all(isinstance(column, dict) and _is_indexed(column, numbered=True) for column in value.values()):
        keys = dict.fromkeys(key for column in value.values() for key in column)
        return [{"index": key} | {name: column.get(key) for name, column in value.items()} for key in keys]
    if _is_indexed(value, of_records=True):
        return [{"index": key} | row for key, row in value.items()]
    for inner in value.values():
        children = inner if isinstance(inner, list) else [inner]
        if children and _is_named_table(children[0], depth):
            rows = [row for child in children for row in _table_in(child, depth + 1)]
            if len(rows) >= len(_longest_list(value)):
                return rows
    return []


def _is_named_table(value: Any, depth: int) -> bool:
    """Whether `value` holds a table. A log's record may hold parallel lists too, but has its own time."""
    has_time = isinstance(value, dict) and any(
        HAS_TIME.fullmatch(k) and isinstance(v, str) for k, v in value.items()
    )
    return not has_time and bool(_table_in(value, depth + 1))


def _are_columns(lists: list[Any]) -> bool:
    """Whether this is a list of times followed by a list for each series, as chart libraries keep them."""
    if len(lists) < 2 or not all(map(_is_column, lists[:10])) or len(lists[0]) < 3:
        return False
    return all(is_stamp(str(cell)) for cell in lists[0][:10]) and not is_stamp(str(lists[1][0]))


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not any(isinstance(v, dict | list) for v in value[:10])


def _is_indexed(value: dict[str, Any], *, numbered: bool = False, of_records: bool = False) -> bool:
    """Whether the keys are times, or the numbers of rows."""
    shortest = 1 if numbered or of_records else 10
    return len(value) > 1 and all(
        (is_date(key) or (key.isdecimal() and len(key) >= shortest))
        and (isinstance(cell, dict) if of_records else not isinstance(cell, dict | list))
        for key, cell in islice(value.items(), 10)
    )


def _longest_list(value: Any, depth: int = 0) -> list[Any]:
    if isinstance(value, dict) and depth < MAX_DEPTH:
        return max((_longest_list(inner, depth + 1) for inner in value.values()), key=len, default=[])
    if not isinstance(value, list):
        return []
    # A query's answer wraps its one series in a list.
    is_wrapper = len(value) == 1 and depth < MAX_DEPTH
    inner = _longest_list(value[0], depth + 1) if is_wrapper else []
    return inner if inner and isinstance(inner[0], list) else value
