"""How to read the times of a sheet."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import Choice, NeedsOption, option, setting
from aimd_shared.workload.traces.names import UNITS, names_end, names_gap, names_start, names_time, unit_in
from aimd_shared.workload.traces.numbers import Numbers, is_number
from aimd_shared.workload.traces.sheet import Row, Sheet, listed
from aimd_shared.workload.traces.times.columns import (
    NO_TIMES,
    NO_TIMES_REMARK,
    UNIT_NS,
    epoch_unit,
    find_time_columns,
    is_jumbled,
    mostly,
    without_midnight,
)
from aimd_shared.workload.traces.times.dates import Dates, clock_ns, is_clock, is_date, moment_of

_WITH_UNIT = re.compile(r"([\d.,]+) ?([a-zµμ]+)")
_MAX_ASSUMED_START_S = 1000
_SPREADSHEET_DAYS = (20_000, 80_000)
_PATTERNS = {
    "%H:%M": "hours and minutes",
    "%M:%S": "minutes and seconds",
    "%M:%S.%f": "minutes and seconds",
    "%Y-%m-%d %H": "a date and an hour",
    "%Y-%m-%dT%H": "a date and an hour",
    "%Y%m%d %H": "a date and an hour",
    "%Y %m %d %H": "a date and an hour",
    "%Y-%m-%d-%H-%M-%S": "a date and a time",
    "%Y-%m-%d_%H-%M-%S": "a date and a time",
    "%m/%d %H:%M": "a month, a day and a time",
    "%d/%m %H:%M": "a day, a month and a time",
    "%m/%d %H:%M:%S": "a month, a day and a time",
    "%d/%m %H:%M:%S": "a day, a month and a time",
}
"""Patterns that an error may suggest. None is certain enough to be used unasked."""
_COMPACT_DATES = {
    "%Y%m%d": (8, "YYYYMMDD"),
    "%Y%m%d%H": (10, "YYYYMMDDHH"),
    "%Y%m%d%H%M": (12, "YYYYMMDDHHMM"),
    "%Y%m%d%H%M%S%f": (17, "YYYYMMDDHHMMSS and milliseconds"),
    "%y%m%d%H%M": (10, "YYMMDDHHMM"),
    "%y%m%d%H%M%S": (12, "YYMMDDHHMMSS"),
}
"""Dates that are all digits, each with its length."""


@dataclass(frozen=True)
class Timing:
    columns: Sequence[str]
    """One column, or a date and a time of day. Empty if there are no times, and rows are numbered instead."""
    style: str
    to_ns: Callable[[str], int]
    moment: Callable[[int], datetime | None] = lambda stamp_ns: None
    unit_ns: int = 0
    """The unit of times that are numbers, and 0 for dates."""
    is_plain: bool = False
    """Whether Arrow may try to parse them, as ISO dates or plain numbers."""
    is_time_of_day: bool = False

    def cell(self, row: Row) -> str:
        return _cell(self.columns, row)


def _cell(columns: Sequence[str], row: Row) -> str:
    if len(columns) == 1:
        return row.get(columns[0], "")
    parts = [row.get(column, "") for column in columns]
    return " ".join(map(without_midnight, parts)) if all(parts) else ""


def find_timing(sheet: Sheet, options: TraceOptions, warnings: list[str]) -> Timing:
    if not sheet.has_times or (options.time_column or "").lower() == "none":
        return _untimed(sheet, options)
    columns = find_time_columns(sheet, options)
    sample = [cell for row in sheet.sample if (cell := _cell(columns, row))]
    if not sample:
        raise SettingError(f"column {listed(columns)} has no times")

    def cells() -> Iterator[str]:
        return (_cell(columns, row) for row in sheet.scan())

    pattern, looked_at = options.time_format, sample[:: len(sample) // 100 + 1]
    are_dates, are_numbers = mostly(is_date, looked_at), mostly(is_number, looked_at)
    if pattern or (are_dates and not (are_numbers and options.time_unit)):
        dates = Dates(options.date_order, pattern, cells)
        no_day = bool(pattern and "%H" in pattern.replace("%I", "%H") and not re.search("%[djcxa]", pattern))
        return Timing(columns, "dates", dates, dates.moment, is_plain=not pattern, is_time_of_day=no_day)
    if mostly(is_clock, looked_at):
        return Timing(columns, "h:mm:ss", clock_ns, is_time_of_day=len(columns) == 1)
    if are_numbers and len(columns) == 1:
        numbers = Numbers(options.decimal, cells, point_may_group=sheet.point_may_group)
        return _numeric_timing(sheet, columns[0], numbers, options.time_unit, warnings)
    if mostly(_has_unit, looked_at):
        numbers = Numbers(
            options.decimal, lambda: (_split_unit(c)[0] for c in cells()), point_may_group=False
        )
        return Timing(columns, "numbers with units", lambda text: _with_unit_ns(text, numbers))
    raise NeedsOption(
        f"cannot read {shown(sample[0])} in column {listed(columns)} as a time",
        *(
            (f"if it is {what}", "time_format", form)
            for form, what in _PATTERNS.items()
            if _fits(form, sample)
        ),
        remark=f"{option('time_format')} takes any strptime pattern, "
        f"and {option('time_column')} another column",
    )


def _fits(pattern: str, cells: Sequence[str]) -> bool:
    dates = Dates(None, pattern, lambda: cells)
    try:
        for cell in cells:
            dates(cell)
    except SettingError:
        return False
    return True


def _untimed(sheet: Sheet, options: TraceOptions) -> Timing:
    unit = None if sheet.has_times else options.time_unit
    interval_s = options.interval or (UNIT_NS[unit] / 1e9 if unit else sheet.interval_s)
    if not interval_s:
        raise NeedsOption(
            "the counts have no times",
            ("if each covers a second", "interval", 1),
            ("if each covers a minute", "interval", 60),
            remark="or give the seconds that it does cover",
        )
    unit_ns = round(interval_s * 1e9)
    return Timing([], "one interval after another", lambda number: int(number) * unit_ns, unit_ns=unit_ns)


def _numeric_timing(
    sheet: Sheet, column: str, numbers: Numbers, given: str | None, warnings: list[str]
) -> Timing:
    cells = [cell for cell in sheet.sampled(column) if is_number(cell)]
    values = [numbers(cell) for cell in cells]
    epoch = epoch_unit(sorted(values)[len(values) // 2])
    own_unit = sheet.time_unit if column == sheet.time_column else None
    unit = given or own_unit or unit_in(column) or unit_in(sheet.units.get(column, ""))
    if not given and not own_unit:
        _ask_if_compact_dates(column, cells, unit or epoch)
    # Offsets in a fine unit can look like epoch times too, but they start from near 0.
    if not unit and epoch and max(values) / min(value for value in values if value > 0) < 1.25:
        unit = epoch
    is_named = any(names(column) for names in (names_time, names_start, names_end))
    may_be_counts = not is_named and not epoch and column != sheet.time_column
    if not unit:
        if all(value == int(value) for value in values) or min(values) > _MAX_ASSUMED_START_S:
            raise _which_unit(column, cells, values, may_be_counts and len(sheet.columns) == 1)
        unit = "s"
        warnings.append(
            f"column {shown(column)} has no unit and is taken as seconds; "
            f"if it is milliseconds, use {setting('time_unit', 'ms')}"
        )
    if may_be_counts and not names_gap(column) and is_jumbled(cells):
        warnings.append(
            f"column {shown(column)} is taken as times, but goes up and down; "
            f"{NO_TIMES[0]}, use {setting(*NO_TIMES[1:])}"
        )
    scale = UNIT_NS[unit]
    if unit == epoch and all(Decimal(10) ** int(v.as_tuple().exponent) * scale > 10**11 for v in values):
        raise SettingError(
            f"times such as {cells[0]} have lost their last digits, as in a spreadsheet; export again"
        )
    if unit == "d":
        is_date = _SPREADSHEET_DAYS[0] < min(values) and max(values) < _SPREADSHEET_DAYS[1]
        # A spreadsheet keeps milliseconds; the digits after them are its rounding.
        return Timing(
            [column],
            "relative d",
            lambda text: round(int(numbers(text) * scale), -6),
            lambda ns: datetime(1899, 12, 30) + timedelta(microseconds=ns // 1000) if is_date else None,
        )
    return Timing(
        [column],
        f"epoch {unit}" if unit == epoch else f"relative {unit}",
        lambda text: int(numbers(text) * scale),
        lambda ns: moment_of(ns) if unit == epoch else None,
        scale,
        is_plain=True,
    )


def _ask_if_compact_dates(column: str, cells: Sequence[str], unit: str | None) -> None:
    """2024032015 is 15:00 on 20 March 2024, and also an epoch time in 2034."""
    for pattern, (length, written) in _COMPACT_DATES.items():
        # Ten digits that start with 18 or less are an epoch time before 2030, which is far likelier.
        is_candidate = all(len(cell) == length and cell.isdecimal() and "19" <= cell < "30" for cell in cells)
        is_recent = pattern.startswith("%y") or all("1970" <= cell < "2100" for cell in cells)
        if is_candidate and is_recent and _fits(pattern, cells):
            raise NeedsOption(
                f"the times in column {shown(column)}, such as {cells[0]}, may be dates or numbers",
                (f"if they are {written}", "time_format", pattern),
                (f"if they count {unit or 's'}", "time_unit", unit or "s"),
            )


def _which_unit(
    column: str, cells: Sequence[str], values: Sequence[Decimal], may_be_counts: bool
) -> NeedsOption:
    units: list[Choice] = [("if they are seconds", "time_unit", "s"), ("if milliseconds", "time_unit", "ms")]
    if _SPREADSHEET_DAYS[0] < min(values) and max(values) < _SPREADSHEET_DAYS[1]:
        units.insert(0, ("if they are a spreadsheet's dates", "time_unit", "d"))
    if may_be_counts and is_jumbled(cells):
        return NeedsOption(
            f"the numbers in column {shown(column)} go up and down, so they are hardly times",
            NO_TIMES,
            remark=f"{NO_TIMES_REMARK}; times that are out of order need {option('time_unit')}",
        )
    if may_be_counts:
        is_ordered = list(values) == sorted(values) and values[0] < values[-1]
        units.insert(len(units) if is_ordered else 0, NO_TIMES)
    return NeedsOption(
        f"the times in column {shown(column)}, such as {cells[-1]}, have no unit",
        *units,
        remark="other units are ns, us, min, h and d" + (f"; {NO_TIMES_REMARK}" if may_be_counts else ""),
    )


def _split_unit(text: str) -> tuple[str, str | None]:
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], UNITS.get(match[2])) if match else (text, None)


def _has_unit(text: str) -> bool:
    return bool(_split_unit(text)[1])


def _with_unit_ns(text: str, numbers: Numbers) -> int:
    number, unit = _split_unit(text)
    if not unit:
        raise SettingError(f"{shown(text)} has no unit, unlike the other times")
    return int(numbers(number) * UNIT_NS[unit])
