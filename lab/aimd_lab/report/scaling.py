"""An autoscaler's part of a report: what it cost, the replicas over time, and each decision's reason."""

from collections.abc import Iterator

import numpy as np

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.replicas import replica_rows
from aimd_lab.analysis.results import ReplicaChange, ScalingResult
from aimd_lab.analysis.wording import counted, money, number
from aimd_lab.report import curves
from aimd_lab.report.charts import GREY, add_series, colour, label, new_plot, show_dates
from aimd_lab.report.document import Block, Plot, Section, Tiles, TitledTable
from aimd_lab.report.tables import Table, print_line, print_table
from aimd_lab.runs.run import Run

_IN_TERMINAL = 8
_IN_OPEN_TABLE = 20
_MOST_STEPS = 5000


def scaling_blocks(run: Run, result: ScalingResult) -> Iterator[Block]:
    figures = [
        ("Replicas", number(result.mean_replicas), f"on average; from {result.fewest:,} to {result.most:,}"),
        ("Replica-seconds", f"{result.replica_seconds:,.0f}", f"{result.ready_seconds:,.0f} of them ready"),
        ("Changes", f"{result.changes:,}", f"{counted(result.started, 'replica')} started"),
    ]
    if result.cost is not None:
        figures.insert(0, ("Cost", money(result.cost), f"at {result.price:g} a replica-hour"))
    note = "A replica is paid for from the decision to start it until it has finished its last request."
    yield Tiles(f"{_title(result)}, over the whole run", figures, [note])
    clock = RunClock.of(run)
    if decisions := result.decisions:
        notes = ["replicas.csv has every change."] if len(run.replicas) else []
        yield TitledTable("Each change, and why", _table(decisions[:_IN_OPEN_TABLE], clock), notes)
    if rest := decisions[_IN_OPEN_TABLE:]:
        table = TitledTable("", _table(rest, clock))
        yield Section(f"Show {counted(len(rest), 'more change')}.", [table], folded=True)


def print_cost(result: ScalingResult) -> None:
    print_line(
        f"{_title(result)}: {result.replica_seconds:,.0f} replica-seconds, "
        f"{number(result.mean_replicas)} replicas on average ({result.fewest:,} to {result.most:,}), "
        f"{counted(result.changes, 'change')}."
    )
    if result.cost is not None:
        print_line(f"Cost: {money(result.cost)}, at {result.price:g} a replica-hour.")


def print_scaling(result: ScalingResult, clock: RunClock) -> None:
    print_cost(result)
    if result.decisions:
        print_table(_table(result.decisions[:_IN_TERMINAL], clock))
    if result.changes > _IN_TERMINAL:
        print_line(f"replicas.csv has the other {result.changes - _IN_TERMINAL:,}.")


def _title(result: ScalingResult) -> str:
    return f"Scaling by {result.policy}" if result.policy else "Scaling"


def _table(decisions: tuple[ReplicaChange, ...], clock: RunClock) -> Table:
    rows = [[clock.brief(d.time_s), f"{d.before:,} to {d.after:,}", d.reason] for d in decisions]
    return Table(["At (UTC)" if clock.has_dates else "At", "Replicas", "Reason"], rows, labels=3)


def replicas_plot(run: Run, result: ScalingResult) -> Plot:
    plot = new_plot("time (s)", "replicas")
    rows = replica_rows(run)
    rows = rows.select(np.arange(0, len(rows), len(rows) // _MOST_STEPS + 1))
    caption = "Point at a dot to see the reason for that change." if result.decisions else ""
    if run.scenario and np.isfinite(capacity := run.scenario.replica_capacity(run.traits.allocation)):
        end_s = max(run.duration_s, 1e-3)
        edges = np.linspace(0, end_s, max(round(end_s / max(curves.round_step_s(end_s), 1)), 1) + 1)
        counts = np.histogram(run.requests.arrived[np.isfinite(run.requests.arrived)], edges)[0]
        needed = counts / np.diff(edges) / capacity
        style = {"line_shape": "hv", "line_width": 1}
        add_series(plot, "needed for the load", edges, np.append(needed, needed[-1]), GREY, **style)
        caption = f"Needed is the arrival rate over what one replica can serve. {caption}"
    times = np.append(rows.time, max(result.seconds, rows.time[-1]))
    for name, counts, ink in (("asked for", rows.wanted, colour(4)), ("ready", rows.ready, colour(0))):
        add_series(plot, name, times, np.append(counts, counts[-1]), ink, line_shape="hv")
    if result.decisions:
        plot.add_scatter(
            name="a change",
            x=[decision.time_s for decision in result.decisions],
            y=[decision.after for decision in result.decisions],
            text=[label(decision.reason) for decision in result.decisions],
            mode="markers",
            marker={"size": 6, "color": colour(4)},
            hovertemplate="%{x:.0f} s, to %{y}: %{text}<extra></extra>",
        )
    return Plot("Replicas", show_dates(plot, RunClock.of(run)), caption.strip())
