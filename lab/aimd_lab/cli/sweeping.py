"""`aimd sweep`."""

import contextlib
import json
import re
import tomllib
from typing import Annotated, Any

import typer

from aimd_lab.cli.json_output import give_result, with_json
from aimd_lab.cli.options import (
    Duration,
    Jobs,
    Out,
    OwnRedis,
    ScenarioFile,
    Scheduler,
    Seed,
    flag,
    parse_numbers,
    read_scenario,
)
from aimd_shared.errors import SettingError

app = typer.Typer()

_VARY_HELP = (
    "The key to vary: workers, rate, alpha, beta, or any other, such as load.on. Repeat it for a second."
)
_VALUES_HELP = "Its values, such as 1,2,4,8 or 1..32 or hpa,kpa. One --values for each --vary."
_METRIC_HELP = "The figure to plot, such as p99, capacity, goodput, replica_seconds or cost."


@app.command()
@with_json()
def sweep(
    file: ScenarioFile,
    vary: Annotated[list[str], flag("--vary", _VARY_HELP)],
    values: Annotated[list[str] | None, flag("--values", _VALUES_HELP)] = None,
    replications: Annotated[int, flag("--replications", "Runs at each value, each with the next seed.")] = 3,
    metric: Annotated[str | None, flag("--metric", _METRIC_HELP)] = None,
    target: Annotated[float | None, flag("--target", "Seconds after which a request counts as late.")] = None,
    live: Annotated[bool, flag("--live", "Run on real processes, in real time.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    duration: Duration = None,
    seed: Seed = None,
    redis: OwnRedis = None,
) -> None:
    """Vary a setting or two, and plot latency or cost at each value."""
    from aimd_lab.api.runners import command_runner
    from aimd_lab.api.sweeping import SweepJob
    from aimd_lab.report.document import print_document
    from aimd_lab.report.many_runs.sweep import SWEEP_FILES, SWEEP_PAGE

    axes = parse_axes(vary, values or [])
    scenario = read_scenario(file, duration, seed)
    job = SweepJob(scenario, axes, replications=replications, metric=metric, target=target, live=live)
    name = "-".join(["sweep", *axes])
    runner, folder = command_runner(
        out, name, SWEEP_FILES, scenario, jobs=jobs, scheduler=scheduler, redis_url=redis
    )
    if live:
        total_s = replications * sum(point.scenario.duration for point in job.points)
        typer.echo(f"Live runs: {replications * len(job.points)}, over at least {total_s:,.0f} s.", err=True)
    try:
        job.run(runner)
    finally:
        if job.document:
            print_document(job.document, folder / SWEEP_PAGE)
        if any(point.runs for point in job.points) and not (job.finished and job.document):
            same = f" with --out {folder}" if live and not out else ""
            typer.echo(f"The finished runs are kept. The same command{same} resumes the sweep.", err=True)
    give_result({"folder": folder, **job.result().as_json()})


def parse_axes(vary: list[str], values: list[str]) -> dict[str, list[Any]]:
    """Each `--vary KEY` takes the next `--values`. `--vary KEY=VALUES` has its own."""
    if len(vary) == 1 and "=" not in vary[0] and values:
        # The variable AIMD_VALUES="1 2 4" is split at its spaces on the way here.
        values = [",".join(values)]
    if len(values) != sum("=" not in key for key in vary):
        raise SettingError("give one --values for each --vary, as in --vary workers --values 1,2,4")
    axes = {}
    unused = iter(values)
    for given in vary:
        key, has_own, text = given.partition("=")
        if (key := key.strip()) in axes:
            raise SettingError(f"--vary names {key} twice")
        axes[key] = _values(text if has_own else next(unused))
    return axes


def _values(text: str) -> list[Any]:
    if re.search(r"""[\[{"']""", text):
        try:
            return list(tomllib.loads(f"values = [{text}]")["values"])
        except (tomllib.TOMLDecodeError, RecursionError):
            raise SettingError(f"--values with quotes, lists or tables must be TOML, got {text!r}") from None
    return [value for part in text.replace(",", " ").split() or [text] for value in _plain(part)]


def _plain(part: str) -> list[Any]:
    if part in ("true", "false", "null"):
        return [json.loads(part)]
    with contextlib.suppress(SettingError):
        return parse_numbers("--values", part)
    # Text such as "1...5" is a mistyped range, not a word, so let it raise its error.
    return parse_numbers("--values", part) if re.fullmatch(r"[\d\s.:+-]*", part) else [part]
