"""A comparison's plots."""

from collections.abc import Sequence
from math import isnan
from typing import Any, NamedTuple

import plotly.graph_objects as go

from aimd_lab.experiments.compare.findings import name_of
from aimd_lab.experiments.compare.presets.overload import rate_limit
from aimd_lab.experiments.compare.stages import Comparison
from aimd_lab.experiments.compare.standings import ScoredSetting, Standings, points_of
from aimd_lab.experiments.measures import measure_of
from aimd_lab.report import charts

_GREY = "#8a93a2"
_ROLE_INKS = {"ours": charts.colour(0), "rival": charts.colour(1), "ablation": "#7fb8d8", "bound": charts.INK}
_COST_CAPTIONS = {
    "capacity": "Capacity is the service rate paid for over the work served, so 1 wastes nothing.",
    "replica_seconds": "A replica is paid for while it starts, serves and drains.",
}


class Plot(NamedTuple):
    title: str
    figure: go.Figure
    caption: str


def plots(comparison: Comparison) -> list[Plot]:
    found, standings = [], comparison.standings()
    if curves := points_of(comparison.of_stage("loads")):
        found.append(_goodput_by_load(comparison, curves))
    if comparison.kind.costs:
        found.append(_goal_by_cost(comparison, standings))
    if standings and len(standings.rows) > 1:
        found.append(_ranking(standings))
    return found


def _family(name: str) -> str:
    return name.removesuffix("-fast")


def _inks(comparison: Comparison) -> dict[str, str]:
    """Ours is always the first colour."""
    rivals = dict.fromkeys(_family(one.name) for one in comparison.contenders if one.role == "rival")
    others = [*charts.COLOURS[1:5], *charts.COLOURS[6:], "#b3262e", "#6b8e00", _GREY]
    inks = {name: others[number % len(others)] for number, name in enumerate(rivals)}
    return {
        c.name: inks[_family(c.name)] if c.role == "rival" else _ROLE_INKS[c.role]
        for c in comparison.contenders
    }


def _values(points: Sequence[ScoredSetting], name: str) -> list[float]:
    return [measure_of(name).scale * point.figures[name] for point in points]


def _bars(points: Sequence[ScoredSetting], name: str, ink: str) -> dict[str, Any]:
    """Cut short where one would pass zero, which a logarithmic axis cannot show."""
    halves = [0.0 if isnan(half := measure_of(name).scale * p.interval(name)) else half for p in points]
    below = [min(half, 0.9 * value) for half, value in zip(halves, _values(points, name), strict=True)]
    return {"array": halves, "arrayminus": below, "thickness": 1, "width": 0, "color": ink}


def _goal_title(comparison: Comparison) -> str:
    return "goodput" if comparison.kind.more_is_better else "p99 latency"


