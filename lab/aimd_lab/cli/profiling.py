"""`aimd profile`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aimd_lab.cli import trace_flags
from aimd_lab.cli.json_output import give_result, with_json
from aimd_lab.cli.options import flag
from aimd_shared.errors import SettingError, require_between

if TYPE_CHECKING:
    from aimd_lab.profiling.cpu import CpuMeter
    from aimd_lab.profiling.observations import Known

app = typer.Typer()
_FOR_A_URL = ("duration", "max_rate", "method", "header", "body", "pid", "container", "seed")


# These flags read no variable: AIMD_MAX_RATE is a worker's, and AIMD_HEADER may hold another server's secret.
@app.command()
@with_json()
def profile(
    context: typer.Context,
    source: Annotated[
        str, typer.Argument(metavar="URL_OR_LOG", help="One replica's address, or a log of its requests.")
    ],
    out: Annotated[
        Path | None, flag("--out", "The scenario to write. Default: in a new folder under runs/.")
    ] = None,
    duration: Annotated[float, typer.Option(help="Seconds for the whole measurement.")] = 120,
    max_rate: Annotated[
        float | None,
        typer.Option(help="The most requests a second. Needed for another machine; 2,000 on this one."),
    ] = None,
    method: Annotated[
        str | None, typer.Option("--method", "-X", help="Default: GET, or POST with a body.")
    ] = None,
    header: Annotated[
        list[str] | None, typer.Option("--header", "-H", help="'Name: value'. Repeat it.")
    ] = None,
    body: Annotated[str | None, typer.Option("--body", "--data", "-d", help="Text, or @FILE.")] = None,
    pid: Annotated[int | None, typer.Option(help="Measure the CPU of this process and its children.")] = None,
    container: Annotated[
        str | None, typer.Option(help="Measure the CPU of this Docker container, and read its limit.")
    ] = None,
    cpu: Annotated[
        float | None, typer.Option(help="The CPU seconds of one request, if you know them.")
    ] = None,
    cores: Annotated[
        float | None, typer.Option(help="The replica's cores or CPU limit, if you know it.")
    ] = None,
    slots: Annotated[
        int | None, typer.Option(help="How many requests it serves at once, if you know.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the arrival times.")] = 1,
    time_column: trace_flags.TimeColumn = None,
    time_is: trace_flags.TimeIs = None,
    time_unit: trace_flags.TimeUnit = None,
    time_format: trace_flags.TimeFormat = None,
    date_order: trace_flags.DateOrder = None,
    count_column: trace_flags.CountColumn = None,
    duration_column: trace_flags.DurationColumn = None,
    duration_unit: trace_flags.DurationUnit = None,
    decimal: trace_flags.Decimal = None,
    encoding: trace_flags.Encoding = None,
    sheet: trace_flags.Sheet = None,
) -> None:
    """Measure one replica of your service, and write a scenario for it.

    Given a URL, it raises the load until the service saturates or fails, so do not aim it at one in use.
    Given a log with each request's start and duration, it sends nothing.
    """
    from aimd_lab.profiling.checking import make_profile
    from aimd_lab.profiling.logs import observe_log
    from aimd_lab.profiling.measuring import measure_service
    from aimd_lab.profiling.target import make_target
    from aimd_lab.report.profile import KIND, claim_profile_files, print_step, publish_profile
    from aimd_lab.report.publish import prepare_folder
    from aimd_lab.runs.files import OutputFiles
    from aimd_lab.traces import read_trace

    if sum(value is not None for value in (pid, container, cpu)) > 1:
        raise typer.BadParameter("give only one of --pid, --container and --cpu")
    known = _known(slots, cores, cpu)
    out = out or prepare_folder(None, KIND, OutputFiles(KIND, [])) / "service.toml"
    if _is_url(source):
        _refuse_flags(context, trace_flags.names_in(context), "reading a log, not for a URL")
        require_between("--duration", duration, 2, 3600)
        target = make_target(source, method, header or (), body, max_rate)
        inputs = [body[1:]] if body and body.startswith("@") else []
        files = claim_profile_files(out, measured=True, inputs=inputs)
        meter = _meter(pid, container)
        typer.echo(f"Profiling {target.name} for {duration:g} s, at up to {target.max_rate:,g} a second.")
        seen, known = measure_service(
            target,
            duration,
            seed,
            known,
            meter,
            lambda result, elapsed: print_step(result, elapsed, duration),
        )
    else:
        _refuse_flags(context, _FOR_A_URL, "a URL, not for a log")
        files = claim_profile_files(out, measured=False, inputs=[source])
        seen = observe_log(source, read_trace(source, trace_flags.options_from(context)))
    give_result(publish_profile(make_profile(seen, known), files))


def _is_url(source: str) -> bool:
    if re.fullmatch(r"[\w.-]+:\d+(/.*)?", source) and not Path(source).exists():
        raise SettingError(f"there is no file {source}; for a service, write http://{source}")
    return "://" in source


def _known(slots: int | None, cores: float | None, cpu: float | None) -> "Known":
    from aimd_lab.profiling.observations import Known
    from aimd_shared.scenario.service import MAX_SLOTS, MAX_TIME_S

    for name, value, low, high in (
        ("--slots", slots, 1, MAX_SLOTS),
        ("--cores", cores, 0.001, 1000),
        ("--cpu", cpu, 0, MAX_TIME_S),
    ):
        if value is not None:
            require_between(name, value, low, high)
    return Known(slots, cores, cpu)


def _meter(pid: int | None, container: str | None) -> "CpuMeter | None":
    from aimd_lab.profiling.cpu import ContainerMeter, ProcessMeter

    if pid is not None:
        return ProcessMeter(pid)
    return None if container is None else ContainerMeter(container)


def _refuse_flags(context: typer.Context, names: tuple[str, ...], purpose: str) -> None:
    for name in names:
        if trace_flags.source_of(context, name) == "COMMANDLINE":
            raise typer.BadParameter(f"--{name.replace('_', '-')} is for {purpose}")
