"""From a file to a `Trace`: chooses the columns, reads them, and adds up any series."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from math import gcd, isnan
from operator import sub
from pathlib import Path

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import NeedsOption, option, setting
from aimd_shared.workload.traces.formats.layouts import open_sheet
from aimd_shared.workload.traces.libraries import TableLibraries
from aimd_shared.workload.traces.names import mentions_requests, names_metric
from aimd_shared.workload.traces.numbers import Numbers, rate_in, split_figure
from aimd_shared.workload.traces.outcomes import find_outcomes
from aimd_shared.workload.traces.rows import MAX_COUNT, Amount, ColumnPlan, parse_in_order
from aimd_shared.workload.traces.series.adding import Counts, add_up
from aimd_shared.workload.traces.series.kinds import KindEvidence, kind_of_name, kind_of_query, settle_kind
from aimd_shared.workload.traces.series.labels import join_unproven, possible_labels
from aimd_shared.workload.traces.series.measures import mixes_metrics
from aimd_shared.workload.traces.series.points import Series, floats
from aimd_shared.workload.traces.series.selection import (
    ONE_REQUEST_A_ROW,
    Selection,
    select_series,
)
from aimd_shared.workload.traces.series_kind import COUNT, TOTAL, SeriesKind
from aimd_shared.workload.traces.sheet import Sheet, Skipped, listed
from aimd_shared.workload.traces.source import Source
from aimd_shared.workload.traces.times.durations import find_durations
from aimd_shared.workload.traces.times.spacing import even_interval, steps, steps_between
from aimd_shared.workload.traces.times.timing import Timing, find_timing
from aimd_shared.workload.traces.trace import Trace


class TraceReader:
    """Call it to read a trace. `aimd_lab.traces.read_trace` is the one that commands use."""

    def __init__(self, libraries: TableLibraries) -> None:
        self._libraries = libraries

    def __call__(
        self, path: str | Path, options: TraceOptions | None = None, size_column: str | None = None
    ) -> Trace:
        """Any fault in the file raises a one-line `SettingError` that names the file."""
        try:
            file = Path(path).resolve()
            status = file.stat()
            version = (status.st_mtime_ns, status.st_ctime_ns, status.st_size)
            return _read(file, version, options or TraceOptions(), size_column, self._libraries)
        except OSError as error:
            raise SettingError(f"{path}: cannot read the trace: {error.strerror}") from None
        except SettingError as error:
            raise SettingError(f"{path}: {error}") from None


# A run asks for its trace several times, and so does a sweep. `version` changes when the file does.
@lru_cache(maxsize=2)
def _read(
    path: Path,
    version: tuple[int, ...],
    options: TraceOptions,
    size_column: str | None,
    libraries: TableLibraries,
) -> Trace:
    source = Source(path, options.encoding)
    sheet = open_sheet(source, options, libraries)
    if not sheet.sample:
        raise SettingError(f"the file has no requests (read as {sheet.layout})")
    warnings, skipped = list(sheet.warnings), Skipped()
    timing = find_timing(sheet, options, warnings)
    stamps_ns = _sampled_stamps_ns(sheet, timing) if timing.columns else None
    advice: list[str] = []
    plan, selection = _choose_columns(sheet, timing, stamps_ns, options, size_column, warnings, advice)
    found = parse_in_order(sheet, plan, skipped, libraries.parse_columns)
    if not found.series or (selection.columns and not any(any(one.values) for one in found.series)):
        raise SettingError("; ".join(["the file has no requests", *skipped.messages()]))
    notes = [*sheet.notes, *found.notes, *advice]
    warnings = [*skipped.messages(), *warnings]
    if plan.durations and plan.durations.is_subtracted:
        notes.append(
            f"times are when requests ended, so column {shown(plan.durations.columns[0])} is subtracted"
            + (f"; if they are starts, use {setting('time_is', 'start')}" if options.duration_column else "")
        )
    requests, kinds, resolution_s = Series(""), "", 0.0
    if selection.columns:
        rows, kinds = _add_series(sheet, found.series, selection, timing, options, notes, warnings)
    else:
        (requests,) = found.series
        rows = Counts(requests.times, floats(), requests.sizes, 0.0)
        resolution_s = _resolution_s(stamps_ns or [])
        if resolution_s >= 1 and (
            len(set(stamps_ns or ())) < len(stamps_ns or ()) or not all(steps(rows.times))
        ):
            notes.append(
                "times are whole seconds, so requests tie; a scenario's load.spacing spreads them out"
            )
    durations = None if all(map(isnan, requests.durations_s)) else plan.durations
    first = rows.times[0]
    packing = "".join(", gzipped" if name == "gzip" else f", in {name}" for name in reversed(source.packing))
    return Trace(
        times=floats(map(round, map(sub, rows.times, repeat(first)), repeat(9))) if first else rows.times,
        counts=rows.counts,
        interval_s=rows.interval_s,
        sizes=rows.sizes,
        layout=sheet.layout + packing,
        columns=sheet.columns,
        time_column="+".join(timing.columns) or "none",
        time_style=timing.style,
        count_column=",".join(selection.columns) or None,
        notes=notes,
        warnings=warnings,
        count_kind=kinds or None,
        start=timing.moment(found.origin_ns + round(first * 1e9)),
        durations_s=requests.durations_s if durations else (),
        duration_source=durations.source if durations else None,
        duration_advice=advice[0] if advice else None,
        failed=requests.failed,
        resolution_s=resolution_s,
        times_were_ends=bool(durations and durations.is_subtracted),
    )


def _add_series(
    sheet: Sheet,
    parsed: list[Series],
    selection: Selection,
    timing: Timing,
    options: TraceOptions,
    notes: list[str],
    warnings: list[str],
) -> tuple[Counts, str]:
    """The requests in each interval, and in words what kind of numbers they came from."""
    series = _wanted_series(parsed, selection)
    stated = _stated_kind(sheet, series[0].column)
    series = join_unproven(series, options.count_kind or (stated.name if stated else None), warnings)
    _settle_kinds(sheet, series, selection, options, warnings)
    kinds = sorted({one.kind for one in series})
    notes += [f"the numbers are requests per {kind.per_s:g} s" for kind in kinds if kind.per_s != 1]
    given_s = options.interval or (timing.unit_ns / 1e9 if not timing.columns else sheet.interval_s)
    rows = add_up(series, given_s, notes, warnings)
    if not any(rows.counts):
        raise SettingError("the file has no requests: its running total never rises")
    return rows, " and ".join(dict.fromkeys(kind.name for kind in kinds))


def _choose_columns(
    sheet: Sheet,
    timing: Timing,
    stamps_ns: list[int] | None,
    options: TraceOptions,
    size_column: str | None,
    warnings: list[str],
    advice: list[str],
) -> tuple[ColumnPlan, Selection]:
    sampled_s = None if stamps_ns is None else [(stamp - stamps_ns[0]) / 1e9 for stamp in stamps_ns]
    may_be_series: list[str] = []
    selection = select_series(sheet, options, timing.columns, sampled_s, may_be_series)
    durations = None
    if not selection.columns or options.duration_column:
        durations = find_durations(sheet, timing, options, warnings, advice)
    # Evenly spaced ends, each with its own duration, are requests and no series.
    if not (durations and durations.is_subtracted):
        warnings += may_be_series
    for name in ("interval", "count_kind"):
        if getattr(options, name) and not selection.columns:
            raise SettingError(f"{option(name)} is for a series, but each row is one request")
    amounts = {}
    for column in selection.columns:
        is_count = options.count_kind != "rate" and (_stated_kind(sheet, column) or COUNT).name != "rate"
        amounts[column] = _amounts(sheet, column, options, whole=is_count and selection.presumed_counts)
    size = None
    if size_column:
        size_column = sheet.find("sizes.column", size_column)
        size = size_column, _amounts(sheet, size_column, options, whole=False)
    outcomes = None if selection.columns else find_outcomes(sheet)
    labels = possible_labels(sheet, selection, timing.columns)
    return ColumnPlan(timing, durations, outcomes, amounts, labels, size), selection


def _sampled_stamps_ns(sheet: Sheet, timing: Timing) -> list[int]:
    stamps = []
    for row in sheet.sample:
        # A bad cell is passed over here. Parsing the whole file will report it, with its line.
        with suppress(SettingError):
            stamps.append(timing.to_ns(timing.cell(row)))
    return stamps


def _resolution_s(stamps_ns: Sequence[int]) -> float:
    """The coarsest of a minute, a second, a tenth of a second and so on that divides every stamp."""
    divisor_ns = gcd(*stamps_ns)
    if len(set(stamps_ns)) > 2 and divisor_ns % (60 * 10**9) == 0:
        return 60.0
    return next(float(f"1e-{digits}") for digits in range(10) if divisor_ns % 10 ** (9 - digits) == 0)


def _stated_kind(sheet: Sheet, column: str) -> SeriesKind | None:
    if column in sheet.kinds:
        return sheet.kinds[column]
    cells = [*sheet.sampled(column)[:50], f"0 {sheet.units.get(column, '')}"]
    per_s = next(filter(None, map(rate_in, cells)), None)
    return SeriesKind("rate", per_s) if per_s else kind_of_name(column)


def _amounts(sheet: Sheet, column: str, options: TraceOptions, *, whole: bool) -> Amount:
    numbers = Numbers(
        options.decimal,
        lambda: (split_figure(row.get(column, ""))[0] for row in sheet.scan()),
        point_may_group=(sheet.point_may_group or whole) and not sheet.point_is_decimal,
    )
    stated = _stated_kind(sheet, column)

    def amount(text: str) -> float:
        if len(text) < 15 and text.isascii() and text.isdecimal():
            return float(text)
        number, factor, per_s = split_figure(text)
        try:
            value = float(numbers(number) * factor)
        except SettingError as error:
            error.args = (f"column {shown(column)}: {error}",)
            raise
        if per_s and (not stated or stated.name != "rate" or options.count_kind not in (None, "rate")):
            raise SettingError(f"column {shown(column)} is read as counts, but {shown(text)} is a rate")
        if not 0 <= value <= MAX_COUNT:
            raise SettingError(f"column {shown(column)} must be between 0 and {MAX_COUNT:g}, got {value:g}")
        return value * (stated.per_s / per_s) if stated and per_s else value

    return amount


def _wanted_series(series: list[Series], selection: Selection) -> list[Series]:
    """Keeps the series that the user chose. Different metrics in one table are never added unasked."""
    for label, value in selection.wanted_labels:
        values = list(dict.fromkeys(one.labels.get(label, "") for one in series))
        if value not in values:
            raise SettingError(f"column {shown(label)} never holds {shown(value)}, only {listed(values)}")
    if wanted := set(selection.wanted_labels):
        return [one for one in series if wanted & set(one.labels.items())]
    for label in series[0].labels:
        values = list(dict.fromkeys(one.labels.get(label, "") for one in series))
        if not mixes_metrics(label, values):
            continue
        if len(values) > 1 and not selection.chosen_by_user:
            likely = [value for value in values if mentions_requests(value)] or values
            raise NeedsOption(
                f"column {shown(label)} names several metrics, {listed(values)}",
                *((f"for {shown(value)} alone", "count_column", f"{label}={value}") for value in likely[:3]),
                *([("to add them up", "count_column", "all")] if likely == values else []),
            )
        if len(values) > 1:
            selection.remarks.append(f"the metrics {listed(values)} of column {shown(label)} were added")
    return series


def _settle_kinds(
    sheet: Sheet, series: Sequence[Series], selection: Selection, options: TraceOptions, warnings: list[str]
) -> None:
    warnings += selection.remarks
    of_column = {column: _stated_kind(sheet, column) for column in selection.columns}
    alike: dict[SeriesKind | None, list[Series]] = {}
    for one in series:
        named = (kind_of_query(value) for label, value in one.labels.items() if names_metric(label))
        stated = of_column[one.column] or next(filter(None, named), None)
        alike.setdefault(stated, []).append(one)
    for stated, group in alike.items():
        largest = max(group, key=lambda one: sum(one.values)) if len(group) > 1 else group[0]
        columns = list(dict.fromkeys(one.column for one in group))
        interval_s = options.interval or even_interval(steps_between(largest.times[:1000]))
        may_be_requests = selection.may_be_requests and not (stated and stated != of_column[largest.column])
        evidence = KindEvidence(
            f"column {listed(columns)}" if len(columns) == 1 else f"the {len(columns):,} series",
            largest.values,
            None if may_be_requests else stated,
            selection.presumed_counts and not may_be_requests,
            interval_s == 1,
            [ONE_REQUEST_A_ROW] if may_be_requests else [],
            f"they are added up, unless {option('count_column')} names some" if len(columns) > 1 else "",
        )
        kind = settle_kind(evidence, options.count_kind, warnings)
        for one in group:
            one.kind = kind
            if kind == TOTAL and sheet.totals_start_at_zero and one.values[0]:
                # The first value already counts some requests, which came in the interval before it.
                one.times = (
                    floats([one.times[0] - min(filter(None, steps(one.times)), default=1)]) + one.times
                )
                one.values = floats([0]) + one.values
