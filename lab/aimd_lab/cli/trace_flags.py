"""The flags that say how to read a trace. Each has the name of a field of `TraceOptions`."""

from typing import TYPE_CHECKING, Annotated

import typer

from aimd_lab.cli.options import flag

if TYPE_CHECKING:
    from aimd_shared.scenario.workload import TraceOptions

TimeColumn = Annotated[
    str | None, flag("--time-column", "The times' column, DATE+TIME for two, or none for counts alone.")
]
CountColumn = Annotated[
    list[str] | None,
    flag("--count-column", "A series' column. Several, or all, are added; none means a row per request."),
]
CountKind = Annotated[
    str | None, flag("--count-kind", "What a series holds: count, rate (per second) or total (running).")
]
Interval = Annotated[float | None, flag("--interval", "The seconds that each count covers.")]
TimeUnit = Annotated[str | None, flag("--time-unit", "Of numeric times: ns, us, ms, s, min, h or d.")]
TimeFormat = Annotated[str | None, flag("--time-format", "A strptime pattern for unusual dates.")]
DateOrder = Annotated[str | None, flag("--date-order", "How to read 01/02/2024: dmy or mdy.")]
TimeIs = Annotated[str | None, flag("--time-is", "Whether a time is its request's start or end.")]
DurationColumn = Annotated[
    str | None, flag("--duration-column", "How long each request took, or none. Implies --time-is end.")
]
DurationUnit = Annotated[str | None, flag("--duration-unit", "Of durations, like --time-unit.")]
Decimal = Annotated[str | None, flag("--decimal", "The decimal mark: a point or a comma.")]
Encoding = Annotated[str | None, flag("--encoding", "The file's encoding, such as cp1252.")]
Sheet = Annotated[str | None, flag("--sheet", "The sheet of a workbook.")]


def source_of(context: typer.Context, name: str) -> str:
    """Where a flag's value came from: COMMANDLINE, ENVIRONMENT or DEFAULT."""
    return getattr(context.get_parameter_source(name), "name", "")


def repeated(context: typer.Context, name: str) -> list[str]:
    """A repeatable flag's values. Its environment variable holds one value, which Typer splits at spaces."""
    texts = list(context.params[name] or ())
    return [" ".join(texts)] if texts and source_of(context, name) == "ENVIRONMENT" else texts


def names_in(context: typer.Context) -> tuple[str, ...]:
    """Those of these flags that the running command has."""
    from aimd_shared.scenario.workload import TraceOptions

    return tuple(name for name in TraceOptions.model_fields if name in context.params)


def options_from(context: typer.Context) -> "TraceOptions":
    from aimd_shared.scenario.workload import TraceOptions

    values = {name: context.params[name] for name in names_in(context)}
    values["count_column"] = repeated(context, "count_column") or None
    return TraceOptions.parse(values)
