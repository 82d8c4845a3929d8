"""Detects a file's format from its content, and picks its reader."""

import re
from dataclasses import replace

from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import option
from aimd_shared.workload.traces.formats import access_logs, jmeter, logs
from aimd_shared.workload.traces.formats.bare_counts import one_line_as_column, wrapped_as_column
from aimd_shared.workload.traces.formats.delimited import read_delimited
from aimd_shared.workload.traces.formats.records import count_records, has_prefix, read_json_lines
from aimd_shared.workload.traces.formats.servers import recognise_server
from aimd_shared.workload.traces.formats.spans import read_span_documents, recognise_span_table
from aimd_shared.workload.traces.formats.structured import read_json
from aimd_shared.workload.traces.formats.tools import recognise_tool
from aimd_shared.workload.traces.libraries import TableLibraries
from aimd_shared.workload.traces.sheet import Sheet
from aimd_shared.workload.traces.source import Source

_HEAD_LINES = 1000
_NOT_DATA_FILES = {
    r"METRICDATARESULTS\t": "this is the AWS CLI's text output; run it again with `--output json`",
    r".* =>\n\S+ @\[": "this is promtool's text output; run it again with `-o json`",
}


def open_sheet(source: Source, options: TraceOptions, libraries: TableLibraries) -> Sheet:
    if source.format == "xlsx":
        sheet = _read_text(libraries.workbook_as_text(source, options.sheet), options)
        layout = re.sub("^(TSV|one column)", "xlsx", sheet.layout)
        return replace(
            sheet, layout=layout if "xlsx" in layout else f"{layout}, in xlsx", point_is_decimal=True
        )
    if options.sheet:
        raise SettingError(f"{option('sheet')} is for a workbook, and this is none")
    if source.format == "Parquet":
        return _recognise(libraries.read_parquet(source))
    return _read_text(source, options)


def _read_text(source: Source, options: TraceOptions) -> Sheet:
    decimal = options.decimal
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
    if column := one_line_as_column(source, lines, decimal):
        return replace(read_delimited(column, decimal), layout="one line of numbers, each numbered as a line")
    if column := wrapped_as_column(source, lines, options):
        return replace(read_delimited(column, decimal), layout="lines of numbers, each numbered as a line")
    if spans := read_span_documents(source, lines):
        return spans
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


def _recognise(sheet: Sheet) -> Sheet:
    """A table with the columns of a known tool gets that tool's meaning."""
    if sheet.series:
        return sheet
    return recognise_tool(sheet) or recognise_span_table(sheet) or recognise_server(sheet)
