"""Detects a file's format from its content, and picks its reader."""

import re
from dataclasses import replace

from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import option
from aimd_shared.workload.traces.formats import access_logs, jmeter, logs
from aimd_shared.workload.traces.formats.delimited import read_delimited
from aimd_shared.workload.traces.formats.records import count_records, has_prefix, read_json_lines
from aimd_shared.workload.traces.formats.servers import recognise_server
from aimd_shared.workload.traces.formats.structured import read_json
from aimd_shared.workload.traces.formats.tools import recognise_tool
from aimd_shared.workload.traces.libraries import TableLibraries
from aimd_shared.workload.traces.numbers import is_number
from aimd_shared.workload.traces.sheet import Sheet
from aimd_shared.workload.traces.source import Source

_HEAD_LINES = 1000
_NOT_DATA_FILES = {
    r"METRICDATARESULTS\t": "this is the AWS CLI's text output; run it again with `--output json`",
    r".* =>\n\S+ @\[": "this is promtool's text output; run it again with `-o json`",
}


def open_sheet(source: Source, options: TraceOptions, libraries: TableLibraries) -> Sheet:
    if source.format == "xlsx":
        sheet = _read_text(libraries.workbook_as_text(source, options.sheet), options.decimal)
        layout = re.sub("^(TSV|one column)", "xlsx", sheet.layout)
        return replace(
            sheet, layout=layout if "xlsx" in layout else f"{layout}, in xlsx", point_is_decimal=True
        )
    if options.sheet:
        raise SettingError(f"{option('sheet')} is for a workbook, and this is none")
    if source.format == "Parquet":
        return _recognise(libraries.read_parquet(source))
    return _read_text(source, options.decimal)


def _read_text(source: Source, decimal: str | None) -> Sheet:
    lines = source.head(_HEAD_LINES)
    if not (head := lines[:50]):
        raise SettingError("the file is empty")
    if head[0].startswith(("<?xml", "<testResults", "<!DOCTYPE", "<html")):
        if not any("<testResults" in line for line in head):
            raise SettingError("this is XML or HTML, but not JMeter's results")
        return jmeter.read_xml(source)
    for mark, problem in _NOT_DATA_FILES.items():
        if re.match(mark, "\n".join(head[:2])):
            raise SettingError(problem)
    if column := _line_as_column(source, lines, decimal):
        return replace(read_delimited(column, decimal), layout="one line of numbers, each numbered as a line")
    if next((line for line in head if not line.startswith(("#", "//"))), "").startswith("{"):
        return _recognise(read_json(source))
    if logs.is_gatling_log(head):
        return logs.read_gatling_log(source)
    if access_logs.is_access_log(head):
        return access_logs.read_access_log(source)
    if re.match(r'\[\s*($|[\[{"\]]|[-\d.]+\s*(,|\]$|$))', head[0]):
        return _recognise(read_json(source))
    records, requests = count_records(lines), access_logs.count_requests(lines)
    is_collected = sum(map(has_prefix, lines)) > len(lines) / 2
    if records > max(requests, 0 if is_collected else len(lines) / 2):
        return _recognise(read_json_lines(source))
    if requests > (0 if is_collected else len(lines) / 10):
        return access_logs.read_access_log(source)
    sheet = read_delimited(source, decimal)
    if sheet.layout == "columns between spaces":
        sheet = logs.without_messages(sheet, source)
    return _recognise(jmeter.with_default_names(sheet))


def _line_as_column(source: Source, lines: list[str], decimal: str | None) -> Source | None:
    """If the file is one line of many numbers, the same numbers with one on each line."""
    lines = [line for line in lines if not line.startswith("#")]
    if len(lines) != 1 or not re.fullmatch(r"(?i)\[?[\d\s,;|.e+\]nula/-]+", lines[0]):
        return None
    first = re.split(r"[\s,;|]+", lines[0].strip("[]"))
    if sum(map(is_number, first)) < 0.6 * len(first) or re.search(r"\d[-/]\d", lines[0]):
        return None
    is_small_list = lines[0][0] == "[" and source.size < 2**20
    # One long number among short ones is a table's single row, with its time.
    if len(first) < 3 or is_small_list or (len(first) < 20 and sum(len(cell) > 9 for cell in first) == 1):
        return None
    text = next(line for _, line in source.filled_lines() if not line.startswith("#")).strip("[]")
    has_decimal_commas = re.search(r"[;|\t]|\d \d", lines[0]) or decimal == ","
    gaps = " \t;|" if has_decimal_commas else " \t;|,"
    # A missing count keeps its place.
    text = re.sub(r"([;|]) *(?=\1)" if has_decimal_commas else r"(,) *(?=,)", r"\1nan", text)
    content = text.encode().translate(bytes.maketrans(gaps.encode(), b"\n" * len(gaps)))
    while b"\n\n" in content:
        content = content.replace(b"\n\n", b"\n")
    return source.with_text(content)


def _recognise(sheet: Sheet) -> Sheet:
    """A table with the columns of a known tool gets that tool's meaning."""
    if sheet.series:
        return sheet
    return recognise_tool(sheet) or recognise_server(sheet)
