"""Detects a file's format from its content, and recognises the result files of common load testers."""

import re
from collections.abc import Callable
from dataclasses import replace

from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import option
from aimd_shared.workload.traces.formats import jmeter, logs
from aimd_shared.workload.traces.formats.delimited import read_delimited
from aimd_shared.workload.traces.formats.records import count_records, has_prefix, read_json_lines
from aimd_shared.workload.traces.formats.servers import recognise_server
from aimd_shared.workload.traces.formats.structured import read_json
from aimd_shared.workload.traces.libraries import TableLibraries
from aimd_shared.workload.traces.numbers import is_number
from aimd_shared.workload.traces.series_kind import COUNT, TOTAL
from aimd_shared.workload.traces.sheet import Row, Rows, Sheet, Skip
from aimd_shared.workload.traces.source import Source

_K6_NOTE = "only http_reqs points count; k6 stamps each when its request ends"
_HEAD_LINES = 1000
_NOT_DATA_FILES = {
    r"METRICDATARESULTS\t": "this is the AWS CLI's text output; run it again with `--output json`",
    r".* =>\n\S+ @\[": "this is promtool's text output; run it again with `-o json`",
}
_STATISTICS = {"timestamp", "unit", "sum", "samplecount", "average", "minimum", "maximum"}
_VEGETA_COLUMNS = {"1": "timestamp", "2": "code", "3": "latency", "4": "bytes_out", "5": "bytes_in"}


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
    if logs.is_access_log(head):
        return logs.read_access_log(source)
    if re.match(r'\[\s*($|[\[{"\]]|[-\d.]+\s*(,|\]$|$))', head[0]):
        return _recognise(read_json(source))
    records, requests = count_records(lines), logs.count_requests(lines)
    is_collected = sum(map(has_prefix, lines)) > len(lines) / 2
    if records > max(requests, 0 if is_collected else len(lines) / 2):
        return _recognise(read_json_lines(source))
    if requests > (0 if is_collected else len(lines) / 10):
        return logs.read_access_log(source)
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
    if sheet.series:
        return sheet
    # A spreadsheet's user may have retyped timeStamp as Time Stamp.
    named = {c.casefold().replace(" ", gap): c for gap in ("", "_", " ") for c in sheet.columns}

    def has(*names: str) -> bool:
        return all(name in named for name in names)

    def cell(row: Row, name: str) -> str:
        return row.get(named.get(name, name), "")

    def only(layout: str, time: str, keep: Callable[[Row], bool], note: str) -> Sheet:
        def rows(skip: Skip) -> Rows:
            return ((line, row) for line, row in sheet.rows(skip) if keep(row))

        return replace(
            sheet,
            layout=layout,
            rows=rows,
            time_column=named[time],
            notes=[*sheet.notes, note],
            as_table=None,
        )

    if has("id", "scheduled", "arrived", "admitted"):
        # Jobs that no load generator sent have no schedule.
        real = [row for row in sheet.sample if not cell(row, "id").startswith("w0-")]
        time = "scheduled" if real and all(cell(row, "scheduled") for row in real) else "arrived"
        ours = only(
            "aimd requests.csv",
            time,
            lambda row: not cell(row, "id").startswith("w0-"),
            "w0 rows do not count",
        )
        return replace(ours, time_unit="s", point_may_group=False)
    if has("timestamp", "elapsed", "label"):
        return jmeter.recognise_table(sheet, named)
    if has("metric_name", "timestamp", "metric_value"):
        return only(
            "k6 CSV results", "timestamp", lambda row: cell(row, "metric_name") == "http_reqs", _K6_NOTE
        )
    if has("metric", "type", "data.time"):
        return only(
            "k6 JSON results",
            "data.time",
            lambda row: (cell(row, "metric"), cell(row, "type")) == ("http_reqs", "Point"),
            _K6_NOTE,
        )
    if has("timestamp", "name", "total request count"):
        history = only(
            "Locust history",
            "timestamp",
            lambda row: cell(row, "name") == "Aggregated",
            "only Aggregated rows count; Locust counts a request when it ends",
        )
        total = named["total request count"]
        return replace(
            history, time_unit="s", series=[total], kinds={total: TOTAL}, totals_start_at_zero=True
        )
    if has("timestamp", "unit") and named.keys() <= _STATISTICS and len(named) > 2:
        if has("samplecount") and cell(sheet.sample[0], "unit") not in ("Count", "None"):
            # Of a latency or a size, CloudWatch has a sample for each request.
            samples = named["samplecount"]
            return replace(sheet, time_column=named["timestamp"], series=[samples], kinds={samples: COUNT})
        if not has("sum"):
            sheet.warnings.append("only the Sum of a CloudWatch count is its requests, and the file has none")
    if has("key", "key_as_string", "doc_count"):
        return replace(sheet, layout="Elasticsearch histogram", time_column="key", series=["doc_count"])
    if has("app", "func", "end_timestamp", "duration"):
        # The Azure Functions trace of 2021.
        return replace(
            sheet, time_column=named["end_timestamp"], time_unit="s", duration=(named["duration"], "s")
        )
    if has("response-time", "status-code", "offset"):
        return replace(sheet, layout="hey results", time_column=named["offset"], time_unit="s")
    if has("timestamp", "code", "latency", "bytes_in"):
        return replace(sheet, layout="vegeta results", time_column=named["timestamp"])
    if has(*map(str, range(1, 8))) and all(_is_vegeta_row(row) for row in sheet.sample):
        return Sheet(
            "vegeta results", lambda skip: _name_vegeta_cells(sheet.rows(skip)), time_column="timestamp"
        )
    return recognise_server(sheet)


def _is_vegeta_row(row: Row) -> bool:
    return bool(
        re.fullmatch(r"\d{19},\d{1,3},\d+,\d+,\d+", ",".join(row.get(n, "") for n in _VEGETA_COLUMNS))
    )


def _name_vegeta_cells(rows: Rows) -> Rows:
    for line, row in rows:
        yield line, {name: row.get(number, "") for number, name in _VEGETA_COLUMNS.items()}
