"""Whether rows are requests or points of a series, and which columns hold the series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.advice import Choice, NeedsOption, option, setting
from aimd_shared.workload.traces.names import (
    describes_one_request,
    may_name_count,
    mentions_requests,
    names_count,
    names_label,
    surely_describes_one_request,
)
from aimd_shared.workload.traces.numbers import is_figure, is_number, rate_in
from aimd_shared.workload.traces.series.kinds import kind_of_name
from aimd_shared.workload.traces.series.measures import (
    alike,
    doubtful_among,
    is_label,
    likeliest,
    may_count_requests,
)
from aimd_shared.workload.traces.series_kind import TOTAL
from aimd_shared.workload.traces.sheet import MISSING, Sheet, listed
from aimd_shared.workload.traces.times.spacing import Spacing

ONE_REQUEST_A_ROW: Choice = ("if each row is one request", "count_column", "none")


@dataclass
class Selection:
    columns: list[str] = field(default_factory=list)
    """Empty if each row is one request."""
    presumed_counts: bool = False
    """Whether the numbers are counts unless they look otherwise."""
    may_be_requests: bool = False
    """Whether each row may be one request after all, so that an error should offer that choice."""
    chosen_by_user: bool = False
    wanted_labels: list[tuple[str, str]] = field(default_factory=list)
    """(column, value) pairs that the user chose in a long table. Series that match any are kept."""
    remarks: list[str] = field(default_factory=list)


def select_series(
    sheet: Sheet,
    options: TraceOptions,
    used: Sequence[str],
    sampled_times: Sequence[float] | None,
    warnings: list[str],
) -> Selection:
    """`used` are the time columns. `sampled_times` is None if the rows are intervals with no times."""
    others = [column for column in sheet.columns if column not in used]
    numeric = list(sheet.series) or [c for c in others if any(map(is_figure, sheet.sampled(c)[:50]))]
    spacing = Spacing.of(sampled_times) if sampled_times is not None else Spacing(True, True, True)
    if spacing.steady and not sheet.time_column and not sheet.series:
        numeric += _starting_late(sheet, others)
        if others and all(_looks_empty(sheet, column) for column in others) and not numeric:
            warnings.append(f"the times are evenly spaced, but {listed(others)} beside them holds no numbers")
    wanted = [options.count_column] if isinstance(options.count_column, str) else options.count_column or ()
    if [name.lower() for name in wanted] == ["none"]:
        if sheet.series or sampled_times is None:
            raise SettingError(
                f"{option('count_column')} cannot be none: each row is an interval of a series"
            )
        if spacing.even and (left := may_count_requests(sheet, numeric)) and not sheet.time_column:
            warnings.append(f"each row is taken as one request, as told, but {_beside(left)}")
        return Selection()
    if wanted:
        return _as_named(sheet, wanted, others, numeric)
    if sheet.series and (sheet.adds_up or len(sheet.series) == 1):
        return Selection(numeric, presumed_counts=len(numeric) == 1 and names_count(numeric[0]))
    if sheet.time_column and not sheet.series and not options.count_kind:
        return Selection()
    is_series = bool(sheet.series or options.count_kind or options.interval or sampled_times is None)
    chosen = _by_content(sheet, others, numeric, spacing, is_series, warnings, has_times=bool(used))
    if chosen.columns and (
        left := [c for c in numeric if c not in chosen.columns and not is_label(sheet, c)]
    ):
        # Leaving out a column that mentions requests may be a mistake, so it is a warning and not a note.
        tell = warnings if any(map(mentions_requests, left)) and not sheet.time_column else sheet.notes
        tell.append(f"the numbers in {listed(left)} are not counted; {option('count_column')} can add them")
    return chosen


def _looks_empty(sheet: Sheet, column: str) -> bool:
    return set(map(str.lower, sheet.sampled(column))) <= MISSING


def _starting_late(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    """Columns that are empty in the sampled rows, but hold numbers further down."""
    empty, found = {column for column in columns if _looks_empty(sheet, column)}, set()
    for row in sheet.scan() if empty else ():
        filled = {column for column in empty if row.get(column, "").lower() not in MISSING}
        found |= {column for column in filled if is_figure(row[column])}
        if not (empty := empty - filled):
            break
    return [column for column in columns if column in found]


def _by_content(
    sheet: Sheet,
    others: list[str],
    numeric: list[str],
    spacing: Spacing,
    is_series: bool,
    warnings: list[str],
    *,
    has_times: bool,
) -> Selection:
    def heading(column: str) -> str:
        """The heading as written. A repeated heading had its column number added, to tell it apart."""
        return first if (first := column.rpartition(" ")[0]) in others and column[-1].isdigit() else column

    named = [column for column in others if names_count(heading(column))]
    generic = [column for column in others if may_name_count(heading(column))]
    if len(named) == 1 and (spacing.on_grid or is_series):
        return Selection(named, presumed_counts=True)
    if not named and len(generic) == 1 and (spacing.steady or is_series):
        # Beside other series, a column called Total is their sum.
        return Selection(
            generic, presumed_counts=True, may_be_requests=not is_series and not _is_whole(sheet, generic[0])
        )
    counters = [c for c in numeric if kind_of_name(c) == TOTAL and mentions_requests(c)]
    if not named and len(counters) == 1:
        return Selection(counters)
    candidates = may_count_requests(sheet, numeric)
    of_requests = [
        c for c in numeric if surely_describes_one_request(c) and not (names_label(c) and c in candidates)
    ]
    unexplained = [column for column in numeric if not describes_one_request(column)]
    rates = [column for column in numeric if any(map(rate_in, sheet.sampled(column)[:50]))]
    is_bare = len(numeric) == len([column for column in others if sheet.sampled(column)])
    if (spacing.steady and (unexplained or not of_requests)) or (
        spacing.even and is_bare and not of_requests
    ):
        doubtful = candidates or unexplained
    else:
        doubtful = candidates if is_series else counters or rates
    doubtful = named or generic or doubtful
    if not doubtful:
        if is_series:
            raise SettingError(
                f"no column holds numbers of requests; the columns are {listed(sheet.columns)}"
            )
        if spacing.even and numeric and len(sheet.sample) > 2:
            advice = setting("count_column", (candidates or numeric)[0])
            warnings.append(
                f"each row is taken as one request, but {_beside(numeric)}; if that counts requests, use "
                f"{advice}; if not, use {setting('count_column', 'none')}"
            )
        return Selection()
    if len(doubtful) == 1:
        (column,) = doubtful
        says_so = column in rates or (spacing.even and kind_of_name(column) and not of_requests)
        may_be_requests = not is_series and not says_so
        return Selection(doubtful, presumed_counts=not has_times, may_be_requests=may_be_requests)
    raise _which_columns(
        sheet, doubtful, numeric, may_be_requests=not is_series and not rates, has_times=has_times
    )


def _which_columns(
    sheet: Sheet, doubtful: list[str], numeric: list[str], *, may_be_requests: bool, has_times: bool
) -> NeedsOption:
    candidates = may_count_requests(sheet, numeric)
    likely = likeliest(sheet, [column for column in doubtful if column in candidates] or doubtful)
    names = "all" if likely == candidates and len(likely) > 1 else ",".join(likely[:50])
    choices: list[Choice] = [
        ("to add them up" if names == "all" else "for the likeliest", "count_column", names)
    ]
    if not has_times and sheet.has_times and all(map(str.isdecimal, sheet.columns)) and "1" in sheet.columns:
        wrapped: Choice = ("if they are one series that runs on from line to line", "count_column", "wrapped")
        choices.insert(0 if len(sheet.columns) > 3 else 1, wrapped)
    or_none = ", or none if each row is one request" if may_be_requests else ""
    return NeedsOption(
        f"columns {listed(doubtful)} may each be a series of requests",
        *choices,
        remark=f"it also takes any of their names{or_none}; "
        f"whole numbers are counts per interval, unless {option('count_kind')} is rate or total",
    )


def _beside(columns: Sequence[str]) -> str:
    return f"the times are evenly spaced, beside numbers in {listed(columns)}"


def _as_named(sheet: Sheet, wanted: Sequence[str], others: list[str], numeric: list[str]) -> Selection:
    chosen = Selection(presumed_counts=True, chosen_by_user=True)
    for name in (part for text in wanted for part in _split_names(sheet, text)):
        label, _, value = name.partition("=")
        if columns := sheet.matching(name):
            chosen.columns += columns
        elif name.lower() == "all":
            chosen.columns += _all_series(sheet, others, numeric, chosen.remarks)
        elif value and (labels := sheet.matching(label)):
            chosen.wanted_labels.append((labels[0], value.strip()))
        else:
            chosen.columns.append(sheet.find("count_column", name, numeric))
    if not chosen.columns:
        left = [
            column
            for column in may_count_requests(sheet, numeric)
            if column not in dict(chosen.wanted_labels)
        ]
        chosen.columns = [c for c in left if names_count(c) or may_name_count(c)] or left
        if len(chosen.columns) != 1:
            raise SettingError(
                f"{option('count_column')} must also name the column of numbers: {listed(left)}"
            )
    if times := [column for column in chosen.columns if column not in others]:
        raise SettingError(f"{option('count_column')} names {listed(times)}, which holds the times")
    chosen.columns = list(dict.fromkeys(chosen.columns))
    return chosen


def _all_series(sheet: Sheet, others: list[str], numeric: list[str], warnings: list[str]) -> list[str]:
    """What `count_column = "all"` stands for."""
    # A series may begin after the rows that were sampled.
    empty = [column for column in others if not sheet.series and _looks_empty(sheet, column)]
    candidates = [c for c in may_count_requests(sheet, [*numeric, *empty]) if not _numbers_the_rows(sheet, c)]
    if not candidates:
        raise SettingError(f"no column holds numbers of requests; the columns are {listed(sheet.columns)}")
    added = alike(sheet, candidates)
    if left := [column for column in numeric if column not in candidates]:
        sheet.notes.append(f"not added, as they count no requests: {listed(left)}")
    if unlike := [column for column in numeric if column in candidates and column not in added]:
        warnings.append(
            f"{listed(unlike)} may not count further requests, and only {listed(added)} counts; "
            f"{option('count_column')} adds any that it names"
        )
    if doubtful := doubtful_among(sheet, added):
        warnings.append(
            f"{listed(doubtful)} may count something other than requests, and was added all the same"
        )
    return added


def _split_names(sheet: Sheet, text: str) -> list[str]:
    """A name may hold a comma itself, so the longest run of parts that names a column is one name."""
    label, _, value = text.partition("=")
    if sheet.matching(text) or (value and any(value in sheet.sampled(c) for c in sheet.matching(label))):
        return [text]
    parts, names = re.split(r",(?![^{]*\})" if "," in text else r"\+", text), []
    while parts:
        size = next((n for n in range(len(parts), 1, -1) if sheet.matching(",".join(parts[:n]))), 1)
        names.append(",".join(parts[:size]).strip())
        del parts[:size]
    return names


def _numbers_the_rows(sheet: Sheet, column: str) -> bool:
    """Whether the column only numbers the rows, as the nameless index of a data frame does."""
    cells = sheet.sampled(column)
    if column != "1" or len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    return list(map(int, cells)) == list(range(int(cells[0]), int(cells[0]) + len(cells)))


def _is_whole(sheet: Sheet, column: str) -> bool:
    """Whether all its numbers are whole. A column with fractions may be a gauge, such as CPU use."""
    cells = [cell for cell in sheet.sampled(column) if is_number(cell)]
    try:
        return all(float(cell).is_integer() for cell in cells)
    except ValueError:
        return all(
            len(tail := cell.rpartition(",")[2]) == 3 or not tail.strip("0") or tail == cell for cell in cells
        )
