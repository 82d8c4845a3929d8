"""Finds the column that holds the times, with any that hold their dates."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import Choice, NeedsOption, option
from aimd_shared.workload.traces.names import (
    describes_one_request,
    names_arrival,
    names_count,
    names_creation,
    names_duration,
    names_end,
    names_start,
    names_time,
)
from aimd_shared.workload.traces.numbers import is_figure, is_number
from aimd_shared.workload.traces.sheet import Sheet, listed
from aimd_shared.workload.traces.times.dates import is_bare_date, is_date, is_month

UNIT_NS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "d": 86_400 * 10**9,
}
_EPOCH_NS = (631 * 10**15, 4103 * 10**15)
"""The years 1990 to 2100. That spans less than a factor of 1,000, so at most one unit fits a number."""
NO_TIMES: Choice = ("if the numbers are counts, one interval after another", "time_column", "none")
NO_TIMES_REMARK = f"counts with no times also need {option('interval')}"


def find_time_columns(sheet: Sheet, options: TraceOptions) -> list[str]:
    if wanted := options.time_column:
        parts = [wanted] if sheet.matching(wanted) else wanted.split("+")
        columns = [sheet.find("time_column", part) for part in parts]
    else:
        columns = [sheet.time_column] if sheet.time_column else _by_content(sheet)
    return _with_dates(sheet, columns[0], options) if len(columns) == 1 else columns


def _holding(sheet: Sheet, test: Callable[[str], bool]) -> list[str]:
    return [column for column in sheet.columns if mostly(test, sheet.sampled(column)[:50])]


def _by_content(sheet: Sheet) -> list[str]:
    days, clocks = _holding(sheet, is_bare_date), _holding(sheet, _is_time_of_day)
    clocks = [column for column in clocks if not names_duration(column)] or clocks
    if len(clocks) == 1 and (len(days) == 1 or (not days and _date_columns(sheet, clocks[0]))):
        return clocks
    named = [column for column in sheet.columns if names_time(column) and sheet.sampled(column)]
    stamped = [column for column in _holding(sheet, is_stamp) if not describes_one_request(column)]
    if len(stamped) > len(days):
        stamped = [column for column in stamped if column not in days]
    if stamped:
        # Beside real times, small whole numbers called `created` count what was created.
        named = [
            column for column in named if not (names_creation(column) and _is_small_count(sheet, column))
        ]
    arrivals = [column for column in named if names_arrival(column)]
    if any("scheduled" in column.lower() for column in arrivals):
        # A load generator schedules a request before it arrives, but a cluster schedules a job afterwards.
        arrivals = [column for column in named if column in arrivals or names_creation(column)]
    candidates = (
        arrivals
        or [column for column in named if column in stamped and column not in days]
        # Beside a column of dates, one called `time` may well be a duration.
        or [column for column in sheet.columns if column in named or column in stamped]
        or clocks
        # A data frame's index.
        or [column for column in _holding(sheet, is_stamp) if column in ("index", "__index_level_0__")]
        or [column for column in sheet.columns if names_start(column)]
        or [column for column in sheet.columns if names_end(column)]
        or [
            c
            for c in sheet.columns
            if len(sheet.columns) == 1 and not describes_one_request(c) and not names_count(c)
        ]
    )
    if len(candidates) > 1 and any(column in clocks for column in candidates):
        candidates = [column for column in candidates if column not in days]
    # A time that is the same in all rows describes the export, and not a request.
    varying = [c for c in candidates if c in days or len(set(sheet.sampled(c))) > 1]
    candidates = _beginnings(sheet, varying if varying and len(sheet.sample) > 2 else candidates, stamped)
    if len(candidates) == 1:
        return candidates
    if len(candidates) == 2 and candidates[0] in days:
        raise NeedsOption(
            "the times may span two columns",
            (f"if {shown(candidates[1])} is the time of day", "time_column", "+".join(candidates)),
            ("if the date is all", "time_column", candidates[0]),
        )
    raise _which_column(sheet, candidates, stamped)


def _which_column(sheet: Sheet, candidates: list[str], stamped: list[str]) -> SettingError:
    if not sheet.columns:
        return SettingError("the file has no requests: its records hold only lists, or nothing")
    likely = candidates or [column for column in sheet.columns if _may_hold_times(sheet.sampled(column))]
    # The earliest is likeliest to be when a request began.
    if set(likely) <= set(stamped):
        likely = sorted(likely, key=lambda column: sheet.sampled(column)[0])
    elif candidates:
        likely = sorted(likely, key=lambda column: not names_creation(column))
    choices: list[Choice] = [
        (f"if they are like {shown(sheet.sampled(column)[0])}", "time_column", column)
        for column in likely[:4]
        if sheet.sampled(column)
    ]
    numeric = _holding(sheet, is_figure)
    has_counts = not candidates and not all(map(describes_one_request, numeric))
    if has_counts:
        # In a wide block of bare numbers, some column rises by chance.
        is_block = len(numeric) > 3 and numeric == sheet.columns and all(map(str.isdecimal, numeric))
        is_timed = is_block and len(sheet.sample) > 5 and likely[:1] == ["1"]
        choices.insert(0 if is_block and not is_timed else len(choices), NO_TIMES)
    return NeedsOption(
        f"{'several columns may hold' if candidates else 'no column is known to hold'} the arrival times",
        *choices,
        remark=f"{option('time_column')} takes any of {listed(sheet.columns)}"
        + (f"; {NO_TIMES_REMARK}" if has_counts else ""),
    )


def _is_small_count(sheet: Sheet, column: str) -> bool:
    return all(re.fullmatch(r"\d{1,7}(\.0)?", cell) for cell in sheet.sampled(column))


def _beginnings(sheet: Sheet, candidates: list[str], stamped: list[str]) -> list[str]:
    """Narrows the candidates to a request's start, where the others are its end or its time of logging."""
    starts = [column for column in dict.fromkeys([*candidates, *stamped]) if names_start(column)]
    if len(starts) == 1 and not any(map(names_arrival, candidates)):
        others = [column for column in candidates if column != starts[0]]
        if all(names_end(column) or _follows(sheet, starts[0], column) for column in others):
            return starts
    return [column for column in candidates if not names_end(column)] or candidates


