"""`aimd tune`."""

from pathlib import Path
from typing import Annotated

import typer

from aimd_lab.cli.options import Jobs, Scheduler, flag, parse_numbers
from aimd_shared.errors import SettingError

app = typer.Typer()


@app.command()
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
        int | None, typer.Option(help="Seeds on which it must meet the target. Default: 3.")
    ] = None,
    out: Annotated[
        Path | None, flag("--out", "The scenario file to write. Default: standard output.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Write a scenario that meets a latency target, by its α and β or its autoscaler's cheapest settings."""
    from aimd_lab.api import tuning
    from aimd_lab.report.tables import print_line
    from aimd_lab.runs.files import claim_file, replacing

    if out:
        claim_file(out, "tuning", inputs=[file] if file else [])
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
    )
    if out is None:
        typer.echo(tuned.toml(), nl=False)
        return
    with replacing(out, "tuning") as written:
        written.write(tuned.toml())
    for line in (*tuned.findings, *tuned.warnings, f"Scenario: {out}"):
        print_line(line)


def _was_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"
