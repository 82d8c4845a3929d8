"""How each figure of a run is headed and written, and its mean and interval over seeds."""

from collections.abc import Callable, Mapping, Sequence
from math import isfinite, nan
from typing import NamedTuple

from aimd_lab.analysis.statistics import half_interval
from aimd_lab.analysis.wording import NO_FIGURE, number

Figures = Mapping[str, float]


class Measure(NamedTuple):
    heading: str
    scale: float = 1.0
    """From the figure to the heading's unit."""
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


def measure_of(name: str) -> Measure:
    return MEASURES.get(name, Measure(name))


def mean_of(runs: Sequence[Figures]) -> dict[str, float]:
    return {name: sum(run.get(name, nan) for run in runs) / len(runs) for name in runs[0]}


def interval_of(runs: Sequence[Figures], name: str) -> float:
    """Half the 95% interval of the mean. NaN for one run, or for runs that the seed did not change."""
    values = [run.get(name, nan) for run in runs]
    differ = any(repr(run) != repr(runs[0]) for run in runs)
    return half_interval(values) if differ and all(map(isfinite, values)) else nan
