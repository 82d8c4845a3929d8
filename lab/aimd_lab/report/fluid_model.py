"""The results of `aimd model`: the fluid model's equilibrium, its stability and its first cycles."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aimd_lab.analysis.wording import counted, duration, duration_range, number
from aimd_lab.experiments.model import Model
from aimd_lab.report import curves
from aimd_lab.report.charts import INK, add_key, add_series, colour, new_plot
from aimd_lab.report.document import Document, Plot, PlotGrid, TitledTable, print_document, write_document
from aimd_lab.report.paper import ABOUT_THE_PAPER
from aimd_lab.report.run_tables import latency_band
from aimd_lab.report.tables import Table
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import OutputFiles
from aimd_lab.runs.folder import CYCLES, REPORT

MODEL_FILES = OutputFiles("fluid model", [CYCLES, REPORT])
_SETTLED = "Where each worker settles (rates are requests a second)"
_TABLE_NOTE = "The queue's range is the paper's invariant set: once the queue is inside it, it stays there."
_MOST_PRINTED = 10
_MOST_CYCLES_IN_TIME = 30


def publish_model(model: Model, folder: Path) -> None:
    write_csv(folder / CYCLES, model.columns(), MODEL_FILES.kind)
    document = _document(model)
    write_document(document, folder / REPORT, MODEL_FILES.kind)
    print_document(document, folder / REPORT)


def model_result(model: Model) -> dict[str, Any]:
    """For `--json`. The cycles are in cycles.csv."""
    workers = [
        {"name": worker.name, "alpha": worker.alpha, "beta": worker.beta, "u": own.u, "u_av": own.u_av}
        | {"backlog_bound": own.backlog_bound, "latency_band_s": own.latency_band}
        for worker, own in zip(model.workers, model.equilibrium.workers, strict=True)
    ]
    return {
        "findings": [_headline(model), _stability(model)],
        "warnings": _warnings(model),
        "arrival_rate": model.arrival_rate,
        "period_s": model.equilibrium.period,
        "eigenvalues": model.spectrum,
        "workers": workers,
    }


def _document(model: Model) -> Document:
    count = len(model.workers)
    left_out = [f"and {count - _MOST_PRINTED:,} more"] if count > _MOST_PRINTED else []
    first, *others = _plots(model)
    return Document(
        title="AIMD testbed: fluid model",
        subtitle=f"{counted(count, 'worker')} · {model.arrival_rate:,g} requests a second",
        findings=[_headline(model), _stability(model)],
        warnings=_warnings(model),
        summary=[TitledTable(_SETTLED, _table(model, _MOST_PRINTED), left_out)],
        body=[
            PlotGrid("", [first, ABOUT_THE_PAPER]),
            PlotGrid("", others),
            TitledTable(_SETTLED, _table(model, count), [_TABLE_NOTE]),
        ],
    )


def _warnings(model: Model) -> list[str]:
    return [f"The fluid model leaves out {', '.join(model.ignored)}."] if model.ignored else []


def _headline(model: Model) -> str:
    lows_s, highs_s = zip(*(worker.latency_band for worker in model.equilibrium.workers), strict=True)
    return (
        "By the paper's equations, the workers settle into cycles of "
        f"T* = {duration(model.equilibrium.period)}. "
        f"A worker's mean latency is then {duration_range(min(lows_s), max(highs_s))}."
    )


def _stability(model: Model) -> str:
    text = (
        f"A disturbance shrinks to about {np.abs(model.spectrum).max():.4g} of its size in each cycle: the "
        f"eigenvalues of the paper's matrix Φ lie from {model.spectrum[0]:.4g} to {model.spectrum[-1]:.4g}."
    )
    if empty := int((model.cycles.period == 0).sum()) // len(model.workers):
        text += f" In {counted(empty, 'cycle')} the cut rates still added up to over λ, and were cut again."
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
    headings = [
        "Worker",
        "α",
        "β",
        "Peak u*",
        "Mean u_av*",
        "Requests a cycle",
        "Queue's range",
        "Latency (ms)",
    ]
    return Table(headings, rows)


def _plots(model: Model) -> Iterator[Plot]:
    count = len(model.workers)
    period = new_plot("cycle k", "cycle period T(k) (s)")
    peaks = new_plot("cycle k", "peak rate u(k) (requests/s)")
    sawtooth = new_plot("time (s)", "rate u(t) (requests/s)")
    rates = new_plot("cycle k", "rate (requests/s)")
    queues = new_plot("time (s)", "queue w(t) (requests)")
    latency = new_plot("cycle k", "queueing time T_i(k) (s)")
    dashed: dict[str, Any] = {"line_dash": "dash", "line_width": 1, "showlegend": False}
    for position, index in enumerate(curves.spread_over(count)):
        rows = model.cycles.select(np.arange(index, len(model.cycles), count))
        name = f"worker {model.workers[index].name}"
        ink = colour(position)
        k = rows.k.astype(np.float64)
        if not position:
            add_series(period, "T(k)", *curves.thinned(k, rows.period), INK, mode="lines+markers")
            add_series(period, "T*", k[[0, -1]], [model.equilibrium.period] * 2, INK, line_dash="dash")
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
    add_key(rates, "service rate γ")
    add_key(rates, "mean admission rate u_av", line_dash="dash", line_width=1)
    add_key(queues, "bound α T*² / 2", line_dash="dash", line_width=1)
    yield Plot("Cycle period T(k)", period, "The time from one emptying of the batch queue to the next.")
    yield Plot(
        "Admission rate u(k)", peaks, "Each worker's admission rate at its peak, just before β cuts it."
    )
    yield Plot("The sawtooth u(t)", sawtooth, "The admission rate climbs by α each second, and is cut by β.")
    yield Plot("Service rate γ beside u_av", rates, "How fast each worker serves, and is sent requests.")
    yield Plot("Worker queue w(t)", queues, "The requests in each worker's own queue.")
    yield Plot("Queueing time T_i(k)", latency, "The mean latency in each cycle, the batch queue included.")
