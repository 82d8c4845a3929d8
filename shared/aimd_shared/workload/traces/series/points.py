"""A series as it was parsed: its times, and the numbers at each."""

from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from aimd_shared.workload.traces.series_kind import COUNT, SeriesKind

Stretch = tuple[float, float, float]
"""A start, an end, and the requests between them."""


def floats(values: Iterable[float] = ()) -> "array[float]":
    return array("d", values)


@dataclass
class Series:
    """One column's numbers in the rows with the same labels. With no `values`, each time is a request."""

    column: str
    labels: Mapping[str, str] = field(default_factory=dict)
    times: "array[float]" = field(default_factory=floats)
    values: "array[float]" = field(default_factory=floats)
    sizes: "array[float]" = field(default_factory=floats)
    kind: SeriesKind = COUNT
    durations_s: "array[float]" = field(default_factory=floats)
    failed: "array[float]" = field(default_factory=floats)

    def sort(self) -> None:
        order = sorted(range(len(self.times)), key=self.times.__getitem__)
        for name in ("times", "values", "sizes", "durations_s", "failed"):
            if column := getattr(self, name):
                setattr(self, name, floats(map(column.__getitem__, order)))
