"""`aimd compare`."""

from pathlib import Path
from typing import Annotated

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

app = typer.Typer()

_POLICY_HELP = (
    "A preset such as adaptive, smoothed, hpa, kpa, keda, codel or scenario; ADMISSION/ALLOCATION; or a "
    "scaler or overload policy as module:Class. Then options to set, list or tune: 'kpa target=0.6,0.8', "
    "'kpa window=5..60'. Repeat it. Default: every preset."
)
_KIND_HELP = (
    "rates, scaling or overload. Default: overload with a client table, scaling with a scaling table."
)
_SEEDS_HELP = "How many seeds to report, counting up from the first. Default: 3, or 1 with --live."
_TUNE_HELP = "How many settings each policy may try; 0 for no tuning. Default: 20, which a fair result needs."
_TARGET_HELP = "Seconds after which a request counts as late. Default: 1, or the client's time-out."
_LOADS_HELP = "The multiples of capacity at which to plot goodput, or none. Default: 0.5,1,2,4."
_MARGIN_HELP = "Give the workers equal max_rate, adding up to this many times the busiest second."
_LIVE_HELP = "Run on local processes as well, beside the simulator. Presets are then not swept or tuned."


@app.command()
@with_json()
def compare(
    file: ScenarioFile,
    policies: Annotated[list[str] | None, typer.Option("--policy", help=_POLICY_HELP)] = None,
    kind: Annotated[str | None, flag("--kind", _KIND_HELP)] = None,
    seeds: Annotated[int | None, flag("--seeds", _SEEDS_HELP)] = None,
    tune: Annotated[int | None, flag("--tune", _TUNE_HELP)] = None,
    tuning_seeds: Annotated[
        int, flag("--tuning-seeds", "On how many other seeds each setting is tried.")
    ] = 1,
    target: Annotated[float | None, flag("--target", _TARGET_HELP)] = None,
    loads: Annotated[str | None, flag("--loads", _LOADS_HELP)] = None,
    peak_margin: Annotated[float | None, flag("--peak-margin", _MARGIN_HELP)] = None,
    live: Annotated[bool, flag("--live", _LIVE_HELP)] = False,
    redis: OwnRedis = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    duration: Duration = None,
    seed: Seed = None,
) -> None:
    """Rank several policies or autoscalers on the same traffic, at equal cost."""
    from aimd_lab.analysis.wording import counted
    from aimd_lab.api.comparing import ComparisonJob
    from aimd_lab.api.runners import command_runner
    from aimd_lab.experiments.compare.comparison import Comparison
    from aimd_lab.report.document import print_document
    from aimd_lab.report.many_runs.comparison import COMPARISON_FILES
    from aimd_lab.report.many_runs.comparison_findings import conditions
    from aimd_lab.report.tables import print_line
    from aimd_lab.runs.folder import REPORT

    comparison = Comparison(
        read_scenario(file, duration, seed),
        policies or (),
        kind=kind,
        seeds=seeds,
        tune=tune,
        tuning_seeds=tuning_seeds,
        target=target,
        loads=None if loads is None else () if loads == "none" else parse_numbers("--loads", loads),
        peak_margin=peak_margin,
        live=live,
    )
    name = f"compare-{Path(file).stem}"
    runner, folder = command_runner(
        out, name, COMPARISON_FILES, comparison.scenario, jobs=jobs, scheduler=scheduler, redis_url=redis
    )
    print_line(conditions(comparison))
    if live:
        least_s = comparison.live_runs * comparison.scenario.duration
        print_line(f"{counted(comparison.live_runs, 'live run')}: at least {least_s:,.0f} s.")
    job = ComparisonJob(comparison)
    try:
        job.run(runner)
    finally:
        if job.document:
            print_document(job.document, folder / REPORT)
    give_result({"folder": folder, **job.result().as_json()})
