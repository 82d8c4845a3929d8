"""`aimd trace`: how a trace file is read."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aimd_lab.cli.options import flag

if TYPE_CHECKING:
    from aimd_loadgen.traces import Trace

app = typer.Typer()


@app.command()
def trace(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A table, log or load-test result, maybe gzipped.")
    ],
    as_json: Annotated[bool, flag("--json", "Print one JSON object.")] = False,
    time_column: Annotated[
        str | None, flag("--time-column", "The times' column, or DATE+TIME for two.")
    ] = None,
    count_column: Annotated[
        str | None,
        flag("--count-column", "The column of counts per interval, or none for a row per request."),
    ] = None,
    time_unit: Annotated[
        str | None, flag("--time-unit", "Of numeric times: ns, us, ms, s, min, h or d.")
    ] = None,
    time_format: Annotated[str | None, flag("--time-format", "A strptime pattern for unusual dates.")] = None,
    date_order: Annotated[str | None, flag("--date-order", "How to read 01/02/2024: dmy or mdy.")] = None,
    decimal: Annotated[str | None, flag("--decimal", "The decimal mark: a point or a comma.")] = None,
    interval: Annotated[float | None, flag("--interval", "The seconds that each count covers.")] = None,
    encoding: Annotated[str | None, flag("--encoding", "The file's encoding, such as cp1252.")] = None,
) -> None:
    """Show how a trace is read: its requests, span, and mean and peak rate.

    A scenario's [load] table takes the same options, spelt with underscores.
    """
    from aimd_loadgen.traces import read_trace
    from aimd_shared.scenario.workload import TraceOptions

    options = TraceOptions.parse({name: context.params[name] for name in TraceOptions.model_fields})
    found = read_trace(file, options)
    typer.echo(json.dumps(_facts(found), indent=2) if as_json else _describe(found))


def _facts(found: "Trace") -> dict[str, Any]:
    names = ("requests", "span_s", "mean_rate", "peak_rate", "longest_gap_s", "layout", "columns")
    names_of_reading = ("time_column", "time_style", "count_column", "notes", "warnings")
    return {name: getattr(found, name) for name in (*names, *names_of_reading)} | {
        "interval_s": found.interval_s or None
    }


def _describe(found: "Trace") -> str:
    counted = f"counts in column {found.count_column!r}, each over {found.interval_s:g} s"
    lines = [
        ("requests", f"{found.requests:,}"),
        ("span", f"{round(found.span_s, 3):,.12g} s"),
        ("mean rate", f"{found.mean_rate:,.6g} /s" if found.mean_rate else "none: all come at one moment"),
        ("peak rate", f"{found.peak_rate:,.6g} /s, in the busiest {found.interval_s or 1:g} s"),
        ("longest gap", f"{round(found.longest_gap_s, 3):,.12g} s"),
        ("layout", found.layout),
        ("times", f"column {found.time_column!r}, as {found.time_style}"),
        ("rows", counted if found.count_column else "one per request"),
        *(("note", note) for note in found.notes),
        *(("warning", warning) for warning in found.warnings),
    ]
    return "\n".join(f"{name:<12} {value}" for name, value in lines)
