"""Which columns of a long table tell its series apart, as `pod` does in time,pod,requests.

A column that merely has few values, such as `weekday` or a worker's `pid`, splits nothing. So the rows are
first parsed by every possible label, and then joined again wherever a label is not shown to matter.
"""

import re
from collections.abc import Sequence
from itertools import chain, pairwise

from aimd_shared.errors import shown
from aimd_shared.workload.traces.names import joined_words, names_label, names_metric
from aimd_shared.workload.traces.numbers import is_figure
from aimd_shared.workload.traces.series.points import Series
from aimd_shared.workload.traces.series.selection import Selection
from aimd_shared.workload.traces.series_kind import KindName
from aimd_shared.workload.traces.sheet import Sheet
from aimd_shared.workload.traces.times.spacing import even_interval, rough_interval, steps, steps_between

_SOURCE = re.compile(
    r"(pod|host|instance|node|server|replica|container|target|series|shard|zone|region)(name|id)?"
)
_CALENDAR = re.compile(
    r"year|quarter|month(name)?|week\w*|day\w*|dow|date|hour|minute|(is)?(weekend|holiday)"
)
_LEAST_SHARED = 0.05
"""The share of rows that must repeat a time. Fewer may be duplicates, or the hour when clocks go back."""


def possible_labels(sheet: Sheet, selection: Selection, used: Sequence[str]) -> list[str]:
    """The columns that may tell series apart, judged from the sampled rows."""
    labels = [label for label, _ in selection.wanted_labels]
    if not selection.columns or sheet.series:
        return labels
    rest = [c for c in sheet.columns if c not in (*used, *selection.columns, *labels)]

    def distinct(columns: Sequence[str]) -> int:
        return len({tuple(map(row.get, columns)) for row in sheet.sample})

    for column in sorted(rest[:50], key=lambda column: distinct([column])):
        is_text = not any(map(is_figure, sheet.sampled(column)[:50]))
        repeats = distinct([column]) <= len(sheet.sample) / 2 and (is_text or names_label(column))
        is_needed = distinct([*used, *labels, column]) > distinct([*used, *labels])
        if (repeats and sheet.sampled(column)) or (
            used and is_needed and distinct([column]) < len(sheet.sample)
        ):
            labels.append(column)
    return labels


def join_unproven(series: list[Series], kind: KindName | None, warnings: list[str]) -> list[Series]:
    """Joins the series that only differ in labels which are not shown to split them."""
    labels = list(dict.fromkeys(label for one in series for label in one.labels))
    # Of two labels that go together, such as a pod and its address, only the later one is really tested.
    for label in sorted(labels, key=lambda label: bool(_SOURCE.fullmatch(joined_words(label)))):
        others = [other for other in labels if other != label]
        groups: dict[tuple[str | None, ...], list[Series]] = {}
        for one in series:
            groups.setdefault((one.column, *map(one.labels.get, others)), []).append(one)
        split = [group for group in groups.values() if len(group) > 1]
        if names_metric(label) or any(_is_split(label, group, kind) for group in split):
            continue
        if kind == "rate" and not _CALENDAR.fullmatch(joined_words(label)) and any(map(_take_turns, split)):
            warnings.append(
                f"no two values of column {shown(label)} share a time, so the rows are read as one series; "
                "if each value has a series of its own, the true rate is their sum"
            )
        labels = others
        series = [_joined(group) for group in groups.values()]
    return series


def _is_split(label: str, parts: Sequence[Series], kind: KindName | None) -> bool:
    times = set(chain.from_iterable(one.times for one in parts))
    rows = sum(len(set(one.times)) for one in parts)
    if rows - len(times) >= _LEAST_SHARED * rows:
        return True
    if _CALENDAR.fullmatch(joined_words(label)):
        return False
    if kind == "total" or (kind is None and all(map(_mostly_rises, parts)) and rows >= 4 * len(parts)):
        return not _is_one_counter(parts)
    if _SOURCE.fullmatch(joined_words(label)):
        return True
    together, apart = steps_between(sorted(times)), steps_between(*(one.times for one in parts))
    return bool(rough_interval(apart) and not even_interval(together) and not rough_interval(together))


def _mostly_rises(one: Series) -> bool:
    rises = sum(gain > 0 for gain in steps(one.values))
    return rises >= len(one.values) / 2 and _falls(one) <= len(one.values) / 10


def _falls(one: Series) -> int:
    return sum(gain < 0 for gain in steps(one.values))


def _is_one_counter(parts: Sequence[Series]) -> bool:
    """Whether the parts, put together, fall no more often and rise little faster than they do apart."""
    whole = _joined(parts)
    fastest = max(map(_fastest_rise, parts))
    rises_alike = not fastest or _fastest_rise(whole) <= 10 * fastest
    return rises_alike and _falls(whole) <= sum(map(_falls, parts))


def _fastest_rise(one: Series) -> float:
    pairs = pairwise(zip(one.times, one.values, strict=True))
    return max(
        ((after - before) / (end - start) for (start, before), (end, after) in pairs if end > start),
        default=0,
    )


def _take_turns(parts: Sequence[Series]) -> bool:
    """Whether the parts cover the same stretch of time, each at a steady pace of its own."""
    overlap = max(one.times[0] for one in parts) < min(one.times[-1] for one in parts)
    return overlap and all(rough_interval(steps_between(one.times)) for one in parts)


def _joined(parts: Sequence[Series]) -> Series:
    if len(parts) == 1:
        return parts[0]
    shared = {k: v for k, v in parts[0].labels.items() if all(one.labels.get(k) == v for one in parts)}
    whole = Series(parts[0].column, shared)
    for one in parts:
        whole.times += one.times
        whole.values += one.values
        whole.sizes += one.sizes
    whole.sort()
    return whole
