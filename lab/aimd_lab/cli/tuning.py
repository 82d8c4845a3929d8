"""`aimd tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aimd_lab.cli.answers import MISSED
from aimd_lab.cli.json_output import give_result, wants_json, with_json
from aimd_lab.cli.options import Jobs, Scheduler, flag, parse_numbers
from aimd_shared.errors import SettingError

if TYPE_CHECKING:
    from aimd_lab.report.many_runs.tuning import Tuned

app = typer.Typer()

_HOLD_OUT_HELP = (
    "The share of the traffic, at its end, that is kept from the search and only reported on. "
    "Default: 0.3 if it lasts a day or more, or else 0."
)
_OUT_HELP = (
    "The file to write: your manifest with the new settings if it ends in .yaml, .yml or .json, or else a "
    "scenario. Default: a scenario on standard output."
)


@app.command()
@with_json()
def tune(
    context: typer.Context,
    latency: Annotated[float, flag("--latency", "The target in seconds, from arrival to finish.")],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="With a [scaling] table, its autoscaler is tuned."),
    ] = None,
    rate: Annotated[float | None, flag("--rate", "λ, in requests a second.")] = None,
    workers: Annotated[int | None, flag("--workers", "How many workers, alike and with no max_rate.")] = None,
    capacities: Annotated[
        str | None,
        flag("--capacities", "Each worker's max_rate, such as 30,50,80; or one for all --workers."),
    ] = None,
    metric: Annotated[
        str,
        flag("--metric", "What must meet it: mean, p50, p95 or p99. For an autoscaler the default is p99."),
    ] = "mean",
    interval: Annotated[
        float | None, typer.Option(help="It must also be met in each interval of this many seconds.")
    ] = None,
    outside: Annotated[
        float | None, typer.Option(help="The share of those intervals that may miss it. Default: 0.")
    ] = None,
    hold_out: Annotated[float | None, typer.Option(help=_HOLD_OUT_HELP)] = None,
    arrivals: Annotated[str, flag("--arrivals", "constant or poisson.")] = "constant",
    beta: Annotated[float | None, flag("--beta", "Keep this β, and choose α only.")] = None,
    policy: Annotated[
        list[str] | None, typer.Option(help="Tune this autoscaler in place of the scenario's. Repeat it.")
    ] = None,
    vary: Annotated[
        list[str] | None, typer.Option(help="Tune only this option: NAME=LOW..HIGH or NAME=A,B,C. Repeat it.")
    ] = None,
    tries: Annotated[
        int | None, typer.Option(help="Settings to try for each autoscaler. Default: 24.")
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(help="Seeds on which it must meet the target. Default: 3, or 1 for a long run."),
    ] = None,
    out: Annotated[Path | None, flag("--out", _OUT_HELP)] = None,
    report: Annotated[
        Path | None,
        typer.Option(help="The folder for an autoscaler's report. Default: a new one under runs/."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find an autoscaler's cheapest settings for a latency target.

    With no autoscaler and no service, it chooses α and β instead.
    """
    from aimd_lab.api import tuning

    varied = [text.partition("=")[::2] for text in vary or ()]
    if not all(name and values for name, values in varied):
        raise SettingError("--vary must have the form NAME=LOW..HIGH or NAME=A,B,C")
    tuned = tuning.tune(
        file,
        latency=latency,
        metric=metric if _was_given(context, "metric") else None,
        policies=policy or (),
        vary=dict(varied),
        tries=tries,
        seeds=seeds,
        rate=rate,
        workers=workers,
        capacities=None if capacities is None else parse_numbers("--capacities", capacities),
        arrivals=arrivals if _was_given(context, "arrivals") else None,
        beta=beta,
        jobs=jobs,
        scheduler=scheduler,
        interval=interval,
        outside=outside,
        hold_out=hold_out,
        out=out,
        report=report or tuning.NewFolder(f"tune-{file.stem if file else ''}"),
    )
    if out or wants_json():
        _print_result(tuned, out)
    else:
        typer.echo(tuned.toml(), nl=False)
        if tuned.report:
            typer.echo(f"Report: {tuned.report}", err=True)
    give_result(tuned.as_json() | {"out": out})
    if not tuned.met:
        raise typer.Exit(MISSED)


def _print_result(tuned: "Tuned", out: Path | None) -> None:
    from aimd_lab.api.tuning import is_manifest
    from aimd_lab.report.document import print_opening, print_titled_table
    from aimd_lab.report.tables import print_line

    document = tuned.document
    print_opening(document.findings, document.targets, document.warnings)
    if tuned.saving:
        print()
        for table in document.summary:
            print_titled_table(table)
    for finding in document.findings[1:]:
        print_line(finding)
    if tuned.diff:
        print()
        for line in tuned.diff.replace("\ufeff", "").expandtabs(4).splitlines():
            print_line(line)
        print()
    if out:
        print_line(f"{'Manifest' if is_manifest(out) else 'Scenario'}: {out}")
    if tuned.report:
        print_line(f"Report: {tuned.report}")


def _was_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"
