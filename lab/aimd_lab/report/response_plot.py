"""A run's main picture: response time from its start to its end."""

from math import isnan

import numpy as np

from aimd_lab.analysis import Analysis
from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.over_time import response_times
from aimd_lab.report import charts, curves
from aimd_lab.report.document import Plot

_WIDE_RANGE = 30
"""Past this ratio of the slowest response to the quickest median, the axis is logarithmic."""


def response_plot(records: IndexedRun, analysis: Analysis) -> list[Plot]:
    """Empty if no request was served."""
    run = records.run
    end_s = max(run.duration_s, 1e-3)
    step_s = curves.round_step_s(end_s)
    times = response_times(records, step_s)
    if not len(times.starts_s) or isnan(p99_s := analysis.service.p99_s):
        return []
    scale, unit = (1, "s") if times.max_s.max() >= 2 else (1000, "ms")
    plot = charts.new_plot("time of arrival (s)", f"response time ({unit})")
    # A NaN after each stretch that the next does not follow leaves a gap where nothing was served.
    gaps = np.flatnonzero(np.diff(times.starts_s) > 1.5 * step_s) + 1
    middles = np.insert(times.starts_s + step_s / 2, gaps, times.starts_s[gaps - 1] + step_s)
    style = {"mode": "lines+markers", "marker_size": 3} if len(gaps) or len(middles) < 2 else {}
    for name, seconds, ink in (
        ("slowest request", times.max_s, charts.colour(3)),
        ("median", times.p50_s, charts.colour(0)),
    ):
        charts.add_series(plot, name, middles, scale * np.insert(seconds, gaps, np.nan), ink, **style)

    levels = [("p99 of the run", p99_s, "dash")]
    if run.scenario and run.scenario.client:
        levels.append(("client's time-out", run.scenario.client.timeout, "dot"))
    for name, level_s, dash in levels:
        line = {"line_dash": dash, "line_width": 1.2}
        charts.add_series(plot, name, [0, end_s], [scale * level_s] * 2, charts.INK, **line)
    if (worst := analysis.worst_stretch) and worst.unit == "minute":
        charts.shade(plot, "worst minute", [(worst.start_s, min(worst.end_s, end_s))])
    charts.mark_moments(plot, "new phase", [phase.start_s for phase in analysis.phases[1:]])
    if times.max_s.max() > _WIDE_RANGE * times.p50_s.min() > 0:
        charts.log_y_axis(plot)
    caption = f"From a request's arrival until it has finished. Each point covers {step_s:g} s of the run."
    return [Plot("Response time", charts.show_dates(plot, RunClock.of(run)), caption)]
