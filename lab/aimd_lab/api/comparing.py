"""Runs a comparison and reports on it."""

from collections.abc import Sequence
from concurrent.futures import Executor

from aimd_lab.api.arguments import Folder, ScenarioLike, as_scenario, takes_numpy_and_pandas
from aimd_lab.api.runners import folder_for, python_runner
from aimd_lab.experiments.compare.comparison import Comparison
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.report.document import Document
from aimd_lab.report.many_runs import comparison as report
from aimd_lab.report.notebook import Result, result_arguments
from aimd_lab.report.publish import prepare_folder


class ComparisonJob:
    """A comparison, from its runs to its files. The command and the Python function both use it."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.document: Document | None = None
        """Of the runs that finished, once `run` has returned or raised."""

    def run(self, runner: TaskRunner) -> None:
        try:
            with runner:
                self.comparison.run(runner)
        finally:
            # An interrupt or one failing policy should not cost the runs that have finished.
            if self.comparison.outcomes:
                document = report.comparison_document(self.comparison)
                if runner.folder:
                    report.write_comparison(runner.folder, self.comparison, document)
                self.document = document
        runner.discard_journal()

    def result(self) -> Result:
        assert self.document is not None
        columns = report.contender_columns(self.comparison)
        runs = report.run_columns(self.comparison.outcomes)
        return Result(columns, runs=runs, **result_arguments(self.document))


@takes_numpy_and_pandas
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
    seed: int | None = None,
    out: Folder = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Result:
    """`aimd compare`, with a row for each contender. With `out` it writes the report, and resumes."""
    comparison = Comparison(
        as_scenario(scenario, seed),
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
    if live and out is None:
        # Live runs cannot be made again, so their records are always kept.
        out = prepare_folder(None, "compare")
    folder = folder_for(out, report.COMPARISON_FILES, comparison.scenario)
    job = ComparisonJob(comparison)
    job.run(python_runner(folder, jobs, executor, scheduler, progress))
    return job.result()
