"""A sweep's results: as a table with figures, in the terminal, as one offline page, and as CSV."""

from collections.abc import Sequence
from itertools import groupby
from math import isnan, nan
from pathlib import Path
from typing import Any

import plotly.graph_objects as go

from aimd_lab.analysis.results import relative_error
from aimd_lab.analysis.wording import counted, milliseconds, number, percent, signed_milliseconds, within
from aimd_lab.experiments.measures import measure_of
from aimd_lab.experiments.results import Result, columns_of, warning_blocks
from aimd_lab.experiments.running.tasks import SCALING_FIGURES
from aimd_lab.experiments.sweeps import figures as sweep_figures
from aimd_lab.experiments.sweeps.points import SweepPoint, is_number, text_of
from aimd_lab.report import page
from aimd_lab.report.tables import Table, print_line, print_table
from aimd_lab.runs.csv_writing import write_csv

_AGAINST_FORMULA = "Latency, measured against predicted"
_SETS_THE_LOAD = ("rate", "load.rate", "load.to_rate", "load.speed")
_MOST_PRINTED = 5
_CAPTIONS = {
    _AGAINST_FORMULA: "The lines come from each run's own queues. The band is what the model predicts "
    "before any run. Hollow points lie outside the fluid model."
}
_WHOLE_RUN = "Latency is end to end, of the requests that were served, over the whole run with its start."
_COLUMNS_NOTE = (
    "Latencies and the cycle period T are in milliseconds. Req./cycle is per worker, capacity is ∫Σγ dt over "
    "the work served, and fluid says whether the model applies. The p99 covers the whole run."
)


def sweep_result(points: Sequence[SweepPoint], metrics: Sequence[str]) -> Result:
    """Every point must have at least one run."""
    summary = [
        {**_cells(point), "runs": len(point.readings), **point.mean}
        | {f"{name}_interval": point.interval(name) for name in metrics if name != "measured_s"}
        | {"caveats": " ".join(point.caveats), "warnings": " ".join(point.warnings)}
        for point in points
    ]
    runs = [{**_cells(p), "seed": seed, **run} for p in points for seed, run in p.runs.items()]
    with_model = metrics[0] == "measured_s"
    return Result(
        columns_of(summary),
        runs=columns_of(runs),
        figures=_figures(points, metrics),
        findings=[_scope(points), _about_intervals(points)]
        if with_model
        else [_extremes(points, metrics[0]), _about_seeds(points)],
        warnings=_warnings(points),
        shown=_table(points, metrics),
    )


def write_sweep(points: Sequence[SweepPoint], metrics: Sequence[str], mode: str, folder: Path) -> Result:
    result, with_model = sweep_result(points, metrics), metrics[0] == "measured_s"
    write_csv(folder / "sweep.csv", result)
    write_csv(folder / "runs.csv", result.runs)
    blocks = [
        *warning_blocks(result.warnings),
        page.banner(*result.findings),
        *(
            page.plot(title, plot, _CAPTIONS.get(title, _WHOLE_RUN * ("p99" in title)))
            for title, plot in result.figures.items()
        ),
        page.table(_table(points, metrics)),
    ]
    blocks.append(page.paragraph(_COLUMNS_NOTE if with_model else _WHOLE_RUN))
    if with_model:
        blocks.append(page.notices("Where the fluid model does not apply", _caveats(points), "neutral"))
    title = "Sweep of " + " and ".join(points[0].values)
    page.write_page(folder / "sweep.html", title, f"{mode}, {points[0].scenario.duration:g} s a run", blocks)
    return result


def publish_sweep(points: Sequence[SweepPoint], metrics: Sequence[str], mode: str, folder: Path) -> None:
    result, with_model = write_sweep(points, metrics, mode, folder), metrics[0] == "measured_s"
    for warning in result.warnings[:_MOST_PRINTED]:
        print_line(f"Warning: {warning}", "yellow")
    if (more := len(result.warnings) - _MOST_PRINTED) > 0:
        print_line(f"The report has {counted(more, 'more warning')}.", "yellow")
    print_line(f"Latency and T in ms, {mode}:" if with_model else f"Whole runs, {mode}:")
    print_table(_table(points, metrics))
    print()
    print_line(result.findings[0], "bold")
    for line in (*_caveats(points)[:with_model], *result.findings[1:], f"Report: {folder / 'sweep.html'}"):
        print_line(line)


def _cells(point: SweepPoint) -> dict[str, Any]:
    return {k: text_of(v) if isinstance(v, list | tuple | dict) else v for k, v in point.values.items()}


def _warnings(points: Sequence[SweepPoint]) -> list[str]:
    everywhere = [line for line in points[0].warnings if all(line in point.warnings for point in points)]
    return everywhere + [
        f"At {p.label}: {line}" for p in points for line in p.warnings if line not in everywhere
    ]


def _caveats(points: Sequence[SweepPoint]) -> list[str]:
    return [f"At {point.label}: {' '.join(point.caveats)}" for point in points if point.caveats]


