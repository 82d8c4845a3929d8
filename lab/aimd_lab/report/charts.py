"""One look for every plot."""

from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from aimd_lab.analysis.wording import printable
from aimd_lab.report.portable_plot import PortablePlot

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b5559a", "#e69f00", "#56b4e9", "#6b4fbb", "#7a6a53")
INK = "#1c2430"
_LONGEST_LABEL = 28


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text for a legend or an axis, where plotly would read tags and %{…} in it."""
    text, half = printable(text), longest // 2
    short = text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"
    return escape(short, quote=False).replace("%", "&#37;")


def new_plot(x_title: str, y_title: str) -> go.Figure:
    axis = {"gridcolor": "#edf0f4", "zerolinecolor": "#c9cfd8", "automargin": True}
    return PortablePlot(
        layout={
            "template": "none",
            "colorway": COLOURS,
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "margin": {"l": 52, "r": 12, "t": 28, "b": 44},
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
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


def log_y_axis(plot: go.Figure) -> None:
    """Call it after adding the series. Plotly's own ticks leave a range under a decade almost bare."""
    values = np.concatenate([[np.nan], *(np.asarray(trace.y, dtype=np.float64) for trace in plot.data)])
    values = values[values > 0]
    wide = len(values) and values.max() > 100 * values.min()
    steps = (1, 3) if wide else (1, 1.5, 2, 3, 5, 7)
    ticks = [step * 10.0**power for power in range(-4, 9) for step in steps]
    plot.update_yaxes(type="log", tickvals=ticks, tickformat=",.3~r")