def _follows(sheet: Sheet, start: str, other: str) -> bool:
    """Whether `other` comes just after `start` in every row. A start that many rows share does not count."""
    pairs = [(row[start], row[other]) for row in sheet.sample if row.get(start) and row.get(other)]
    if len({first for first, _ in pairs}) <= len({second for _, second in pairs}) / 2:
        return False
    with suppress(ValueError):
        return all(0 <= float(second) - float(first) < float(first) / 100 for first, second in pairs)
    is_iso = all(re.match(r"\d{4}-\d\d-\d\d.\d\d:\d\d:\d\d", cell) for pair in pairs for cell in pair)
    return is_iso and all(
        (first[:10], first[11:19]) <= (second[:10], second[11:19]) for first, second in pairs
    )


def _may_hold_times(cells: Sequence[str]) -> bool:
    if mostly(is_number, cells):
        return len(cells) > 2 and len(set(cells)) > 1 and not is_jumbled(cells)
    return mostly(lambda cell: bool(re.search(r"\d[-:/.T]\d+[-:/.T]\d", cell)) and cell.count(".") < 3, cells)


def is_jumbled(cells: Sequence[str]) -> bool:
    """Whether numbers go up and down as counts do. Times mostly go one way."""
    values = []
    for cell in cells:
        with suppress(ValueError):
            values.append(float(cell.replace(",", ".")))
    rises, falls = (sum(a < b for a, b in pairwise(run)) for run in (values, values[::-1]))
    return min(rises, falls) > max((rises + falls) / 5, 1)


def _date_columns(sheet: Sheet, time: str) -> list[list[str]]:
    """Each group of columns that may hold the date of a time of day."""
    dates = _holding(sheet, lambda cell: is_bare_date(cell) or bool(_MIDNIGHT.fullmatch(cell)))
    dates = dates or [c for c in _holding(sheet, _is_partial_date) if c != time]
    if dates:
        return [[column] for column in dates]
    named = {column.casefold(): column for column in sheet.columns}
    if {"year", "month", "day"} <= named.keys():
        return [[named["year"], named["month"], named["day"]]]
    before = sheet.columns[: sheet.columns.index(time)]
    for parts in (before[-3:], before[-2:]):
        if any(column in parts for column in _holding(sheet, is_month)) and is_date(
            _first(sheet, [*parts, time])
        ):
            return [parts]
    return [[named[name]] for name in ("date", "day", "weekday") if name in named and named[name] != time][:1]


_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[T ]00:00:00(\.0+)?")


def without_midnight(cell: str) -> str:
    """Drops the 00:00:00 that a data frame or a workbook writes after a date."""
    return match[1] if len(cell) > 18 and (match := _MIDNIGHT.fullmatch(cell)) else cell


def _is_partial_date(cell: str) -> bool:
    return is_date(f"{cell} 00:00")


def _with_dates(sheet: Sheet, time: str, options: TraceOptions) -> list[str]:
    """Joins a time of day to its date columns. Without them, all days would fold onto one."""
    cells = sheet.sampled(time)[:50]
    is_clock = mostly(_is_time_of_day, cells) and not mostly(is_date, cells)
    is_hour = time.casefold() in ("hour", "hr", "hour_of_day") and all(
        c.isdecimal() and int(c) < 24 for c in cells
    )
    groups = (
        [group for group in _date_columns(sheet, time) if time not in group] if is_clock or is_hour else []
    )
    if not groups:
        return [time]
    if (
        len(groups) == 1
        and not options.time_format
        and is_clock
        and is_date(_first(sheet, [*groups[0], time]))
    ):
        return [*groups[0], time]
    groups = [group for group in groups if _varies(sheet, group)]
    if not groups:
        return [time]
    if len(groups) == 1 and not options.time_format:
        return [*groups[0], time]
    raise NeedsOption(
        f"column {shown(time)} holds times of day, and the rows are of several days",
        *(
            (f"if the date is {listed(group)}", "time_column", "+".join([*group, time]))
            for group in groups[:4]
        ),
        remark=f"a {option('time_format')} must then cover both" if options.time_format else "",
    )


def _first(sheet: Sheet, columns: Sequence[str]) -> str:
    return " ".join(without_midnight(cell) for column in columns for cell in sheet.sampled(column)[:1])


def _varies(sheet: Sheet, columns: Sequence[str]) -> bool:
    dates = (date for row in sheet.scan() if all(date := tuple(map(row.get, columns))))
    first = next(dates, None)
    return any(date != first for date in dates)


def epoch_unit(value: Decimal) -> str | None:
    low, high = _EPOCH_NS
    return next((unit for unit in ("s", "ms", "us", "ns") if low <= value * UNIT_NS[unit] <= high), None)


def is_stamp(text: str) -> bool:
    with suppress(ArithmeticError):
        return is_date(text) or (is_number(text) and bool(epoch_unit(Decimal(text.replace(",", ".")))))
    return False


def _is_time_of_day(text: str) -> bool:
    return bool(re.match(r"\d\d?:\d\d", text))


def mostly(test: Callable[[str], bool], cells: Sequence[str]) -> bool:
    return bool(cells) and sum(map(test, cells)) >= len(cells) / 2
