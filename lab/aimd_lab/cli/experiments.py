"""`aimd sweep` and `aimd tune`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from aimd_lab.cli.options import (
    Duration,
    Out,
    OwnRedis,
    ScenarioFile,
    Seed,
    flag,
    parse_numbers,
    read_scenario,
)
from aimd_shared.errors import SettingError, require_between

app = typer.Typer()


@app.command()
def sweep(
    file: ScenarioFile,
    vary: Annotated[str, flag("--vary", "The setting to vary: workers, rate, alpha or beta.")],
    values: Annotated[str, flag("--values", "Its values, such as 1,2,4,8 or 1..32.")],
    replications: Annotated[int, flag("--replications", "Runs at each value, each with the next seed.")] = 3,
    live: Annotated[bool, flag("--live", "Run on real processes, in real time.")] = False,
    out: Out = None,
    duration: Duration = None,
    seed: Seed = None,
    redis: OwnRedis = None,
) -> None:
    """Vary one setting, and set measured latency against the formula at each value."""
    from aimd_lab.drivers.plan import Plan
    from aimd_lab.experiments.running import run_plan
    from aimd_lab.experiments.sweep import MAX_REPLICATIONS, Point, plan_sweep, run_sweep
    from aimd_lab.experiments.sweep_report import publish_sweep
    from aimd_lab.report.publish import prepare_folder
    from aimd_lab.runs.run import Run

    require_between("--replications", replications, 1, MAX_REPLICATIONS)
    points = plan_sweep(
        read_scenario(file, duration, seed), vary, parse_numbers("--values", values), live=live
    )
    if live:
        total_s = replications * sum(point.scenario.duration for point in points)
        typer.echo(f"Live runs: {replications * len(points)}, over at least {total_s:,.0f} s.", err=True)
    folder = prepare_folder(out, f"sweep-{vary}")

    def run_one(point: Point, plan: Plan) -> Run:
        if not live:
            return run_plan(plan)
        typer.echo(f"{vary} = {point.value:g}, seed {plan.scenario.seed}", err=True)
        run = run_plan(plan, folder / f"{vary}-{point.value:.12g}-seed-{plan.scenario.seed}", redis)
        if run.interrupted:
            # A service that died ends a run too, and only the run's warnings say so.
            typer.echo(" ".join([f"Stopped at {vary} = {point.value:g}.", *run.warnings]), err=True)
        return run

    finished = False
    try:
        run_sweep(points, replications, run_one)
        finished = True
    finally:
        if done := [point for point in points if point.analyses]:
            publish_sweep(
                done, vary, ("live" if live else "simulated") + ", cut short" * (not finished), folder
            )


@app.command()
def tune(
    rate: Annotated[float, flag("--rate", "λ, in requests a second.")],
    latency: Annotated[float, flag("--latency", "The target in seconds, from arrival to finish.")],
    workers: Annotated[int | None, flag("--workers", "How many workers, alike and with no max_rate.")] = None,
    capacities: Annotated[
        str | None,
        flag("--capacities", "Each worker's max_rate, such as 30,50,80; or one for all --workers."),
    ] = None,
    metric: Annotated[str, flag("--metric", "What must meet the target: mean, p50, p95 or p99.")] = "mean",
    arrivals: Annotated[str, flag("--arrivals", "constant or poisson.")] = "constant",
    beta: Annotated[float | None, flag("--beta", "Keep this β, and choose α only.")] = None,
    out: Annotated[
        Path | None, flag("--out", "The scenario file to write. Default: standard output.")
    ] = None,
) -> None:
    """Write a scenario whose α and β meet a latency target in simulation, or say why none can."""
    import tomlkit

    from aimd_lab.analysis.wording import duration, number
    from aimd_lab.experiments import tune as tuner

    if out and (out.is_dir() or not out.parent.is_dir()):
        raise SettingError(f"--out must be a file in a folder that exists, got {out}")
    tuning = tuner.tune(tuner.Goal(rate, _capacities(workers, capacities), latency, metric, arrivals, beta))
    scenario, service = tuning.scenario, tuning.analysis.service
    findings = [
        f"Simulated {metric} latency, end to end: {duration(tuning.latency_s)}. Target: {duration(latency)}.",
        f"T* is {duration(tuning.period_s)}; capacity is {number(service.capacity)} times the work served.",
        f"Each worker changes its rate {number(service.rate_changes_per_worker_s)} times a second.",
        *tuning.analysis.warnings,
        *(f"Outside the fluid model. {caveat}" for caveat in tuning.analysis.steady.caveats),
    ]
    settings = {"duration": scenario.duration} | scenario.model_dump(exclude_defaults=True)
    text = "".join(f"# {line}\n" for line in findings) + tomlkit.dumps(settings)
    if out is None:
        typer.echo(text, nl=False)
    else:
        out.write_text(text, encoding="utf-8")
        typer.echo("\n".join([*findings, f"Scenario: {out}"]))


def _capacities(workers: int | None, listed: str | None) -> list[float]:
    from aimd_shared.scenario import MAX_WORKERS

    if workers is None and listed is None:
        raise SettingError("give --workers or --capacities")
    capacities = [math.inf] if listed is None else parse_numbers("--capacities", listed)
    if workers is None or workers == len(capacities):
        return capacities
    require_between("--workers", workers, 1, MAX_WORKERS)
    if len(capacities) > 1:
        raise SettingError(f"--workers is {workers}, but --capacities lists {len(capacities)}")
    return capacities * workers
