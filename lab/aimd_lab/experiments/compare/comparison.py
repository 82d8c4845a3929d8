"""`compare`, for scripts and notebooks."""

from collections.abc import Sequence
from concurrent.futures import Executor

from aimd_lab.experiments.calling import Folder, ScenarioLike, as_scenario, python_runner
from aimd_lab.experiments.compare import tables
from aimd_lab.experiments.compare.figures import plots
from aimd_lab.experiments.compare.findings import findings, warnings
from aimd_lab.experiments.compare.output import write_comparison
from aimd_lab.experiments.compare.stages import Comparison
from aimd_lab.experiments.results import Result, columns_of
from aimd_lab.report.publish import prepare_folder


def compare(
    scenario: ScenarioLike,
    policies: Sequence[str] = (),
    *,
    kind: str | None = None,
    seeds: int | None = None,
    tune: int | None = None,
    tuning_seeds: int = 1,
    target: float | None = None,
    loads: Sequence[float] | None = None,
    peak_margin: float | None = None,
    live: bool = False,
    out: Folder = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Result:
    """`aimd compare`, with a row for each contender. With `out` it writes the report, and resumes."""
    comparison = Comparison(
        as_scenario(scenario),
        policies,
        kind=kind,
        seeds=seeds,
        tune=tune,
        tuning_seeds=tuning_seeds,
        target=target,
        loads=loads,
        peak_margin=peak_margin,
        live=live,
    )
    folder = prepare_folder(None, "compare") if live and out is None else out
    runner = python_runner(folder, jobs, executor, scheduler, progress)
    try:
        with runner:
            comparison.run(runner)
    finally:
        if runner.folder and comparison.outcomes:
            write_comparison(runner.folder, comparison)
    return result_of(comparison)


def result_of(comparison: Comparison) -> Result:
    if standings := comparison.standings():
        rows = [tables.standing_row(standings, point) for point in standings.rows]
        shown = tables.standings_table(standings, settings=False)
    else:
        rows = [tables.point_row(comparison.kind, point) for point in comparison.points()]
        shown = tables.points_table(comparison.kind, comparison.points())
    return Result(
        columns_of(rows),
        runs=columns_of([tables.run_row(outcome) for outcome in comparison.outcomes]),
        figures={plot.title: plot.figure for plot in plots(comparison)},
        findings=findings(standings),
        warnings=warnings(comparison),
        shown=shown,
    )
