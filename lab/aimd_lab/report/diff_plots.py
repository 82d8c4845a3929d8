"""The plots of `aimd diff`."""

from collections.abc import Sequence

import numpy as np

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.difference import Difference
from aimd_lab.report.charts import (
    add_interval_key,
    add_series,
    colour,
    label,
    log_y_axis,
    new_plot,
    show_dates,
)
from aimd_lab.report.document import Plot
from aimd_lab.runs.long_run import LongRun

_TIMES = ("p50", "mean", "p95", "p99")
_REQUESTS_A_POINT, _FEWEST_POINTS, _MOST_POINTS = 200, 10, 200


def diff_plots(found: Difference, labels: Sequence[str]) -> list[Plot]:
    return [_response_times(found, labels), *_over_time(found, labels)]


def _response_times(found: Difference, labels: Sequence[str]) -> Plot:
    plot = new_plot("", "response time (ms)")
    by_name = {each.name: each for each in found.figures}
    for position, name in enumerate(labels):
        estimates = [(by_name[each].first, by_name[each].second)[position] for each in _TIMES]
        value, low, high = 1000 * np.array([(each.value, each.low, each.high) for each in estimates]).T
        plot.add_scatter(
            x=np.arange(len(_TIMES)) + 0.2 * position - 0.1,
            y=value,
            error_y={"array": high - value, "arrayminus": value - low},
            name=label(name),
            mode="markers",
            marker={"size": 9, "color": colour(position), "symbol": ("circle", "square")[position]},
            hovertemplate="%{y:.4~g} ms",
        )
    add_interval_key(plot)
    plot.update_xaxes(tickvals=list(range(len(_TIMES))), ticktext=_TIMES, showgrid=False, zeroline=False)
    log_y_axis(plot)
    return Plot("Response time", plot, "Over the whole of each run. The bars are 95% intervals.")


def _over_time(found: Difference, labels: Sequence[str]) -> list[Plot]:
    slow = new_plot("time (s)", "p99 response time (ms)")
    replicas = new_plot("time (s)", "replicas")
    load = new_plot("time (s)", "requests a second")
    requests = min(side.figures.requests for side in found.sides)
    points = int(np.clip(requests // _REQUESTS_A_POINT, _FEWEST_POINTS, _MOST_POINTS))
    # A long run knows nothing finer than its intervals.
    points = min([points, *(len(s.run.intervals) for s in found.sides if isinstance(s.run, LongRun))])
    for position, (side, name) in enumerate(zip(found.sides, labels, strict=True)):
        stretches = side.stretches(points)
        figures = stretches.figures(np.eye(len(stretches.requests)))
        rates = stretches.first_tries / np.diff(stretches.edges)
        style = {"line_shape": "hv", "line_dash": ("solid", "dot")[position]}
        for plot, values in (
            (slow, 1000 * figures["p99"]),
            (replicas, figures["mean_replicas"]),
            (load, rates),
        ):
            add_series(plot, name, stretches.edges, np.append(values, values[-1]), colour(position), **style)
    log_y_axis(slow)
    plots = [Plot("p99 over time", slow, "Of the requests that were sent in each stretch of time.")]
    if any(side.figures.replicas for side in found.sides):
        plots.append(Plot("Replicas", replicas, "The mean in each stretch, with those starting or draining."))
    plots.append(Plot("Traffic", load, "A fair comparison needs the two lines to be alike."))
    clock, other_clock = (RunClock.of(side.run) for side in found.sides)
    for each in plots if clock == other_clock else ():
        show_dates(each.drawing, clock)
    return plots
