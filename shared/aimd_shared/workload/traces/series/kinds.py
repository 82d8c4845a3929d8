"""Decides whether the numbers of a series are counts, rates or a running total."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress, islice, pairwise
from statistics import median
from typing import NamedTuple

from aimd_shared.errors import SettingError
from aimd_shared.workload.traces.advice import Choice, NeedsOption, setting
from aimd_shared.workload.traces.names import names_running_total, rate_unit_s, says_rate
from aimd_shared.workload.traces.series_kind import COUNT, RATE, TOTAL, KindName, SeriesKind
from aimd_shared.workload.traces.times.spacing import steps

_WHEN = {
    "count": "if each is the requests of one interval",
    "rate": "if they are requests a second",
    "total": "if they are a running total",
}
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 31_536_000}
_SPAN = re.compile(r"(\d+(?:\.\d+)?)(ms|[smhdwy])")
_LABELS = re.compile(
    r"""\{(?:[^{}"']|"(?:[^"\\]|\\.)*"|'[^']*')*\}|\b(?:by|without) ?\([^()]*\)|\boffset \w+"""
)
_SUMMED = r"(?:(?:sum|round)?\()*{}\)*"
_RATE_QUERY = re.compile(_SUMMED.format(r"(?:i?rate\([\w:.]*\[[^\]]+\]|\w*:\w+:(?:sum_)?i?rate\d+[smh])"))
"""A query, or a recording rule that is named by the convention, such as job:requests:rate5m."""
_INCREASE_QUERY = re.compile(_SUMMED.format(r"(?:increase|count_over_time(?=\(\[))\([\w:.]*\[(\w+)\]"))
_COUNTER_QUERY = re.compile(_SUMMED.format(r"[\w:.]+_(?:total|count)"))
_LOOKED_AT = 20_000


def seconds_in(span: str) -> float | None:
    """The seconds in a duration as Prometheus writes it, such as 1h30m."""
    if not span or _SPAN.sub("", span):
        return None
    return sum(float(number) * _SECONDS[unit] for number, unit in _SPAN.findall(span))


def kind_of_query(query: str) -> SeriesKind | None:
    """What a PromQL or Datadog query returns, if it has no arithmetic. Grafana uses queries as headings."""
    if named := re.fullmatch(r'\{.*\b__name__="([\w:.]+)".*\}', query):
        query = named[1] + "{}"
    bare = "".join(_LABELS.sub("", query).split())
    if _RATE_QUERY.fullmatch(bare) or re.fullmatch(r"sum:[\w.]+(by)?\.as_rate\(\)(\.\w+\([^()]*\))*", bare):
        return RATE
    if re.fullmatch(r"sum:[\w.]+(by)?\.as_count\(\)(\.rollup\(sum[^()]*\)|\.fill\([^()]*\))*", bare):
        return COUNT
    if (increase := _INCREASE_QUERY.fullmatch(bare)) and (window_s := seconds_in(increase[1])):
        # increase() is treated as a rate per window. The window may be longer than the step, and adding
        # the values up would then count a request several times.
        return SeriesKind("rate", window_s)
    is_metric = bare != query.strip() or "(" in bare or bare.endswith("_total")
    return TOTAL if is_metric and _COUNTER_QUERY.fullmatch(bare) else None


def is_selector(query: str) -> bool:
    """Whether a PromQL query only picks stored series, as `hits_total{job="shop"}` does."""
    return bool(re.fullmatch(r"[\w:.]*", _LABELS.sub("", query).strip())) and not re.search(
        r"\soffset\s", query
    )


def kind_of_name(name: str) -> SeriesKind | None:
    if kind := kind_of_query(name):
        return kind
    if re.search(r"\w\(.*[\[{]", name):
        return None
    if per_s := rate_unit_s(name) or says_rate(name):
        return SeriesKind("rate", per_s)
    return TOTAL if names_running_total(name) else None


class _Pattern(NamedTuple):
    """What a series' numbers suggest."""

    fractional: float
    """The share of the values above 0 that are not whole numbers."""
    may_be_total: bool
    is_like_total: bool
    only_rises: bool
    """It never falls, but is too short or too regular to be sure that it is a running total."""
    may_restart: bool
    """It climbs and drops as a counter that restarts does, but is too short to be sure."""


def _pattern_of(values: Sequence[float]) -> _Pattern:
    values = values[:_LOOKED_AT]
    busy = list(filter(None, values))
    falls = {at: after for at, (before, after) in enumerate(pairwise(values)) if after < before}
    gains = [round(gain, 9) for gain in steps(values) if gain > 0]
    starts_high = len(gains) > 1 and values[0] > 20 * median(gains)
    may_be_total, reach = len(falls) <= max(len(gains) / 3, 1), 2 * max(gains, default=0)
    # A counter restarts seldom, never twice in a row, and to about what one interval adds.
    are_restarts = all(
        at - 1 not in falls and after < max(values[at] / 2, min(reach, 0.8 * values[at]))
        for at, after in falls.items()
    )
    is_counter = (len(gains) > 9 or (len(gains) > 4 and starts_high)) and may_be_total and are_restarts
    is_counter |= bool(falls) and len(gains) > 2 and starts_high and may_be_total and are_restarts
    stands_out = len(gains) > 2 or (bool(gains) and values[0] > 5 * max(gains))
    is_even = bool(gains) and Counter(gains).most_common(1)[0][1] >= 0.9 * len(gains)
    is_short_climb = not falls and len(gains) <= 20 and values[0] > 0 and not starts_high
    is_ramp = is_short_climb or (is_even and values[0] <= 200 * gains[0])
    return _Pattern(
        1 - sum(map(float.is_integer, busy)) / len(busy) if busy else 0.0,
        may_be_total=may_be_total,
        is_like_total=is_counter and not is_ramp,
        only_rises=not falls and (is_counter or starts_high or (len(gains) > 5 and not is_even)),
        may_restart=bool(falls) and stands_out and may_be_total and are_restarts,
    )


class KindEvidence(NamedTuple):
    subject: str
    """How a message names the series, such as "column 'hits'"."""
    values: Sequence[float]
    stated: SeriesKind | None
    """The kind that the file states, in a heading, a unit or a query."""
    presumed_counts: bool
    """Whether the heading, or the user's choice of column, makes counts the default."""
    each_second: bool
    """Whether the interval is one second, in which case counts and rates are the same."""
    other_choices: Sequence[Choice] = ()
    remark: str = ""


def settle_kind(evidence: KindEvidence, given: KindName | None, warnings: list[str]) -> SeriesKind:
    subject, stated, pattern = evidence.subject, evidence.stated, _pattern_of(evidence.values)
    if given:
        return _as_given(evidence, pattern, given, warnings)
    if stated and (stated != TOTAL or pattern.may_be_total):
        return stated
    is_fractional = pattern.fractional > 0.5 and not evidence.each_second
    if evidence.presumed_counts and not is_fractional and not pattern.is_like_total:
        if pattern.only_rises:
            warnings.append(f"{subject} never falls; {_WHEN['total']}, use {setting('count_kind', 'total')}")
        elif pattern.may_restart:
            warnings.append(
                f"{subject} climbs and then drops, as a counter that restarts does; "
                f"{_WHEN['total']}, use {setting('count_kind', 'total')}"
            )
        elif pattern.fractional and not evidence.each_second:
            warnings.append(f"{subject} has fractions; {_WHEN['rate']}, use {setting('count_kind', 'rate')}")
        return COUNT
    names = ["rate", "count"] if is_fractional else ["count"] if evidence.each_second else ["count", "rate"]
    if pattern.is_like_total:
        names.insert(0, "total")
    elif pattern.may_be_total and any(islice(compress(evidence.values, steps(evidence.values)), 2)):
        names.append("total")
    raise NeedsOption(
        f"the file does not say what the numbers in {subject} are",
        *((_WHEN[name], "count_kind", name) for name in names),
        *evidence.other_choices,
        remark=evidence.remark,
    )


def _as_given(evidence: KindEvidence, pattern: _Pattern, given: KindName, warnings: list[str]) -> SeriesKind:
    """Takes the kind that the user gave, with a warning if the file suggests another."""
    subject, stated = evidence.subject, evidence.stated
    if given == "total" and not pattern.may_be_total:
        raise SettingError(f"{subject} falls too often to be a running total")
    if stated and stated.name == given:
        return stated
    if stated and stated.per_s != 1 and given == "count":
        # These are counts per window of the query, and that window may differ from the interval.
        return stated
    doubt = ""
    if stated and (stated != TOTAL or pattern.may_be_total):
        doubt = f"the file calls it a {stated.name}"
    elif given != "total" and pattern.is_like_total:
        doubt = "it rises like a running total"
    elif given == "count" and pattern.fractional > 0.5 and not evidence.each_second:
        doubt = "it has fractions, as rates do"
    elif given == "rate" and not pattern.fractional and not evidence.each_second:
        doubt = "its numbers are all whole, as counts are"
    if doubt:
        warnings.append(f"{subject} is taken as a {given}, as told, but {doubt}")
    return SeriesKind(given)
