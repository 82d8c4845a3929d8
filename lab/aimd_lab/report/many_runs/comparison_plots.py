"""A comparison's plots."""

from collections.abc import Sequence
from math import isnan
from typing import Any

import plotly.graph_objects as go

from aimd_lab.experiments.compare.comparison import Comparison
from aimd_lab.experiments.compare.presets.overload import rate_limit
from aimd_lab.experiments.compare.standings import ScoredSetting, Standings, group_by_setting
from aimd_lab.report import charts
from aimd_lab.report.charts import GREY, INK
from aimd_lab.report.document import Plot
from aimd_lab.report.many_runs.comparison_findings import name_of
from aimd_lab.report.many_runs.comparison_tables import main_rows
from aimd_lab.report.many_runs.table import measure_of

_SUBJECTS_INK = charts.colour(0)
_ABLATIONS_INK = "#7fb8d8"
_LONGEST_BAR_BELOW = 0.9
"""As a share of the figure that it belongs to."""
_OTHER_INKS = (*charts.COLOURS[1:5], *charts.COLOURS[6:], "#8c1d40", "#6b8e00", "#00a0b0", GREY)
_MARKERS: dict[tuple[str, str], tuple[str, dict[str, Any]]] = {
    ("listed", "simulated"): ("a listed setting", {"symbol": "circle", "size": 8}),
    ("tuned", "simulated"): ("the tuned setting", {"symbol": "star", "size": 13}),
    ("listed", "live"): ("a listed setting, live", {"symbol": "diamond", "size": 10}),
    ("tuned", "live"): ("the tuned setting, live", {"symbol": "star-diamond", "size": 12}),
    ("tuning", "simulated"): ("a setting tried in tuning", {"symbol": "circle", "size": 4, "opacity": 0.35}),
}
"""The key and the marker for each stage and mode."""
_COST_CAPTIONS = {
    "capacity": "Capacity is the service rate paid for over the work served, so 1 wastes nothing.",
    "replica_seconds": "A replica is paid for while it starts, serves and drains.",
}


def comparison_plots(comparison: Comparison, *, is_fair: bool) -> list[Plot]:
    found = []
    standings = comparison.standings()
    if standings and len(standings.rows) > 1:
        found.append(_each_at_its_best(standings, is_fair))
    if curves := group_by_setting(comparison.of_stage("loads")):
        found.append(_goodput_by_load(comparison, curves))
    if comparison.kind.costs:
        found.append(_goal_by_cost(comparison, standings))
    return found


def _inks(comparison: Comparison) -> dict[str, str]:
    """Each contender's colour. The report's subject has the first, and a fast variant has its family's."""
    inks = {(comparison.users or comparison.reference[0]).name: _SUBJECTS_INK}
    families: dict[str, str] = {}
    for one in comparison.contenders:
        if one.name in inks:
            continue
        if one.role in ("ablation", "bound"):
            inks[one.name] = INK if one.role == "bound" else _ABLATIONS_INK
        else:
            unused = _OTHER_INKS[len(families) % len(_OTHER_INKS)]
            inks[one.name] = families.setdefault(one.variant_of or one.name, unused)
    return inks


def _values(points: Sequence[ScoredSetting], name: str) -> list[float]:
    return [measure_of(name).scale * point.figures[name] for point in points]


def _bars(points: Sequence[ScoredSetting], name: str, ink: str) -> dict[str, Any] | None:
    """Error bars. One that would cross zero is cut short, since a logarithmic axis cannot show that."""
    halves = [0.0 if isnan(half := measure_of(name).scale * p.runs.interval(name)) else half for p in points]
    below = [
        min(half, _LONGEST_BAR_BELOW * value)
        for half, value in zip(halves, _values(points, name), strict=True)
    ]
    return charts.error_bars(halves, arrayminus=below, color=ink) if any(halves) else None


def _each_at_its_best(standings: Standings, is_fair: bool) -> Plot:
    kind = standings.kind
    rows = [row for row in main_rows(standings, is_fair) if kind.is_complete(row.figures)]
    subject = standings.subject
    over_the_cost = [row for row in rows if row is not subject and standings.overspent(row)]
    if is_fair:
        rows.sort(key=lambda row: (row in over_the_cost, kind.loss(row.figures)))
    rows.reverse()

    def group_of(row: ScoredSetting) -> tuple[str, str, str]:
        """Its key, its colour and its symbol."""
        if row.contender.name == subject.contender.name:
            return (
                subject.contender.name,
                _SUBJECTS_INK,
                "square",
            )
        if row.contender.role == "bound":
            return "knows every arrival in advance", GREY, "diamond"
        if standings.overspent(row, subject):
            return f"costs more than {subject.contender.name}", INK, "circle-open"
        return "costs the same or less" if kind.costs else "the others", INK, "circle"

    plot = charts.new_plot(measure_of(kind.goal).axis_title, "")
    for name, ink, symbol in dict.fromkeys(map(group_of, [subject, *rows])):
        if points := [row for row in rows if group_of(row)[0] == name]:
            plot.add_scatter(
                name=charts.label(name),
                x=_values(points, kind.goal),
                y=[rows.index(point) for point in points],
                mode="markers",
                marker={"size": 8, "color": ink, "symbol": symbol},
                error_x=_bars(points, kind.goal, ink),
                hovertemplate="%{x:,.4~r}",
            )
    charts.add_interval_key(plot)
    names = [charts.label(name_of(row)) for row in rows]
    plot.update_yaxes(
        tickvals=list(range(len(rows))),
        ticktext=names,
        ticksuffix="  ",
        zeroline=False,
        range=[-0.7, len(rows) - 0.3],
    )
    lines = max((name.count("<br>") + 1 for name in names), default=1)
    plot.update_layout(height=max(100 + (6 + 16 * lines) * len(rows), 220), showlegend=True)
    values = _values(rows, kind.goal)
    if not kind.more_is_better and values and max(values) > 4 * min(values) > 0:
        charts.log_axis(plot, "x")
    else:
        plot.update_xaxes(rangemode="tozero")
    better = "Further right is better." if kind.more_is_better else "Further left is better."
    if over_the_cost:
        better += f" Any that could not keep to the cost of {name_of(standings.reference)} come last."
    caption = better if is_fair else "They are in no order of merit."
    if any(row.runs.interval(kind.goal) > _LONGEST_BAR_BELOW * row.figures[kind.goal] for row in rows):
        caption += " An interval that reaches almost to zero is drawn shorter on that side."
    return Plot("Each at its best", plot, caption)


