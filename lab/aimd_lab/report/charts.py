"""One look for every plot."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, Literal

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.wording import printable
from aimd_lab.report.portable_plot import PortablePlot

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b5559a", "#e69f00", "#56b4e9", "#6b4fbb", "#7a6a53")
INK = "#1c2430"
GREY = "#8a93a2"
_LABEL_WIDTH = 60
_MOST_LABEL_LINES = 4


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str, width: int = _LABEL_WIDTH) -> str:
    """A user's text for a legend or an axis, where plotly would read tags and %{…} in it.

    A long name is broken into lines. It is cut short only if it would crowd out the plot.
    """
    lines = textwrap.wrap(printable(text), width, break_on_hyphens=False)
    if len(lines) > _MOST_LABEL_LINES:
        lines = [*lines[: _MOST_LABEL_LINES - 1], f"…{lines[-1]}"]
    return "<br>".join(escape(line, quote=False).replace("%", "&#37;") for line in lines)


def new_plot(x_title: str, y_title: str) -> go.Figure:
    axis = {"gridcolor": "#edf0f4", "zerolinecolor": "#c9cfd8", "automargin": True}
    axis |= {"exponentformat": "none", "separatethousands": True}
    return PortablePlot(
        layout={
            "template": "none",
            "colorway": COLOURS,
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "margin": {"l": 52, "r": 12, "t": 28, "b": 44},
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"},
            "hoverlabel": {"namelength": -1},
            "xaxis": {"title": {"text": x_title, "standoff": 6}, **axis},
            "yaxis": {"title": {"text": y_title, "standoff": 6}, "rangemode": "tozero", **axis},
        }
    )


def add_series(plot: go.Figure, name: str, x: ArrayLike, y: ArrayLike, ink: str, **style: Any) -> None:
    """A solid line, unless `style` (keys of a plotly scatter trace) says otherwise. NaN leaves a gap."""
    look = {"mode": "lines", "line_width": 1.6, "marker": {"size": 5}, "legendgroup": label(name), **style}
    xs, ys = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float32)
    hover = "%{x:.5~g}, %{y:.4~g}"
    plot.add_scatter(x=xs, y=ys, name=label(name), line_color=ink, hovertemplate=hover, **look)


def error_bars(half_widths: Sequence[float], **style: Any) -> dict[str, Any]:
    """With caps wider than any marker, so that an interval shows even when it is the smaller of the two."""
    return {"array": list(half_widths), "thickness": 1.4, "width": 7, **style}


def add_key(plot: go.Figure, name: str, ink: str = INK, **style: Any) -> None:
    """A legend entry that draws nothing. It says what a kind of mark means, whichever series has it."""
    look = {"mode": "lines", "line_width": 1.6, "hoverinfo": "skip", **style}
    plot.add_scatter(x=[None], y=[None], name=label(name), line_color=ink, **look)
    plot.update_layout(showlegend=True)


def add_interval_key(plot: go.Figure) -> None:
    """Says what the error bars are, if the plot has any."""
    for direction, symbol in (("x", "line-ew-open"), ("y", "line-ns-open")):
        widths = [trace[f"error_{direction}"].array for trace in plot.select_traces({"type": "scatter"})]
        if any(width > 0 for each in widths if each is not None for width in each):
            marker = {"symbol": symbol, "size": 12, "color": INK, "line": {"width": 1.4}}
            add_key(plot, "95% interval", mode="markers", marker=marker)


def shade(plot: go.Figure, name: str, stretches: Iterable[tuple[float, float]]) -> None:
    """Grey bands over these stretches of the x axis, with one legend entry."""
    look = {"yref": "paper", "y0": 0, "y1": 1, "fillcolor": "#586374", "opacity": 0.14, "layer": "below"}
    bands = [
        {"type": "rect", "x0": start, "x1": end, "line": {"width": 0}, "name": label(name), **look}
        for start, end in stretches
        if end > start
    ]
    _add_shapes(plot, bands)


def mark_moments(plot: go.Figure, name: str, places: Sequence[float]) -> None:
    """Upright dashed lines at these places on the x axis, with one legend entry."""
    look = {"yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1.2, "dash": "dashdot", "color": GREY}}
    lines = [{"type": "line", "x0": x, "x1": x, "name": label(name), **look} for x in places]
    _add_shapes(plot, lines)


def _add_shapes(plot: go.Figure, shapes: list[dict[str, Any]]) -> None:
    if shapes:
        shapes[0]["showlegend"] = True
        plot.update_layout(shapes=[*plot.layout.shapes, *shapes], showlegend=True)


def show_dates(plot: go.Figure, clock: RunClock) -> go.Figure:
    """If the run has dates, turn an x axis of its seconds into those. Call it last."""
    if not clock.has_dates:
        return plot

    def date(seconds: float | None) -> str | None:
        if seconds is None or not np.isfinite(seconds):
            return None
        # As text, since plotly would show a number in the reader's own time zone.
        return clock.date(float(seconds)).replace(tzinfo=None).isoformat(" ", "milliseconds")

    for trace in plot.data:
        trace.x = [date(seconds) for seconds in trace.x]
        if trace.hovertemplate:
            trace.hovertemplate = re.sub(r"%\{x:[^}]*\}( s)?", "%{x|%a %e %b %H:%M:%S}", trace.hovertemplate)
    for shape in plot.layout.shapes:
        if shape.xref in (None, "x"):
            shape.update(x0=date(shape.x0), x1=date(shape.x1))
    if plot.layout.xaxis.range:
        plot.layout.xaxis.range = [date(seconds) for seconds in plot.layout.xaxis.range]
    return plot.update_xaxes(type="date", title_text="time in the trace (UTC)")


def log_y_axis(plot: go.Figure) -> None:
    log_axis(plot, "y")


def log_axis(plot: go.Figure, direction: Literal["x", "y"]) -> None:
    """Call it after adding the series. Plotly's own ticks leave a range under a decade almost bare."""
    values = np.concatenate(
        [[np.nan], *(np.asarray(trace[direction], dtype=np.float64) for trace in plot.data)]
    )
    values = values[values > 0]
    wide = len(values) and values.max() > 40 * values.min()
    steps = (1, 3) if wide else (1, 1.5, 2, 3, 5, 7)
    ticks = [step * 10.0**power for power in range(-4, 9) for step in steps]
    plot.layout[f"{direction}axis"].update(type="log", tickvals=ticks, tickformat=",.3~r")
