"""A sweep's plots: a line for one key, and a heat map for two."""

from collections.abc import Iterator, Sequence
from math import nan
from typing import Any

import numpy as np
import plotly.graph_objects as go

from aimd_lab.experiments.sweep import SweepPoint, is_number, text_of
from aimd_lab.report import charts
from aimd_lab.report.document import Plot
from aimd_lab.report.ledger_plots import latency_against
from aimd_lab.report.many_runs.table import measure_of

_AXES = {
    "rate": "arrival rate λ (requests a second)",
    "alpha": "α (growth of the admission rate each second)",
    "beta": "β (back-off factor)",
}
_MOST_WRITTEN_CELLS = 150
_MOST_LINES = 8
_SETS_THE_LOAD = ("rate", "load.rate", "load.to_rate", "load.speed")
_WHOLE_RUN = "From arrival until finished, for the requests that were served, over the whole run."
_AGAINST_FORMULA = (
    "The two lines are worked out from each run's own queues. The band needs no run: it follows from the "
    "settings alone."
)


def sweep_plots(points: Sequence[SweepPoint], metrics: Sequence[str]) -> Iterator[Plot]:
    keys = list(points[0].values)
    numeric = [key for key in keys if all(is_number(point.values[key]) for point in points)]
    of_load = [key for key in numeric if key in _SETS_THE_LOAD]
    along = [*of_load, *numeric, *keys][0]
    for metric in metrics:
        heading = measure_of(metric).heading
        caption = _WHOLE_RUN if metric == "p99_s" else ""
        if len(keys) == 2:
            yield Plot(f"Heat map of {heading}", heat_map(points, metric), caption)
        if metric == "goodput" and of_load:
            if (plot := goodput_against_load(points, along)) is not None:
                yield Plot("Goodput against offered load", plot)
        elif metric == "measured_s" and [along] == numeric == keys and points[0].values[along] > 0:
            yield Plot("Latency, measured against predicted", against_formula(points), _AGAINST_FORMULA)
        elif (plot := lines(points, metric, along)) is not None:
            yield Plot(f"{heading} against {along}", plot, caption)


def axis_title(key: str) -> str:
    return _AXES.get(key, key)


def against_formula(points: Sequence[SweepPoint]) -> go.Figure:
    """For one key with values above zero."""
    (key,) = points[0].values
    plot = charts.new_plot(axis_title(key), "mean latency (ms)")
    values = [point.values[key] for point in points]
    means = [point.mean for point in points]
    seconds: dict[str, Any] = {name: np.array([mean[name] for mean in means]) for name in means[0]}
    band: dict[str, Any] = {"line_width": 0, "fillcolor": "rgba(0,114,178,0.12)"}
    for edge, style in (("band_low_s", {"showlegend": False}), ("band_high_s", {"fill": "tonexty"})):
        charts.add_series(
            plot, "predicted band", values, 1000 * seconds[edge], charts.colour(0), **band | style
        )
    lines = {"paper's formula": seconds["formula_s"], "explained by the ledger": seconds["explained_s"]}
    outside = [bool(point.caveats) for point in points]
    return latency_against(plot, values, lines, seconds["measured_s"], seconds["interval_s"], outside)


def goodput_against_load(points: Sequence[SweepPoint], along: str) -> go.Figure | None:
    """`along` is a key that sets the load. The dashes are the most that could be served."""
    if (plot := lines(points, "goodput", along, placed_by="offered_rate")) is None:
        return None
    limits = {point.mean.get("rate_limit", nan) for point in points}
    heaviest = np.nanmax([0.0, *(point.mean.get("offered_rate", nan) for point in points)])
    limit = min(heaviest, *limits) if len(limits) == 1 else heaviest
    if len(limits) == 1:
        ideal = [0, limit, heaviest], [0, limit, limit]
        charts.add_series(plot, "the most possible", *ideal, charts.GREY, line_dash="dash", zorder=-1)
    plot.update_xaxes(title_text=measure_of("offered_rate").axis_title, rangemode="tozero")
    return plot.update_layout(showlegend=True)


def lines(points: Sequence[SweepPoint], metric: str, along: str, placed_by: str = "") -> go.Figure | None:
    """A line for each value of the other key, if there is one. None if they would be too many."""
    measure = measure_of(metric)
    curves: dict[str, list[SweepPoint]] = {}
    for point in points:
        others = [text_of(value) for key, value in point.values.items() if key != along]
        curves.setdefault(others[0] if others else measure.name or measure.heading, []).append(point)
    if len(curves) > _MOST_LINES:
        return None
    numeric = all(is_number(point.values[along]) for point in points)
    plot = charts.new_plot(axis_title(along), measure.axis_title)
    for position, (name, curve) in enumerate(curves.items()):
        errors = [measure.scale * point.interval(metric) for point in curve]
        places = [point.mean.get(placed_by, nan) if placed_by else point.values[along] for point in curve]
        plot.add_scatter(
            name=charts.label(name),
            x=places if numeric else [charts.label(text_of(place)) for place in places],
            y=[measure.scale * point.mean.get(metric, nan) for point in curve],
            error_y=charts.error_bars(errors),
            mode="lines+markers" if numeric else "markers",
            line={"color": charts.colour(position), "width": 1.6},
            marker_size=7 if numeric else 10,
        )
    other = [key for key in points[0].values if key != along]
    plot.update_layout(showlegend=bool(other), legend_title_text="".join(other))
    charts.add_interval_key(plot)
    return plot.update_xaxes(type="linear" if numeric else "category")


def heat_map(points: Sequence[SweepPoint], metric: str) -> go.Figure:
    """The first key runs across. Colour follows the logarithm where the values span over a decade."""
    measure = measure_of(metric)
    keys = list(points[0].values)
    across, up = (list(dict.fromkeys(text_of(point.values[key]) for point in points)) for key in keys)
    cells = np.full((len(up), len(across)), nan)
    for point in points:
        x, y = map(text_of, point.values.values())
        cells[up.index(y), across.index(x)] = point.mean.get(metric, nan)
    known = cells[np.isfinite(cells)] * measure.scale
    shades = cells * measure.scale
    bar = {"title": {"text": measure.axis_title, "side": "right"}, "thickness": 14, "tickformat": ",.3~r"}
    ticks = {}
    if len(known) and 0 < 10 * known.min() < known.max():
        marks = [step * 10.0**power for power in range(-4, 10) for step in (1, 3)]
        shades = np.log10(shades)
        ticks = {"tickvals": np.log10(marks), "ticktext": [f"{m:,g}" for m in marks]}
    plot = charts.new_plot(*map(axis_title, keys))
    plot.add_heatmap(
        z=shades.tolist(),
        text=[[measure.text(cell) for cell in row] for row in cells.tolist()],
        texttemplate="%{text}" if cells.size <= _MOST_WRITTEN_CELLS else None,
        hovertemplate="%{x}, %{y}: %{text}<extra></extra>",
        colorscale="Viridis",
        colorbar=bar | ticks,
        xgap=1,
        ygap=1,
    )
    for update, names in ((plot.update_xaxes, across), (plot.update_yaxes, up)):
        shown = range(0, len(names), 1 + len(names) // 25)
        labels = {str(n): charts.label(name) for n, name in enumerate(names)}
        update(tickvals=list(shown), labelalias=labels, showgrid=False, zeroline=False, rangemode="normal")
    return plot
