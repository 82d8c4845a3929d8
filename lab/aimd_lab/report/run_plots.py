"""A run's plots: the paper's six, with the measurement drawn over the model, and two of our own."""

from math import isnan
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from aimd_lab.analysis import Analysis
from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.statistics import means, ratio, sums
from aimd_lab.report import charts, curves
from aimd_lab.report.charts import INK, add_key, add_series, colour, label, log_y_axis, new_plot
from aimd_lab.report.curves import Curve, thinned
from aimd_lab.report.document import Plot
from aimd_lab.report.model_cycles import model_cycles
from aimd_lab.report.run_tables import window_of
from aimd_lab.runs.run import Counts, Cycles, Requests
from aimd_shared.model.fluid import formula_sums

_MEASURED: dict[str, Any] = {"mode": "markers"}
_BAND: dict[str, Any] = {"line_width": 5, "opacity": 0.3}
_PREDICTED: dict[str, Any] = {**_BAND, "showlegend": False}
_MODEL = "paper's model"
_SAWTOOTH_CYCLES = 14
_QUEUE_CYCLES = 5


class _DrawnWorker(NamedTuple):
    """One of the workers that the plots show. Its rows stop where the arrivals do."""

    name: str
    ink: str
    rows: Cycles
    predicted: Cycles
    served: Requests


