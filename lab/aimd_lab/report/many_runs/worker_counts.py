"""The results of measuring a cluster at several worker counts: latency against the number of workers."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from aimd_lab.analysis import Analysis
from aimd_lab.analysis.wording import counted, duration, number, percent
from aimd_lab.experiments.worker_counts import Measurement
from aimd_lab.report import charts
from aimd_lab.report.document import Document, Plot, PlotGrid, TitledTable, print_document, write_document
from aimd_lab.report.ledger_plots import latency_against, waterfall
from aimd_lab.report.many_runs.table import AGAINST_THE_MODEL, Measure, RunsRow, columns_of, table_of_runs
from aimd_lab.report.publish import write_report
from aimd_lab.report.requirements import requirement_targets
from aimd_lab.report.tables import print_line
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import OutputFiles
from aimd_lab.runs.folder import REPORT
from aimd_lab.runs.run import Run

WORKER_COUNT_FILES = OutputFiles("series of worker counts", ["workers.csv", REPORT], run_folders="workers-*")
_COLUMNS = {
    **{name: AGAINST_THE_MODEL[name] for name in ("measured_s", "formula_s", "explained_s", "unexplained_s")},
    "twin_s": Measure("twin", 1000, ",.1f"),
    **{name: AGAINST_THE_MODEL[name] for name in ("period_s", "requests_per_worker_cycle")},
    "littles_law_error": Measure("L/λW", form=percent),
}
_LINES = {
    "paper's formula": "formula_s",
    "explained by the ledger": "explained_s",
    "simulated twin": "twin_s",
}
_PLATEAU_SHARE = 0.6
_CAPTION = (
    "Bars are 95% intervals. The twin is the simulator with the same tuning and arrival rate, and the "
    "policies' default options. Its queues swing by themselves, so it may differ from an explained run."
)


class CountsReporter:
    """Reports on each count as `measure_counts` reaches it."""

    def say(self, line: str) -> None:
        print_line(line)

    def report(self, run: Run, folder: Path) -> Analysis:
        analysis = write_report(run, folder)
        print_line(analysis.verdict.headline, "bold")
        if run.interrupted:
            print_line(" ".join([*run.warnings, f"What was recorded is in {folder}."]), "yellow")
        return analysis


def publish_counts(measurements: Sequence[Measurement], folder: Path) -> dict[str, Any]:
    """Returns the result for `--json`."""
    measurements = sorted(measurements, key=lambda measurement: measurement.workers)
    write_csv(folder / "workers.csv", columns_of(list(map(_figures, measurements))), WORKER_COUNT_FILES.kind)
    document = _document(measurements)
    write_document(document, folder / REPORT, WORKER_COUNT_FILES.kind)
    print()
    print_document(document, folder / REPORT)
    rows = list(map(_figures, measurements))
    return {"findings": document.findings, "warnings": document.warnings, "rows": rows}


def _figures(measurement: Measurement) -> dict[str, float]:
    phase, scaling = measurement.analysis.steady, measurement.analysis.scaling
    priced = {"cost": scaling.cost} if scaling and scaling.cost is not None else {}
    return {
        "workers": measurement.workers,
        "measured_s": phase.latency.measured_s,
        "interval_s": phase.latency.interval_s,
        "formula_s": phase.latency.formula_s,
        "explained_s": phase.ledger.predicted_s,
        "unexplained_s": phase.ledger.unexplained_s,
        "twin_s": measurement.twin_s,
        "period_s": phase.period_s,
        "requests_per_worker_cycle": phase.requests_per_worker_cycle,
        "littles_law_error": phase.littles_law.error,
        **priced,
    }


def _document(measurements: Sequence[Measurement]) -> Document:
    figures = list(map(_figures, measurements))
    rows = [RunsRow([f"{row['workers']:g}"], row, {"measured_s": row["interval_s"]}) for row in figures]
    table = TitledTable("Latency and the cycle T, in ms", table_of_runs(["workers"], _COLUMNS, rows))
    columns = columns_of(figures)
    plot = charts.new_plot("workers", "latency, ms")
    lines = {name: columns[key] for name, key in _LINES.items()}
    latency_against(plot, columns["workers"], lines, columns["measured_s"], columns["interval_s"])
    waterfalls = [
        Plot(f"At {one.workers}", waterfall(phase.latency, phase.ledger), f"See {one.folder.name}/{REPORT}.")
        for one in measurements
        if (phase := one.analysis.steady).ledger.terms_s
    ]
    headline = _headline(measurements)
    arrival_rate = measurements[0].analysis.steady.arrival_rate
    return Document(
        title="AIMD testbed: latency against workers",
        subtitle=f"A running cluster at {number(arrival_rate)} requests a second",
        findings=[headline, *_plateau(measurements)],
        warnings=[f"At {one.workers}: {line}" for one in measurements for line in _warnings(one)],
        targets=[
            target._replace(text=f"with {counted(one.workers, 'worker')}, {target.text}")
            for one in measurements
            for target in requirement_targets(one.analysis.requirements)
        ],
        summary=[table],
        body=[
            Plot("Latency against workers", plot, _CAPTION),
            table,
            PlotGrid("Where the latency comes from", waterfalls),
        ],
    )


def _headline(measurements: Sequence[Measurement]) -> str:
    for one in measurements:
        if one.analysis.verdict.failed:
            return f"At {counted(one.workers, 'worker')}: {one.analysis.verdict.headline}"
    for one in measurements:
        verdict = one.analysis.verdict
        if unsure := [a for a in verdict.answers if a.question == "machine" and a.passed is None]:
            return f"At {counted(one.workers, 'worker')}: {unsure[0].text}"
        if not verdict.answers:
            return f"At {counted(one.workers, 'worker')}: {verdict.headline}"
    counts = ", ".join(str(one.workers) for one in measurements)
    if all(one.analysis.verdict.laws for one in measurements):
        return f"The system followed the paper's laws and the machine kept up, with {counts} workers."
    return f"The machine kept up with {counts} workers."


def _plateau(measurements: Sequence[Measurement]) -> list[str]:
    """Explains the first rise in workers at which longer service cancels most of the fall in waiting."""
    for fewer, more in pairwise(measurements):
        before, after = fewer.analysis.steady.latency, more.analysis.steady.latency
        service_before_s = before.sojourn_s - before.waiting_s
        service_after_s = after.sojourn_s - after.waiting_s
        waiting_saved_s = before.waiting_s - after.waiting_s
        # Latency counts half of the service time.
        latency_added_s = (service_after_s - service_before_s) / 2
        if latency_added_s > _PLATEAU_SHARE * waiting_saved_s > 0:
            return [
                f"Past {counted(fewer.workers, 'worker')}, more gain little, because each slows to its "
                f"share of the load. At {more.workers}, waiting falls from {duration(before.waiting_s)} to "
                f"{duration(after.waiting_s)}, but service time grows from {duration(service_before_s)} to "
                f"{duration(service_after_s)}, and latency counts half of that."
            ]
    return []


def _warnings(measurement: Measurement) -> list[str]:
    verdict = measurement.analysis.verdict
    lines = list(measurement.analysis.warnings)
    if verdict.failed or not verdict.explained:
        lines.append(f"{verdict.headline} {verdict.detail}")
    return lines
