"""Any layout of trace, seen as rows of named text cells."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from aimd_loadgen.traces.source import option
from aimd_shared.errors import SettingError, shown, suggest

Row = Mapping[str, str]
Rows = Iterator[tuple[int, Row]]
"""Each row with its line number."""
Skip = Callable[[int, str], None]
"""Told the number of a line that is left out, and why."""
SAMPLE_ROWS = 1000


@dataclass
class Sheet:
    layout: str
    rows: Callable[[Skip], Rows]
    notes: list[str] = field(default_factory=list)
    time_column: str | None = None
    """Set by a layout that is known. Each row is then one request, unless there is a `running_total`."""
    time_unit: str | None = None
    running_total: str | None = None
    units: Row = field(default_factory=dict)
    """A row of units below the header."""
    point_may_group: bool = False
    """Whether the file comes from a place where 1.234 may mean 1234."""

    def scan(self) -> Iterator[Row]:
        return (row for _, row in self.rows(lambda line, reason: None))

    @cached_property
    def sample(self) -> list[Row]:
        return list(islice(self.scan(), SAMPLE_ROWS))

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.sample for name in row))

    def sampled(self, column: str) -> list[str]:
        """The column's first cells that are not empty."""
        return [cell for row in self.sample if (cell := row.get(column))]

    def find(self, key: str, name: str) -> str:
        """The column that the option `key` names, in any letter case."""
        matches = [column for column in self.columns if column.casefold() == name.strip().casefold()]
        if matches:
            return name if name in matches else matches[0]
        advice = suggest(name, self.columns[:30])
        if any("\ufffd" in column for column in self.columns):
            advice = f"the header is not in UTF-8, so set {option('encoding')}"
        raise SettingError(f"{key}: there is no column {shown(name)}; {advice}")


class Skipped:
    """Counts the lines that were left out, so that the reader is told of every one."""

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
