"""A comparison's table, plot and files."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, fields
from math import sqrt
from pathlib import Path

import msgspec
import plotly.graph_objects as go

from aimd_lab.analysis import Service
from aimd_lab.analysis.wording import counted, milliseconds, percent
from aimd_lab.experiments.compare.curves import CurvePoint, points_of
from aimd_lab.experiments.compare.trials import Result, Trial
from aimd_lab.report import charts, page
from aimd_lab.report.tables import Table
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import replacing
from aimd_lab.runs.folder import REPORT

FORMAT_VERSION = 1
_HOW_TO_READ = (
    "Lower and further left is better. Capacity is the service rate paid for over the work served, so 1 "
    "wastes nothing. A line sweeps one policy's setting. A larger marker changes its rate more often."
)
# The page holds nothing else, so the plot may be tall and the table need not scroll.
_ROOMY = page.Html("<style>.plot { height: 520px; } .table { max-height: none; }</style>")


def write_comparison(folder: Path, trials: Sequence[Trial], results: Sequence[Result]) -> None:
    points = points_of(results)
    columns = ["policy", "setting", "mode", "seed", "requests", "unserved"]
    rows = [(*(getattr(result, name) for name in columns), *astuple(result.service)) for result in results]
    columns += [column.name for column in fields(Service)]
    write_csv(folder / "comparison.csv", {name: [row[n] for row in rows] for n, name in enumerate(columns)})
    summary = {
        "format_version": FORMAT_VERSION,
        "points": points,
        "warnings": warnings(trials, results),
        "trials": [
            {"policy": t.policy, "setting": t.setting, "scenario": t.scenario.model_dump(exclude_none=True)}
            for t in trials
        ],
    }
    with replacing(folder / "comparison.json") as file:
        file.write(msgspec.json.format(msgspec.json.encode(summary)).decode() + "\n")
    bars = " Bars span the seeds." if any(p.lowest_p99_s < p.highest_p99_s for p in points) else ""
    blocks = [
        _ROOMY,
        page.notices("Read first", warnings(trials, results)),
        page.figure("p99 latency against capacity", _plot(points), _HOW_TO_READ + bars),
        page.section("Figures", page.table(comparison_table(points))),
        page.section("Policies", page.table(_policy_table(trials))),
    ]
    page.write_page(folder / REPORT, "Policies compared", conditions(trials), blocks)


def conditions(trials: Sequence[Trial]) -> str:
    scenario = trials[0].scenario
    limits = [spec.max_rate for spec in scenario.worker_specs()]
    limit = (
        f"max_rate {sum(filter(None, limits)):,.0f} in all" if all(limits) else "no limit on the total rate"
    )
    return (
        f"{scenario.duration:,g} s of {scenario.load.kind} load, {counted(len(limits), 'worker')}, {limit}, "
        f"actuation delay {scenario.actuation_delay:g} s, "
        f"{counted(len({trial.scenario.seed for trial in trials}), 'seed')}. Figures cover the whole run."
    )


def warnings(trials: Sequence[Trial], results: Sequence[Result]) -> list[str]:
    faulty = defaultdict(list)
    for result in results:
        for fault in result.faults:
            faulty[fault].append(result)
    lines = []
    for fault, (first, *others) in faulty.items():
        run = f"{first.policy} {first.setting}".strip() + f", {first.mode}, seed {first.seed}"
        lines.append(f"{run}{f' (and {len(others)} more)' if others else ''}: {fault}")
    finished = sum(result.mode == results[0].mode for result in results)
    if finished < len(trials):
        lines.insert(0, f"The comparison stopped after {finished} of {counted(len(trials), 'run')}.")
    return lines


def comparison_table(points: Sequence[CurvePoint]) -> Table:
    """With live runs, each is set against its simulated twin."""
    simulated = {(p.policy, p.setting): p for p in points if p.mode == "simulated"}
    labels = ["policy", "setting"]
    figures = ["p50 ms", "p99 ms", "capacity", "rate changes/worker/s"]
    if seeded := any(point.seeds > 1 for point in points):
        figures.append("p99 ms over the seeds")
    if live := len(simulated) < len(points):
        labels.append("mode")
        figures += ["p99 vs simulated", "capacity vs simulated"]
    rows = []
    for point in points:
        row = [point.policy + ("" if point.complete else " (incomplete)"), point.setting]
        row += [point.mode] if live else []
        row += [milliseconds(point.p50_s), milliseconds(point.p99_s)]
        row += [f"{point.capacity:.2f}", f"{point.rate_changes_per_worker_s:.2f}"]
        if seeded:
            row.append(f"{milliseconds(point.lowest_p99_s)} to {milliseconds(point.highest_p99_s)}")
        twin = simulated.get((point.policy, point.setting), point)
        if twin is not point:
            row += [percent(point.p99_s / twin.p99_s - 1), percent(point.capacity / twin.capacity - 1)]
        elif live:
            row += ["", ""]
        rows.append(row)
    return Table(labels + figures, rows, labels=len(labels))


def _policy_table(trials: Sequence[Trial]) -> Table:
    """What each name stands for. Swept options are left to the table of figures."""
    rows = {}
    for trial in trials:
        scenario, swept = trial.scenario, trial.setting.split()
        options = (f"{key}={value}" for key, value in scenario.allocation_options.items())
        fixed = " ".join(option for option in options if option not in swept)
        rows[trial.policy] = [trial.policy, scenario.admission, scenario.allocation, fixed]
    return Table(["policy", "admission", "allocation", "allocation options"], list(rows.values()), labels=4)


def _plot(points: Sequence[CurvePoint]) -> go.Figure:
    plot = charts.new_figure("capacity", "p99 latency, ms")
    families = list(dict.fromkeys(point.policy.removesuffix("-fast") for point in points))
    for policy, mode in dict.fromkeys((point.policy, point.mode) for point in points):
        curve = [p for p in points if (p.policy, p.mode) == (policy, mode) and p.complete]
        curve.sort(key=lambda point: point.capacity)
        fast, live = policy.endswith("-fast"), mode == "live"
        symbol = "diamond" if live else "circle" if len(curve) > 1 else "square"
        plot.add_scatter(
            name=charts.label(policy) + (" (live)" if live else ""),
            x=[point.capacity for point in curve],
            y=[1000 * point.p99_s for point in curve],
            mode="lines+markers" if len(curve) > 1 else "markers",
            line={"width": 1.6, "dash": "dot" if fast else "solid"},
            line_color=charts.colour(families.index(policy.removesuffix("-fast"))),
            marker_size=[min(6 + 6 * sqrt(point.rate_changes_per_worker_s), 24) for point in curve],
            marker_symbol=symbol + ("-open" if fast else ""),
            marker_opacity=1,
            marker_line_width=1.5 if fast else 0,
            error_y={
                "array": [1000 * (point.highest_p99_s - point.p99_s) for point in curve],
                "arrayminus": [1000 * (point.p99_s - point.lowest_p99_s) for point in curve],
                "thickness": 1,
                "width": 0,
            },
            customdata=[(charts.label(point.setting), point.rate_changes_per_worker_s) for point in curve],
            hovertemplate="%{customdata[0]}<br>p99 %{y:,.0f} ms at capacity %{x:.2f}"
            "<br>%{customdata[1]:.2f} rate changes per worker per second",
        )
    plot.update_xaxes(type="log")
    plot.update_yaxes(rangemode="normal")
    charts.log_y_axis(plot)
    return plot
