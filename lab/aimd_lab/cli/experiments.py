"""`aimd tune`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from aimd_lab.cli.options import (
    flag,
    parse_numbers,
)
from aimd_shared.errors import SettingError, require_between

app = typer.Typer()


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
