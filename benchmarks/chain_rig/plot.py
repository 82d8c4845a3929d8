"""Draws the real runs over the prediction."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
from playwright.sync_api import sync_playwright
from plotly.subplots import make_subplots

from aimd_lab.report.charts import INK, colour
from aimd_lab.runs.run import Floats
from chain_rig.experiment import DURATION_S, load_steps
from chain_rig.timelines import ChainTimeline, predicted_timelines, real_timelines

_BIN_S = 10
_WIDTH, _HEIGHT = 1000, 640


def draw(folder: Path, out: Path) -> None:
    predicted, real = predicted_timelines(folder), real_timelines(folder)
    plot = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.05)
    seconds = np.arange(0, DURATION_S, 0.25)
    _add_panel(plot, 1, seconds, *([run.replicas_at(seconds) for run in runs] for runs in (predicted, real)))
    middles = np.arange(_BIN_S / 2, DURATION_S, _BIN_S)
    _add_panel(plot, 2, middles, *([_p99s(run, middles) for run in runs] for runs in (predicted, real)))
    for start_s, rate in load_steps(folder):
        plot.add_vline(start_s, line={"width": 1, "dash": "dot", "color": INK})
        words = {"text": f"load: {rate} a second", "showarrow": False, "xanchor": "left"}
        plot.add_annotation(x=start_s, y=0.5, xshift=4, **words)
    plot.update_yaxes(title_text="replicas wanted", rangemode="tozero", row=1)
    ticks = [0.1, 0.3, 1, 3, 10, 30, 100]
    plot.update_yaxes(title_text=f"p99 of each {_BIN_S} s (s)", type="log", tickvals=ticks, row=2)
    plot.update_xaxes(range=[0, DURATION_S], dtick=30)
    plot.update_xaxes(title_text="time (s)", row=2)
    plot.update_layout(
        template="none",
        width=_WIDTH,
        height=_HEIGHT,
        font={"family": "system-ui, sans-serif", "size": 14, "color": INK},
        margin={"l": 70, "r": 20, "t": 40, "b": 55},
        legend={"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"},
    )
    _save(plot, out)


def _p99s(run: ChainTimeline, middles: Floats) -> Floats:
    return np.array([run.response_s(99, middle - _BIN_S / 2, middle + _BIN_S / 2) for middle in middles])


def _add_panel(
    plot: go.Figure, row: int, x: Floats, predicted: Sequence[Floats], real: Sequence[Floats]
) -> None:
    def add(y: Floats, name: str | None, **style: object) -> None:
        shown = row == 1 and name is not None
        plot.add_scatter(x=x, y=y, name=name, mode="lines", showlegend=shown, row=row, col=1, **style)

    add(np.min(predicted, axis=0), None, line_width=0)
    band = {"line_width": 0, "fill": "tonexty", "fillcolor": "rgba(28,36,48,0.13)"}
    add(np.max(predicted, axis=0), f"predicted: range of {len(predicted)} seeds", **band)
    middle = np.percentile(predicted, 50, axis=0, method="lower")
    add(middle, "predicted: median", line={"color": INK, "width": 2.5, "dash": "dash"})
    for place, y in enumerate(real):
        add(y, f"real run {place + 1}", line={"color": colour(place), "width": 1.8})


def _save(plot: go.Figure, out: Path) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_content(plot.to_html(config={"staticPlot": True}), timeout=120_000)
        page.locator(".plotly-graph-div").screenshot(path=out, timeout=120_000)
