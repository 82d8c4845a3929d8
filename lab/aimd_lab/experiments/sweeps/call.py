"""A sweep from Python."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from aimd_lab.experiments.calling import Folder, ScenarioLike, as_scenario, python_runner
from aimd_lab.experiments.results import Result
from aimd_lab.experiments.sweeps.output import sweep_result, write_sweep
from aimd_lab.experiments.sweeps.points import choose_metrics, plan_sweep, run_sweep
from aimd_shared.errors import SettingError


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
    points = plan_sweep(as_scenario(scenario), axes, live=live)
    metrics = choose_metrics(points, metric)
    with python_runner(out, jobs, executor, scheduler, progress) as runner:
        run_sweep(points, replications, runner, metrics, target, live=live)
    if runner.folder:
        return write_sweep(points, metrics, "live" if live else "simulated", runner.folder)
    return sweep_result(points, metrics)
