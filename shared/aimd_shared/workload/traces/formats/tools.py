"""Tables that are known by their columns: load testers' results, some exports, and our own requests.csv."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from aimd_shared.workload.traces.formats import jmeter
from aimd_shared.workload.traces.series_kind import COUNT, TOTAL
from aimd_shared.workload.traces.sheet import Row, Rows, Sheet, Skip

_STATISTICS = {"timestamp", "unit", "sum", "samplecount", "average", "minimum", "maximum"}
_VEGETA_COLUMNS = {"1": "timestamp", "2": "code", "3": "latency", "4": "bytes_out", "5": "bytes_in"}


def recognise_tool(sheet: Sheet) -> Sheet | None:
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

    def k6(layout: str, time: str, value: str, metric_of: Callable[[Row], str]) -> Sheet:
        # Each request has one point of each metric, stamped at its end. A filtered file may lack either.
        points = (name for name in map(metric_of, sheet.scan()) if name in ("http_reqs", "http_req_duration"))
        metric = "http_req_duration" if "http_req_duration" in islice(points, 1000) else "http_reqs"
        note = f"only {metric} points count; k6 stamps each when its request ends"
        requests = only(layout, time, lambda row: metric_of(row) == metric, note)
        duration = (named.get(value, value), "ms") if metric == "http_req_duration" else None
        return replace(requests, time_is="end", duration=duration)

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
        return k6("k6 CSV results", "timestamp", "metric_value", lambda row: cell(row, "metric_name"))
    if has("metric", "type", "data.time"):
        return k6(
            "k6 JSON results",
            "data.time",
            "data.value",
            lambda row: cell(row, "metric") if cell(row, "type") == "Point" else "",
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
        azure = sheet.with_requests(sheet.layout, named["end_timestamp"], "end", (named["duration"], "s"))
        return replace(azure, time_unit="s")
    if has("response-time", "status-code", "offset"):
        hey = sheet.with_requests("hey results", named["offset"], "start", (named["response-time"], "s"))
        return replace(hey, time_unit="s")
    if has("timestamp", "code", "latency", "bytes_in"):
        return sheet.with_requests("vegeta results", named["timestamp"], "start", (named["latency"], "ns"))
    if has(*map(str, range(1, 8))) and all(_is_vegeta_row(row) for row in sheet.sample):
        vegeta = Sheet("vegeta results", lambda skip: _name_vegeta_cells(sheet.rows(skip)))
        return vegeta.with_requests(vegeta.layout, "timestamp", "start", ("latency", "ns"))
    return None


def _is_vegeta_row(row: Row) -> bool:
    return bool(
        re.fullmatch(r"\d{19},\d{1,3},\d+,\d+,\d+", ",".join(row.get(n, "") for n in _VEGETA_COLUMNS))
    )


def _name_vegeta_cells(rows: Rows) -> Rows:
    for line, row in rows:
        yield line, {name: row.get(number, "") for number, name in _VEGETA_COLUMNS.items()}
