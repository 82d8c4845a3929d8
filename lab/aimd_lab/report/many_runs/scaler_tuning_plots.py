"""The plots of an autoscaler's tuning."""

from math import inf

import numpy as np
import plotly.graph_objects as go

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.replicas import cost_at
from aimd_lab.analysis.wording import counted, duration
from aimd_lab.experiments.tuning.candidates import Candidate
from aimd_lab.experiments.tuning.measures import stretches_of
from aimd_lab.experiments.tuning.scaler import ScalerTuner
from aimd_lab.report import charts
from aimd_lab.report.document import Plot

_MOST_POINTS = 1200
_FAR_SLOWER = 30
_FAR_DEARER = 2


def tuning_plots(tuner: ScalerTuner, shown: Candidate) -> list[Plot]:
    """`shown` is the chosen setting, or else the nearest to the target."""
    caption = (
        "Each point is a setting. Of those that were run in full, the cheapest under the line is chosen."
    )
    if tuner.target.outside:
        caption += (
            f" Its latency is the worst interval's, leaving out the worst {100 * tuner.target.outside:g}%."
        )
    elif tuner.target.interval_s:
        caption += " Its latency is the worst interval's."
    if tuner.has_margin:
        caption += " Latency includes the margin, a slower service, where that was simulated."
    if shown.cautious_runs and shown.tuned_on.latency_s < shown.latency_s < inf:
        caption += (
            f" So the {'tuned' if tuner.best else 'nearest'} setting is drawn at {duration(shown.latency_s)},"
            f" where the service as profiled gives {duration(shown.tuned_on.latency_s)}."
        )
    named = {"as given": tuner.given, "tuned" if tuner.best else "nearest": shown}
    if left_out := len(tuner.tried) - len(_near(tuner, named)):
        caption += f" Only the table has the {counted(left_out, 'setting')} that would be far off this plot."
    ran = {
        name: one
        for name, one in named.items()
        if one.runs and (name == "as given" or one is not tuner.given)
    }
    return [
        Plot("Latency against cost", _latency_against_cost(tuner, named), caption),
        Plot("Latency over time", _over_time(tuner, ran, latency=True)),
        Plot("Replicas over time", _over_time(tuner, ran, latency=False)),
    ]


def _latency_against_cost(tuner: ScalerTuner, named: dict[str, Candidate]) -> go.Figure:
    price = tuner.given.scenario.price
    drawn = _near(tuner, named)

    def cost(one: Candidate) -> float:
        return one.cost if price is None else cost_at(price, one.cost)

    def add(name: str, group: list[Candidate], ink: str, **marker: object) -> None:
        if served := [one for one in group if one in drawn]:
            latencies_s = [one.latency_s for one in served]
            charts.add_series(
                plot, name, list(map(cost, served)), latencies_s, ink, mode="markers", marker=marker
            )
            labels = [charts.label(one.label) for one in served]
            plot.data[-1].update(text=labels, hovertemplate="%{text}<br>%{x:.5~g}, %{y:.4~g} s")

    unit = "replica-seconds" if price is None else "cost"
    where = " of the traffic that was tuned on" if tuner.traffic.has_held_out else ""
    margin = " with the margin" if tuner.has_margin else ""
    plot = charts.new_plot(unit + where, f"{tuner.target.metric}{margin} (s)")
    for index, policy in enumerate(dict.fromkeys(one.policy for one in tuner.tried), start=3):
        own = [one for one in tuner.tried if one.policy == policy]
        ink = charts.INK if policy == tuner.given.policy else charts.colour(index)
        add(policy, [one for one in own if one.runs], ink, size=7)
        add(
            f"{policy}, estimated from a sample",
            [one for one in own if not one.runs],
            ink,
            size=7,
            symbol="x-thin-open",
        )
    for index, (name, one) in enumerate(named.items()):
        add(name, [one], charts.colour(index), size=14 + 4 * index, symbol="circle-open", line_width=2)
    costs = list(map(cost, drawn)) or [0.0]
    _add_target(plot, tuner, min(costs), max(costs))
    return plot


def _near(tuner: ScalerTuner, named: dict[str, Candidate]) -> list[Candidate]:
    """The settings to draw. One that is far too slow or too dear would squeeze the others into a corner."""
    marked = [one for one in named.values() if one.latency_s < inf]
    slowest_s = _FAR_SLOWER * max([tuner.target.latency_s, *(one.latency_s for one in marked)])
    dearest = _FAR_DEARER * max((one.cost for one in marked), default=inf)
    return [one for one in tuner.tried if one.latency_s <= slowest_s and one.cost <= dearest]


def _over_time(tuner: ScalerTuner, named: dict[str, Candidate], *, latency: bool) -> go.Figure:
    """Of the first seed. If there are too many intervals to draw, a point is the highest of several."""
    traffic = tuner.traffic
    plot = charts.new_plot("seconds", f"{tuner.target.metric} in an interval (s)" if latency else "replicas")
    for index, (name, one) in enumerate(named.items()):
        stretches = stretches_of(next(iter(one.runs)))
        values = np.concatenate(
            [each.interval_latencies_s if latency else each.interval_replicas for each in stretches]
        )
        firsts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
        highest = np.fmax.reduceat(np.where(np.isfinite(values), values, np.nan), firsts)
        charts.add_series(
            plot, name, firsts * traffic.interval_s, highest, charts.colour(index), line_width=1.1
        )
    if latency:
        _add_target(plot, tuner, 0.0, traffic.duration_s)
    charts.shade(plot, "held out", [(traffic.split_s, traffic.duration_s)])
    plot.update_layout(showlegend=True)
    return charts.show_dates(plot, RunClock(tuner.starts_at, tuner.given.scenario.load.speed or 1.0))


def _add_target(plot: go.Figure, tuner: ScalerTuner, left: float, right: float) -> None:
    charts.add_series(
        plot, "target", [left, right], [tuner.target.latency_s] * 2, charts.INK, line_dash="dash"
    )
    charts.log_y_axis(plot)
