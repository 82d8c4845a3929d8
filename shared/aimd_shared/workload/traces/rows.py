"""Parses the chosen columns of a sheet into series of numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, islice
from math import nan
from operator import lt

from aimd_shared.errors import SettingError, shown
from aimd_shared.workload.traces.advice import option
from aimd_shared.workload.traces.names import names_gap
from aimd_shared.workload.traces.outcomes import OutcomeColumn
from aimd_shared.workload.traces.series.points import Series, floats
from aimd_shared.workload.traces.sheet import MISSING, Row, Sheet, Skipped
from aimd_shared.workload.traces.times.duration_cells import Durations
from aimd_shared.workload.traces.times.spacing import steps
from aimd_shared.workload.traces.times.timing import Timing

MAX_SPAN_S = 10 * 365 * 86_400
MAX_COUNT = 1e15
MAX_SERIES = 10_000
"""Any further series are merged into one, which leaves the sum as it is."""
_HALF_A_DAY_S = 43_200

Amount = Callable[[str], float]


@dataclass(frozen=True)
class ColumnPlan:
    """Which columns to parse, and how."""

    timing: Timing
    durations: Durations | None
    outcomes: OutcomeColumn | None
    amounts: Mapping[str, Amount]
    """The parser of each column that holds a series. Empty if each row is one request."""
    labels: Sequence[str]
    size: tuple[str, Amount] | None

    @property
    def columns(self) -> list[str]:
        others = [
            *(self.durations.columns if self.durations else ()),
            *(self.outcomes[:1] if self.outcomes else ()),
            *(self.size[:1] if self.size else ()),
        ]
        return list(dict.fromkeys([*self.timing.columns, *self.amounts, *self.labels, *others]))

    @property
    def has_gaps(self) -> bool:
        return any(map(names_gap, self.timing.columns[:1]))


@dataclass
class ParsedRows:
    series: list[Series]
    origin_ns: int
    """The series' times are seconds after this moment, so that a float keeps their last digits."""
    steps_back: int = 0
    """How many rows came earlier than the row above them."""
    is_sorted: bool = False
    notes: list[str] = field(default_factory=list)


ColumnParser = Callable[[Sheet, ColumnPlan], ParsedRows | None]


def parse_rows(sheet: Sheet, plan: ColumnPlan, skipped: Skipped) -> ParsedRows:
    timing, durations, amounts, size = plan.timing, plan.durations, plan.amounts, plan.size
    has_failed = lru_cache(1000)(plan.outcomes.has_failed) if plan.outcomes else None
    found: dict[tuple[str, ...], Series] = {}
    origin = 0 if plan.has_gaps or not timing.columns else None
    requests = Series("")
    # In a busy log many rows share a stamp, and parsing a date is the slowest step.
    stamp_of = lru_cache(100)(timing.to_ns)
    for index, (line, row) in enumerate(sheet.rows(skipped)):
        cell = timing.cell(row) if timing.columns else str(index)
        if cell.lower() in MISSING:
            skipped(line, "no time")
            continue
        cells = (
            [(c, text) for c, text in row.items() if c in amounts and text.lower() not in MISSING]
            if amounts
            else ()
        )
        if amounts and not cells:
            # In a monitoring system's answer each row belongs to one series. Rows of the others are no fault.
            if not sheet.series or any(column in amounts for column in row):
                skipped(line, "no count")
            continue
        try:
            stamp = stamp_of(cell)
            took_ns = _duration_ns(durations, row, stamp) if durations else None
            if took_ns and durations and durations.is_subtracted:
                stamp -= took_ns
            origin = stamp if origin is None else origin
            if abs(stamp - origin) > MAX_SPAN_S * 10**9:
                raise SettingError(
                    f"{shown(cell)} is over ten years from the first time; "
                    f"correct it, or its {option('time_unit')}"
                )
            time = (stamp - origin) / 1e9
            if not amounts:
                requests.times.append(time)
                if durations:
                    requests.durations_s.append(nan if took_ns is None else took_ns / 1e9)
                if plan.outcomes and has_failed:
                    requests.failed.append(bool(has_failed(row.get(plan.outcomes.column, ""))))
                if size:
                    requests.sizes.append(size[1](row.get(size[0], "")))
            for column, text in cells:
                key = (column, *(row.get(label, "") for label in plan.labels))
                if key not in found and len(found) >= MAX_SERIES:
                    key = (column,)
                if not (series := found.get(key)):
                    series = found[key] = Series(column, dict(zip(plan.labels, key[1:], strict=False)))
                series.times.append(time)
                series.values.append(amounts[column](text))
                if size:
                    series.sizes.append(size[1](row.get(size[0], "")))
        except SettingError as error:
            error.args = (f"line {line:,}: {error}",)
            raise
    return ParsedRows([requests] if requests.times else list(found.values()), origin or 0)


def _duration_ns(durations: Durations, row: Row, stamp_ns: int) -> int | None:
    took_ns = durations.parse(" ".join(row.get(column, "") for column in durations.columns).strip())
    if took_ns is None:
        return None
    if durations.holds_ends:
        took_ns -= stamp_ns
    # Load balancers write -1 for a request that got no answer.
    return took_ns if took_ns >= 0 else None


def parse_in_order(
    sheet: Sheet, plan: ColumnPlan, skipped: Skipped, parse_columns: ColumnParser
) -> ParsedRows:
    """Parses the sheet in the fastest way that it allows, and sorts each series by time."""
    # Gaps are added up, and times of day checked, in the file's own order, which a column parser loses.
    by_columns = sheet.as_table and not plan.has_gaps and not plan.timing.is_time_of_day
    found = (parse_columns(sheet, plan) if by_columns else None) or parse_rows(sheet, plan, skipped)
    for series in () if found.is_sorted else found.series:
        if plan.has_gaps:
            _add_up_gaps(series, plan.timing, found)
        if steps_back := sum(map(lt, islice(series.times, 1, None), series.times)):
            if plan.timing.is_time_of_day and min(steps(series.times)) < -_HALF_A_DAY_S:
                raise SettingError(
                    "the times of day may pass midnight or be out of order; add a column of dates"
                )
            found.steps_back += steps_back
            series.sort()
    if found.steps_back:
        found.notes.append(f"rows were sorted: {found.steps_back:,} came earlier than the row above")
    return found


def _add_up_gaps(series: Series, timing: Timing, found: ParsedRows) -> None:
    if min(series.times) < 0:
        raise SettingError(f"column {shown(timing.columns[0])} has a negative time between requests")
    series.times = floats(accumulate(series.times))
    found.notes[:] = ["each time counts from the request before"]
