"""From a file to a `Trace`: reads the chosen columns, then puts the rows in order."""

from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, pairwise
from pathlib import Path

from aimd_loadgen.traces.counting import find_count_column, find_interval, from_running_total
from aimd_loadgen.traces.layouts import open_sheet
from aimd_loadgen.traces.names import names_gap, rate_unit_s
from aimd_loadgen.traces.numbers import Numbers
from aimd_loadgen.traces.sheet import Row, Sheet, Skipped
from aimd_loadgen.traces.source import Source, option
from aimd_loadgen.traces.timing import Timing, find_timing
from aimd_loadgen.traces.trace import Trace
from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions

MAX_SPAN_S = 10 * 365 * 86_400
MAX_COUNT = 1e15
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none"}
_HALF_A_DAY_S = 43_200


def read_trace(
    path: str | Path, options: TraceOptions | None = None, size_column: str | None = None
) -> Trace:
    """A fault is a one-line `SettingError` that names the file."""
    try:
        file = Path(path).resolve()
        status = file.stat()
        return _read(file, (status.st_mtime_ns, status.st_size), options or TraceOptions(), size_column)
    except OSError as error:
        raise SettingError(f"{path}: cannot read the trace: {error.strerror}") from None
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None


@dataclass
class _Columns:
    times: "array[float]" = field(default_factory=lambda: array("d"))
    counts: "array[float]" = field(default_factory=lambda: array("d"))
    sizes: "array[float]" = field(default_factory=lambda: array("d"))


# A run asks for its trace several times, and a sweep for each of its runs.
@lru_cache(maxsize=2)
def _read(path: Path, version: tuple[int, int], options: TraceOptions, size_column: str | None) -> Trace:
    source = Source(path, options.encoding)
    sheet = open_sheet(source, options.decimal)
    if not sheet.sample:
        raise SettingError(f"the file has no requests (read as {sheet.layout})")
    timing = find_timing(sheet, options)
    count_column = find_count_column(sheet, options, timing.columns, _sampled_times(sheet, timing))
    if options.interval and not count_column:
        raise SettingError(f"{option('interval')} is for counts, but each row is one request")
    size_column = size_column and sheet.find("sizes.column", size_column)
    skipped = Skipped()
    rows = _read_columns(sheet, timing, options, count_column, size_column, skipped)
    notes, warnings = list(sheet.notes), skipped.messages()
    if timing.warning:
        warnings.append(timing.warning)
    _put_in_order(rows, timing, notes)
    interval_s = 0.0
    if count_column:
        interval_s = _settle_counts(rows, sheet, count_column, options.interval, notes, warnings)
    elif len(rows.times) > len(set(rows.times)) and all(time.is_integer() for time in rows.times):
        notes.append("times are whole seconds, so requests tie; a scenario's load.spacing spreads them out")
    return Trace(
        rows.times,
        rows.counts,
        interval_s,
        rows.sizes,
        sheet.layout + (", gzipped" if source.gzipped else ""),
        sheet.columns,
        "+".join(timing.columns),
        timing.style,
        count_column,
        notes,
        warnings,
    )


def _sampled_times(sheet: Sheet, timing: Timing) -> list[float]:
    stamps = []
    for row in sheet.sample:
        # The full reading reports a fault, with its line.
        with suppress(SettingError):
            stamps.append(timing.to_ns(timing.cell(row)))
    return [(stamp - stamps[0]) / 1e9 for stamp in stamps]


def _read_columns(
    sheet: Sheet,
    timing: Timing,
    options: TraceOptions,
    count_column: str | None,
    size_column: str | None,
    skipped: Skipped,
) -> _Columns:
    """Times count from the first row's, so that a float keeps their last digits."""
    rows, origin = _Columns(), 0 if names_gap(timing.columns[0]) else None
    count_of = _amounts(sheet, count_column, options, whole=True) if count_column else None
    size_of = _amounts(sheet, size_column, options, whole=False) if size_column else None
    for line, row in sheet.rows(skipped):
        cell = timing.cell(row)
        if cell.lower() in _MISSING:
            skipped(line, "no time")
            continue
        if count_column and row.get(count_column, "").lower() in _MISSING:
            skipped(line, "no count")
            continue
        try:
            stamp = timing.to_ns(cell)
            origin = stamp if origin is None else origin
            if abs(stamp - origin) > MAX_SPAN_S * 10**9:
                raise SettingError(
                    f"{shown(cell)} is over ten years from the first time; "
                    f"correct it, or set {option('time_unit')}"
                )
            rows.times.append((stamp - origin) / 1e9)
            if count_of:
                rows.counts.append(count_of(row))
            if size_of:
                rows.sizes.append(size_of(row))
        except SettingError as error:
            raise SettingError(f"line {line:,}: {error}") from None
    if not rows.times or (count_column and not any(rows.counts)):
        raise SettingError("; ".join(["the file has no requests", *skipped.messages()]))
    return rows


