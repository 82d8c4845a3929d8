"""`aimd trace`: how a trace file is read, and fetching one from Prometheus."""

import atexit
import gc
import json
import math
import shutil
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aimd_lab.cli import trace_flags
from aimd_lab.cli.json_output import give_result, wants_json, with_json
from aimd_lab.cli.options import flag
from aimd_shared.errors import SettingError, shown

if TYPE_CHECKING:
    from aimd_shared.scenario.workload import TraceOptions
    from aimd_shared.workload.traces import Trace

app = typer.Typer()
_FETCHING = ("prometheus", "query", "last", "out", "step", "end", "prometheus_token", "header")
_PERCENTILES = {"p50": 50, "p90": 90, "p95": 95, "p99": 99, "max": 100}
_KINDS = {"count": "counts", "rate": "rates", "total": "running totals"}


@app.command()
@with_json(variable="AIMD_JSON")
def trace(
    context: typer.Context,
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="A table, log, metric export or load-test result, maybe packed."),
    ] = None,
    time_column: trace_flags.TimeColumn = None,
    count_column: trace_flags.CountColumn = None,
    count_kind: trace_flags.CountKind = None,
    interval: trace_flags.Interval = None,
    time_unit: trace_flags.TimeUnit = None,
    time_format: trace_flags.TimeFormat = None,
    date_order: trace_flags.DateOrder = None,
    time_is: trace_flags.TimeIs = None,
    duration_column: trace_flags.DurationColumn = None,
    duration_unit: trace_flags.DurationUnit = None,
    decimal: trace_flags.Decimal = None,
    encoding: trace_flags.Encoding = None,
    sheet: trace_flags.Sheet = None,
    prometheus: Annotated[
        str | None, flag("--prometheus", "Fetch the trace from the Prometheus at this URL.")
    ] = None,
    query: Annotated[
        str | None, flag("--query", "PromQL, such as sum(rate(http_requests_total[1m])).")
    ] = None,
    last: Annotated[str, flag("--last", "How much to fetch, such as 90m, 6h or 7d.")] = "1h",
    out: Annotated[Path | None, flag("--out", "The CSV file to write what is fetched to.")] = None,
    step: Annotated[str, flag("--step", "The time between the points fetched.")] = "15s",
    end: Annotated[
        str | None,
        flag("--end", "When --last ends: an ISO time (UTC by default) or epoch seconds. Default: now."),
    ] = None,
    prometheus_token: Annotated[
        str | None, flag("--prometheus-token", "A bearer token for Prometheus.")
    ] = None,
    header: Annotated[
        list[str] | None,
        flag("--header", "An HTTP header for Prometheus, such as Mimir's 'X-Scope-OrgID: shop'. Repeatable."),
    ] = None,
) -> None:
    """Show the traffic in a log or an export, or fetch it from Prometheus.

    A scenario's [load] table takes the same options for reading, spelt with underscores.
    """
    # Garbage collection, while Arrow loads and at exit, would add a quarter to a large table's time.
    gc.disable()
    context.call_on_close(gc.enable)
    atexit.register(gc.freeze)

    from aimd_lab.traces import read_trace
    from aimd_shared.scenario.workload import TraceOptions

    options, warnings = trace_flags.options_from(context), []
    if file is None:
        if not (prometheus and query and out):
            raise typer.BadParameter("give a FILE, or --prometheus URL with --query and --out")
        warnings = _fetch(
            prometheus,
            query,
            last,
            step,
            end,
            out,
            options,
            prometheus_token,
            trace_flags.repeated(context, "header"),
        )
        file, options = str(out), TraceOptions()
    elif extra := [name for name in _FETCHING if trace_flags.source_of(context, name) == "COMMANDLINE"]:
        raise typer.BadParameter(f"--{extra[0].replace('_', '-')} is for fetching a trace, and takes no FILE")
    found = read_trace(file, options)
    warnings += found.warnings
    if wants_json():
        give_result(_facts(found, warnings))
        return
    typer.echo(_describe(found, warnings))
    if out and not context.params["file"]:
        path = json.dumps(file, ensure_ascii=False)
        typer.echo(f'\nWrote {out}. A scenario plays it with:\n\n[load]\nkind = "trace"\npath = {path}')


def _fetch(
    url: str,
    query: str,
    last: str,
    step: str,
    end: str | None,
    out: Path,
    options: "TraceOptions",
    token: str | None,
    headers: list[str],
) -> list[str]:
    from aimd_lab.runs.files import claim_file, replacing
    from aimd_shared.workload.traces.prometheus import RangeQuery, fetch_trace

    for name in options.model_dump().keys() - {"count_kind"}:
        raise SettingError(f"--{name.replace('_', '-')} is for reading a file, not for --prometheus")
    step_s = round(_seconds("--step", step), 3)
    # End on a whole step, so that two fetches agree where they overlap.
    end_s = _moment(end) if end else time.time() // step_s * step_s
    range_query = RangeQuery(query, end_s, _seconds("--last", last), step_s)
    claim_file(out, "trace")
    with replacing(out, "trace") as file:
        return fetch_trace(url, range_query, file, options.count_kind, token, headers)


