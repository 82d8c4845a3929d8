"""`aimd compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from aimd_lab.cli.options import Duration, Out, OwnRedis, ScenarioFile, Seed, flag, read_scenario

app = typer.Typer()

_POLICY_HELP = (
    "A preset (paper, adaptive, static, scenario, or hpa, hpa-rps, kpa, kpa-rps, each also with -fast) or "
    "ADMISSION/ALLOCATION, then options to set or sweep: 'kpa target=0.6,0.8'. "
    "Repeat it. Default: every preset."
)
_SEEDS_HELP = "How many seeds, counting up from the first. Default: 3, or 1 with --live."
_MARGIN_HELP = "Give the workers equal max_rate, adding up to this many times the busiest second."
_LIVE_HELP = "Run on local processes as well, beside the simulator. Presets are then not swept."


@app.command()
def compare(
    file: ScenarioFile,
    policies: Annotated[list[str] | None, typer.Option("--policy", help=_POLICY_HELP)] = None,
    seeds: Annotated[int | None, flag("--seeds", _SEEDS_HELP)] = None,
    peak_margin: Annotated[float | None, flag("--peak-margin", _MARGIN_HELP)] = None,
    live: Annotated[bool, flag("--live", _LIVE_HELP)] = False,
    redis: OwnRedis = None,
    out: Out = None,
    duration: Duration = None,
    seed: Seed = None,
) -> None:
    """Put the same arrivals through several policies, and plot p99 latency against capacity."""
    from aimd_lab.analysis.wording import counted
    from aimd_lab.experiments.compare.contenders import choose_contenders
    from aimd_lab.experiments.compare.curves import points_of
    from aimd_lab.experiments.compare.output import comparison_table, conditions, warnings, write_comparison
    from aimd_lab.experiments.compare.trials import Result, plan_trials, run_trials
    from aimd_lab.report.publish import prepare_folder
    from aimd_lab.report.tables import print_line, print_table
    from aimd_lab.runs.folder import REPORT

    scenario = read_scenario(file, duration, seed)
    contenders = choose_contenders(scenario, policies or (), live=live, limited=peak_margin is not None)
    trials = plan_trials(scenario, contenders, (1 if live else 3) if seeds is None else seeds, peak_margin)
    folder = prepare_folder(out, f"compare-{Path(file).stem}")
    print_line(conditions(trials))
    if live:
        least_s = len(trials) * trials[0].scenario.duration
        print_line(f"{counted(len(trials), 'live run')}: at least {least_s:,.0f} s.")
    results: list[Result] = []
    # A live run shows its own progress.
    hidden = live or not sys.stderr.isatty()
    try:
        with typer.progressbar(trials, show_pos=True, file=sys.stderr, hidden=hidden) as bar:
            for result in run_trials(bar, folder / "live" if live else None, redis):
                results.append(result)
    finally:
        # An interrupt or one failing policy should not cost the runs that have finished.
        if results:
            write_comparison(folder, trials, results)
            print_table(comparison_table(points_of(results)))
            for line in warnings(trials, results):
                print_line(line, "yellow")
            print_line(f"Report: {folder / REPORT}")
