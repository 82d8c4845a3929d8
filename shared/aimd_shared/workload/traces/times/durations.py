"""Finds how long each request took, and whether the file's times are when requests began or ended.

A request arrives when it begins, so the durations are subtracted from times that are ends. Otherwise they
are only kept, and a doubt about them never stops the file from being read.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import Choice, NeedsOption, option, setting
from aimd_shared.workload.traces.names import (
    UNITS,
    names_arrival,
    names_duration,
    names_end,
    names_start,
    unit_in,
)
from aimd_shared.workload.traces.numbers import Numbers, is_number
from aimd_shared.workload.traces.sheet import MISSING, Sheet, listed
from aimd_shared.workload.traces.times.columns import UNIT_NS, mostly
from aimd_shared.workload.traces.times.dates import clock_ns, is_clock
from aimd_shared.workload.traces.times.timing import Timing

_PART = re.compile(r"(\d[\d.,]*) ?([a-zµμ]+) ?")
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_LEAST_USUAL_MICROSECONDS = 1000
"""An access log's unnamed number whose median is above this is too large to be milliseconds."""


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


def find_durations(
    sheet: Sheet, timing: Timing, options: TraceOptions, warnings: list[str], advice: list[str]
) -> Durations | None:
    """`advice` gets what was assumed about durations that are only kept, or the option that they need."""
    if (options.duration_column or "").lower() == "none":
        return None
    named = options.duration_column and sheet.find("duration_column", options.duration_column)
    columns = [named] if named else _duration_columns(sheet, timing)
    time_is = _what_times_mark(sheet, timing, options)
    if time_is == "end":
        return _to_subtract(sheet, timing, options, columns, warnings)
    ends = None if named else _from_end_times(sheet, timing)
    if not columns and not ends and options.duration_unit:
        raise SettingError(f"{option('duration_unit')} needs a {option('duration_column')}")
    if not time_is and columns and not ends:
        sheet.notes.append(
            f"times are taken as when requests began; "
            f"if they are when they ended, use {setting('time_is', 'end')}"
        )
    try:
        return _to_keep(sheet, timing, options, columns, ends, advice) if columns else ends
    except SettingError as doubt:
        if not ends:
            advice.append(f"durations are not read: {doubt}")
        return ends


def _what_times_mark(sheet: Sheet, timing: Timing, options: TraceOptions) -> str | None:
    """Either "start" or "end", or None if nothing says which."""
    if options.time_is:
        return options.time_is
    if any(names_start(column) or names_arrival(column) for column in timing.columns):
        return "start"
    # Naming a column of durations has always meant "subtract this".
    if options.duration_column or any(map(names_end, timing.columns)):
        return "end"
    return sheet.time_is if sheet.time_column in timing.columns else None


def _duration_columns(sheet: Sheet, timing: Timing) -> list[str]:
    if sheet.duration and sheet.sampled(sheet.duration[0]):
        return [sheet.duration[0]]
    columns = [c for c in sheet.columns if names_duration(c) and c not in timing.columns]
    return [column for column in columns if mostly(_is_duration, _filled(sheet, column)[:50])]


def _filled(sheet: Sheet, column: str) -> list[str]:
    return [cell for cell in sheet.sampled(column) if cell.lower() not in MISSING]


def _is_duration(cell: str) -> bool:
    """False for a date or an epoch time, which a column called `request_time` may hold."""
    is_epoch = bool(re.fullmatch(r"1\d{9}\.\d+|1\d{12}(\d{3}){0,2}", cell))
    return not is_epoch and (is_number(cell) or is_clock(cell) or not _PART.sub("", cell))


def _to_subtract(
    sheet: Sheet, timing: Timing, options: TraceOptions, columns: list[str], warnings: list[str]
) -> Durations | None:
    if not columns:
        if options.time_is or options.duration_unit:
            needy = "time_is" if options.time_is else "duration_unit"
            raise SettingError(f"{option(needy)} needs a {option('duration_column')} to subtract")
        if not sheet.time_is:
            warnings.append(
                f"column {shown(timing.columns[-1])} may hold when requests ended, and is taken as when they "
                f"arrived; {option('duration_column')} names a column to subtract"
            )
        return None
    if len(columns) > 1:
        raise NeedsOption(
            "the times are when requests ended, and several columns may say how long they took",
            *((f"if {shown(column)} is the whole time", "duration_column", column) for column in columns[:4]),
        )
    (column,) = columns
    unit = _stated_unit(sheet, column, options)
    if not unit and (values := _bare_values(sheet, column, options)):
        if timing.unit_ns != UNIT_NS["s"] or all(map(float.is_integer, values)):
            raise _which_unit(sheet, column, values)
        warnings.append(
            f"column {shown(column)} has no unit and is taken as seconds, like the times; "
            f"if it is milliseconds, use {setting('duration_unit', 'ms')}"
        )
        unit = "s"
    return _from_column(sheet, column, unit, options, is_subtracted=True)