def _figures(points: Sequence[SweepPoint], metrics: Sequence[str]) -> dict[str, go.Figure]:
    keys, figures = list(points[0].values), {}
    numeric = [key for key in keys if all(is_number(point.values[key]) for point in points)]
    of_load = [key for key in numeric if key in _SETS_THE_LOAD]
    along = [*of_load, *numeric, *keys][0]
    for metric in metrics:
        heading = measure_of(metric).heading
        if len(keys) == 2:
            figures[f"Heat map of {heading}"] = sweep_figures.heat_map(points, metric)
        if metric == "goodput" and of_load:
            figures["Goodput against offered load"] = sweep_figures.goodput_against_load(points, along)
        elif metric == "measured_s" and [along] == numeric == keys and points[0].values[along] > 0:
            figures[_AGAINST_FORMULA] = sweep_figures.against_formula(points)
        else:
            figures[f"{heading} against {along}"] = sweep_figures.lines(points, metric, along)
    return {title: plot for title, plot in figures.items() if plot is not None}


def _scope(points: Sequence[SweepPoint]) -> str:
    inside = [point for point in points if not point.caveats]
    ledger = within(relative_error(point.mean["measured_s"], point.mean["explained_s"]) for point in points)
    explained = f"Mean latency is within {ledger} of the ledger at every value."
    formula = f"within {within(point.mean['formula_error'] for point in inside)} of the paper's formula."
    if not inside:
        return f"{explained} The fluid model applies at none of them."
    if len(inside) == len(points):
        return f"{explained} The fluid model applies throughout, and latency is {formula}"
    return f"{explained} The fluid model does not apply at {_outside(points)}. Elsewhere latency is {formula}"


def _outside(points: Sequence[SweepPoint]) -> str:
    key, *others = points[0].values
    if others:
        return f"{sum(bool(point.caveats) for point in points)} of the {len(points)} points"
    stretches = []
    for applies, neighbours in groupby(points, lambda point: not point.caveats):
        values = [point.values[key] for point in neighbours]
        if not applies and len(values) > 2 and all(map(is_number, values)):
            stretches.append(f"{values[0]:g} to {values[-1]:g}")
        elif not applies:
            stretches += map(text_of, values)
    return f"{key} = {', '.join(stretches)}"


def _about_intervals(points: Sequence[SweepPoint]) -> str:
    if all(point.repeats_exactly for point in points):
        return "The seed changes nothing here, so each value has one run; ± is its 95% batch-means interval."
    lone = "; for a single run, across its batches" * any(len(point.readings) == 1 for point in points)
    return f"± is the 95% interval across runs{lone}."


def _extremes(points: Sequence[SweepPoint], metric: str) -> str:
    measure = measure_of(metric)
    known = [(value, point) for point in points if not isnan(value := point.mean.get(metric, nan))]
    if not known:
        return f"No run gave a figure for {measure.heading}."
    ends = (choose(known, key=lambda pair: pair[0]) for choose in (min, max))
    least, most = (f"{measure.text(value)} ({point.label})" for value, point in ends)
    span = f"is {least}" if len(known) == 1 else f"goes from {least} to {most}"
    return f"The figure for {measure.heading} {span}."


def _about_seeds(points: Sequence[SweepPoint]) -> str:
    about = "Figures are means over the runs, and ± is the 95% interval across them."
    if all(point.repeats_exactly for point in points):
        about = "The seed changes nothing here, so each point has one run."
    elif all(len(point.readings) == 1 for point in points):
        about = "Each point has one run, and so no interval."
    return about + " Latency leaves out what was refused or expired." * ("goodput" in points[0].mean)


def _table(points: Sequence[SweepPoint], metrics: Sequence[str]) -> Table:
    names = _shown_figures(points, metrics)
    rows = [
        _against_model(point) if metrics[0] == "measured_s" else _whole_runs(point, names) for point in points
    ]
    return Table(
        [*points[0].values, "runs", *(heading for heading, _ in rows[0])],
        [
            [*map(text_of, point.values.values()), str(len(point.readings)), *(cell for _, cell in row)]
            for point, row in zip(points, rows, strict=True)
        ],
        labels=len(points[0].values),
    )


def _against_model(point: SweepPoint) -> list[tuple[str, str]]:
    mean = point.mean
    return [
        ("measured", milliseconds(mean["measured_s"])),
        ("±", milliseconds(mean["interval_s"])),
        ("formula", milliseconds(mean["formula_s"])),
        ("error", percent(mean["formula_error"])),
        ("explained", milliseconds(mean["explained_s"])),
        ("left", signed_milliseconds(mean["measured_s"] - mean["explained_s"])),
        ("T", milliseconds(mean["period_s"])),
        ("T*", milliseconds(mean["predicted_period_s"])),
        ("req./cycle", number(mean["requests_per_worker_cycle"])),
        ("capacity", number(mean["capacity"])),
        ("p99", milliseconds(mean["p99_s"])),
        ("fluid", "no" if point.caveats else "yes"),
    ]


def _whole_runs(point: SweepPoint, names: Sequence[str]) -> list[tuple[str, str]]:
    mean, interval = point.mean, point.interval(names[0])
    cells = [(measure_of(name).heading, measure_of(name).text(mean.get(name, nan))) for name in names]
    return [cells[0], ("±", measure_of(names[0]).text(interval)), *cells[1:]]


def _shown_figures(points: Sequence[SweepPoint], metrics: Sequence[str]) -> list[str]:
    known = {name for point in points for name in point.mean}
    overload = ["offered_rate", "goodput", "refused_share", "expired_share", "wasted_work_share"]
    cost = SCALING_FIGURES if "replica_seconds" in known else ("capacity", "rate_changes_per_worker_s")
    usual = [*overload, "p50_s", "p99_s", *cost, *["time_outside_share"] * ("goodput" not in known)]
    return list(dict.fromkeys([metrics[0], *(name for name in usual if name in known), *metrics]))
