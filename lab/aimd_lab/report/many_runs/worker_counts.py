"""The results of measuring a cluster at several worker counts: latency against the number of workers."""

from collections.abc import Sequence
from itertools import pairwise
from math import isnan
from pathlib import Path
from typing import Any

from aimd_lab.analysis import Analysis
from aimd_lab.analysis.caveats import is_the_papers_system
from aimd_lab.analysis.wording import counted, duration, listed, number, percent, within
from aimd_lab.experiments.worker_counts import Measurement
from aimd_lab.report import charts
from aimd_lab.report.document import (
    Document,
    Plot,
    PlotGrid,
    Target,
    TitledTable,
    print_document,
    write_document,
)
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
    "twin_s": Measure("simulated twin", 1000, ",.1f"),
    **{name: AGAINST_THE_MODEL[name] for name in ("period_s", "requests_per_worker_cycle")},
    "littles_law_error": Measure("Little's law is off by", form=percent),
}
_LINES = {
    "paper's formula": "formula_s",
    "explained by the ledger": "explained_s",
    "simulated twin": "twin_s",
}
_PLATEAU_SHARE = 0.6
_CAPTION = (
    "The ledger is a replay of each run with its measured overhead. The twin is a simulation with the same "
    "tuning and arrival rate. Its queues swing by themselves, so it may differ from a sound run."
)


class CountsReporter:
    """Reports on each count as `measure_counts` reaches it."""

    def say(self, line: str) -> None:
        print_line(line)

    def report(self, run: Run, folder: Path) -> Analysis:
        analysis = write_report(run, folder)
        print_line(analysis.verdict.headline, "bold")
        if run.interrupted:
            print_line(" ".join([*run.warnings, f"What was recorded is in {folder}."]))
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
    table = TitledTable("Means after the warm-up, in ms", table_of_runs(["workers"], _COLUMNS, rows))
    columns = columns_of(figures)
    plot = charts.new_plot("workers", "mean latency (ms)")
    lines = {name: columns[key] for name, key in _LINES.items()}
    latency_against(plot, columns["workers"], lines, columns["measured_s"], columns["interval_s"])
    waterfalls = [
        Plot(
            f"With {counted(one.workers, 'worker')}",
            waterfall(phase.latency, phase.ledger),
            f"See {one.folder.name}/{REPORT}.",
        )
        for one in measurements
        if (phase := one.analysis.steady).ledger.terms_s
    ]
    required = [
        target._replace(text=f"with {counted(one.workers, 'worker')}, {target.text}")
        for one in measurements
        for target in requirement_targets(one.analysis.requirements)
    ]
    arrival_rate = measurements[0].analysis.steady.arrival_rate
    return Document(
        title="AIMD testbed: latency against workers",
        subtitle=f"A running cluster at {number(arrival_rate)} requests a second",
        findings=[_answer(measurements), *_plateau(measurements)],
        warnings=[
            f"With {counted(one.workers, 'worker')}: {line}"
            for one in measurements
            for line in _warnings(one)
        ],
        targets=[*required, *_laws_target(measurements)],
        summary=[table],
        body=[
            Plot("Latency against workers", plot, _CAPTION),
            table,
            PlotGrid("Where the latency comes from", waterfalls),
        ],
    )


def _answer(measurements: Sequence[Measurement]) -> str:
    """How latency changed, and then either why it cannot be trusted or how near the formula came."""
    latencies = {one.workers: one.analysis.steady.latency for one in measurements}
    known = {count: each.measured_s for count, each in latencies.items() if not isnan(each.measured_s)}
    if not known:
        return "No request was served at any count of workers."
    # The two ends, and the best count if that lies between them.
    named = sorted({min(known), min(known, key=known.__getitem__), max(known)})
    parts = [f"{duration(known[count])} with {counted(count, 'worker')}" for count in named]
    answer = f"Mean latency is {listed(parts)}."
    if doubt := _doubt(measurements):
        return f"{answer} {doubt}"
    if all(is_the_papers_system(one.analysis.steady.caveat_kinds) for one in measurements):
        error = within(latency.formula_error for latency in latencies.values())
        return f"{answer} It is within {error} of the paper's formula at every count."
    return answer


def _doubt(measurements: Sequence[Measurement]) -> str:
    """The first count whose run failed, or else the first that could not be judged."""
    for one in sorted(measurements, key=lambda one: not one.analysis.verdict.failed):
        verdict = one.analysis.verdict
        count = f"With {counted(one.workers, 'worker')}"
        if verdict.failed or not verdict.answers:
            return f"{count}: {verdict.headline}"
        if verdict.machine is None:
            (machine,) = (answer for answer in verdict.answers if answer.question == "machine")
            return f"{count}: {machine.text}"
    return ""


def _laws_target(measurements: Sequence[Measurement]) -> list[Target]:
    if broken := [str(one.workers) for one in measurements if one.analysis.verdict.laws is False]:
        return [Target(f"the paper's laws, at these counts of workers: {listed(broken)}.", False)]
    if all(one.analysis.verdict.laws and one.analysis.verdict.kind != "faulty" for one in measurements):
        return [Target("the paper's laws, at every count of workers.", True)]
    return []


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
