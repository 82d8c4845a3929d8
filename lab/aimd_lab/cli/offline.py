"""Commands that start no service: the simulator, the fluid model, the report and the diff."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from aimd_lab.cli.answers import Require, end_with_run, run_result
from aimd_lab.cli.json_output import give_result, with_json
from aimd_lab.cli.options import Duration, Out, ScenarioFile, Seed, flag, read_scenario

app = typer.Typer()


@app.command()
@with_json()
def simulate(
    file: ScenarioFile, out: Out = None, duration: Duration = None, seed: Seed = None, require: Require = None
) -> None:
    """Simulate a scenario, and report its response times and cost."""
    from aimd_lab.analysis.requirements import read_required, require_measurable
    from aimd_lab.drivers.simulated.repeats import run_with_repeats
    from aimd_lab.report.expectation import print_expectation
    from aimd_lab.report.publish import prepare_folder, print_cost_of_records, print_quicker_way, publish
    from aimd_lab.scenarios.plan import make_plan

    required = read_required(require)
    plan = make_plan(read_scenario(file, duration, seed))
    require_measurable(required, plan.scenario, live=False)
    folder = prepare_folder(out, Path(file).stem, scenario=plan.scenario)
    print_expectation(plan.scenario)
    print_quicker_way(plan)
    run = run_with_repeats(plan, required.get("p99"))
    print_cost_of_records(run)
    publish(replace(run, required=required), folder)
    end_with_run(folder)


@app.command()
@with_json()
def model(
    file: ScenarioFile,
    cycles: Annotated[int, flag("--cycles", "How many cycles to compute.")] = 30,
    out: Out = None,
) -> None:
    """Solve the paper's equations for a scenario, and plot what they predict."""
    from aimd_lab.experiments.model import solve
    from aimd_lab.report.fluid_model import MODEL_FILES, model_result, publish_model
    from aimd_lab.report.publish import prepare_folder
    from aimd_shared.scenario import load_scenario

    solution = solve(load_scenario(file), cycles)
    folder = prepare_folder(out, f"{Path(file).stem}-model", MODEL_FILES)
    publish_model(solution, folder)
    give_result({"folder": folder, **model_result(solution)})


@app.command()
@with_json()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Write a run's report again, from its folder."""
    from aimd_lab.report.publish import write_report
    from aimd_lab.report.terminal import print_analysis
    from aimd_lab.runs.folder import REPORT, load_run

    run = load_run(folder)
    print_analysis(run, write_report(run, folder), folder / REPORT)
    give_result(run_result(folder))


@app.command()
@with_json()
def diff(
    first: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of the run to compare against.")],
    second: Annotated[Path, typer.Argument(metavar="OTHER_RUN", help="The folder of the other run.")],
    out: Out = None,
) -> None:
    """Set two runs side by side, and say what differs beyond noise.

    Such as a prediction and its measurement, or two manifests on the same traffic.
    """
    from aimd_lab.api import two_runs
    from aimd_lab.report.diff import DIFF_FILES
    from aimd_lab.report.document import print_document
    from aimd_lab.report.publish import prepare_folder
    from aimd_lab.runs.folder import REPORT, read_summary

    for run in (first, second):
        # A wrong path should show before a folder is made.
        read_summary(two_runs.folder_of(run))
    folder = prepare_folder(out, "diff", DIFF_FILES)
    result = two_runs.diff(first, second, out=folder)
    print_document(result.document, folder / REPORT)
    give_result({"folder": folder, **result.as_json()})
