"""The one table of runs: a row for each setting, and a column for each figure, with its 95% interval."""

from collections.abc import Callable, Mapping, Sequence
from math import isfinite, nan
from types import MappingProxyType
from typing import Any, NamedTuple

from aimd_lab.analysis.wording import NO_FIGURE, duration, money, number, percent, signed_milliseconds
from aimd_lab.experiments.running.tasks import GOODPUT_FIGURES, Figures
from aimd_lab.report.tables import Table


class Measure(NamedTuple):
    """How one figure is headed and written."""

    heading: str
    scale: float = 1.0
    """Converts the figure to the heading's unit."""
    form: str | Callable[[float], str] = number
    name: str = ""
    """In whole words, for a sentence or an axis."""
    unit: str = ""

    @property
    def axis_title(self) -> str:
        name = self.name or self.heading
        return f"{name} ({self.unit})" if self.unit else name

    def in_words(self, value: float) -> str:
        """With its unit, such as "1.20 s" or "4.5%"."""
        if self.unit == "ms":
            return duration(value)
        return f"{self.text(value)}%" if self.unit == "%" else f"{self.text(value)} {self.unit}".strip()

    def text(self, value: float) -> str:
        if not isfinite(value):
            return NO_FIGURE
        value *= self.scale
        return format(value, self.form) if isinstance(self.form, str) else self.form(value)


_TIMES = {"mean": "mean", "p50": "median", "p95": "p95", "p99": "p99", "max": "longest"}
_RATE = "requests a second"
MEASURES = {
    "measured_s": Measure("steady latency ms", 1000, ",.1f", "mean latency after warm-up", "ms"),
    **{
        f"{key}_s": Measure(f"{key} ms", 1000, ",.1f", f"{name} response time", "ms")
        for key, name in _TIMES.items()
    },
    "capacity": Measure("capacity", form=".2f", name="capacity paid for, over work served"),
    "rate_changes_per_worker_s": Measure(
        "rate changes/worker/s", form=".2f", name="rate changes", unit="per worker per second"
    ),
    "replica_seconds": Measure("replica-seconds", form=",.0f", name="cost", unit="replica-seconds"),
    "cost": Measure("cost", form=money),
    "scaling_changes": Measure("changes", form=",.0f", name="the number of changes of replicas"),
    "late_share": Measure("late %", 100, ".2f", "the share of late requests", "%"),
    "time_outside_share": Measure("time outside %", 100, ".1f", "the share of time outside the target", "%"),
    "goodput": Measure("goodput/s", form=",.1f", name="goodput", unit="answers in time a second"),
    "offered_rate": Measure("offered/s", form=",.1f", name="offered load", unit=_RATE),
    "try_rate": Measure("tries/s", form=",.1f", name="load with retries", unit="tries a second"),
    "throughput": Measure("served/s", form=",.1f", name="throughput", unit=_RATE),
    "refused_share": Measure("refused %", 100, ".1f", "the share refused", "%"),
    "expired_share": Measure("expired %", 100, ".1f", "the share expired", "%"),
    "wasted_work_share": Measure("wasted work %", 100, ".1f", "the share of work wasted", "%"),
}
AGAINST_THE_MODEL = {
    "measured_s": Measure("latency", 1000, ",.1f"),
    "formula_s": Measure("paper's formula", 1000, ",.1f"),
    "formula_error": Measure("difference", form=percent),
    "explained_s": Measure("explained", 1000, ",.1f"),
    "unexplained_s": Measure("unexplained", form=signed_milliseconds),
    "period_s": Measure("cycle T", 1000, ",.1f"),
    "predicted_period_s": Measure("paper's T*", 1000, ",.1f"),
    "requests_per_worker_cycle": Measure("requests a cycle"),
}
"""The columns that set steady latency beside the paper's formula and the ledger. Times are in ms."""


class RunsRow(NamedTuple):
    labels: Sequence[str]
    """What tells this row's runs from the others', such as a policy's name and its setting."""
    figures: Figures
    """Means over the runs."""
    intervals: Figures = MappingProxyType({})
    """Half the 95% interval, for the figures that should show one."""
    bounds: Mapping[str, tuple[float, float] | None] = MappingProxyType({})
    """The interval's ends. Where they are given, they are shown in place of ±."""


def measure_of(name: str) -> Measure:
    return MEASURES.get(name, Measure(name))


def measures_of(names: Sequence[str]) -> dict[str, Measure]:
    return {name: measure_of(name) for name in names}


def by_window(names: Sequence[str], *, has_warmup: bool) -> list[tuple[str, list[str]]]:
    """The figures, grouped by the time that they cover, with the first one's group first.

    Only the figures of goodput leave out a scenario's warm-up.
    """
    if not has_warmup:
        return [("over the whole run", list(names))]
    groups = {
        "after the warm-up": [name for name in names if name in GOODPUT_FIGURES],
        "over the whole run": [name for name in names if name not in GOODPUT_FIGURES],
    }
    filled = [(window, own) for window, own in groups.items() if own]
    return filled if names[0] in GOODPUT_FIGURES else filled[::-1]


def table_of_runs(labels: Sequence[str], columns: Mapping[str, Measure], rows: Sequence[RunsRow]) -> Table:
    """`labels` head the rows' labels, and `columns` gives the figures to show, by name."""
    return Table(
        [*labels, *(measure.heading for measure in columns.values())],
        [[*row.labels, *(_cell(row, name, measure) for name, measure in columns.items())] for row in rows],
        labels=len(labels),
    )


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Rows turned into columns, for a CSV file or pandas. A figure that a row lacks is NaN."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, nan) for row in rows] for name in names}


def _cell(row: RunsRow, name: str, measure: Measure) -> str:
    text = measure.text(row.figures.get(name, nan))
    interval = row.intervals.get(name, nan)
    if interval > 0 and (bounds := row.bounds.get(name)):
        low, high = map(measure.text, bounds)
        return f"{text} ({low} to {high})"
    return f"{text} ± {measure.text(interval)}" if interval > 0 else text
