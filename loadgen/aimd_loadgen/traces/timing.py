"""Finds the column that holds the times, and how to read it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from aimd_loadgen.traces.dates import Dates, clock_ns, is_bare_date, is_clock, is_date
from aimd_loadgen.traces.names import UNITS, describes_one_request, names_arrival, names_time, unit_in
from aimd_loadgen.traces.numbers import Numbers, is_number
from aimd_loadgen.traces.sheet import Row, Sheet, listed
from aimd_loadgen.traces.source import option
from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions

_UNIT_NS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "d": 86_400 * 10**9,
}
_EPOCH_NS = (631 * 10**15, 4103 * 10**15)
"""1990 to 2100: less than a factor of 1,000, so at most one unit puts a number in it."""
_WITH_UNIT = re.compile(r"([\d.,]+) ?([a-zµμ]+)")
_MAX_ASSUMED_START_S = 1000


@dataclass(frozen=True)
class Timing:
    columns: Sequence[str]
    """One, or a date and a time of day."""
    style: str
    to_ns: Callable[[str], int]
    warning: str | None = None

    def cell(self, row: Row) -> str:
        return _cell(self.columns, row)


def _cell(columns: Sequence[str], row: Row) -> str:
    if len(columns) == 1:
        return row.get(columns[0], "")
    return " ".join(parts) if all(parts := [row.get(column, "") for column in columns]) else ""


def find_timing(sheet: Sheet, options: TraceOptions) -> Timing:
    columns = _time_columns(sheet, options)
    sample = [cell for row in sheet.sample if (cell := _cell(columns, row))]
    if not sample:
        raise SettingError(f"column {listed(columns)} has no times")

    def cells() -> Iterator[str]:
        return (_cell(columns, row) for row in sheet.scan())

    if options.time_format or (_mostly(is_date, sample) and not _mostly(is_number, sample)):
        return Timing(columns, "dates", Dates(options.date_order, options.time_format, cells))
    if _mostly(is_clock, sample):
        return Timing(columns, "h:mm:ss", clock_ns)
    if _mostly(is_date, sample) and not options.time_unit:
        return Timing(columns, "dates", Dates(None, None, cells))
    if _mostly(is_number, sample):
        numbers = Numbers(options.decimal, cells, point_may_group=sheet.point_may_group)
        return _numeric_timing(sheet, columns[0], numbers, options.time_unit)
    if _mostly(_has_unit, sample):
        numbers = Numbers(
            options.decimal, lambda: (_split_unit(c)[0] for c in cells()), point_may_group=False
        )
        return Timing(columns, "numbers with units", lambda text: _with_unit_ns(text, numbers))
    raise SettingError(
        f"cannot read {shown(sample[0])} in column {listed(columns)} as a time; set {option('time_format')} "
        f"to its strptime pattern, or {option('time_column')} to another column"
    )


def _time_columns(sheet: Sheet, options: TraceOptions) -> list[str]:
    if wanted := options.time_column:
        parts = [wanted] if wanted in sheet.columns else wanted.split("+")
        return [sheet.find(option("time_column"), part) for part in parts]
    if sheet.time_column:
        return [sheet.time_column]

    def holding(test: Callable[[str], bool], columns: Sequence[str]) -> list[str]:
        return [column for column in columns if _mostly(test, sheet.sampled(column)[:50])]

    days, clocks = holding(is_bare_date, sheet.columns), holding(_is_time_of_day, sheet.columns)
    if len(days) == len(clocks) == 1:
        return days + clocks
    named = [column for column in sheet.columns if names_time(column) and sheet.sampled(column)]
    stamped = [column for column in holding(_is_stamp, sheet.columns) if not describes_one_request(column)]
    if len(stamped) > len(days):
        stamped = [column for column in stamped if column not in days]
    candidates = (
        [column for column in named if names_arrival(column)]
        or [column for column in named if column in stamped and column not in days]
        # Beside a column of dates, one called `time` may well be a duration.
        or [column for column in sheet.columns if column in named or column in stamped]
        or clocks
        or [
            column
            for column in sheet.columns
            if len(sheet.columns) == 1 and not describes_one_request(column)
        ]
    )
    if len(candidates) == 1:
        return candidates
    if len(candidates) == 2 and candidates[0] in days:
        raise SettingError(
            f"the times may span two columns; set {option('time_column')} to {'+'.join(candidates)!r} "
            f"with a {option('time_format')} such as '%Y-%m-%d %H', or to one of them"
        )
    problem = "several columns may hold" if candidates else "no column is known to hold"
    raise SettingError(
        f"{problem} the arrival times; "
        f"set {option('time_column')} to one of {listed(candidates or sheet.columns)}"
    )


def _numeric_timing(sheet: Sheet, column: str, numbers: Numbers, given: str | None) -> Timing:
    cells = [cell for cell in sheet.sampled(column) if is_number(cell)]
    values = [numbers(cell) for cell in cells]
    epoch_unit = _epoch_unit(sorted(values)[len(values) // 2])
    own_unit = sheet.time_unit if column == sheet.time_column else None
    unit = given or own_unit or unit_in(column) or unit_in(sheet.units.get(column, ""))
    warning = None
    # Offsets in a fine unit pass through the epoch range too, but from far below it.
    if not unit and epoch_unit and max(values) / min(value for value in values if value > 0) < 1.25:
        unit = epoch_unit
    if not unit:
        if all(value == int(value) for value in values) or min(values) > _MAX_ASSUMED_START_S:
            raise SettingError(
                f"the times in column {shown(column)}, such as {cells[-1]}, have no unit; set "
                f"{option('time_unit')} to ns, us, ms, s, min or h, or to d for a spreadsheet's dates"
            )
        unit = "s"
        warning = (
            f"column {shown(column)} has no unit and is taken as seconds; if not, set {option('time_unit')}"
        )
    scale = _UNIT_NS[unit]
    if unit == epoch_unit and all(Decimal(10) ** int(v.as_tuple().exponent) * scale > 10**11 for v in values):
        raise SettingError(
            f"times such as {cells[0]} have lost their last digits, as in a spreadsheet; export again"
        )
    style = f"epoch {unit}" if unit == epoch_unit else f"relative {unit}"
    if unit == "d":
        # A spreadsheet keeps milliseconds; the digits after them are its rounding.
        return Timing([column], style, lambda text: round(int(numbers(text) * scale), -6))
    return Timing([column], style, lambda text: int(numbers(text) * scale), warning)


def _epoch_unit(value: Decimal) -> str | None:
    low, high = _EPOCH_NS
    return next((unit for unit in ("s", "ms", "us", "ns") if low <= value * _UNIT_NS[unit] <= high), None)


def _is_stamp(text: str) -> bool:
    with suppress(ArithmeticError):
        return is_date(text) or (is_number(text) and bool(_epoch_unit(Decimal(text.replace(",", ".")))))
    return False


def _is_time_of_day(text: str) -> bool:
    return bool(re.match(r"\d\d?:\d\d", text))


def _split_unit(text: str) -> tuple[str, str | None]:
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], UNITS.get(match[2])) if match else (text, None)


def _has_unit(text: str) -> bool:
    return bool(_split_unit(text)[1])


def _with_unit_ns(text: str, numbers: Numbers) -> int:
    number, unit = _split_unit(text)
    if not unit:
        raise SettingError(f"{shown(text)} has no unit, unlike the other times")
    return int(numbers(number) * _UNIT_NS[unit])


def _mostly(test: Callable[[str], bool], cells: Sequence[str]) -> bool:
    return bool(cells) and sum(map(test, cells)) >= len(cells) / 2
