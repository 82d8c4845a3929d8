"""A comparison's plots."""

from collections.abc import Sequence
from math import isnan
from typing import Any

from aimd_lab.experiments.compare.comparison import Comparison
from aimd_lab.experiments.compare.presets.overload import rate_limit
from aimd_lab.experiments.compare.standings import ScoredSetting, Standings, group_by_setting
from aimd_lab.report import charts
from aimd_lab.report.document import Plot
from aimd_lab.report.many_runs.comparison_findings import name_of
from aimd_lab.report.many_runs.table import measure_of

_GREY = "#8a93a2"
_ROLE_INKS = {"ours": charts.colour(0), "rival": charts.colour(1), "ablation": "#7fb8d8", "bound": charts.INK}
_COST_CAPTIONS = {
    "capacity": "Capacity is the service rate paid for over the work served, so 1 wastes nothing.",
    "replica_seconds": "A replica is paid for while it starts, serves and drains.",
}


def comparison_plots(comparison: Comparison) -> list[Plot]:
    found = []
    standings = comparison.standings()
    if curves := group_by_setting(comparison.of_stage("loads")):
        found.append(_goodput_by_load(comparison, curves))
    if comparison.kind.costs:
        found.append(_goal_by_cost(comparison, standings))
    if standings and len(standings.rows) > 1:
        found.append(_ranking(standings))
    return found


def _inks(comparison: Comparison) -> dict[str, str]:
    """Each contender's colour. Ours always has the first, and a rival shares one with its fast variant."""
    families = {one.name: one.variant_of or one.name for one in comparison.contenders if one.role == "rival"}
    others = [*charts.COLOURS[1:5], *charts.COLOURS[6:], "#b3262e", "#6b8e00", _GREY]
    inks = {name: others[n % len(others)] for n, name in enumerate(dict.fromkeys(families.values()))}
    return {
        one.name: inks[families[one.name]] if one.role == "rival" else _ROLE_INKS[one.role]
        for one in comparison.contenders
    }


def _values(points: Sequence[ScoredSetting], name: str) -> list[float]:
    return [measure_of(name).scale * point.figures[name] for point in points]


def _bars(points: Sequence[ScoredSetting], name: str, ink: str) -> dict[str, Any]:
    """Error bars. One that would cross zero is cut short, since a logarithmic axis cannot show that."""
    halves = [0.0 if isnan(half := measure_of(name).scale * p.runs.interval(name)) else half for p in points]
    below = [min(half, 0.9 * value) for half, value in zip(halves, _values(points, name), strict=True)]
    return {"array": halves, "arrayminus": below, "thickness": 1, "width": 0, "color": ink}


def _goal_title(comparison: Comparison) -> str:
    return "goodput" if comparison.kind.more_is_better else "p99 latency"


def _goal_by_cost(comparison: Comparison, standings: Standings | None) -> Plot:
    kind = comparison.kind
    cost = next(iter(kind.costs))
    plot = charts.new_plot(measure_of(cost).heading, measure_of(kind.goal).heading)
    drawn = [
        p
        for p in (*comparison.reported(), *group_by_setting(comparison.of_stage("tuning")))
        if kind.is_complete(p.figures)
    ]
    for name, ink in _inks(comparison).items():
        own = sorted((p for p in drawn if p.contender.name == name), key=lambda point: point.figures[cost])
        if not own or (own[0].contender.role == "ablation" and len(comparison.contenders) > 6):
            continue
        fast = bool(own[0].contender.variant_of)
        in_legend = True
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
    keys = []
    if any(one.swept for one in comparison.contenders):
        keys.append("A line joins listed settings.")
    if comparison.of_stage("tuning"):
        keys.append("A star is tuned, and the faint dots are its tries.")
    if comparison.live:
        keys.append("A diamond is live.")
    if standings:
        keys.append("The dashed line is the cost to keep to.")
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
    caption = "The best is at the top. Bars are 95% intervals."
    if any(map(standings.overspent, rows)):
        caption += " A hollow marker costs more than the reference."
    return Plot("Each at its best", plot, caption)


def _goodput_by_load(comparison: Comparison, points: Sequence[ScoredSetting]) -> Plot:
    plot = charts.new_plot("offered load, requests a second", "goodput, requests a second")
    top = max(_values(points, "offered_rate"))
    most = min(rate_limit(comparison.scenario) or top, top)
    charts.add_series(plot, "the most possible", [0, most, top], [0, most, most], _GREY, line_dash="dash")
    for name, ink in _inks(comparison).items():
        if curve := [point for point in points if point.contender.name == name]:
            x = _values(curve, "offered_rate")
            y = _values(curve, "goodput")
            bars = _bars(curve, "goodput", ink)
            charts.add_series(plot, name, x, y, ink, mode="lines+markers", error_y=bars)
    caption = (
        "The scenario's load, brought to other mean rates. Each policy keeps its setting from the standings."
    )
    return Plot("Goodput against offered load", plot, caption)
