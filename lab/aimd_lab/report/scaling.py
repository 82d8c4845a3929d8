"""An autoscaler's part of a report: what it cost, the replicas over time, and each decision's reason."""

from html import escape

import numpy as np
import plotly.graph_objects as go

from aimd_lab.analysis.replicas import replica_rows
from aimd_lab.analysis.results import ReplicaChange, ScalingResult
from aimd_lab.analysis.statistics import means
from aimd_lab.analysis.wording import counted, money, number, printable
from aimd_lab.report import curves, page
from aimd_lab.report.charts import INK, add_series, colour, log_y_axis, new_plot
from aimd_lab.report.page import Html
from aimd_lab.report.tables import Table, print_line, print_table
from aimd_lab.runs.run import Run

_IN_TERMINAL, _IN_OPEN_TABLE, _MOST_STEPS = 8, 20, 5000


def scaling_section(run: Run, result: ScalingResult) -> Html:
    figures = [
        ("Replica-seconds", f"{result.replica_seconds:,.0f}", f"{result.ready_seconds:,.0f} of them ready"),
        (
            "Replicas",
            number(result.mean_replicas),
            f"on average; {result.fewest:,} to {result.most:,} wanted",
        ),
        ("Changes", f"{result.changes:,}", f"{counted(result.started, 'replica')} started"),
    ]
    if result.cost is not None:
        figures.insert(0, ("Cost", money(result.cost), f"at {result.price:g} a replica-hour"))
    decisions = result.decisions
    blocks = [page.table(_table(decisions[:_IN_OPEN_TABLE]))] if decisions else []
    if rest := decisions[_IN_OPEN_TABLE:]:
        blocks.append(page.folded(f"Show {counted(len(rest), 'more decision')}.", page.table(_table(rest))))
    return page.section(
        _title(result),
        page.tiles(figures),
        page.grid(_replicas_plot(run, result), _latency_plot(run, result)),
        *blocks,
        page.paragraph(
            "A replica is paid for from the decision to start it until it has drained. "
            + ("replicas.csv has every change." if len(run.replicas) else "")
        ),
    )


def print_cost(result: ScalingResult) -> None:
    print_line(
        f"{_title(result)}: {result.replica_seconds:,.0f} replica-seconds, "
        f"{number(result.mean_replicas)} replicas on average ({result.fewest:,} to {result.most:,}), "
        f"{counted(result.changes, 'change')}."
    )
    if result.cost is not None:
        print_line(f"Cost: {money(result.cost)}, at {result.price:g} a replica-hour.")


def print_scaling(result: ScalingResult) -> None:
    print_cost(result)
    if result.decisions:
        print_table(_table(result.decisions[:_IN_TERMINAL]))
    if result.changes > _IN_TERMINAL:
        print_line(f"replicas.csv has the other {result.changes - _IN_TERMINAL:,}.")


def _title(result: ScalingResult) -> str:
    return f"Scaling by {result.policy}" if result.policy else "Scaling"


def _table(decisions: tuple[ReplicaChange, ...]) -> Table:
    rows = [[f"{d.time_s:,.0f} s", f"{d.before:,} to {d.after:,}", d.reason] for d in decisions]
    return Table(["At", "Replicas", "Reason"], rows, labels=3)


def _replicas_plot(run: Run, result: ScalingResult) -> Html:
    plot, rows = new_plot("time (s)", "replicas"), replica_rows(run)
    rows = rows.select(np.arange(0, len(rows), len(rows) // _MOST_STEPS + 1))
    caption = "Point at a dot for its reason."
    if run.scenario and np.isfinite(capacity := run.scenario.replica_capacity(run.traits.allocation)):
        edges = _edges(result)
        counts = np.histogram(run.requests.arrived[np.isfinite(run.requests.arrived)], edges)[0]
        needed = counts / np.diff(edges) / capacity
        add_series(
            plot, "load", edges, np.append(needed, needed[-1]), "#9aa4b2", line_shape="hv", line_width=1
        )
        caption += " The load is the arrival rate over one replica's capacity."
    times = np.append(rows.time, max(result.seconds, rows.time[-1]))
    for name, counts, ink in (("wanted", rows.wanted, colour(1)), ("ready", rows.ready, colour(0))):
        add_series(plot, name, times, np.append(counts, counts[-1]), ink, line_shape="hv")
    plot.add_trace(
        go.Scatter(
            x=[decision.time_s for decision in result.decisions],
            y=[decision.after for decision in result.decisions],
            text=[escape(printable(d.reason), quote=False).replace("%", "&#37;") for d in result.decisions],
            mode="markers",
            marker={"size": 5, "color": colour(1)},
            hovertemplate="%{x:.0f} s, %{y}: %{text}<extra></extra>",
            showlegend=False,
        )
    )
    return page.plot("Replicas", plot, caption)


def _latency_plot(run: Run, result: ScalingResult) -> Html:
    plot, edges = new_plot("time (s)", "seconds"), _edges(result)
    served = run.requests.select(np.isfinite(run.requests.finished + run.requests.arrived))
    slot = np.clip(np.searchsorted(edges, served.arrived, side="right") - 1, 0, len(edges) - 2)
    sojourn, longest = served.finished - served.arrived, np.full(len(edges) - 1, np.nan)
    np.fmax.at(longest, slot, sojourn)
    middles = (edges[:-1] + edges[1:]) / 2
    add_series(plot, "longest", middles, longest, colour(3))
    add_series(plot, "mean", middles, means(slot, sojourn, len(middles)), INK)
    log_y_axis(plot)
    return page.plot("Response time", plot, "From arrival until finished, by time of arrival.")


def _edges(result: ScalingResult) -> np.ndarray:
    return np.linspace(0, max(result.seconds, 1e-3), int(min(max(result.seconds, 1), curves.MOST_POINTS)) + 1)