def _goal_by_cost(comparison: Comparison, standings: Standings | None) -> Plot:
    kind, cost = comparison.kind, next(iter(comparison.kind.costs))
    plot = charts.new_plot(measure_of(cost).heading, measure_of(kind.goal).heading)
    drawn = [
        p
        for p in (*comparison.points(), *points_of(comparison.of_stage("tuning")))
        if kind.is_complete(p.figures)
    ]
    for name, ink in _inks(comparison).items():
        fast, in_legend = name.endswith("-fast"), True
        own = sorted((p for p in drawn if p.contender.name == name), key=lambda point: point.figures[cost])
        if not own or (own[0].contender.role == "ablation" and len(comparison.contenders) > 6):
            continue
        listed = {"symbol": "circle-open" if fast else "circle", "size": 7}
        for stage, mode, marker in (
            ("listed", "simulated", listed),
            ("tuned", "simulated", {"symbol": "star", "size": 14}),
            ("listed", "live", {"symbol": "diamond", "size": 10}),
            ("tuned", "live", {"symbol": "star-diamond", "size": 12}),
            ("tuning", "simulated", {"symbol": "circle", "size": 4, "opacity": 0.35}),
        ):
            if points := [p for p in own if (p.trial.stage, p.trial.mode) == (stage, mode)]:
                plot.add_scatter(
                    name=charts.label(name),
                    legendgroup=charts.label(name),
                    showlegend=in_legend,
                    x=_values(points, cost),
                    y=_values(points, kind.goal),
                    mode="lines+markers" if stage == "listed" and len(points) > 1 else "markers",
                    line={"width": 1.4, "dash": "dot" if fast else "solid", "color": ink},
                    marker=marker,
                    error_y=None if stage == "tuning" else _bars(points, kind.goal, ink),
                    customdata=[
                        "<br>".join(map(charts.label, [*p.trial.label.split(), mode])) for p in points
                    ],
                    hovertemplate="%{y:,.4~r} at %{x:,.4~r}<br>%{customdata}",
                )
                in_legend = False
    if standings:
        plot.add_vline(standings.reference.figures[cost], line={"width": 1, "dash": "dash", "color": _GREY})
    plot.update_xaxes(type="log", tickformat=",.3~r")
    if not kind.more_is_better:
        plot.update_yaxes(rangemode="normal")
        charts.log_y_axis(plot)
    keys = ["A line joins listed settings."] * any(one.swept for one in comparison.contenders)
    keys += ["A star is tuned, and the faint dots are its tries."] * bool(comparison.of_stage("tuning"))
    keys += ["A diamond is live."] * comparison.live + ["The dashed line is the cost to keep to."] * bool(
        standings
    )
    title = f"{_goal_title(comparison)} against {measure_of(cost).heading}"
    return Plot(title, plot, " ".join([_COST_CAPTIONS[cost], *keys]))


def _ranking(standings: Standings) -> Plot:
    kind = standings.kind
    rows = sorted(
        (p for p in standings.rows if kind.is_complete(p.figures)), key=lambda p: -kind.loss(p.figures)
    )
    plot = charts.new_plot(measure_of(kind.goal).heading, "")
    for role, ink in _ROLE_INKS.items():
        if points := [point for point in rows if point.contender.role == role]:
            plot.add_scatter(
                name=role,
                x=_values(points, kind.goal),
                y=[rows.index(point) for point in points],
                mode="markers",
                marker={"size": 10, "color": ink},
                marker_symbol=["circle-open" if standings.overspent(p) else "circle" for p in points],
                error_x=_bars(points, kind.goal, ink),
                hovertemplate="%{x:,.4~r}",
            )
    names = [charts.label(name_of(point)) for point in rows]
    plot.update_yaxes(tickvals=list(range(len(rows))), ticktext=names, zeroline=False, rangemode="normal")
    if not kind.more_is_better:
        plot.update_xaxes(type="log", tickformat=",.3~r", dtick="D2")
    hollow = " A hollow marker costs more than the reference." * any(map(standings.overspent, rows))
    return Plot("Each at its best", plot, "The best is at the top. Bars are 95% intervals." + hollow)


def _goodput_by_load(comparison: Comparison, points: Sequence[ScoredSetting]) -> Plot:
    plot = charts.new_plot("offered load, requests a second", "goodput, requests a second")
    top = max(_values(points, "offered_rate"))
    most = min(rate_limit(comparison.scenario) or top, top)
    charts.add_series(plot, "the most possible", [0, most, top], [0, most, most], _GREY, line_dash="dash")
    for name, ink in _inks(comparison).items():
        if curve := [point for point in points if point.contender.name == name]:
            x, y, bars = (
                _values(curve, "offered_rate"),
                _values(curve, "goodput"),
                _bars(curve, "goodput", ink),
            )
            charts.add_series(plot, name, x, y, ink, mode="lines+markers", error_y=bars)
    caption = (
        "The scenario's load, brought to other mean rates. Each policy keeps its setting from the standings."
    )
    return Plot("Goodput against offered load", plot, caption)