class WorkerPlots:
    """In each plot a colour is a worker, and the legend's black entries say what each kind of mark is."""

    def __init__(self, records: IndexedRun, analysis: Analysis) -> None:
        run = records.run
        self.records = records
        self._clock = RunClock.of(run)
        self._phases, self._steady = analysis.phases, analysis.steady
        self._end = max(run.duration_s, 1e-3)
        expected = model_cycles(records, analysis.phases)
        self.modelled = bool(np.isfinite(expected.period).any())
        self._cycles, self._predicted = records.cycles, records.cycles.with_columns(**expected._asdict())
        ends = self._cycles.start + self._cycles.period
        # A worker's last cycle ends when it stops, not at a clearance.
        followed = np.diff(records.cycle_worker, append=-1) == 0
        self._shown = (followed & (ends <= self._end)) if records.has_clearances else ends > 0
        present = _worth_drawing(analysis, records.names, np.unique(records.cycle_worker[self._shown]))
        self.workers = []
        for position, number in enumerate(present):
            own = self._shown & (records.cycle_worker == number)
            served = records.requests.view(np.flatnonzero(records.done & (records.request_worker == number)))
            rows = self._cycles.select(own), self._predicted.select(own)
            self.workers.append(_DrawnWorker(records.names[number], colour(position), *rows, served))

    @property
    def note(self) -> str:
        notes = ["Each colour is a worker. Shaded time is left out of the means. A long run is averaged."]
        drawn = len(self.workers)
        count = len(self.records.names)
        tunings = {(worker.rows.alpha[0], worker.rows.beta[0]) for worker in self.workers}
        if drawn < count:
            notes.append(f"Of {count:,} workers, {drawn} are drawn, since like ones would cover each other.")
        elif len(tunings) < drawn:
            notes.append("Workers that are tuned alike cover each other; click one in a legend to hide it.")
        return " ".join(notes)

    def of_the_paper(self) -> list[Plot]:
        """In the paper's order. The first three need an admission policy that has cycles."""
        admission = [self.period, self.peak_rates, self.sawtooth] if self.records.has_clearances else []
        return [draw() for draw in (*admission, self.service_rates, self.queues, self.latency)]

    def period(self) -> Plot:
        # The longest row of each clearance: a newcomer's first covers only part of a cycle.
        shown = np.flatnonzero(self._shown)
        shown = shown[np.lexsort((-self._cycles.period[shown], self._cycles.start[shown]))]
        rows = shown[np.diff(self._cycles.k[shown], prepend=-1) != 0]
        plot, starts = self._timeline("cycle period T(k) (s)"), self._cycles.start[rows]
        model = _PREDICTED | {"showlegend": self.modelled}
        add_series(plot, _MODEL, *thinned(starts, self._predicted.period[rows]), INK, **model)
        add_series(plot, "measured", *thinned(starts, self._cycles.period[rows]), INK, **_MEASURED)
        return self._finished(
            "Cycle period T(k)", plot, "The time from one emptying of the batch queue to the next."
        )

    def peak_rates(self) -> Plot:
        plot = self._timeline("peak rate u(k) (requests/s)")
        for worker in self.workers:
            _add(plot, worker, thinned(worker.rows.start, worker.predicted.u), **_PREDICTED)
            _add(plot, worker, thinned(worker.rows.start, worker.rows.u), **_MEASURED)
        self._add_keys(plot, "measured", **_MEASURED)
        caption = "Each worker's admission rate at its peak, just before β cuts it."
        return self._finished("Admission rate u(k)", plot, caption)

    def sawtooth(self) -> Plot:
        plot, phase = new_plot("time (s)", "rate u(t) (requests/s)"), self._steady
        for worker in self.workers:
            inside = (worker.rows.start >= phase.start_s) & (worker.rows.start < phase.end_s)
            first = np.flatnonzero(inside)[:_SAWTOOTH_CYCLES]
            rows = worker.predicted.select(first[np.isfinite(worker.predicted.period[first])])
            if len(rows):
                starts = rows.start[0] + np.cumsum(rows.period) - rows.period
                unlimited = rows.with_columns(
                    start=starts, saturated=np.zeros(len(rows)), start_rate=np.full(len(rows), np.nan)
                )
                _add(plot, worker, curves.sawtooth(unlimited), **_PREDICTED)
            _add(plot, worker, curves.sawtooth(worker.rows.select(first)))
        self._add_keys(plot, "measured")
        caption = "The admission rate climbs by α each second, and is cut by β. These are the first cycles"
        caption += " of the busiest phase." if len(self._phases) > 1 else "."
        return self._finished("The sawtooth u(t)", plot, caption)

    def service_rates(self) -> Plot:
        plot = self._timeline("rate (requests/s)")
        for worker in self.workers:
            starts = worker.rows.start
            _add(plot, worker, thinned(starts, worker.predicted.u_av), line_shape="hv", **_PREDICTED)
            _add(plot, worker, thinned(starts, worker.rows.gamma), line_shape="hv", line_width=1.3)
            _add(
                plot, worker, thinned(starts, worker.rows.u_av), showlegend=False, marker_size=4, **_MEASURED
            )
        add_key(plot, "service rate γ")
        self._add_keys(plot, "measured u_av", model="paper's u_av", **_MEASURED)
        caption = "γ is how fast a worker serves. u_av is its mean admission rate in the cycle."
        return self._finished("Service rate γ beside u_av", plot, caption)

    def queues(self) -> Plot:
        phase = self._steady
        if not (phase.cycles and self.records.follows_paper):
            plot = self._timeline("queue w(t) (requests)")
            for worker in self.workers:
                _add(plot, worker, curves.measured_queue(worker.served, 0.0, self._end))
            return self._finished("Worker queue w(t)", plot, "The requests in each worker's own queue.")
        plot, start = new_plot("time (s)", "queue w(t) (requests)"), phase.window_start_s
        end = min(start + _QUEUE_CYCLES * phase.period_s, phase.window_end_s)
        bounds = {worker.name: worker.backlog_bound for worker in phase.workers}
        for worker in (worker for worker in self.workers if worker.name in bounds):
            inside = np.flatnonzero((worker.rows.start >= start - 1e-6) & (worker.rows.start < end))
            _add(plot, worker, curves.fluid_queue(worker.rows.select(inside[:20])), **_PREDICTED)
            _add(plot, worker, curves.measured_queue(worker.served, start, end), line_width=1)
            level = np.array([start, end]), np.full(2, bounds[worker.name])
            _add(plot, worker, level, line_dash="dash", line_width=1, showlegend=False)
        plot.update_xaxes(range=[start, end])
        self._add_keys(plot, "measured", line_width=1)
        add_key(plot, "bound α T*² / 2", line_dash="dash", line_width=1)
        caption = "The requests in each worker's own queue, in the first cycles after the warm-up."
        return self._finished("Worker queue w(t)", plot, caption)

    def latency(self) -> Plot:
        plot, predicts = self._timeline("mean latency (ms)"), self.modelled and self.records.follows_paper
        for worker in self.workers:
            rows, served = worker.rows, worker.served
            if self.records.run.scenario:
                served = served.view(np.isfinite(served.scheduled))
            if self.records.has_clearances:
                group = curves.bins(len(rows), least=2)
                edges = np.append(
                    rows.start[np.diff(group, prepend=-1) > 0], rows.start[-1] + rows.period[-1]
                )
            else:
                edges = np.linspace(0, self._end, curves.MOST_POINTS // 2 + 1)
            middles = (edges[:-1] + edges[1:]) / 2
            if predicts:
                formula = ratio(*(sums(group, column, 0) for column in formula_sums(rows)))
                _add(plot, worker, (middles, 1000 * formula), **_PREDICTED)
            latency = 1000 * ((served.started + served.finished) / 2 - served.arrived)
            measured = means(np.searchsorted(edges, served.admitted), latency, len(edges) + 1)[1:-1]
            _add(plot, worker, (middles, measured), **_MEASURED)
        log_y_axis(plot)
        self._add_keys(plot, "measured", model="paper's formula" if predicts else "", **_MEASURED)
        caption = "Mean latency, by when a request was admitted."
        if predicts:
            caption += " The formula is the paper's T_i(k), worked out from the run's own queues."
        return self._finished("Queueing time", plot, caption)

    def load(self) -> list[Plot]:
        arrivals = self.records.arrivals
        plot = new_plot("time (s)", "requests a second")
        seconds = self._end // curves.MOST_POINTS + 1 if self._end >= 2 else self._end
        edges = np.arange(int(self._end / seconds) + 1, dtype=np.float64) * seconds
        offered = np.diff(np.searchsorted(arrivals, edges)) / seconds
        lines = [("arrivals", offered, INK)]
        if len(self._cycles):
            lines.insert(0, ("capacity", curves.total_service_rate(self._cycles, edges), colour(5)))
        for name, rates, ink in lines:
            add_series(plot, name, edges, np.append(rates, rates[-1]), ink, line_shape="hv")
        caption = f"Capacity is the sum of the workers' service rates. Both are means over {seconds:g} s."
        return [self._finished("Load and capacity", plot, caption)]

    def by_worker(self) -> list[Plot]:
        if not self._steady.latency.requests:
            return []
        workers, plot = self._steady.workers, new_plot("worker", "mean latency (ms)")
        places, few = np.arange(len(workers)) + 1, len(workers) <= 16

        def figures(name: str, of: str = "latency") -> list[float]:
            return [round(1000 * getattr(getattr(worker, of), name), 3) for worker in workers]

        dash = {"marker": {"symbol": "line-ew-open", "size": 22 if few else 5, "line": {"width": 2}}}
        predictions = {
            "paper's formula": figures("formula_s"),
            "explained by the ledger": figures("predicted_s", "ledger"),
        }
        for ink, (name, heights) in enumerate(predictions.items(), start=1):
            if not np.isnan(heights).all():
                add_series(plot, name, places, heights, colour(ink), mode="markers", **dash)
        has_bars = few and not isnan(self._steady.latency.interval_s)
        bars = charts.error_bars(figures("interval_s"), visible=has_bars)
        style = {"error_y": bars, "marker_size": 7 if few else 3, "mode": "markers"}
        name = "measured, with its 95% interval" if has_bars else "measured"
        add_series(plot, name, places, figures("measured_s"), INK, **style)
        if few:
            plot.update_xaxes(tickvals=places.tolist(), ticktext=[label(worker.name) for worker in workers])
        plot.update_xaxes(range=[0.5, len(workers) + 0.5], showgrid=False)
        return [Plot("Latency by worker", plot, f"After the warm-up, {window_of(self._steady)}.")]

    def _add_keys(self, plot: go.Figure, measured: str, model: str = _MODEL, **style: Any) -> None:
        add_key(plot, measured, **style)
        if self.modelled and model:
            add_key(plot, model, **_BAND)

    def _finished(self, title: str, plot: go.Figure, caption: str) -> Plot:
        return Plot(title, charts.show_dates(plot, self._clock), caption)

    def _timeline(self, y_title: str) -> go.Figure:
        """An empty plot over the run's time, shaded outside the measured windows."""
        edges = [0.0, *(at for p in self._phases for at in (p.window_start_s, p.window_end_s)), self._end]
        plot = new_plot("time (s)", y_title)
        charts.shade(plot, "warm-up or end", zip(edges[::2], edges[1::2], strict=True))
        return plot.update_xaxes(range=[-0.01 * self._end, self._end], zeroline=False)


def _worth_drawing(analysis: Analysis, names: list[str], present: Counts) -> list[int]:
    """Workers that depart from the model, and the first and last of each large group tuned alike."""
    tuning = {w.name: (w.alpha, w.beta, w.saturated_share > 0) for p in analysis.phases for w in p.workers}
    alike: dict[object, list[int]] = {}
    for number in present.tolist():
        alike.setdefault(tuning.get(names[number]), []).append(number)
    chosen = sorted(n for own in alike.values() for n in (own if len(own) <= 4 else (own[0], own[-1])))
    odd = [n for n in present.tolist() if names[n] in analysis.verdict.unexplained_workers][:2]
    return sorted({*odd, *(chosen[n] for n in curves.spread_over(len(chosen)))})


def _add(plot: go.Figure, worker: _DrawnWorker, curve: Curve, **style: Any) -> None:
    if np.isfinite(curve[1]).any():
        name = f"worker {worker.name}" if worker.name.isdecimal() else worker.name
        add_series(plot, name, *curve, worker.ink, **style)
