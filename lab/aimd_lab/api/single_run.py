"""One run from Python, as a table with its plots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.analysis.figures import SLOW_MINUTES
from aimd_lab.analysis.requirements import Required, read_required, require_measurable
from aimd_lab.api.arguments import Folder, ScenarioLike, as_scenario, takes_numpy_and_pandas
from aimd_lab.api.runners import folder_for
from aimd_lab.drivers.simulated.repeats import run_with_repeats
from aimd_lab.experiments.running.tasks import simulated_run, summarise_analysis, usual_target_s
from aimd_lab.report.many_runs.table import columns_of
from aimd_lab.report.notebook import Result, result_arguments
from aimd_lab.report.publish import write_report
from aimd_lab.report.run_page import run_document
from aimd_lab.runs.folder import RUN_FILES, save_run, summary_of
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.keys import with_settings
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError, require_positive


class RunResult(Result):
    """A table of one row, with the columns of a sweep's."""

    _most_drawn = 2

    def __init__(self, records: Run, analysis: Analysis, target_s: float) -> None:
        row = summarise_analysis(records, analysis, target_s).row
        document = run_document(records, analysis)
        super().__init__(columns_of([row]), runs=columns_of([row]), **result_arguments(document))
        self.records = records
        self.analysis = analysis
        self.requests = records.requests.as_dict()
        self.intervals = records.intervals.as_dict() if isinstance(records, LongRun) else {}
        """For a long run, which has no `requests` or `cycles`, the figures of each minute."""
        self.cycles = records.cycles.as_dict()
        self.requirements = analysis.requirements

    @property
    def met(self) -> bool:
        """Whether the run kept every limit of `require`."""
        return all(each.met for each in self.requirements)

    def as_json(self) -> dict[str, Any]:
        """What summary.json holds."""
        return summary_of(self.records, self.analysis)


@takes_numpy_and_pandas
def run(
    scenario: ScenarioLike,
    settings: Mapping[str, Any] | None = None,
    *,
    live: bool = False,
    target: float | None = None,
    seed: int | None = None,
    out: Folder = None,
    require: Required | None = None,
) -> RunResult:
    """Simulate a scenario, or run it `live`. `settings` changes any keys, as in {"load.rate": 200}.

    With `out`, it writes the run's folder and report there. `require` sets limits, as in
    {"p99": 0.5}, and the result's `met` says whether the run kept them all.
    """
    given = as_scenario(scenario, seed)
    plan = make_plan(with_settings(given, settings) if settings else given, live=live)
    required = read_required(require)
    require_measurable(required, plan.scenario, live=live)
    if target is not None:
        require_positive("target", target)
    if SLOW_MINUTES in required:
        # A long run counts its late requests as it goes, against one time.
        if plan.is_long and target not in (None, required["p99"]):
            raise SettingError(f"with a limit on {SLOW_MINUTES}, a long run's target is its limit on p99")
        target = target or required["p99"]
    folder = folder_for(out, RUN_FILES, plan.scenario)
    if live:
        from aimd_lab.drivers.local.live import run_live

        records = run_live(plan)
    else:
        records = run_with_repeats(plan, target, simulated_run).for_users()
    records = replace(records, required=required)
    if folder:
        save_run(records, folder)
    analysis = write_report(records, folder) if folder else analyse(records)
    return RunResult(records, analysis, target or usual_target_s(plan.scenario))
