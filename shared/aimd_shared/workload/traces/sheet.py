"""A `Sheet` is a trace file of any format, seen as rows of named text cells."""

import difflib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal, NamedTuple, Self

from aimd_shared.errors import shown
from aimd_shared.workload.traces.advice import NeedsOption
from aimd_shared.workload.traces.series_kind import SeriesKind
from aimd_shared.workload.traces.source import Source

Row = Mapping[str, str]
Rows = Iterator[tuple[int, Row]]
"""Each row with its line number."""
Skip = Callable[[int, str], None]
"""A callback that takes the number of a line that is left out, and the reason."""
SAMPLE_ROWS = 1000
MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "undefined", "no data"}


class PlainTable(NamedTuple):
    """Where the rows of a large text table are, so that a library can read them directly."""

    source: Source
    delimiter: str
    names: list[str]
    lines_above: int


@dataclass
class Sheet:
    layout: str
    rows: Callable[[Skip], Rows]
    notes: list[str] = field(default_factory=list)
    time_column: str | None = None
    """Set if the format is a known one. Each row is then one request, unless `series` is set too."""
    time_unit: str | None = None
    has_times: bool = True
    """False if the rows are known to be intervals, one after another."""
    time_is: Literal["start", "end"] | None = None
    """Which moment of a request `time_column` marks, if the format settles that."""
    duration: tuple[str, str | None] | None = None
    """The column of how long each request took, and its unit if the format settles that."""
    end_column: str | None = None
    """The column of when each request ended, if its name does not say so."""
    series: Sequence[str] = ()
    """The columns that are known to be series."""
    adds_up: bool = False
    """Whether the series are known to be parts of one whole."""
    kinds: Mapping[str, SeriesKind | None] = field(default_factory=dict)
    interval_s: float | None = None
    totals_start_at_zero: bool = False
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Other names by which an option may mean columns."""
    warnings: list[str] = field(default_factory=list)
    as_table: PlainTable | Callable[[Sequence[str]], Any] | None = None
    """A faster way to the same rows: a text table, or a function from column names to an Arrow table."""
    units: Row = field(default_factory=dict)
    """Each column's unit, if a row below the header gives them."""
    point_may_group: bool = False
    """Whether 1.234 may mean 1234, as in a CSV file with semicolons from a European spreadsheet."""
    point_is_decimal: bool = False
    """Whether a program wrote the numbers, so that even a count of 1.234 is a fraction."""

    def with_requests(
        self, layout: str, time: str, time_is: Literal["start", "end"], duration: tuple[str, str] | None
    ) -> Self:
        """A copy for a known format that has a row for each request."""
        return replace(self, layout=layout, time_column=time, time_is=time_is, duration=duration)

    def scan(self) -> Iterator[Row]:
        return (row for _, row in self.rows(lambda line, reason: None))

    @cached_property
    def sample(self) -> list[Row]:
        return list(islice(self.scan(), SAMPLE_ROWS))

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*(name for row in self.sample for name in row), *self.series]))

    def sampled(self, column: str) -> list[str]:
        """The column's first cells that are not empty."""
        return [cell for row in self.sample if (cell := row.get(column))]

    def matching(self, name: str) -> list[str]:
        """The column of this name, in any letter case and spacing, or those that it is an alias of."""
        if name in self.columns:
            return [name]
        words = name.casefold().split()
        matches = [column for column in self.columns if column.casefold().split() == words]
        return matches[:1] or list(self.aliases.get(" ".join(name.split()), ()))

    def find(self, key: str, name: str, likely: Sequence[str] = ()) -> str:
        """The column that the option `key` names."""
        if matches := self.matching(name):
            return matches[0]
        nearest = difflib.get_close_matches(name, likely or self.columns[:1000], n=1)
        choices = [("if that is misspelt", key, column) for column in nearest if "." not in key]
        if any("\ufffd" in column for column in self.columns):
            choices = [("the header is not in UTF-8: if it is from Western Windows", "encoding", "cp1252")]
        problem = f"{key}: there is no column {shown(name)}"
        raise NeedsOption(problem, *choices, remark=f"the columns are {listed(self.columns)}")


class Skipped:
    """Counts the lines that were left out, by reason, for the warnings."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, int] = {}

    def __call__(self, line: int, reason: str) -> None:
        self._counts[reason] += 1
        self._first.setdefault(reason, line)

    def messages(self) -> list[str]:
        return [
            f"line {self._first[reason]:,}{f' and {n - 1:,} more' if n > 1 else ''} left out: {reason}"
            for reason, n in self._counts.items()
        ]


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:12])) + (", …" if len(names) > 12 else "")