def _seconds(name: str, text: str) -> float:
    from aimd_shared.workload.traces.rows import MAX_SPAN_S
    from aimd_shared.workload.traces.series.kinds import seconds_in

    seconds = seconds_in(text.strip()) or seconds_in(f"{text.strip()}s")
    if not seconds or not 0.001 <= seconds <= MAX_SPAN_S:
        raise SettingError(
            f"{name} takes a time from 1ms to 10y, such as 30s, 6h or 1d12h, got {shown(text)}"
        )
    return seconds


def _moment(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        try:
            moment = datetime.fromisoformat(text)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            seconds = math.nan
    if not 4e8 < seconds < 1e10:
        raise SettingError(
            f"--end takes a time such as 2025-03-04T18:00Z, or epoch seconds, got {shown(text)}"
        )
    return round(seconds, 3)


def _facts(found: "Trace", warnings: list[str]) -> dict[str, Any]:
    names = ("requests", "span_s", "mean_rate", "peak_rate", "longest_gap_s", "layout", "columns")
    names_of_reading = ("time_column", "time_style", "count_column", "count_kind", "notes")
    return {name: getattr(found, name) for name in (*names, *names_of_reading)} | {
        "warnings": warnings,
        "interval_s": found.interval_s or None,
        "start": found.start and found.start.isoformat(),
        "resolution_s": found.resolution_s or None,
        "durations_s": _duration_facts(found),
        "failed": round(sum(found.failed)) if found.failed else None,
    }


def _duration_facts(found: "Trace") -> dict[str, float] | None:
    if not found.durations_s:
        return None
    known = list(filterfalse(math.isnan, found.durations_s))
    percentiles = zip(_PERCENTILES, found.duration_percentiles_s(*_PERCENTILES.values()), strict=True)
    return {"count": len(known), "mean": math.fsum(known) / len(known), **dict(percentiles)}


def _request_lines(found: "Trace") -> Iterator[tuple[str, str]]:
    if facts := _duration_facts(found):
        yield "durations", ", ".join(f"{name} {_short_time(facts[name])}" for name in _PERCENTILES)
        unknown = found.requests - facts["count"]
        yield (
            "",
            f"from {found.duration_source}"
            + (f"; unknown for {unknown:,} of the requests" if unknown else ""),
        )
    if found.failed:
        yield "failed", f"{sum(found.failed):,.0f} ({sum(found.failed) / found.requests:.1%})"


def _short_time(seconds: float) -> str:
    if seconds >= 1000:
        return f"{seconds:,.0f} s"
    return f"{seconds:.4g} s" if seconds >= 1 else f"{seconds * 1000:.4g} ms"


def _describe(found: "Trace", warnings: list[str]) -> str:
    from aimd_lab.cli.rate_chart import BLOCKS, PLAIN, draw_rate

    kinds = " and ".join(_KINDS[kind] for kind in (found.count_kind or "count").split(" and "))
    counted = f"{kinds} in column {shown(found.count_column)}, each over {found.interval_s:g} s"
    times = f"column {found.time_column!r}, as " if found.time_column != "none" else "none: "
    lines = [
        ("requests", f"{found.requests:,}"),
        ("span", f"{round(found.span_s, 3):,.12g} s"),
        *([("start", f"{found.start:%Y-%m-%d %H:%M:%S %Z}".strip())] if found.start else []),
        ("mean rate", f"{found.mean_rate:,.6g} /s" if found.mean_rate else "none: all come at one moment"),
        ("peak rate", f"{found.peak_rate:,.6g} /s, in the busiest {found.interval_s or 1:g} s"),
        ("longest gap", f"{round(found.longest_gap_s, 3):,.12g} s"),
        *_request_lines(found),
        ("layout", found.layout),
        ("times", times + found.time_style),
        ("rows", counted if found.count_column else "one per request"),
        *(("note", note) for note in found.notes),
        *(("warning", warning) for warning in warnings),
    ]
    text = "\n".join(f"{name:<12} {value}" for name, value in lines)
    if not found.span_s:
        return text
    marks = BLOCKS if "utf" in (sys.stdout.encoding or "").lower() else PLAIN
    return f"{text}\n\n{draw_rate(found, min(shutil.get_terminal_size().columns, 120), marks)}"