def _to_keep(
    sheet: Sheet,
    timing: Timing,
    options: TraceOptions,
    columns: list[str],
    ends: Durations | None,
    advice: list[str],
) -> Durations:
    if len(columns) > 1:
        # `duration_column` alone would subtract them, so this advice takes two options.
        raise SettingError(
            f"columns {listed(columns)} may each say how long requests took; "
            f"name one with {option('duration_column')}, and add {setting('time_is', 'start')}"
        )
    (column,) = columns
    unit = _stated_unit(sheet, column, options)
    if not unit and (values := _bare_values(sheet, column, options)):
        if ends:
            unit = _unit_that_fits(sheet, timing, ends, values)
        elif _is_unnamed_field(sheet, column) and median(values) >= _LEAST_USUAL_MICROSECONDS:
            unit = "us"
            advice.append(
                "the number that ends each line is taken as microseconds, as Apache's %D is; if it is "
                f"milliseconds, use {setting('duration_unit', 'ms')}; "
                f"if it is no duration, use {setting('duration_column', 'none')}"
            )
        if not unit:
            raise _which_unit(sheet, column, values)
    return _from_column(sheet, column, unit, options, is_subtracted=False)


def _stated_unit(sheet: Sheet, column: str, options: TraceOptions) -> str | None:
    known = sheet.duration[1] if sheet.duration and sheet.duration[0] == column else None
    return options.duration_unit or known or unit_in(column) or unit_in(sheet.units.get(column, ""))


def _is_unnamed_field(sheet: Sheet, column: str) -> bool:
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


def _bare_values(sheet: Sheet, column: str, options: TraceOptions) -> list[float]:
    """The sampled durations that need a unit. Zeros alone need none."""
    if _unit_column(sheet, column):
        return []
    numbers = _numbers(sheet, column, options)
    values = [float(numbers(cell)) for cell in sheet.sampled(column) if is_number(cell)]
    return values if any(value > 0 for value in values) else []


def _which_unit(sheet: Sheet, column: str, values: list[float]) -> NeedsOption:
    if not all(map(float.is_integer, values)):
        units = ["s", "ms"] if median(values) < 10 else ["ms", "s"]
    elif _is_unnamed_field(sheet, column) or median(values) > 10_000:
        units = ["us", "ms"]
    else:
        units = ["ms", "s"]
    choices: list[Choice] = [(f"if they are {_UNIT_NAMES[unit]}", "duration_unit", unit) for unit in units]
    return NeedsOption(
        f"the durations in {shown(column)}, such as {median(values):.10g}, have no unit",
        *choices,
        remark=f"it also takes {' and '.join(unit for unit in _UNIT_NAMES if unit not in units)}",
    )


def _from_column(
    sheet: Sheet, column: str, unit: str | None, options: TraceOptions, *, is_subtracted: bool
) -> Durations:
    numbers = _numbers(sheet, column, options)
    scale = UNIT_NS[unit or "s"]

    def to_ns(text: str) -> int:
        if len(text) < 20 and text.isdecimal():
            return int(text) * scale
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


def _from_end_times(sheet: Sheet, timing: Timing) -> Durations | None:
    """Each request's end less its start, if one column holds ends that are written like the starts."""
    if len(timing.columns) != 1:
        return None
    (start,) = timing.columns
    columns = [sheet.end_column] if sheet.end_column else list(filter(names_end, sheet.columns))
    found = [
        Durations([column], timing.to_ns, f"column {shown(column)} less {shown(start)}", holds_ends=True)
        for column in columns
        if column != start and unit_in(column) in (None, unit_in(start))
    ]
    found = [ends for ends in found if _are_ends(sheet, timing, ends)]
    return found[0] if len(found) == 1 else None


def _are_ends(sheet: Sheet, timing: Timing, ends: Durations) -> bool:
    """False for a flag or a count that is called `completed`, and for the end of the whole run."""
    spans = _sampled_spans_ns(sheet, timing, ends)
    varies = len(set(sheet.sampled(ends.columns[0]))) > 1 or len(set(sheet.sampled(timing.columns[0]))) == 1
    return varies and any(spans) and sum(span >= 0 for span in spans) >= 0.9 * len(spans)


def _sampled_spans_ns(sheet: Sheet, timing: Timing, ends: Durations) -> list[int]:
    spans = []
    for row in sheet.sample:
        with suppress(SettingError):
            start = timing.to_ns(timing.cell(row))
            if (end := ends.parse(row.get(ends.columns[0], ""))) is not None:
                spans.append(end - start)
    return spans


def _unit_that_fits(sheet: Sheet, timing: Timing, ends: Durations, values: list[float]) -> str | None:
    """The unit in which the durations agree with end less start. They may well have more digits."""
    spans = _sampled_spans_ns(sheet, timing, ends)
    ns_per_unit = (sum(spans) / len(spans)) / (sum(map(abs, values)) / len(values))
    return next((unit for unit in _UNIT_NAMES if 0.8 < ns_per_unit / UNIT_NS[unit] < 1.25), None)
