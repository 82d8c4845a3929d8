"""Latency against the number of workers: in the terminal, as one offline page, and as CSV."""

from collections.abc import Sequence
from pathlib import Path

from aimd_lab.analysis.wording import milliseconds, number, percent, signed_milliseconds
from aimd_lab.experiments.worker_counts import Measurement
from aimd_lab.report import charts, page
from aimd_lab.report.ledger_plots import latency_against, waterfall
from aimd_lab.report.run_tables import with_interval
from aimd_lab.report.tables import Table, print_line, print_table
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.folder import REPORT

_HEADINGS = ("Workers", "Measured", "Formula", "Explained", "Left", "Twin", "T", "Req./cycle", "L/λW")
_CAPTION = (
    "Bars are 95% intervals. The twin is the simulator with the same tuning and arrival rate, and the "
    "policies' default options. Its queues swing by themselves, so it may differ from an explained run."
)


def publish_counts(measurements: Sequence[Measurement], folder: Path) -> None:
    measurements = sorted(measurements, key=lambda measurement: measurement.workers)
    phases = [measurement.analysis.steady for measurement in measurements]
    columns: dict[str, list[float]] = {
        "workers": [measurement.workers for measurement in measurements],
        "measured_s": [phase.latency.measured_s for phase in phases],
        "interval_s": [phase.latency.interval_s for phase in phases],
        "formula_s": [phase.latency.formula_s for phase in phases],
        "explained_s": [phase.ledger.predicted_s for phase in phases],
        "unexplained_s": [phase.ledger.unexplained_s for phase in phases],
        "twin_s": [measurement.twin_s for measurement in measurements],
        "period_s": [phase.period_s for phase in phases],
        "requests_per_worker_cycle": [phase.requests_per_worker_cycle for phase in phases],
        "littles_law_error": [phase.littles_law.error for phase in phases],
    }
    write_csv(folder / "workers.csv", columns)
    table = Table(_HEADINGS, [_cells(*row) for row in zip(*columns.values(), strict=True)])
    names = {
        "paper's formula": "formula_s",
        "explained by the ledger": "explained_s",
        "simulated twin": "twin_s",
    }
    lines = {name: columns[key] for name, key in names.items()}
    plot = charts.new_plot("workers", "latency, ms")
    latency_against(plot, columns["workers"], lines, columns["measured_s"], columns["interval_s"])
    waterfalls = [
        page.plot(f"At {m.workers}", waterfall(phase.latency, phase.ledger), f"See {m.folder.name}/{REPORT}.")
        for m, phase in zip(measurements, phases, strict=True)
        if phase.ledger.terms_s
    ]
    headline, tone = _headline(measurements)
    doubts = [f"At {m.workers}: {line}" for m in measurements for line in _doubts(m)]
    blocks = [
        page.banner(headline, "", tone),
        page.notices("Read this first", doubts),
        page.plot("Latency against workers", plot, _CAPTION),
        page.section("Latency and the cycle T, in milliseconds", page.table(table)),
        page.section("Where the latency comes from", page.grid(*waterfalls)),
    ]
    subtitle = f"A running cluster at {number(phases[0].arrival_rate)} requests a second"
    page.write_page(folder / REPORT, "AIMD testbed: latency against workers", subtitle, blocks)
    print()
    print_line(headline, "bold")
    for doubt in doubts:
        print_line(doubt, "yellow")
    print_line("Latency and the cycle T, in ms:")
    print_table(table)
    print_line(f"Report: {folder / REPORT}")


def _cells(workers: float, measured_s: float, interval_s: float, *figures: float) -> list[str]:
    formula_s, explained_s, unexplained_s, twin_s, period_s, per_cycle, littles_error = figures
    predicted = milliseconds(formula_s), milliseconds(explained_s), signed_milliseconds(unexplained_s)
    rest = milliseconds(twin_s), milliseconds(period_s), number(per_cycle), percent(littles_error)
    return [f"{workers:g}", with_interval(measured_s, interval_s), *predicted, *rest]


def _headline(measurements: Sequence[Measurement]) -> tuple[str, page.Tone]:
    def counts(explained: bool | None) -> str:
        return ", ".join(str(m.workers) for m in measurements if m.analysis.verdict.explained is explained)

    if counts(False):
        return f"Latency departs from the model at these worker counts: {counts(False)}.", "warning"
    if counts(None):
        return f"The runs cannot tell at these worker counts: {counts(None)}.", "neutral"
    return f"The ledger explains the latency at every worker count: {counts(True)}.", "good"


def _doubts(measurement: Measurement) -> list[str]:
    verdict = measurement.analysis.verdict
    return [
        *measurement.analysis.warnings,
        *[f"{verdict.headline} {verdict.detail}"] * (not verdict.explained),
    ]