def _amounts(sheet: Sheet, column: str, options: TraceOptions, *, whole: bool) -> Callable[[Row], float]:
    numbers = Numbers(
        options.decimal,
        lambda: (row.get(column, "") for row in sheet.scan()),
        point_may_group=sheet.point_may_group or (whole and not rate_unit_s(column)),
    )

    def amount(row: Row) -> float:
        try:
            value = float(numbers(row.get(column, "")))
        except SettingError as error:
            raise SettingError(f"column {shown(column)}: {error}") from None
        if not 0 <= value <= MAX_COUNT:
            raise SettingError(f"column {shown(column)} must be between 0 and {MAX_COUNT:g}, got {value:g}")
        return value

    return amount


def _put_in_order(rows: _Columns, timing: Timing, notes: list[str]) -> None:
    if names_gap(timing.columns[0]):
        if min(rows.times) < 0:
            raise SettingError(f"column {shown(timing.columns[0])} has a negative time between requests")
        rows.times = array("d", accumulate(rows.times))
        notes.append("each time counts from the request before")
    steps_back = [earlier - later for earlier, later in pairwise(rows.times) if later < earlier]
    if steps_back:
        if timing.style == "h:mm:ss" and max(steps_back) > _HALF_A_DAY_S:
            raise SettingError("the times of day may pass midnight or be out of order; add a column of dates")
        order = sorted(range(len(rows.times)), key=rows.times.__getitem__)
        rows.times, rows.counts, rows.sizes = (_pick(c, order) for c in (rows.times, rows.counts, rows.sizes))
        notes.append(f"rows were sorted: {len(steps_back):,} came earlier than the row above")
    if first := rows.times[0]:
        rows.times = array("d", (round(time - first, 9) for time in rows.times))


def _pick(column: "array[float]", order: Sequence[int]) -> "array[float]":
    return array("d", map(column.__getitem__, order)) if column else column


def _settle_counts(
    rows: _Columns, sheet: Sheet, column: str, given_s: float | None, notes: list[str], warnings: list[str]
) -> float:
    """Leaves one row per interval, and returns the interval."""
    if column == sheet.running_total:
        if rows.sizes:
            raise SettingError(f"sizes.column: a {sheet.layout} has no request sizes")
        times, counts, interval_s = from_running_total(rows.times, rows.counts)
        rows.times, rows.counts = array("d", times), array("d", counts)
        return interval_s
    if merged := _add_up_ties(rows):
        notes.append(f"{merged:,} rows share a time with another, and their counts were added")
    interval_s = find_interval(rows.times, given_s)
    if missing := sum(round((later - earlier) / interval_s) - 1 for earlier, later in pairwise(rows.times)):
        notes.append(f"{missing:,} intervals have no row, and are taken as idle")
    if unit_s := rate_unit_s(column):
        rows.counts = array("d", (rate * interval_s / unit_s for rate in rows.counts))
        notes.append(f"column {shown(column)} is a rate, in requests per {unit_s} s")
    elif len(set(rows.counts)) > 10 and all(a <= b for a, b in pairwise(rows.counts)):
        warnings.append(f"column {shown(column)} never falls; if it is a running total, take its differences")
    return interval_s


def _add_up_ties(rows: _Columns) -> int:
    merged = _Columns()
    for index, (time, count) in enumerate(zip(rows.times, rows.counts, strict=True)):
        if not merged.times or time > merged.times[-1]:
            merged.times.append(time)
            merged.counts.append(count)
            merged.sizes.extend(rows.sizes[index : index + 1])
        elif count:
            merged.counts[-1] += count
            if rows.sizes:
                merged.sizes[-1] += (rows.sizes[index] - merged.sizes[-1]) * count / merged.counts[-1]
    ties = len(rows.times) - len(merged.times)
    rows.times, rows.counts, rows.sizes = merged.times, merged.counts, merged.sizes
    return ties
