"""The one table of runs: a row for each setting, and a column for each figure, with its 95% interval."""

from collections.abc import Callable, Mapping, Sequence
from math import isfinite, nan
from types import MappingProxyType
from typing import Any, NamedTuple

from aimd_lab.analysis.wording import NO_FIGURE, money, number, percent, signed_milliseconds
from aimd_lab.experiments.running.tasks import Figures
from aimd_lab.report.tables import Table


class Measure(NamedTuple):
    """How one figure is headed and written."""

    heading: str
    scale: float = 1.0
    """Converts the figure to the heading's unit."""
    form: str | Callable[[float], str] = number

    def text(self, value: float) -> str:
        if not isfinite(value):
            return NO_FIGURE
        value *= self.scale
        return format(value, self.form) if isinstance(self.form, str) else self.form(value)


MEASURES = {
    "measured_s": Measure("steady latency ms", 1000, ",.1f"),
    **{f"{name}_s": Measure(f"{name} ms", 1000, ",.1f") for name in ("mean", "p50", "p95", "p99", "max")},
    "capacity": Measure("capacity", form=".2f"),
    "rate_changes_per_worker_s": Measure("rate changes/worker/s", form=".2f"),
    "replica_seconds": Measure("replica-seconds", form=",.0f"),
    "cost": Measure("cost", form=money),
    "scaling_changes": Measure("changes", form=",.0f"),
    "late_share": Measure("late %", 100, ".2f"),
    "time_outside_share": Measure("time outside %", 100, ".1f"),
    "goodput": Measure("goodput/s", form=",.1f"),
    "offered_rate": Measure("offered/s", form=",.1f"),
    "try_rate": Measure("tries/s", form=",.1f"),
    "throughput": Measure("served/s", form=",.1f"),
    "refused_share": Measure("refused %", 100, ".1f"),
    "expired_share": Measure("expired %", 100, ".1f"),
    "wasted_work_share": Measure("wasted work %", 100, ".1f"),
}
AGAINST_THE_MODEL = {
    "measured_s": Measure("measured", 1000, ",.1f"),
    "formula_s": Measure("formula", 1000, ",.1f"),
    "formula_error": Measure("error", form=percent),
    "explained_s": Measure("explained", 1000, ",.1f"),
    "unexplained_s": Measure("left", form=signed_milliseconds),
    "period_s": Measure("T", 1000, ",.1f"),
    "predicted_period_s": Measure("T*", 1000, ",.1f"),
    "requests_per_worker_cycle": Measure("req./cycle"),
}
"""The columns that set steady latency beside the paper's formula and the ledger. Times are in ms."""


class RunsRow(NamedTuple):
    labels: Sequence[str]
    """What tells this row's runs from the others', such as a policy's name and its setting."""
    figures: Figures
    """Means over the runs."""
    intervals: Figures = MappingProxyType({})
    """Half the 95% interval, for the figures that should show one."""


def measure_of(name: str) -> Measure:
    return MEASURES.get(name, Measure(name))


def measures_of(names: Sequence[str]) -> dict[str, Measure]:
    return {name: measure_of(name) for name in names}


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
    return f"{text} ± {measure.text(interval)}" if interval > 0 else text
