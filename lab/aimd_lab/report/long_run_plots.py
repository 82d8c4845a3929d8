"""A long run's plots, from its figures for each interval."""

from dataclasses import dataclass
from math import isnan

import numpy as np
import plotly.graph_objects as go

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.long_run import LongAnalysis
from aimd_lab.analysis.replicas import mean_ready_between
from aimd_lab.analysis.statistics import ratio
from aimd_lab.analysis.wording import counted, duration
from aimd_lab.report import charts
from aimd_lab.report.document import Plot
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Floats

_MOST_POINTS = 700
_GROUP_SIZES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440)
_WIDE_RANGE = 30
"""Past this ratio of the highest p99 to the lowest median, the axis is logarithmic."""
_INTERVALS_AROUND_THE_WORST = 30


@dataclass(frozen=True)
class IntervalPlots:
    """Draws the intervals in `rows`, with a point for each `group` of them."""

    run: LongRun
    analysis: LongAnalysis
    rows: slice
    group: int = 1

    @classmethod
    def of_whole_run(cls, run: LongRun, analysis: LongAnalysis) -> "IntervalPlots":
        count = len(run.intervals)
        group = next((size for size in _GROUP_SIZES if count <= size * _MOST_POINTS), _GROUP_SIZES[-1])
        return cls(run, analysis, slice(0, count), group)

    def around_the_worst(self) -> "IntervalPlots | None":
        """None if the plots of the whole run already show each interval."""
        if self.group == 1 or not self.analysis.worst_intervals:
            return None
        row = int(np.searchsorted(self.run.intervals.start, self.analysis.worst_intervals[0].start_s))
        rows = slice(max(row - _INTERVALS_AROUND_THE_WORST, 0), row + _INTERVALS_AROUND_THE_WORST + 1)
        return IntervalPlots(self.run, self.analysis, rows)

    def response_time(self, title: str = "Response time") -> Plot:
        unit, target_s = self.run.unit, self.run.target_s
        p99_s = self._highest("p99_s")
        medians_s = ratio(
            self._sum(np.nan_to_num(self._own("p50_s")) * self._own("done")), self._total("done")
        )
        highest_s = np.fmax.reduce(p99_s)
        scale, symbol = (1, "s") if highest_s >= 2 else (1000, "ms")
        plot = self._new_plot(f"response time ({symbol})")
        self._add_steps(plot, "p99", scale * p99_s, charts.colour(3))
        self._add_steps(plot, "median", scale * medians_s, charts.colour(0))
        if highest_s > target_s / 2:
            ends = self._edges()[[0, -1]] / self._x_unit()[1]
            line = {"line_dash": "dot", "line_width": 1.2}
            charts.add_series(plot, duration(target_s), ends, [scale * target_s] * 2, charts.INK, **line)
        self._mark_the_worst(plot, scale)
        if highest_s > _WIDE_RANGE * np.fmin.reduce(medians_s):
            charts.log_y_axis(plot)
        caption = f"Of the requests that arrived in each {unit}."
        if self.group > 1:
            caption = f"Each step covers {self._span()}, and shows the p99 of its worst {unit}."
        return self._finished(title, plot, caption)

    def replicas(self, title: str = "Replicas") -> Plot:
        assert self.run.scenario
        plot = self._new_plot("replicas")
        capacity = self.run.scenario.replica_capacity(self.run.traits.allocation)
        paid = self._total("replica_seconds") / self._total("seconds")
        self._add_steps(plot, "needed for the load", self._rates() / capacity, charts.GREY)
        if len(self.run.replicas):
            self._add_steps(plot, "paid for", paid, charts.colour(4), width=3.5)
        self._add_steps(plot, "ready", mean_ready_between(self.run, self._edges()), charts.colour(0))
        caption = f"Means over {self._span()}. Needed is the arrival rate over what one replica can serve."
        return self._finished(title, plot, caption)

    def load(self) -> Plot:
        plot = self._new_plot("requests a second")
        if self.group > 1:
            peaks = np.fmax.reduceat(self._own("requests") / self._own("seconds"), self._firsts())
            self._add_steps(plot, f"busiest {self.run.unit}", peaks, charts.GREY)
        self._add_steps(plot, "mean", self._rates(), charts.colour(0))
        return self._finished("Load", plot, f"Each step covers {self._span()}.")

    def lateness(self) -> Plot:
        plot = self._new_plot("% of requests")
        requests = self._total("requests")
        self._add_steps(
            plot, "late or unserved", 100 * ratio(self._total("late"), requests), charts.colour(3)
        )
        if (unserved := requests - self._total("done")).any():
            self._add_steps(plot, "unserved", 100 * ratio(unserved, requests), charts.colour(1))
        plot.update_layout(showlegend=True)
        title = f"Requests not answered within {duration(self.run.target_s)}"
        return self._finished(title, plot, f"Each step covers {self._span()}.")

    def _mark_the_worst(self, plot: go.Figure, scale: float) -> None:
        edges = self._edges()
        worst = [each for each in self.analysis.worst_intervals if edges[0] <= each.start_s < edges[-1]]
        if worst := [each for each in worst if not isnan(each.p99_s)]:
            times = [(each.start_s + each.end_s) / 2 / self._x_unit()[1] for each in worst]
            style = {"mode": "markers", "marker": {"size": 9, "symbol": "circle-open", "color": charts.INK}}
            name = f"worst {self.run.unit}s"
            charts.add_series(plot, name, times, [scale * each.p99_s for each in worst], charts.INK, **style)

    def _own(self, column: str) -> Floats:
        return np.asarray(getattr(self.run.intervals, column)[self.rows], np.float64)

    def _firsts(self) -> range:
        return range(0, len(self._own("start")), self.group)

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._firsts())

    def _total(self, column: str) -> Floats:
        return self._sum(self._own(column))

    def _highest(self, column: str) -> Floats:
        return np.fmax.reduceat(self._own(column), self._firsts())

    def _rates(self) -> Floats:
        return self._total("requests") / self._total("seconds")

    def _edges(self) -> Floats:
        starts = self._own("start")
        return np.append(starts[:: self.group], starts[-1] + self._own("seconds")[-1])

    def _span(self) -> str:
        return counted(self.group, self.run.unit)

    def _x_unit(self) -> tuple[str, float]:
        """With dates the axis is drawn in seconds, which `show_dates` then replaces."""
        if RunClock.of(self.run).has_dates or self.run.duration_s < 2 * 3600:
            return "s", 1.0
        return ("hours", 3600.0) if self.run.duration_s < 3 * 86_400 else ("days", 86_400.0)

    def _new_plot(self, y_title: str) -> go.Figure:
        return charts.new_plot(f"time ({self._x_unit()[0]})", y_title)

    def _add_steps(self, plot: go.Figure, name: str, values: Floats, ink: str, width: float = 1.2) -> None:
        times = self._edges() / self._x_unit()[1]
        charts.add_series(
            plot, name, times, np.append(values, values[-1]), ink, line_shape="hv", line_width=width
        )

    def _finished(self, title: str, plot: go.Figure, caption: str) -> Plot:
        return Plot(title, charts.show_dates(plot, RunClock.of(self.run)), caption)
