"""Commands that start no service: the simulator, the fluid model and the report."""

from pathlib import Path
from typing import Annotated

import typer

from aimd_lab.cli.options import Duration, Out, ScenarioFile, Seed, flag, read_scenario

app = typer.Typer()


@app.command()
def simulate(file: ScenarioFile, out: Out = None, duration: Duration = None, seed: Seed = None) -> None:
    """Run a scenario in virtual time, and report on it."""
    from aimd_lab.drivers.simulated.repeats import run_with_repeats
    from aimd_lab.report.expectation import print_expectation
    from aimd_lab.report.publish import prepare_folder, publish
    from aimd_lab.scenarios.plan import make_plan

    plan = make_plan(read_scenario(file, duration, seed))
    folder = prepare_folder(out, Path(file).stem, scenario=plan.scenario)
    print_expectation(plan.scenario)
    publish(run_with_repeats(plan), folder)


@app.command()
def model(
    file: ScenarioFile,
    cycles: Annotated[int, flag("--cycles", "How many cycles to compute.")] = 30,
    out: Out = None,
) -> None:
    """Compute the paper's fluid model of a scenario, and draw its plots."""
    from aimd_lab.experiments.model import solve
    from aimd_lab.report.fluid_model import MODEL_FILES, publish_model
    from aimd_lab.report.publish import prepare_folder
    from aimd_shared.scenario import load_scenario

    solution = solve(load_scenario(file), cycles)
    publish_model(solution, prepare_folder(out, f"{Path(file).stem}-model", MODEL_FILES))


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Rebuild a run's report from its records."""
    from aimd_lab.report.publish import write_report
    from aimd_lab.report.terminal import print_analysis
    from aimd_lab.runs.folder import REPORT, load_run

    print_analysis(write_report(load_run(folder), folder), folder / REPORT)
