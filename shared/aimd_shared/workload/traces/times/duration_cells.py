"""Parses a column of durations, whose unit may be in its cells, its heading or the next column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import Choice, NeedsOption
from aimd_shared.workload.traces.names import (
    UNITS,
    unit_in,
)
from aimd_shared.workload.traces.numbers import Numbers, is_number
from aimd_shared.workload.traces.sheet import MISSING, Sheet
from aimd_shared.workload.traces.times.columns import UNIT_NS, mostly
from aimd_shared.workload.traces.times.dates import clock_ns, is_clock

_PART = re.compile(r"(\d[\d.,]*) ?([a-zµμ]+) ?")
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


@dataclass(frozen=True)
class Durations:
    columns: Sequence[str]
    """The column to parse, and then the column of its units if there is one."""
    to_ns: Callable[[str], int]
    source: str
    """In words, such as "column 'elapsed', in ms"."""
    holds_ends: bool = False
    """Whether the column holds when each request ended, and not how long it took."""
    is_subtracted: bool = False
    """Whether the file's times are ends."""

    def parse(self, cell: str) -> int | None:
        """None if the cell does not say. A bad cell is an error only if an arrival time depends on it."""
        if cell.lower() in MISSING:
            return None
        try:
            return self.to_ns(cell)
        except SettingError:
            if self.is_subtracted:
                raise
            return None


def _filled(sheet: Sheet, column: str) -> list[str]:
    return [cell for cell in sheet.sampled(column) if cell.lower() not in MISSING]


def holds_durations(sheet: Sheet, column: str) -> bool:
    return mostly(_is_duration, _filled(sheet, column)[:50])


def _is_duration(cell: str) -> bool:
    """False for a date or an epoch time, which a column called `request_time` may hold."""
    is_epoch = bool(re.fullmatch(r"1\d{9}\.\d+|1\d{12}(\d{3}){0,2}", cell))
    return not is_epoch and (is_number(cell) or is_clock(cell) or not _PART.sub("", cell))


def has_fine_unit(sheet: Sheet, column: str) -> bool:
    cells = sheet.sampled(column)[:50]
    return mostly(lambda cell: bool(re.fullmatch(r"[\d.]+ ?[nuµm]s", cell)), cells) or (
        mostly(is_number, cells) and bool(_unit_column(sheet, column))
    )


def stated_unit(sheet: Sheet, column: str, options: TraceOptions) -> str | None:
    known = sheet.duration[1] if sheet.duration and sheet.duration[0] == column else None
    return options.duration_unit or known or unit_in(column) or unit_in(sheet.units.get(column, ""))


def is_unnamed_field(sheet: Sheet, column: str) -> bool:
    return sheet.duration == (column, None)


def _unit_column(sheet: Sheet, column: str) -> str | None:
    """The next column, if it holds each row's unit, as when "68 micros" was split at its space."""
    following = sheet.columns[sheet.columns.index(column) + 1 :][:1]
    return next((c for c in following if mostly(UNITS.__contains__, sheet.sampled(c)[:50])), None)


def _numbers(sheet: Sheet, column: str, options: TraceOptions) -> Numbers:
    return Numbers(
        options.decimal,
        lambda: (_PART.sub(r"\1", row.get(column, "")) for row in sheet.scan()),
        point_may_group=sheet.point_may_group,
    )


def bare_values(sheet: Sheet, column: str, options: TraceOptions) -> list[float]:
    """The sampled durations that need a unit. Zeros alone need none."""
    if _unit_column(sheet, column):
        return []
    numbers = _numbers(sheet, column, options)
    values = [float(numbers(cell)) for cell in sheet.sampled(column) if is_number(cell)]
    return values if any(value > 0 for value in values) else []


def which_unit(sheet: Sheet, column: str, values: list[float]) -> NeedsOption:
    if not all(map(float.is_integer, values)):
        units = ["s", "ms"] if median(values) < 10 else ["ms", "s"]
    elif is_unnamed_field(sheet, column) or median(values) > 10_000:
        units = ["us", "ms"]
    else:
        units = ["ms", "s"]
    choices: list[Choice] = [(f"if they are {UNIT_NAMES[unit]}", "duration_unit", unit) for unit in units]
    return NeedsOption(
        f"the durations in {shown(column)}, such as {median(values):.10g}, have no unit",
        *choices,
        remark=f"it also takes {' and '.join(unit for unit in UNIT_NAMES if unit not in units)}",
    )


def from_column(
    sheet: Sheet, column: str, unit: str | None, options: TraceOptions, *, is_subtracted: bool
) -> Durations:
    numbers = _numbers(sheet, column, options)
    scale = UNIT_NS[unit or "s"]

    def to_ns(text: str) -> int:
        if len(text) < 20 and text.isdecimal():
            return int(text) * scale
        if text.startswith("0.") and len(text) < 20 and text[2:].isdecimal() and options.decimal != ",":
            return round(float(text) * scale)
        if ":" in text and is_clock(text):
            return clock_ns(text)
        if text[-1:].isalpha() and (parts := _PART.findall(text)) and not _PART.sub("", text):
            # One or more numbers with units, such as 250ms or Go's 1m2.5s.
            units = ["min" if word == "m" else UNITS.get(word, "") for _, word in parts]
            if all(units):
                return sum(int(numbers(n) * UNIT_NS[u]) for (n, _), u in zip(parts, units, strict=True))
        return int(numbers(text) * scale)

    of_units = _unit_column(sheet, column)
    has_own_units = of_units or not mostly(is_number, _filled(sheet, column))
    source = f"column {shown(column)}" + (f", in {unit}" if unit and not has_own_units else "")
    return Durations([column, of_units] if of_units else [column], to_ns, source, is_subtracted=is_subtracted)
