"""A tuning's results: the scenario that it chose, what that achieves, and everything that was tried."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from aimd_lab.analysis.wording import duration, number, printable
from aimd_lab.experiments.tuning.aimd import METRICS, Goal, Tuning
from aimd_lab.experiments.tuning.scaler import ScalerTuner
from aimd_lab.report import charts
from aimd_lab.report.document import Document, Plot, TitledTable, write_document
from aimd_lab.report.many_runs import scaler_tuning
from aimd_lab.report.many_runs.table import Measure, RunsRow, columns_of, table_of_runs
from aimd_lab.report.notebook import Result, result_arguments
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import OutputFiles
from aimd_lab.runs.folder import REPORT
from aimd_lab.runs.json_data import json_data
from aimd_shared.scenario import Scenario

_SETTINGS = "settings.csv"
TUNING_FILES = OutputFiles("tuning", (REPORT, _SETTINGS))
_AIMD_COLUMNS = {
    "count": Measure("workers", form=",.0f"),
    "alpha": Measure("α", form="g"),
    "beta": Measure("β", form="g"),
    "u0": Measure("u0", form="g"),
}


class Tuned(Result):
    """The first row is the chosen setting."""

    def __init__(
        self, scenario: Scenario, document: Document, rows: list[dict[str, Any]], runs: list[dict[str, Any]]
    ) -> None:
        super().__init__(columns_of(rows), runs=columns_of(runs), **result_arguments(document))
        self.scenario = scenario
        self.document = document
        self.report: Path | None = None
        """The page, if one was written."""
        self.met = True
        """False if the chosen setting misses the target on the held-out traffic."""
        self.saving: dict[str, float | None] | None = None
        """For an autoscaler: what the chosen setting saves against the scenario as given."""
        self.manifest: str | None = None
        """The text of the user's manifest with the chosen setting, if it has one that can hold it."""
        self.diff: str | None = None
        self.changes: list[dict[str, Any]] = []
        """To that manifest: as a unified diff, and field by field."""

    def as_json(self) -> dict[str, Any]:
        chosen = {
            name: getattr(self, name) for name in ("met", "saving", "changes", "diff", "manifest", "report")
        }
        return dict(json_data(chosen | {"scenario": self.toml()})) | super().as_json()

    def toml(self) -> str:
        """The text of the scenario's file, with the findings and warnings as comments at its top."""
        settings = {"duration": self.scenario.duration} | self.scenario.model_dump(exclude_defaults=True)
        if self.scenario.scaling:
            # If these were left out, the autoscaler's usual policies would take their place.
            settings |= {"admission": self.scenario.admission, "allocation": self.scenario.allocation}
        notes = "".join(f"# {printable(line)}\n" for line in (*self.findings, *self.warnings))
        return notes + tomlkit.dumps(settings)


def aimd_result(goal: Goal, tuning: Tuning, warnings: Sequence[str] = ()) -> Tuned:
    service = tuning.analysis.service
    found = {"period_s": tuning.period_s, f"{goal.metric}_s": tuning.latency_s, "capacity": service.capacity}
    groups = tuning.scenario.workers
    counted_specs = [(group.count, group.spec("1")) for group in groups]
    rows = [{"count": n, "alpha": w.alpha, "beta": w.beta, "u0": w.u0, **found} for n, w in counted_specs]
    plot = charts.new_plot("", "seconds")
    plot.add_bar(x=METRICS, y=[getattr(service, f"{name}_s") for name in METRICS])
    plot.add_hline(goal.latency_s, line_dash="dash", annotation_text=f"target for {goal.metric}")
    caveats = (f"Outside the fluid model. {caveat}" for caveat in tuning.analysis.steady.caveats)
    document = Document(
        title="α and β",
        findings=[
            f"Simulated {goal.metric} latency, end to end: {duration(tuning.latency_s)}. "
            f"Target: {duration(goal.latency_s)}.",
            f"T* is {duration(tuning.period_s)}; "
            f"capacity is {number(service.capacity)} times the work served.",
            f"Each worker changes its rate {number(service.rate_changes_per_worker_s)} times a second.",
        ],
        warnings=[*warnings, *tuning.analysis.warnings, *caveats],
        summary=[
            TitledTable("Workers", table_of_runs([], _AIMD_COLUMNS, [RunsRow([], row) for row in rows]))
        ],
        body=[Plot("Latency", plot)],
    )
    return Tuned(tuning.scenario, document, rows, [found])


def scaler_result(tuner: ScalerTuner, document: Document) -> Tuned:
    best = tuner.best
    assert best is not None
    ranked = scaler_tuning.ranked(tuner)
    rows = [scaler_tuning.setting_row(tuner, one) for one in ranked]
    runs = [
        {"policy": one.policy, "setting": one.label, "seed": seed, **figures}
        for one in ranked
        for seed, figures in one.runs.rows.items()
    ]
    tuned = Tuned(best.scenario, document, rows, runs)
    tuned.met = scaler_tuning.holds_on_held_out(tuner, best)
    tuned.saving = scaler_tuning.saving(tuner, best)
    if manifest := tuner.space.manifest:
        tuned.manifest = manifest.text_with(best.changes).text
        tuned.diff = manifest.diff_with(best.changes)
        tuned.changes = [{"field": one.field.name, "from": one.old, "to": one.new} for one in best.changes]
    return tuned


def write_tuning(folder: Path, tuner: ScalerTuner, document: Document) -> None:
    """The page, and a row for each setting. These are written even if no setting met the target."""
    rows = [scaler_tuning.setting_row(tuner, one) for one in scaler_tuning.ranked(tuner)]
    write_csv(folder / _SETTINGS, columns_of(rows), TUNING_FILES.kind)
    write_document(document, folder / REPORT, TUNING_FILES.kind)
