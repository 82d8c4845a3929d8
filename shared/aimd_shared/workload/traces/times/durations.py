"""Finds how long each request took, and whether the file's times are when requests began or ended.

A request arrives when it begins, so the durations are subtracted from times that are ends. Otherwise they
are only kept, and a doubt about them never stops the file from being read.
"""

import re
from contextlib import suppress
from statistics import median

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import NeedsOption, option, setting
from aimd_shared.workload.traces.names import (
    joined_words,
    mentions_duration,
    names_arrival,
    names_duration,
    names_end,
    names_start,
    unit_in,
)
from aimd_shared.workload.traces.sheet import Sheet, listed
from aimd_shared.workload.traces.times.columns import UNIT_NS, is_stamp, mostly
from aimd_shared.workload.traces.times.duration_cells import (
    UNIT_NAMES,
    Durations,
    bare_values,
    from_column,
    has_fine_unit,
    holds_durations,
    is_unnamed_field,
    stated_unit,
    which_unit,
)
from aimd_shared.workload.traces.times.timing import Timing

_LEAST_USUAL_MICROSECONDS = 1000
"""An access log's unnamed number whose median is above this is too large to be milliseconds."""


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
    if not columns and not ends:
        near = [c for c in sheet.columns if mentions_duration(c) and c not in timing.columns]
        if near := [column for column in near if holds_durations(sheet, column)]:
            advice.append(f"durations are not read: {_name_a_column(near)}")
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
    named = [column for column in columns if holds_durations(sheet, column)]
    # A log with no header shows its durations by their unit.
    return named or [
        c for c in sheet.columns[:50] if c.isdecimal() and c not in timing.columns and has_fine_unit(sheet, c)
    ]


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
    unit = stated_unit(sheet, column, options)
    if not unit and (values := bare_values(sheet, column, options)):
        if timing.unit_ns != UNIT_NS["s"] or all(map(float.is_integer, values)):
            raise which_unit(sheet, column, values)
        warnings.append(
            f"column {shown(column)} has no unit and is taken as seconds, like the times; "
            f"if it is milliseconds, use {setting('duration_unit', 'ms')}"
        )
        unit = "s"
    return from_column(sheet, column, unit, options, is_subtracted=True)


def _to_keep(
    sheet: Sheet,
    timing: Timing,
    options: TraceOptions,
    columns: list[str],
    ends: Durations | None,
    advice: list[str],
) -> Durations:
    if len(columns) > 1:
        raise SettingError(_name_a_column(columns))
    (column,) = columns
    unit = stated_unit(sheet, column, options)
    if not unit and (values := bare_values(sheet, column, options)):
        if ends:
            unit = _unit_that_fits(sheet, timing, ends, values)
        elif is_unnamed_field(sheet, column) and median(values) >= _LEAST_USUAL_MICROSECONDS:
            unit = "us"
            advice.append(
                "the unnamed number on each line is taken as microseconds, as Apache's %D is; if it is "
                f"milliseconds, use {setting('duration_unit', 'ms')}; "
                f"if it is no duration, use {setting('duration_column', 'none')}"
            )
        if not unit:
            raise which_unit(sheet, column, values)
    return from_column(sheet, column, unit, options, is_subtracted=False)


def _name_a_column(columns: list[str]) -> str:
    """`duration_column` alone would subtract the durations, so this advice takes two options."""
    return (
        f"{listed(columns)} may say how long requests took; "
        f"name the column with {option('duration_column')}, and add {setting('time_is', 'start')}"
    )


def _from_end_times(sheet: Sheet, timing: Timing) -> Durations | None:
    """Each request's end less its start, if one column holds ends that are written like the starts."""
    if len(timing.columns) != 1:
        return None
    (start,) = timing.columns
    columns = (
        [sheet.end_column] if sheet.end_column else [c for c in sheet.columns if _may_hold_ends(sheet, c)]
    )
    found = [
        Durations([column], timing.to_ns, f"column {shown(column)} less {shown(start)}", holds_ends=True)
        for column in columns
        if column != start and unit_in(column) in (None, unit_in(start))
    ]
    found = [ends for ends in found if _are_ends(sheet, timing, ends)]
    return found[0] if len(found) == 1 else None


def _may_hold_ends(sheet: Sheet, column: str) -> bool:
    is_response = re.fullmatch(r"respon(se|ded)(at|time|timestamp|ts)", joined_words(column))
    return names_end(column) or bool(is_response and mostly(is_stamp, sheet.sampled(column)[:50]))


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
    return next((unit for unit in UNIT_NAMES if 0.8 < ns_per_unit / UNIT_NS[unit] < 1.25), None)
