"""Lays out one plot for print: its axes, and a legend that fits its width."""

import io
import textwrap
from typing import Any

import matplotlib
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from aimd_lab.report.export.description import Description, places, plain_text, title_of
from aimd_lab.report.export.marks import Marks

_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ee",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    # A name with a $ in it is not a formula.
    "text.parse_math": False,
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    "pdf.fonttype": 42,
    # Text stays text, so that it can be searched and edited.
    "svg.fonttype": "none",
    "svg.hashsalt": "aimd",
}
_MOST_LOG_TICKS = 7


def drawn(plot: Description, file_format: str, width_inches: float) -> bytes:
    """The content of an SVG or PDF file. It has no title, since a paper gives it a caption."""
    layout = plot.get("layout", {})
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(width_inches, max(0.52 * width_inches, 2.2)), layout="constrained")
        FigureCanvasAgg(figure)
        axes = figure.add_subplot()
        marks = Marks(axes, layout)
        for trace in plot["data"]:
            marks.trace(trace)
        for shape in layout.get("shapes", []):
            marks.shape(shape)
        _set_axis(axes, "x", layout.get("xaxis", {}))
        _set_axis(axes, "y", layout.get("yaxis", {}))
        for note in layout.get("annotations", []):
            _annotate(axes, note, layout)
        _make_room_for_names(figure, axes, layout.get("yaxis", {}))
        if marks.keys and layout.get("showlegend", True):
            _add_legend(figure, marks.keys, title_of(layout.get("legend", {})))
        content = io.BytesIO()
        # With no date in it, the same plot is the same file.
        undated = {"CreationDate" if file_format == "pdf" else "Date": None}
        figure.savefig(content, format=file_format, metadata=undated)
    return content.getvalue()


def _set_axis(axes: Axes, direction: str, described: Description) -> None:
    axis: Axis = getattr(axes, f"{direction}axis")
    is_log = described.get("type") == "log"
    axis.set_label_text(title_of(described))
    axis.get_label().set_wrap(True)
    if described.get("showgrid") is False:
        axis.grid(False)
    if is_log:
        axes.set(**{f"{direction}scale": "log"})
    axes.autoscale(axis=direction)  # type: ignore[arg-type]

    low, high = axis.get_view_interval()
    if "range" in described:
        ends = places(described["range"], described)
        low, high = 10**ends if is_log else ends
    elif described.get("rangemode") == "tozero" and not is_log and not axis.have_units():
        low = 0.0 if axis.get_data_interval()[0] >= 0 else low
        high = max(high, 1.04 * axis.get_data_interval()[1])
    if described.get("autorange") == "reversed":
        low, high = high, low
    axes.set(**{f"{direction}lim": (low, high)})
    _set_ticks(axis, described)


def _set_ticks(axis: Axis, described: Description) -> None:
    if described.get("type") == "date":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        axis.set_major_locator(locator)
        axis.set_major_formatter(_DateTicks())
        return
    if axis.have_units():
        return  # It has categories, which name themselves.
    axis.set_minor_locator(ticker.NullLocator())
    values = described.get("tickvals")
    low, high = sorted(axis.get_view_interval())
    if described.get("type") == "log":
        if high < 8 * low:
            axis.set_major_locator(ticker.MaxNLocator(6))
        else:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    in_view = [value for value in values or [] if low <= value <= high]
    # A file is narrower than a page, so a logarithmic axis with many ticks keeps the few chosen above.
    if in_view and not (described.get("type") == "log" and len(in_view) > _MOST_LOG_TICKS):
        axis.set_major_locator(ticker.FixedLocator(in_view))
    names = dict(zip(values or [], described.get("ticktext", []), strict=False))
    aliases = described.get("labelalias", {})
    is_share = described.get("tickformat", "").endswith("%")

    def text(value: float, _: int) -> str:
        written = f"{100 * value:.6g}%" if is_share else f"{value:,.10g}"
        named = names.get(value, aliases.get(written, written))
        return plain_text(named) + str(described.get("ticksuffix", "")).rstrip()

    axis.set_major_formatter(ticker.FuncFormatter(text))
    if axis.axis_name == "x" and sum(map(len, [*names.values(), *aliases.values()])) > 50:  # type: ignore[attr-defined]
        axis.set_tick_params(labelrotation=30, labelrotation_mode="xtick")


class _DateTicks(ticker.Formatter):
    """A time with its day under it, or a day with its year. The second line is given only when it changes."""

    def format_ticks(self, values: Any) -> list[str]:
        moments = [dates.num2date(value) for value in values]  # type: ignore[no-untyped-call]
        if any(moment.hour or moment.minute or moment.second for moment in moments):
            clock = "%H:%M:%S" if any(moment.second for moment in moments) else "%H:%M"
            lines = [(f"{moment:{clock}}", f"{moment.day} {moment:%b %Y}") for moment in moments]
        else:
            lines = [(f"{moment.day} {moment:%b}", f"{moment:%Y}") for moment in moments]
        low, high = self.axis.get_view_interval()  # type: ignore[union-attr]
        ticks = []
        shown = ""
        for value, (first, second) in zip(values, lines, strict=True):
            ticks.append(first if second == shown else f"{first}\n{second}")
            if low <= value <= high:
                shown = second
        return ticks


def _annotate(axes: Axes, note: Description, layout: Description) -> None:
    systems = []
    point = []
    for direction in ("x", "y"):
        is_share = note.get(f"{direction}ref", "").endswith(("paper", "domain"))
        described = {} if is_share else layout.get(f"{direction}axis", {})
        (place,) = places([note.get(direction, 0.5)], described)
        systems.append("axes fraction" if is_share else "data")
        point.append(10**place if described.get("type") == "log" else place)
    across = note.get("xanchor", "center").replace("auto", "center")
    up = note.get("yanchor", "bottom").replace("middle", "center").replace("auto", "bottom")
    coordinates = (systems[0], systems[1])
    axes.annotate(
        plain_text(note.get("text", "")), (point[0], point[1]), xycoords=coordinates, ha=across, va=up
    )


def _make_room_for_names(figure: Figure, axes: Axes, y_axis: Description) -> None:
    """Where each row of the plot has a name, wrap the names and give each its height."""
    if "ticktext" not in y_axis:
        return
    letters = int(6 * figure.get_figwidth())
    names = [textwrap.fill(plain_text(name), letters, break_on_hyphens=False) for name in y_axis["ticktext"]]
    axes.yaxis.set_major_locator(ticker.FixedLocator(y_axis["tickvals"]))
    axes.yaxis.set_major_formatter(ticker.FixedFormatter(names))
    lines = max(name.count("\n") + 1 for name in names) if names else 0
    figure.set_figheight(max(0.7 + len(names) * (0.06 + 0.14 * lines), 1.8))


def _add_legend(figure: Figure, keys: list[tuple[Any, str]], title: str) -> None:
    """Above the plot, in as many columns as fit. The figure grows to make room for it."""
    handles = [handle for handle, _ in keys]
    letters = int(12 * figure.get_figwidth())
    names = [textwrap.fill(name, letters, break_on_hyphens=False) for _, name in keys]
    for columns in range(min(len(keys), 6), 0, -1):
        legend = figure.legend(
            handles, names, loc="outside upper left", ncols=columns, title=title or None, alignment="left",
            columnspacing=1.2, handletextpad=0.5,
        )  # fmt: skip
        size = legend.get_window_extent()
        if size.width <= 0.97 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + size.height / figure.dpi)
