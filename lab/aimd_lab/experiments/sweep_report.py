"""A sweep's table and plot: in the terminal, as one offline page, and as CSV."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from aimd_lab.analysis.results import relative_error
from aimd_lab.analysis.wording import counted, milliseconds, number, percent, signed_milliseconds, within
from aimd_lab.experiments.sweep import Figures, Point
from aimd_lab.report import charts, page
from aimd_lab.report.ledger_figures import latency_against
from aimd_lab.report.tables import Table, print_line, print_table
from aimd_lab.runs.csv_writing import write_csv

_AXES = {"workers": "workers", "rate": "λ, requests a second", "alpha": "α", "beta": "β"}
_MOST_PRINTED = 5
_COLUMNS_NOTE = (
    "Latencies and the cycle period T are in milliseconds. Req./cycle is per worker, capacity is ∫Σγ dt over "
    "the work served, and fluid says whether the model applies."
)


def publish_sweep(points: Sequence[Point], setting: str, mode: str, folder: Path) -> None:
    """Every point must have at least one run."""
    _write_tables(points, setting, folder)
    table, scope, intervals = _table(points, setting), _scope(points, setting), _about_intervals(points)
    warnings = [f"At {setting} = {p.value:g}: {line}" for p in points for line in p.warnings]
    caveats = [f"At {setting} = {p.value:g}: {' '.join(p.caveats)}" for p in points if p.caveats]
    caption = (
        "The lines come from each run's own queues. The band is what the model predicts "
        "before any run. Hollow points lie outside the fluid model."
    )
    blocks = [
        page.notices("Warnings", warnings),
        page.banner(scope, intervals),
        page.figure("Latency, measured against predicted", _plot(points, setting), caption),
        page.table(table),
        page.paragraph(_COLUMNS_NOTE),
        page.notices("Where the fluid model does not apply", caveats, "neutral"),
    ]
    subtitle = f"{mode}, {points[0].scenario.duration:g} s a run"
    page.write_page(folder / "sweep.html", f"Sweep of {_AXES[setting]}", subtitle, blocks)

    for warning in warnings[:_MOST_PRINTED]:
        print_line(f"Warning: {warning}", "yellow")
    if len(warnings) > _MOST_PRINTED:
        print_line(f"The report has {counted(len(warnings) - _MOST_PRINTED, 'more warning')}.", "yellow")
    print_line(f"Latency and T in ms, {mode}:")
    print_table(table)
    print()
    print_line(scope, "bold")
    for line in (*caveats[:1], intervals, f"Report: {folder / 'sweep.html'}"):
        print_line(line)


def _scope(points: Sequence[Point], setting: str) -> str:
    inside = [point for point in points if not point.caveats]
    outside = ", ".join(
        _stretch([point.value for point in neighbours])
        for applies, neighbours in groupby(points, lambda point: not point.caveats)
        if not applies
    )
    ledger = within(relative_error(point.mean.measured_s, point.mean.explained_s) for point in points)
    explained = f"Mean latency is within {ledger} of the ledger at every value."
    formula = f"within {within(point.formula_error for point in inside)} of the paper's formula."
    if not inside:
        return f"{explained} The fluid model applies at none of them."
    if not outside:
        return f"{explained} The fluid model applies throughout, and latency is {formula}"
    return (
        f"{explained} The fluid model does not apply at {setting} = {outside}. Elsewhere latency is {formula}"
    )


def _stretch(values: Sequence[float]) -> str:
    if len(values) > 2:
        return f"{values[0]:g} to {values[-1]:g}"
    return ", ".join(f"{value:g}" for value in values)


def _about_intervals(points: Sequence[Point]) -> str:
    if all(point.repeats_exactly for point in points):
        return "The seed changes nothing here, so each value has one run; ± is its 95% batch-means interval."
    lone = "; for a single run, across its batches" * any(len(point.analyses) == 1 for point in points)
    return f"± is the 95% interval across runs{lone}."


def _table(points: Sequence[Point], setting: str) -> Table:
    headings = (setting, "runs", "measured", "±", "formula", "error", "explained", "left")
    rows = [
        (
            f"{point.value:g}",
            str(len(point.analyses)),
            milliseconds(mean.measured_s),
            milliseconds(point.interval_s),
            milliseconds(mean.formula_s),
            percent(point.formula_error),
            milliseconds(mean.explained_s),
            signed_milliseconds(mean.measured_s - mean.explained_s),
            milliseconds(mean.period_s),
            milliseconds(mean.predicted_period_s),
            number(mean.requests_per_worker_cycle),
            number(mean.capacity),
            "no" if point.caveats else "yes",
        )
        for point in points
        for mean in [point.mean]
    ]
    return Table((*headings, "T", "T*", "req./cycle", "capacity", "fluid"), rows)


def _plot(points: Sequence[Point], setting: str) -> go.Figure:
    plot = charts.new_figure(_AXES[setting], "latency, ms")
    values = [point.value for point in points]
    ms = dict(zip(Figures._fields, np.transpose([point.mean for point in points]) * 1000, strict=True))
    band: dict[str, Any] = {"line_width": 0, "fillcolor": "rgba(0,114,178,0.12)"}
    charts.add_series(
        plot, "predicted band", values, ms["band_low_s"], charts.colour(0), showlegend=False, **band
    )
    charts.add_series(
        plot, "predicted band", values, ms["band_high_s"], charts.colour(0), fill="tonexty", **band
    )
    lines = {"paper's formula": ms["formula_s"] / 1000, "explained by the ledger": ms["explained_s"] / 1000}
    symbols = ["circle-open" if point.caveats else "circle" for point in points]
    intervals_s = [point.interval_s for point in points]
    return latency_against(plot, values, lines, ms["measured_s"] / 1000, intervals_s, symbols)


def _write_tables(points: Sequence[Point], setting: str, folder: Path) -> None:
    summary = [
        {setting: point.value, "runs": len(point.analyses), **point.mean._asdict()}
        | {
            "interval_s": point.interval_s,
            "formula_error": point.formula_error,
            "whole_request_error": point.whole_request_error,
            "caveats": " ".join(point.caveats),
            "warnings": " ".join(point.warnings),
        }
        for point in points
    ]
    runs = [
        {setting: point.value, "seed": seed, **run._asdict()}
        for point in points
        for seed, run in enumerate(point.runs, start=point.scenario.seed)
    ]
    for name, rows in (("sweep.csv", summary), ("runs.csv", runs)):
        write_csv(folder / name, {key: [row[key] for row in rows] for key in rows[0]})