def _goal_by_cost(comparison: Comparison, standings: Standings | None) -> Plot:
    kind = comparison.kind
    cost = next(iter(kind.costs))
    plot = charts.new_plot(measure_of(cost).axis_title, measure_of(kind.goal).axis_title)
    reported = [point for point in comparison.reported() if kind.is_complete(point.figures)]
    # One hopeless try would stretch the axis, and squeeze the rest together.
    worst = max((kind.loss(point.figures) for point in reported), default=0.0)
    tries = [p for p in group_by_setting(comparison.of_stage("tuning")) if kind.loss(p.figures) <= worst]
    drawn = [*reported, *tries]
    if len(comparison.contenders) > 6:
        # In a large field, the policies with a part removed would hide the others.
        drawn = [point for point in drawn if point.contender.role != "ablation"]
    for name, ink in _inks(comparison).items():
        own = sorted((p for p in drawn if p.contender.name == name), key=lambda point: point.figures[cost])
        _add_contender(plot, own, name, ink, (cost, kind.goal))
    for stage_and_mode, (key, marker) in _MARKERS.items():
        if any((point.trial.stage, point.trial.mode) == stage_and_mode for point in drawn):
            charts.add_key(plot, key, GREY, mode="markers", marker=marker | {"color": GREY})
    charts.add_interval_key(plot)
    if standings:
        budget = standings.reference
        charts.mark_moments(plot, f"the cost of {name_of(budget)}", [budget.figures[cost]])
    plot.update_xaxes(type="log", tickformat=",.3~r")
    if not kind.more_is_better:
        plot.update_yaxes(rangemode="normal")
        charts.log_y_axis(plot)
    goal = "goodput" if kind.more_is_better else "p99 latency"
    corner = "top" if kind.more_is_better else "bottom"
    caption = f"Towards the {corner} left is better and cheaper. {_COST_CAPTIONS[cost]}"
    return Plot(f"{goal} against {measure_of(cost).heading}", plot, caption)


def _add_contender(
    plot: go.Figure, own: Sequence[ScoredSetting], name: str, ink: str, axes: tuple[str, str]
) -> None:
    """A line joins its listed settings. It is dotted for a fast variant."""
    cost, goal = axes
    in_legend = True
    for (stage, mode), (_, marker) in _MARKERS.items():
        if points := [p for p in own if (p.trial.stage, p.trial.mode) == (stage, mode)]:
            is_variant = bool(points[0].contender.variant_of)
            plot.add_scatter(
                name=charts.label(name),
                legendgroup=charts.label(name),
                showlegend=in_legend,
                x=_values(points, cost),
                y=_values(points, goal),
                mode="lines+markers" if stage == "listed" and len(points) > 1 else "markers",
                line={"width": 1.4, "dash": "dot" if is_variant else "solid", "color": ink},
                marker=marker | ({"symbol": f"{marker['symbol']}-open"} if is_variant else {}),
                error_y=None if stage == "tuning" else _bars(points, goal, ink),
                customdata=["<br>".join(map(charts.label, [*p.trial.label.split(), mode])) for p in points],
                hovertemplate="%{y:,.4~r} at %{x:,.4~r}<br>%{customdata}",
            )
            in_legend = False


def _goodput_by_load(comparison: Comparison, points: Sequence[ScoredSetting]) -> Plot:
    plot = charts.new_plot(measure_of("offered_rate").axis_title, measure_of("goodput").axis_title)
    top = max(_values(points, "offered_rate"))
    most = min(rate_limit(comparison.scenario) or top, top)
    charts.add_series(plot, "the most possible", [0, most, top], [0, most, most], GREY, line_dash="dash")
    for name, ink in _inks(comparison).items():
        if curve := [point for point in points if point.contender.name == name]:
            x = _values(curve, "offered_rate")
            y = _values(curve, "goodput")
            bars = _bars(curve, "goodput", ink)
            charts.add_series(plot, name, x, y, ink, mode="lines+markers", error_y=bars)
    charts.add_interval_key(plot)
    caption = "The scenario's load, brought to other mean rates. Each policy keeps the setting in the table."
    return Plot("Goodput against offered load", plot, caption)
