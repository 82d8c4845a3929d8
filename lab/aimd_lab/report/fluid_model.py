"""The results of `aimd model`: the fluid model's equilibrium, its stability and its first cycles."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aimd_lab.analysis.wording import counted, duration, number
from aimd_lab.experiments.model import Model
from aimd_lab.report import curves
from aimd_lab.report.charts import INK, add_series, colour, new_plot
from aimd_lab.report.document import Document, Plot, PlotGrid, TitledTable, print_document, write_document
from aimd_lab.report.run_tables import latency_band
from aimd_lab.report.tables import Table
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import OutputFiles
from aimd_lab.runs.folder import CYCLES, REPORT

MODEL_FILES = OutputFiles("fluid model", [CYCLES, REPORT])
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
    return Document(
        title="AIMD testbed: fluid model",
        subtitle=f"{counted(count, 'worker')} · {model.arrival_rate:,g} requests a second",
        findings=[_headline(model), _stability(model)],
        warnings=_warnings(model),
        summary=[TitledTable("Equilibrium", _table(model, _MOST_PRINTED), left_out)],
        body=[TitledTable("Equilibrium", _table(model, count)), PlotGrid("Plots", list(_plots(model)))],
    )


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


def _plots(model: Model) -> Iterator[Plot]:
    rate = "requests a second"
    count = len(model.workers)
    period, peaks, rates, latency = (new_plot("cycle k", y) for y in ("seconds", rate, rate, "seconds"))
    sawtooth, queues = new_plot("time (s)", rate), new_plot("time (s)", "requests")
    dashed: dict[str, Any] = {"line_dash": "dash", "line_width": 1, "showlegend": False}
    for position, index in enumerate(curves.spread_over(count)):
        rows = model.cycles.select(np.arange(index, len(model.cycles), count))
        name = f"worker {model.workers[index].name}"
        ink = colour(position)
        k = rows.k.astype(np.float64)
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
    yield Plot("Cycle period T(k)", period, "Dashes are T*.")
    yield Plot("Admission rate u(k)", peaks, "Each worker's rate just before the back-off.")
    yield Plot("The sawtooth u(t)", sawtooth, "Additive increase and multiplicative decrease.")
    yield Plot("Service rate γ beside u_av", rates, "Solid lines are γ(k), and dashes u_av(k).")
    yield Plot("Worker queue w(t)", queues, "Dashes are the invariant bound α T*² / 2.")
    yield Plot("Queueing time T_i(k)", latency, "The batch queue included.")
