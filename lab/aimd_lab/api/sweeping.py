"""Runs a sweep and reports on it."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from aimd_lab.api.arguments import Folder, ScenarioLike, as_scenario, takes_numpy_and_pandas
from aimd_lab.api.runners import folder_for, python_runner
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.seeds import MAX_SEEDS
from aimd_lab.experiments.sweep import SweepPoint, plan_sweep, run_sweep
from aimd_lab.report.document import Document
from aimd_lab.report.many_runs import sweep as report
from aimd_lab.report.notebook import Result, result_arguments
from aimd_shared.errors import SettingError, require_positive, require_whole
from aimd_shared.scenario import Scenario


class SweepJob:
    """A checked sweep, from its runs to its files. The command and the Python function both use it."""

    def __init__(
        self,
        scenario: Scenario,
        axes: Mapping[str, Iterable[Any]],
        *,
        replications: int,
        metric: str | None,
        target: float | None,
        live: bool,
    ) -> None:
        self.replications = require_whole("--replications", replications, 1, MAX_SEEDS)
        if target is not None:
            require_positive("target", target)
        self.points = plan_sweep(scenario, axes, live=live)
        self.metrics = report.choose_metrics(self.points, metric)
        self.finished = False
        self.document: Document | None = None
        """Of the runs that finished, once `run` has returned or raised."""
        self._target_s = target
        self._live = live

    def run(self, runner: TaskRunner) -> None:
        # The model's figures are in the table whenever they would be by default, whichever metric leads.
        with_model = report.STEADY_LATENCY in {*self.metrics, *report.choose_metrics(self.points)}
        try:
            with runner:
                run_sweep(
                    self.points,
                    self.replications,
                    runner,
                    self._target_s,
                    with_model=with_model,
                    live=self._live,
                )
            self.finished = True
        finally:
            self._report([point for point in self.points if point.runs], runner.folder)
        runner.discard_journal()

    def result(self) -> Result:
        assert self.document is not None
        columns = report.point_columns(self.points, self.metrics)
        return Result(columns, runs=report.run_columns(self.points), **result_arguments(self.document))

    def _report(self, done: list[SweepPoint], folder: Path | None) -> None:
        if not done:
            return
        mode = "live" if self._live else "simulated"
        mode += "" if self.finished else ", cut short"
        document = report.sweep_document(done, self.metrics, mode, self._target_s)
        if folder:
            report.write_sweep(folder, done, self.metrics, document)
        self.document = document


@takes_numpy_and_pandas
def sweep(
    scenario: ScenarioLike,
    vary: str | Mapping[str, Iterable[Any]],
    values: Iterable[Any] | None = None,
    *,
    replications: int = 3,
    metric: str | None = None,
    target: float | None = None,
    live: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    seed: int | None = None,
    out: Folder = None,
    progress: bool = True,
) -> Result:
    """Run a scenario at each of a key's `values`, or over a dict of one or two keys and their values.

    The table has a row for each point. With `out`, it writes the files of `aimd sweep` there.
    """
    if isinstance(vary, str) == (values is None):
        raise SettingError(
            'give a key and its values, or a dict such as {"workers": [2, 4], "alpha": [5, 10]}'
        )
    if live and out is None:
        raise SettingError("a live sweep needs `out`, a folder for the records of its runs")
    axes: Any = {vary: values} if isinstance(vary, str) else vary
    given = as_scenario(scenario, seed)
    job = SweepJob(given, axes, replications=replications, metric=metric, target=target, live=live)
    job.run(python_runner(folder_for(out, report.SWEEP_FILES, given), jobs, executor, scheduler, progress))
    return job.result()
