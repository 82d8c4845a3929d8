"""For a log of when requests ended, how long each took. A request arrives when it begins."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import NeedsOption, option, setting
from aimd_shared.workload.traces.names import (
    UNITS,
    names_arrival,
    names_duration,
    names_end,
    names_start,
    unit_in,
)
from aimd_shared.workload.traces.numbers import Numbers, is_number
from aimd_shared.workload.traces.sheet import Sheet
from aimd_shared.workload.traces.times.columns import UNIT_NS
from aimd_shared.workload.traces.times.dates import clock_ns, is_clock, is_date
from aimd_shared.workload.traces.times.timing import Timing

_PART = re.compile(r"(\d[\d.,]*) ?([a-zµμ]+) ?")


@dataclass(frozen=True)
class Ends:
    column: str
    to_ns: Callable[[str], int]


def find_ends(sheet: Sheet, timing: Timing, options: TraceOptions, warnings: list[str]) -> Ends | None:
    if not (column := _duration_column(sheet, timing, options, warnings)):
        if options.duration_unit:
            raise SettingError(f"{option('duration_unit')} needs a {option('duration_column')}")
        return None
    numbers = Numbers(
        options.decimal,
        lambda: (_PART.sub(r"\1", row.get(column, "")) for row in sheet.scan()),
        point_may_group=sheet.point_may_group,
    )
    known = sheet.duration[1] if sheet.duration and sheet.duration[0] == column else None
    unit = options.duration_unit or known or unit_in(column) or unit_in(sheet.units.get(column, ""))
    if (
        not unit
        and (plain := [numbers(cell) for cell in sheet.sampled(column) if is_number(cell)])
        and any(plain)
    ):
        is_whole = all(value == int(value) for value in plain)
        if timing.unit_ns != UNIT_NS["s"] or is_whole:
            units = [("milliseconds", "ms"), ("seconds", "s")]
            raise NeedsOption(
                f"the times are when requests ended, and the durations in {shown(column)} have no unit",
                *(
                    (f"if they are {word}", "duration_unit", name)
                    for word, name in units[:: 1 if is_whole else -1]
                ),
                remark="it also takes us and ns",
            )
        warnings.append(
            f"column {shown(column)} has no unit and is taken as seconds, like the times; "
            f"if it is milliseconds, use {setting('duration_unit', 'ms')}"
        )

    def to_ns(text: str) -> int:
        if is_clock(text):
            return clock_ns(text)
        if not is_number(text) and (parts := _PART.findall(text)) and not _PART.sub("", text):
            # As Go writes them: 1m2.5s.
            units = ["min" if word == "m" else UNITS.get(word, "") for _, word in parts]
            if all(units):
                return sum(int(numbers(n) * UNIT_NS[u]) for (n, _), u in zip(parts, units, strict=True))
        # Load balancers write -1 for a request that got no answer.
        return max(int(numbers(text) * UNIT_NS[unit or "s"]), 0)

    return Ends(column, to_ns)


def _duration_column(sheet: Sheet, timing: Timing, options: TraceOptions, warnings: list[str]) -> str | None:
    if wanted := options.duration_column:
        return None if wanted.lower() == "none" else sheet.find("duration_column", wanted)
    if sheet.duration and sheet.time_column in timing.columns:
        return sheet.duration[0]
    columns = [c for c in sheet.columns if names_duration(c) and c not in timing.columns and sheet.sampled(c)]
    if not any(map(names_end, timing.columns)):
        is_known = sheet.time_column or any(names_start(c) or names_arrival(c) for c in timing.columns)
        if not is_known and columns and not is_date(sheet.sampled(columns[0])[0]):
            sheet.notes.append(
                "times are taken as when requests began; if they are when they ended, "
                f"use {setting('duration_column', columns[0])}"
            )
        return None
    if len(columns) > 1:
        raise NeedsOption(
            "the times are when requests ended, and several columns may say how long they took",
            *((f"if {shown(column)} is the whole time", "duration_column", column) for column in columns[:4]),
        )
    if not columns:
        warnings.append(
            f"column {shown(timing.columns[-1])} may hold when requests ended, and is taken as when they "
            f"arrived; {option('duration_column')} names a column to subtract"
        )
    return columns[0] if columns else None
