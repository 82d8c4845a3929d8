"""The ledger as plots: one run's waterfall, and latency against a setting."""

from collections.abc import Mapping, Sequence
from math import isnan

import numpy as np
import plotly.graph_objects as go

from aimd_lab.analysis.results import Latency, Ledger
from aimd_lab.analysis.wording import milliseconds, signed_milliseconds
from aimd_lab.report.charts import (
    GREY,
    INK,
    add_interval_key,
    add_series,
    colour,
    error_bars,
    log_y_axis,
    new_plot,
)

TERMS = {
    "formula": "Paper's formula",
    "fcfs_batch_queue": "Shared batch queue",
    "whole_requests": "Whole requests",
    "batch_queue": "Batch queue",
    "worker_queue": "Worker's queue",
    "service": "Half the service",
    "real_work": "Real work",
    "late_timers": "Late timers",
    "redis": "Trip through Redis",
}


def waterfall(latency: Latency, ledger: Ledger) -> go.Figure:
    """Bars run across, so that their names stay level on a narrow screen. Each is named on the axis."""
    bars = []
    total_s = 0.0
    if "formula" not in ledger.terms_s and not isnan(latency.formula_s):
        bars.append((TERMS["formula"], 0.0, latency.formula_s, milliseconds(latency.formula_s), "#b9c2ce"))
    for position, (name, seconds) in enumerate(ledger.terms_s.items()):
        text = signed_milliseconds(seconds) if position else milliseconds(seconds)
        bars.append((TERMS[name], total_s, seconds, text, colour(5 if position else 0)))
        total_s += seconds
    left_s = ledger.unexplained_s
    bars.append(("Unexplained", total_s, left_s, signed_milliseconds(left_s), GREY))
    bars.append(("Measured", 0.0, latency.measured_s, milliseconds(latency.measured_s), INK))
    names, bases_s, lengths_s, texts, inks = zip(*bars, strict=True)
    plot = new_plot("mean latency (ms)", "")
    plot.add_bar(
        orientation="h",
        y=names,
        x=[1000 * abs(length) for length in lengths_s],
        base=[1000 * min(base, base + length) for base, length in zip(bases_s, lengths_s, strict=True)],
        text=texts,
        textposition="outside",
        cliponaxis=False,
        marker={"color": inks, "line": {"color": inks, "width": 1}},
        hoverinfo="skip",
    )
    plot.update_yaxes(autorange="reversed", showgrid=False, ticksuffix="  ")
    return plot.update_layout(showlegend=False, margin={"t": 8, "r": 44}, xaxis_rangemode="tozero")


def latency_against(
    plot: go.Figure,
    values: Sequence[float],
    lines_s: Mapping[str, Sequence[float]],
    measured_s: Sequence[float],
    intervals_s: Sequence[float],
    outside_the_model: Sequence[bool] = (),
) -> go.Figure:
    """Adds a line for each prediction, and the measurements over them."""
    for position, (name, seconds) in enumerate(lines_s.items()):
        if not all(map(isnan, seconds)):
            style = {
                "line_dash": ("solid", "dash", "dot")[position],
                "mode": "lines" if values[1:] else "markers",
            }
            add_series(plot, name, values, [1000 * s for s in seconds], colour(position), **style)
    hollow = np.array(outside_the_model or [False] * len(values))
    for name, own, symbol in (
        ("measured", ~hollow, "circle"),
        ("measured, where the formula does not apply", hollow, "circle-open"),
    ):
        if own.any():
            bars = error_bars((1000 * np.array(intervals_s)[own]).tolist())
            marks = {"mode": "markers", "marker": {"size": 7, "symbol": symbol}, "error_y": bars}
            add_series(plot, name, np.array(values)[own], 1000 * np.array(measured_s)[own], INK, **marks)
    add_interval_key(plot)
    if max(values) >= 8 * min(values):
        plot.update_xaxes(type="log")
    if max(values) >= 16 * min(values):
        log_y_axis(plot)
    return plot.update_xaxes(tickvals=values if len(values) <= 16 else None)
