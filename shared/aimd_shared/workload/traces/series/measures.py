"""Which columns of numbers count requests, so that unlike measures are never added together."""

import re
from collections.abc import Sequence
from http import HTTPStatus

from aimd_shared.workload.traces.names import (
    joined_words,
    mentions_requests,
    names_count,
    names_label,
    names_metric,
    names_other_measure,
    words_of,
)
from aimd_shared.workload.traces.numbers import is_number
from aimd_shared.workload.traces.series.kinds import kind_of_name
from aimd_shared.workload.traces.sheet import Sheet
from aimd_shared.workload.traces.times.columns import is_stamp, mostly

_MAY_NAME_A_SERVICE = {"status", "code", "index", "table", "level", "priority"}
_MAY_NAME_A_METRIC = {"name", "variable", "type", "kind", "key", "series", "stat", "item", "counter"}
_STATUS_CODES = {"0", "499", *(str(status.value) for status in HTTPStatus)}
_AUDIENCE = re.compile(r"visitors?|visits|unique|uniques|bounce|vusers|vus")
"""Only a table of different measures has such a column."""
_MAY_COUNT_OTHER_THINGS = re.compile(r"users|sessions|connections|clients|threads|replicas|pods|responses")
"""Each may also be the name of a service."""
_FAILURES = re.compile(r"err(or)?s?|fail(ed|ures?)|timeouts?|retries")
_SUCCESSES = re.compile(r"ok|success(ful|es)?|succeeded|passed|served")
_ENDINGS = re.compile(r"completed|finished|handled|processed|out")
_BEGINNINGS = re.compile(r"received|started|accepted|arrived|in|incoming")
_TRAFFIC = {"y", "views", "pageviews", "traffic"}
"""The usual names of the main column in a table of web statistics, or in one made for forecasting."""


def is_label(sheet: Sheet, column: str) -> bool:
    """Whether the column's numbers identify something. A `status` that varies as counts do is a service."""
    if joined_words(column) not in _MAY_NAME_A_SERVICE:
        return names_label(column)
    cells = [cell.removesuffix(".0") for cell in sheet.sampled(column) if is_number(cell)]
    distinct = set(cells)
    numbers_rows = len(cells) > 1 and all(map(str.isdecimal, cells)) and _counts_up(list(map(int, cells)))
    is_few_codes = all(len(cell) < 2 for cell in distinct) and len(distinct) <= min(len(cells) / 2, 5)
    return (
        distinct <= _STATUS_CODES or is_few_codes or numbers_rows or len(distinct) <= min(len(cells) / 4, 3)
    )


def _counts_up(values: list[int]) -> bool:
    return values == list(range(values[0], values[0] + len(values)))


def may_count_requests(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    """Those of the columns that are not surely labels, times, or measures such as latency."""
    return [
        column
        for column in columns
        if not is_label(sheet, column) and not names_other_measure(column) and not _holds_times(sheet, column)
    ]


def _holds_times(sheet: Sheet, column: str) -> bool:
    """A counter may reach the size of an epoch time in seconds, but hardly in milliseconds."""
    return mostly(
        lambda cell: len(cell) > 12 and cell.isdecimal() and is_stamp(cell), sheet.sampled(column)[:20]
    )


def alike(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    """Those of the columns that can be added together without counting anything twice, or anything else."""
    own = [column for column in columns if names_count(column) and mentions_requests(column)]
    if own:
        # Beside the requests themselves, any other column is a part of them, their rate or something else.
        kept = [column for column in columns if mentions_requests(column)]
    elif any(_has_word(_AUDIENCE, column) for column in sheet.columns):
        kept = [c for c in columns if not any(_has_word(w, c) for w in (_AUDIENCE, _MAY_COUNT_OTHER_THINGS))]
        kept = [column for column in kept if joined_words(column) in _TRAFFIC] or kept
    else:
        kept = list(columns)
    # A request that came in is counted again when it is done.
    if any(_has_word(_BEGINNINGS, column) for column in kept):
        kept = [column for column in kept if not _has_word(_ENDINGS, column)] or kept
    # Failures are a part of the whole, unless the other part stands beside them.
    if not any(_has_word(_SUCCESSES, column) for column in kept):
        kept = [column for column in kept if not _has_word(_FAILURES, column)] or kept
    return _without_rates_of_counts(kept) or list(columns)


def _without_rates_of_counts(columns: list[str]) -> list[str]:
    """`requests` beside `requests_per_second` are the same requests twice."""
    rates = [column for column in columns if (kind := kind_of_name(column)) and kind.name == "rate"]
    counts = [column for column in columns if column not in rates]
    return counts if any(map(mentions_requests, counts)) else columns


def likeliest(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    """The columns to advise, which is a narrower choice than the user's own `all`."""
    kept = alike(sheet, columns)
    of_requests = [column for column in kept if mentions_requests(column)]
    if any(_has_word(_SUCCESSES, column) for column in of_requests):
        of_requests += [column for column in kept if _has_word(_FAILURES, column)]
    kept = of_requests or kept
    return [column for column in kept if column not in ratios_among(sheet, kept)]


def doubtful_among(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    """Columns that were added although they may count something else."""
    named = [column for column in columns if _has_word(_MAY_COUNT_OTHER_THINGS, column)]
    return list(dict.fromkeys([*named, *ratios_among(sheet, columns)])) if len(columns) > 1 else []


def ratios_among(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    """Columns of fractions, if others hold only whole numbers and no heading says that they are rates."""
    cells = {
        c: [cell for cell in sheet.sampled(c)[:100] if is_number(cell)]
        for c in columns
        if not kind_of_name(c)
    }
    has_counts = any(len(set(some)) > 3 and all(map(str.isdecimal, some)) for some in cells.values())
    is_fraction = re.compile(r"\d*[.,](?!\d{3}$)\d*[1-9]\d*|0[.,]\d*[1-9]\d*").fullmatch
    return [
        c for c, some in cells.items() if has_counts and mostly(lambda cell: bool(is_fraction(cell)), some)
    ]


def mixes_metrics(label: str, values: Sequence[str]) -> bool:
    """Whether a long table's column says what each row measures, and not whose requests it counts."""
    if names_metric(label):
        return True
    has_whole = any(names_count(value) and mentions_requests(value) for value in values)
    return joined_words(label) in _MAY_NAME_A_METRIC and (has_whole or any(map(names_other_measure, values)))


def _has_word(pattern: re.Pattern[str], column: str) -> bool:
    """Labels in braces are ignored: they tell parts of one metric apart."""
    return any(map(pattern.fullmatch, words_of(re.sub(r"\{.*\}", "", column).replace(".", " "))))
