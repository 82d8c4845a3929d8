"""Logs of named fields: which records are requests, and whether their time is a request's end."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from aimd_shared.workload.traces.sheet import Row, Rows, Sheet, Skip

_LOOKED_AT = 20_000
"""How many records are searched for a request. A server may log many messages before its first."""
_MESSAGE = {"level", "msg", "message", "logger", "severity", "log.level", "levelname", "event"}
_REQUEST = re.compile(r"(?i)(?:.*[._])?(?:request_?|http_?)?(?:method|uri|url|path)|request|request_line")
_RESPONSE = re.compile(r"(?i)(?:.*[._])?(?:status|status_?code)")
_NGINX_TIMES = ("msec", "time_iso8601", "time_local")
_NGINX_VARIABLES = {"remote_addr", "body_bytes_sent", "upstream_response_time", "http_user_agent"}
_OWN_TIMES = {"@timestamp", "timestamp", "time", "ts"}
"""What people call the time in an nginx log format of their own."""


def recognise_server(sheet: Sheet) -> Sheet:
    if sheet.layout.startswith(("JSON", "log")) and _MESSAGE & set(sheet.columns):
        sheet = _without_messages(sheet)
    columns = set(sheet.columns)
    if "ts" in columns and all(map(_is_caddy_request, sheet.sample)):
        return sheet.with_requests("Caddy log", "ts", "end", ("duration", "s"))
    if {"StartUTC", "RequestMethod"} <= columns:
        return sheet.with_requests("Traefik log", "StartUTC", "start", ("Duration", "ns"))
    if {"time", "req.method", "res.statusCode", "responseTime"} <= columns:
        return sheet.with_requests("pino log", "time", "end", ("responseTime", "ms"))
    if {"start_time", "duration", "response_flags"} <= columns:
        return sheet.with_requests("Envoy log", "start_time", "start", ("duration", "ms"))
    if "request_time" in columns and (times := [name for name in _NGINX_TIMES if name in columns]):
        return replace(
            sheet.with_requests(sheet.layout, times[0], "end", ("request_time", "s")), time_unit="s"
        )
    if "request_time" in columns and columns & _NGINX_VARIABLES and (times := sorted(columns & _OWN_TIMES)):
        return sheet.with_requests(sheet.layout, times[0], "end", ("request_time", "s"))
    if {"date", "time", "time-taken"} <= columns and columns & {"x-edge-location", "s-ip", "s-sitename"}:
        # CloudFront counts seconds, and IIS milliseconds.
        unit = "s" if "x-edge-location" in columns else "ms"
        return sheet.with_requests(sheet.layout, "time", "end", ("time-taken", unit))
    if {"time", "request_creation_time"} <= columns:
        # An Application Load Balancer's log, as a table.
        return replace(sheet, end_column="time")
    if {"startedDateTime", "time"} <= columns:
        return sheet.with_requests("HTTP archive", "startedDateTime", "start", ("time", "ms"))
    if "event.duration" in columns:
        # The Elastic Common Schema.
        return replace(sheet, duration=("event.duration", "ns"))
    return sheet


def _is_caddy_request(row: Row) -> bool:
    return row.get("logger", "").startswith("http.log.access")


def _marks_of_ends(rows: list[Row]) -> set[str]:
    """If each request is logged at its start and again at its end, the fields that only the end has."""
    statuses = set(filter(_RESPONSE.fullmatch, {name for row in rows for name in row}))
    ended = sum(not statuses.isdisjoint(row) for row in rows)
    return statuses if 0.4 * len(rows) <= ended <= 0.55 * len(rows) else set()


def _without_messages(sheet: Sheet) -> Sheet:
    first = list(islice(sheet.scan(), _LOOKED_AT))
    names = {name for row in first for name in row}
    is_request: Callable[[Row], bool]
    if any(map(_is_caddy_request, first)):
        # Caddy's messages about a request that failed name that request too.
        is_request = _is_caddy_request
    elif marks := set(filter(_REQUEST.fullmatch, names)) or set(filter(_RESPONSE.fullmatch, names)):
        # A message may have a path too, such as a file's, but only a request has a method.
        marks = {name for name in marks if name.lower().endswith("method")} or marks

        ends = _marks_of_ends([row for row in first if not marks.isdisjoint(row)])

        def is_request(row: Row) -> bool:
            return (not marks.isdisjoint(row) and ends.isdisjoint(row)) or _MESSAGE.isdisjoint(row)
    else:
        return sheet

    def rows(skip: Skip) -> Rows:
        for line, row in sheet.rows(skip):
            if is_request(row):
                yield line, row
            else:
                skip(line, "a server's message, not a request")

    return replace(sheet, rows=rows)
