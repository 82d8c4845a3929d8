"""Adds series of counts, rates or running totals into one count of requests for each interval."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise, repeat
from operator import add, mul, truediv
from typing import NamedTuple

from aimd_shared.errors import SettingError, shown
from aimd_shared.workload.traces.series.points import Series, Stretch, floats
from aimd_shared.workload.traces.series.totals import Irregularities, gains, note_gaps, without_repeats
from aimd_shared.workload.traces.series_kind import COUNT, TOTAL
from aimd_shared.workload.traces.source import MAX_LINES
from aimd_shared.workload.traces.times.spacing import (
    JITTER,
    even_interval,
    find_interval,
    rough_interval,
    steps_between,
    usual_step,
)

_SUM_OF_OTHERS = re.compile(r"(grand )?totals?|all|sum|aggregated|overall|gesamt", re.IGNORECASE)
_LONGEST_HOLD = 3
"""An unevenly sampled rate holds until the next sample, if that comes within this many usual steps."""


class Counts(NamedTuple):
    times: "array[float]"
    counts: "array[float]"
    sizes: "array[float]"
    interval_s: float


def add_up(series: Sequence[Series], given_s: float | None, notes: list[str], warnings: list[str]) -> Counts:
    """The requests of all the series together. Each series must be sorted by time."""
    series = _without_their_sum(series, notes)
    if len(series) > 1:
        notes.append(f"{len(series):,} series were added")
    if all(one.kind != TOTAL for one in series):
        aligned = all(one.times == series[0].times for one in series[1:])
        times = series[0].times if aligned else sorted(set(chain.from_iterable(one.times for one in series)))
        found = steps_between(times)
        if given_s and min(found, default=given_s) >= given_s * (1 - JITTER):
            return _on_own_times(series, found, given_s, notes, warnings)
        own = found if aligned else steps_between(*(one.times for one in series))
        own_s = even_interval(own)
        # Series may be evenly spaced but offset from each other, as two pods scraped 7 s apart are.
        is_out_of_step = own_s and min(found) < own_s * (1 - JITTER) and not aligned
        is_sampled_rate = own and not own_s and not given_s and all(one.kind != COUNT for one in series)
        is_polled = not own_s and not given_s and rough_interval(own) and not series[0].sizes
        if not ((is_out_of_step and _all_step_by(series, own_s or 0)) or is_sampled_rate or is_polled):
            return _on_own_times(series, found, find_interval(found, given_s), notes, warnings)
    return _on_a_grid(series, given_s, notes, warnings)


def _all_step_by(series: Sequence[Series], interval_s: float) -> bool:
    """Whether most steps are one interval. That tells offset series from sparse ones, which look alike."""
    found = steps_between(*(one.times for one in series))
    return sum(n for step, n in found.items() if step < 1.5 * interval_s) >= 0.8 * found.total()


def _without_their_sum(series: Sequence[Series], notes: list[str]) -> Sequence[Series]:
    for one in series if len(series) > 1 else ():
        for name in filter(_SUM_OF_OTHERS.fullmatch, (one.column, *one.labels.values())):
            others = [other for other in series if other is not one]
            if math.isclose(sum(one.values), sum(sum(other.values) for other in others), rel_tol=0.01):
                notes.append(f"series {shown(name)} is the sum of the others, and is left out")
                return others
    return series


def _on_own_times(
    series: Sequence[Series], found: Counter[float], interval_s: float, notes: list[str], warnings: list[str]
) -> Counts:
    """Adds series that lie on one grid. `found` counts the steps between the times of all of them."""

    def counts_of(one: Series) -> Iterable[float]:
        if one.kind == COUNT:
            return one.values
        return map(truediv, map(mul, one.values, repeat(interval_s)), repeat(one.kind.per_s))

    first, *others = series
    if all(one.times == first.times and not one.sizes for one in others):
        whole = Series("", {}, first.times, floats(counts_of(first)), first.sizes)
        for one in others:
            whole.values = floats(map(add, whole.values, counts_of(one)))
    else:
        whole = Series("")
        for one in series:
            whole.times += one.times
            whole.values.extend(counts_of(one))
            whole.sizes += one.sizes
        whole.sort()
    if ties := len(whole.times) - 1 - found.total():
        whole = _with_ties_added(whole)
        if not others:
            notes.append(f"{ties:,} rows share a time with another, and their counts were added")
    if missing := sum((round(step / interval_s) - 1) * n for step, n in found.items()):
        # Tables of counts often leave out their zeros. A rate is missing when nobody was measuring.
        tell = notes if all(one.kind == COUNT for one in series) else warnings
        tell.append(f"{missing:,} intervals have no row, and are taken as idle")
    return Counts(whole.times, whole.values, whole.sizes, interval_s)


def _with_ties_added(rows: Series) -> Series:
    merged = Series("")
    for index, (time, count) in enumerate(zip(rows.times, rows.values, strict=True)):
        if not merged.times or time > merged.times[-1]:
            merged.times.append(time)
            merged.values.append(count)
            merged.sizes.extend(rows.sizes[index : index + 1])
        elif count:
            merged.values[-1] += count
            if rows.sizes:
                merged.sizes[-1] += (rows.sizes[index] - merged.sizes[-1]) * count / merged.values[-1]
    return merged


def _on_a_grid(
    series: Sequence[Series], given_s: float | None, notes: list[str], warnings: list[str]
) -> Counts:
    """Adds series on an even grid. Requests between two samples are shared among the intervals there."""
    if any(one.sizes for one in series):
        raise SettingError("sizes.column: a running total, or a series on uneven times, has no request sizes")
    found = steps_between(*(one.times for one in series))
    if not found:
        raise SettingError("a running total needs values at two times or more")
    interval_s = given_s or even_interval(found) or usual_step(found)
    met = Irregularities()
    for one in series:
        if one.kind == TOTAL:
            note_gaps(one, met)
    series = [without_repeats(one, met) if one.kind == TOTAL else one for one in series]
    start_s = min(one.times[0] for one in series)
    if (max(one.times[-1] for one in series) - start_s) / interval_s > MAX_LINES:
        raise SettingError(f"the series covers more than {MAX_LINES:,} intervals")

    def place(time: float) -> float:
        exact = (time - start_s) / interval_s
        return round(exact) if abs(exact - round(exact)) <= JITTER else exact

    counts = floats()
    for one in series:
        for start, end, requests in gains(one, met) if one.kind == TOTAL else _held(one, interval_s):
            low, high = place(start), place(end)
            if high <= low:
                low, high = max(math.ceil(high) - 1, 0), max(math.ceil(high), 1)
            spread(counts, low, high, requests)
    met.tell(notes, warnings)
    return Counts(floats(start_s + n * interval_s for n in range(len(counts))), counts, floats(), interval_s)


def spread(counts: "array[float]", low: float, high: float, requests: float) -> None:
    """Adds requests evenly between two places, given in intervals. Those before place 0 are dropped."""
    counts.extend(repeat(0.0, math.ceil(high) - len(counts)))
    for slot in range(max(math.floor(low), 0), math.ceil(high)):
        counts[slot] += requests * (min(high, slot + 1) - max(low, slot)) / (high - low)


def _held(one: Series, interval_s: float) -> Iterator[Stretch]:
    for (start, following), value in zip(pairwise(chain(one.times, [math.inf])), one.values, strict=True):
        holds = 0 < following - start <= (1.5 if one.kind == COUNT else _LONGEST_HOLD) * interval_s
        end = following if holds else start + interval_s
        yield start, end, value if one.kind == COUNT else value * (end - start) / one.kind.per_s
