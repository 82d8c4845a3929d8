"""The fluid model's page and terminal table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aimd_lab.analysis.wording import counted, duration, number
from aimd_lab.experiments.model import Model
from aimd_lab.report import curves, page
from aimd_lab.report.charts import INK, add_series, colour, new_plot
from aimd_lab.report.page import Html
from aimd_lab.report.run_tables import latency_band
from aimd_lab.report.tables import Table, print_line, print_table
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.folder import CYCLES, REPORT, SUMMARY
from aimd_shared.errors import SettingError

_MOST_PRINTED = 10
_MOST_CYCLES_IN_TIME = 30


def publish_model(model: Model, folder: Path) -> None:
    if (folder / SUMMARY).exists():
        raise SettingError(f"{folder} holds a run, whose {CYCLES} would be overwritten; give another --out")
    write_csv(folder / CYCLES, model.columns())
    subtitle = f"{counted(len(model.workers), 'worker')} · {model.arrival_rate:,g} requests a second"
    blocks = [
        page.notices("Read this first", _warnings(model)),
        page.banner(_headline(model), _stability(model)),
        page.section("Equilibrium", page.table(_table(model, len(model.workers)))),
        page.section("Figures", page.grid(*_figures(model))),
    ]
    page.write_page(folder / REPORT, "AIMD testbed: fluid model", subtitle, blocks)
    for warning in _warnings(model):
        print_line(f"Warning: {warning}", "yellow")
    print_line(_headline(model), "bold")
    print_line(_stability(model))
    print()
    print_table(_table(model, _MOST_PRINTED))
    if len(model.workers) > _MOST_PRINTED:
        print_line(f"and {len(model.workers) - _MOST_PRINTED:,} more")
    print()
    print_line(f"Report: {folder / REPORT}")


def _warnings(model: Model) -> list[str]:
    return [f"The fluid model leaves out {', '.join(model.ignored)}."] if model.ignored else []


def _headline(model: Model) -> str:
    return f"The cycle period converges to T* = {duration(model.equilibrium.period)}."


def _stability(model: Model) -> str:
    text = (
        f"The eigenvalues of Φ lie from {model.spectrum[0]:.4g} to {model.spectrum[-1]:.4g}, so each cycle "
        f"leaves about {np.abs(model.spectrum).max():.4g} of a disturbance."
    )
    if empty := int((model.cycles.period == 0).sum()) // len(model.workers):
        text += f" In {counted(empty, 'cycle')} Σβu exceeded λ, and the rates backed off again at once."
    return text


def _table(model: Model, most: int) -> Table:
    rows = [
        [
            worker.name,
            f"{worker.alpha:.4g}",
            f"{worker.beta:.4g}",
            *(number(value, 4) for value in (own.u, own.u_av, own.u_av * model.equilibrium.period)),
            f"0 to {own.backlog_bound:,.2f}",
            latency_band(own.latency_band),
        ]
        for worker, own in zip(model.workers[:most], model.equilibrium.workers, strict=False)
    ]
    return Table(["Worker", "α", "β", "u*", "u_av*", "Per cycle", "Invariant set", "Latency (ms)"], rows)


def _figures(model: Model) -> Iterator[Html]:
    rate, count = "requests a second", len(model.workers)
    period, peaks, rates, latency = (new_plot("cycle k", y) for y in ("seconds", rate, rate, "seconds"))
    sawtooth, queues = new_plot("time (s)", rate), new_plot("time (s)", "requests")
    dashed: dict[str, Any] = {"line_dash": "dash", "line_width": 1, "showlegend": False}
    for position, index in enumerate(curves.spread_over(count)):
        rows = model.cycles.select(np.arange(index, len(model.cycles), count))
        name, ink, k = f"worker {model.workers[index].name}", colour(position), rows.k.astype(np.float64)
        if not position:
            add_series(period, "T(k)", *curves.thinned(k, rows.period), INK, mode="lines+markers")
            add_series(period, "T*", k[[0, -1]], [model.equilibrium.period] * 2, INK, **dashed)
        add_series(peaks, name, *curves.thinned(k, rows.u), ink, mode="lines+markers")
        add_series(rates, name, *curves.thinned(k, rows.gamma), ink, line_shape="hv")
        add_series(rates, name, *curves.thinned(k, rows.u_av), ink, line_shape="hv", **dashed)
        add_series(latency, name, *curves.thinned(k, rows.queueing_time), ink, mode="lines+markers")
        early = rows.select(rows.k < _MOST_CYCLES_IN_TIME)
        add_series(sawtooth, name, *curves.sawtooth(early), ink)
        times, backlog = curves.fluid_queue(early)
        add_series(queues, name, times, backlog, ink)
        add_series(
            queues, name, times[[0, -1]], [model.equilibrium.workers[index].backlog_bound] * 2, ink, **dashed
        )
    yield page.plot("Cycle period T(k)", period, "Dashes are T*.")
    yield page.plot("Admission rate u(k)", peaks, "Each worker's rate just before the back-off.")
    yield page.plot("The sawtooth u(t)", sawtooth, "Additive increase and multiplicative decrease.")
    yield page.plot("Service rate γ beside u_av", rates, "Solid lines are γ(k), and dashes u_av(k).")
    yield page.plot("Worker queue w(t)", queues, "Dashes are the invariant bound α T*² / 2.")
    yield page.plot("Queueing time T_i(k)", latency, "The batch queue included.")
