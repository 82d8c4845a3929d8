"""Draws plotly's traces and shapes on Matplotlib's axes."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedFormatter, FixedLocator

from aimd_lab.report.charts import COLOURS, INK
from aimd_lab.report.export.description import Description, colour_of, places, plain_text, title_of
from aimd_shared.errors import SettingError

POINTS_PER_PIXEL = 0.72
_DASHES = {"solid": "-", "dash": "--", "longdash": "--", "dot": ":", "dashdot": "-."}
_SYMBOLS = {
    "circle": "o", "square": "s", "diamond": "D", "star": "*", "star-diamond": "P", "cross": "P", "x": "X",
    "x-thin": "x", "triangle-up": "^", "triangle-down": "v", "line-ew": "_", "line-ns": "|",
}  # fmt: skip
_STEPS = {"hv": "post", "vh": "pre", "hvh": "mid"}


class Marks:
    """Draws one trace or shape at a time, and gathers the legend's entries in `keys`."""

    def __init__(self, axes: Axes, layout: Description) -> None:
        self.keys: list[tuple[Any, str]] = []
        self._axes = axes
        self._x_axis = layout.get("xaxis", {})
        self._y_axis = layout.get("yaxis", {})
        self._inks = cycle(layout.get("colorway", COLOURS))
        self._previous_y: Any = 0.0
        self._stack_tops: dict[str, Any] = {}

    def trace(self, trace: Description) -> None:
        kind = trace.get("type", "scatter")
        draw = {"scatter": self._scatter, "bar": self._bars, "heatmap": self._heat_map}.get(kind)
        if draw is None:
            raise SettingError(f"a {kind} trace cannot be saved; only scatter, bar and heatmap traces can")
        if (trace.get("xaxis", "x"), trace.get("yaxis", "y")) != ("x", "y"):
            raise SettingError("a plot with a second axis cannot be saved")
        if trace.get("visible", True) is not True:
            return
        key = draw(trace)
        if key is not None and trace.get("name") and trace.get("showlegend", True):
            self.keys.append((key, plain_text(trace["name"])))

    def shape(self, shape: Description) -> None:
        """A line or a rectangle, which may span the whole plot in one direction."""
        axes = self._axes
        line = shape.get("line", {})
        spans_x, spans_y = (shape.get(ref, "").endswith(("paper", "domain")) for ref in ("xref", "yref"))
        x = places([shape["x0"], shape["x1"]], {} if spans_x else self._x_axis)
        y = places([shape["y0"], shape["y1"]], {} if spans_y else self._y_axis)
        key: Artist
        if shape.get("type") == "line":
            style = _line_style(line, colour_of(line.get("color", INK)), shape.get("opacity"))
            if spans_y:
                key = axes.axvline(x[0], **style)
            else:
                key = axes.axhline(y[0], **style) if spans_x else axes.plot(x, y, **style)[0]
        else:
            area = {"color": colour_of(shape.get("fillcolor", INK)), "alpha": shape.get("opacity"), "lw": 0}
            if spans_y:
                key = axes.axvspan(x[0], x[1], **area)
            else:
                key = axes.axhspan(y[0], y[1], **area) if spans_x else axes.fill_between(x, *y, **area)
        if shape.get("showlegend"):
            self.keys.append((key, plain_text(shape.get("name", ""))))

    def _scatter(self, trace: Description) -> tuple[Artist, ...]:
        y = places(trace.get("y", []), self._y_axis)
        x = places(trace.get("x", list(range(len(y)))), self._x_axis)
        line = trace.get("line", {})
        marker = trace.get("marker", {})
        mode = trace.get("mode", "lines+markers")
        single_ink = marker.get("color") if isinstance(marker.get("color"), str) else None
        ink = colour_of(line.get("color") or single_ink or next(self._inks))
        step: Any = _STEPS.get(line.get("shape"))
        opacity = trace.get("opacity")
        key: list[Artist] = []

        fill = trace.get("fill", "none")
        floor = self._previous_y if fill == "tonexty" else 0.0
        if group := trace.get("stackgroup"):
            floor = self._stack_tops.get(group, 0.0)
            y = self._stack_tops[group] = floor + np.nan_to_num(y)
        if group or fill != "none":
            area = {"color": colour_of(trace.get("fillcolor", ink)), "linewidth": 0}
            area["alpha"] = opacity if "fillcolor" in trace else 0.5 * (opacity or 1)
            if fill == "toself":
                self._axes.fill(x, y, **area)
            else:
                self._axes.fill_between(x, floor, y, step=step, **area)
            key.append(Patch(**area))
        self._previous_y = y

        if "lines" in mode and line.get("width", 2):
            style = _line_style(line, ink, opacity)
            style["zorder"] = 2 + trace.get("zorder", 0) / 10
            key += self._axes.plot(x, y, drawstyle=f"steps-{step}" if step else "default", **style)
        self._intervals(trace, x, y, ink)
        if "markers" in mode and len(x):
            key.append(self._markers(marker, x, y, ink, marker.get("opacity", opacity)))
        if "text" in mode:
            for at_x, at_y, text in zip(x, y, _each(trace.get("text", ""), len(x)), strict=False):
                self._axes.annotate(
                    plain_text(text), (at_x, at_y), (0, 5), textcoords="offset points", ha="center"
                )
        return tuple(key)

    def _markers(self, marker: Description, x: Any, y: Any, ink: Any, opacity: float | None) -> Line2D:
        """Each point may have its own symbol, size and colour. Returns one for the key, filled if any is."""
        columns = (marker.get("symbol", "circle"), marker.get("size", 6), colour_of(marker.get("color", ink)))
        alike: dict[tuple[Any, ...], list[int]] = {}
        for index, look in enumerate(zip(*(_each(column, len(x)) for column in columns), strict=False)):
            alike.setdefault(look, []).append(index)
        drawn = []
        for (symbol, size, colour), points in sorted(alike.items(), key=lambda item: "-open" in item[0][0]):
            is_open = symbol.endswith("-open")
            drawn += self._axes.plot(
                [x[point] for point in points],
                [y[point] for point in points],
                linestyle="none",
                marker=_SYMBOLS.get(symbol.removesuffix("-open"), "o"),
                # Matplotlib's star is thinner than plotly's.
                markersize=POINTS_PER_PIXEL * size * (1.3 if symbol.startswith("star") else 1),
                color=colour,
                markerfacecolor="none" if is_open else colour,
                markeredgewidth=1.2 if is_open else 0,
                alpha=opacity,
                zorder=3,
            )
        return drawn[0]

    def _intervals(self, trace: Description, x: Any, y: Any, ink: Any) -> None:
        for direction in ("x", "y"):
            bars = trace.get(f"error_{direction}", {})
            if "array" not in bars or not bars.get("visible", True):
                continue
            sides = np.array([bars.get("arrayminus", bars["array"]), bars["array"]], dtype=np.float64)
            # A cap with no bar would look like a very narrow interval, where there is none.
            sides[:, ~(sides.sum(axis=0) > 0)] = np.nan
            lengths: dict[str, Any] = {f"{direction}err": sides}
            colour = colour_of(bars.get("color", ink))
            self._axes.errorbar(
                x, y, fmt="none", ecolor=colour, elinewidth=1, capsize=4, zorder=2.8, **lengths
            )

    def _bars(self, trace: Description) -> Artist:
        x = places(trace["x"], self._x_axis)
        y = places(trace["y"], self._y_axis)
        ink = colour_of(trace.get("marker", {}).get("color") or next(self._inks))
        style = {"color": ink, "edgecolor": ink, "linewidth": 0.6, "alpha": trace.get("opacity")}
        if trace.get("orientation") == "h":
            bars = self._axes.barh(y, x, left=trace.get("base"), **style)
            self._axes.margins(x=0.1)
        else:
            bars = self._axes.bar(x, y, bottom=trace.get("base"), **style)
        for bar in bars:
            bar.sticky_edges.x.clear()
        if "text" in trace:
            self._axes.bar_label(bars, list(map(plain_text, _each(trace["text"], len(x)))), padding=3)
        self._intervals(trace, x, y, INK)
        return bars.patches[0]

    def _heat_map(self, trace: Description) -> None:
        cells = np.ma.masked_invalid(np.array(trace["z"], dtype=np.float64))
        rows, columns = cells.shape
        x = places(trace.get("x", list(range(columns))), self._x_axis)
        y = places(trace.get("y", list(range(rows))), self._y_axis)
        stops = [(at, colour_of(colour)) for at, colour in trace.get("colorscale", [])]
        shades = LinearSegmentedColormap.from_list("", stops) if stops else "viridis"
        # Whole numbers are given as edges, since Matplotlib gives a lone row or column no width.
        across = x if "x" in trace else np.arange(columns + 1) - 0.5
        up = y if "y" in trace else np.arange(rows + 1) - 0.5
        mesh = self._axes.pcolormesh(across, up, cells, cmap=shades, edgecolors="white", linewidth=0.3)
        self._axes.grid(False)
        scale = trace.get("colorbar", {})
        bar = self._axes.figure.colorbar(mesh, ax=self._axes, label=title_of(scale))
        if "tickvals" in scale:
            bar.locator = FixedLocator(scale["tickvals"])
            bar.formatter = FixedFormatter(list(map(plain_text, scale["ticktext"])))
        if trace.get("texttemplate"):
            for row, column in np.argwhere(~np.ma.getmaskarray(cells)).tolist():
                is_dark = np.mean(mesh.cmap(mesh.norm(cells[row, column]))[:3]) < 0.5
                text = plain_text(trace["text"][row][column])
                ink = "white" if is_dark else INK
                self._axes.annotate(text, (x[column], y[row]), ha="center", va="center", color=ink, size=7)


def _line_style(line: Description, ink: Any, opacity: float | None) -> dict[str, Any]:
    width = POINTS_PER_PIXEL * line.get("width", 2)
    dashes = _DASHES.get(line.get("dash", "solid"), "--")
    return {"color": ink, "linewidth": width, "linestyle": dashes, "alpha": opacity}


def _each(value: Any, count: int) -> list[Any]:
    """Plotly takes either one value for all points, or a list of them."""
    return value if isinstance(value, list) else [value] * count
