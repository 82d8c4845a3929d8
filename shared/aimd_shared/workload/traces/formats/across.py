"""Tables whose time runs across: a column for each interval, and a row for each series."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, pairwise
from operator import add

from aimd_shared.errors import SettingError, shown
from aimd_shared.workload.traces.names import TOTALS, names_time
from aimd_shared.workload.traces.numbers import is_figure
from aimd_shared.workload.traces.series_kind import COUNT
from aimd_shared.workload.traces.sheet import MISSING, Rows, Sheet, Skip
from aimd_shared.workload.traces.times.dates import is_clock, is_date

Record = tuple[int, list[str]]
"""A line's number and its cells."""
_MOST_SERIES = 1000
"""More rows than this are added up as they are read."""
_ALL = "all rows"
_NUMBERED = re.compile(r"(?i)^(?:t|[smhd]|sec(?:ond)?|min(?:ute)?|hour|day|slot|bin|interval)[ _]?(?=\d+$)")
"""The prefix of a numbered heading, such as the min_ of min_7."""


def read_across(layout: str, head: Sequence[Record], records: Callable[[], Iterator[Record]]) -> Sheet | None:
    for index, (_, written) in enumerate(head[:5]):
        header = [_NUMBERED.sub("", cell).removesuffix(".0") for cell in written]
        below = [cells for _, cells in head[index + 1 : index + 20]]
        if below and (found := _interval_columns(header, below)):
            break
    else:
        return None
    columns, has_times = found
    header_line = head[index][0]
    warnings = _check_headings(header_line, header, columns, has_times, below[0])
    first, width = columns[0], len(columns)
    body: Iterator[Record] = (
        record for record in records() if record[0] > header_line and record[1] != written
    )
    totals: list[int] = []
    if len(below) > 1:
        body = _without_totals(body, totals)
    some = list(islice(body, _MOST_SERIES + 1))
    series: dict[str, Sequence[str]] = {}
    if len(some) > _MOST_SERIES:
        series[_ALL] = _added(chain(some, body), first, width)
    for number, (_, cells) in enumerate(() if series else some, 1):
        name = " ".join(filter(None, cells[:first])) or f"row {number}"
        series[f"{name} {number}" if name in series or name == "time" else name] = cells[
            first : first + width
        ]

    def rows(skip: Skip) -> Rows:
        for line in totals:
            skip(line, "a total")
        for place, heading in enumerate(header[first : first + width]):
            cells = {name: values[place] for name, values in series.items() if place < len(values)}
            yield header_line, ({"time": heading} if has_times else {}) | cells

    # The Azure Functions trace of 2019 has a column for each minute.
    is_azure = "HashFunction" in header[:first]
    return Sheet(
        f"{layout}, with a column for each interval",
        rows,
        [f"{len(some) - 1:,} rows and more were added"] if _ALL in series else [],
        time_column="time" if has_times else None,
        has_times=has_times,
        warnings=warnings,
        series=list(series),
        adds_up=is_azure,
        kinds=dict.fromkeys(series, COUNT) if is_azure or _ALL in series else {},
        interval_s=60.0 if is_azure else None,
    )


def _without_totals(records: Iterator[Record], left_out: list[int]) -> Iterator[Record]:
    for line, cells in records:
        if TOTALS.fullmatch(cells[0]):
            left_out.append(line)
        else:
            yield line, cells


def _interval_columns(header: list[str], below: Sequence[list[str]]) -> tuple[range, bool] | None:
    """The columns of the intervals, and whether their headings are times or only numbers.

    A few damaged headings among them are allowed here, so that `_check_headings` can name them.
    """
    first = next((n for n, cell in enumerate(header) if _is_time(cell) or cell.isdecimal()), None)
    if first is None or any(_is_time(cell) for row in below for cell in row[:first]):
        return None
    has_times = _is_time(header[first])
    is_heading = _is_time if has_times else str.isdecimal
    sound = [n for n in range(first, len(header)) if is_heading(header[n])]
    columns = range(first, sound[-1] + 1)
    cells = [cell for row in below for cell in row[first : first + min(len(columns), 50)]]
    if not all(not _is_time(cell) and (is_figure(cell) or cell.lower() in MISSING) for cell in cells):
        return None
    most_damaged = max(len(columns) // 4, 1)
    if has_times:
        return (columns, True) if len(sound) >= max(3, len(columns) - most_damaged) else None
    numbers = [int(header[n][:9]) for n in sound]
    breaks = sum(after != before + 1 for before, after in pairwise(numbers))
    counts_up = numbers[0] <= 2 and breaks <= 2 * most_damaged and breaks < len(numbers) / 3
    if counts_up and len(sound) >= (5 if first else 10) and not any(map(names_time, header[:first])):
        return columns, False
    return None


def _check_headings(
    line: int, header: list[str], columns: range, has_times: bool, row: list[str]
) -> list[str]:
    """Refuses a damaged heading among the intervals, and returns warnings of doubtful ones beside them."""
    for place, column in enumerate(columns):
        expected = "a time" if has_times else str(int(header[columns[0]]) + place)
        if not (_is_time(header[column]) if has_times else re.fullmatch(f"0*{expected}", header[column])):
            raise SettingError(
                f"line {line:,} has a heading for each interval, but that of column {column + 1:,} is "
                f"{shown(header[column])} and not {expected}; correct it"
            )
    headings = header + [""] * (len(row) - len(header))
    beside = [n for n in range(columns.stop, len(row)) if not TOTALS.fullmatch(headings[n])]
    # The column before the intervals is usually a label. A nameless first one numbers the rows.
    before = columns[0] - 1
    if before >= 0 and (
        header[columns[0]] == "2" or re.search(r"^\W|\d", header[before]) or (before and not header[before])
    ):
        beside.insert(0, before)
    return [
        f"column {n + 1:,} holds numbers, but its heading {shown(headings[n])} names no interval, "
        "so it is left out"
        for n in beside
        if n < len(row) and is_figure(row[n])
    ][:3]


def _is_time(cell: str) -> bool:
    is_epoch = cell.isdecimal() and len(cell) in (10, 13) and cell[0] == "1"
    return is_epoch or (not cell.isdecimal() and (is_date(cell) or is_clock(cell) or is_clock(f"{cell}:00")))


def _added(records: Iterator[Record], first: int, width: int) -> list[str]:
    totals = [0] * width
    for line, cells in records:
        counts = cells[first : first + width]
        if len(counts) < width:
            raise SettingError(f"line {line:,} has {len(cells):,} cells, not {first + width:,}")
        try:
            values = list(map(int, counts if all(counts) else (cell or "0" for cell in counts)))
        except ValueError:
            values = [-1]
        if min(values) < 0:
            cell = next(cell for cell in counts if cell and not (cell.isdecimal() and len(cell) < 64))
            raise SettingError(
                f"line {line:,}: {shown(cell)} is not a whole count, "
                f"as a table of over {_MOST_SERIES:,} series needs"
            )
        totals = list(map(add, totals, values))
    return list(map(str, totals))
