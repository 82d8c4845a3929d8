"""Turns the series of an answer into the requests of each step. A step with no data is not an idle one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from aimd_shared.workload.traces.series.adding import spread
from aimd_shared.workload.traces.series.points import Series, floats
from aimd_shared.workload.traces.series.totals import Irregularities, gains, note_gaps, without_repeats
from aimd_shared.workload.traces.series_kind import COUNT, SeriesKind

_LONGEST_LOOKBACK_S = 3600
"""A server repeats a sample for five minutes by default, and hardly for longer than this."""
_POINTS_BESIDE_A_GAP = 9


def at_scrape_times(one: Series, stamps: Series | None, start_s: float) -> Series | None:
    """A counter's own samples. `stamps` is the answer to timestamp() of it. None if that does not fit."""
    if stamps is None:
        return None
    scraped_at = dict(zip(stamps.times, stamps.values, strict=True))
    samples: dict[float, float] = {}
    for asked_s, value in zip(one.times, one.values, strict=True):
        scraped_s = round(scraped_at.get(asked_s, 0) - start_s, 3)
        if not -0.01 <= asked_s - scraped_s <= _LONGEST_LOOKBACK_S:
            return None
        samples[scraped_s] = value
    return replace(one, times=floats(samples), values=floats(samples.values()))


def counter_steps(
    series: Sequence[Series], scraped: Sequence[Series | None], step_s: float, warnings: list[str]
) -> dict[int, float]:
    """`scraped` has each series at the times of its scrapes, where those are known."""
    counts, met = floats(), Irregularities()
    first_steps = []
    for one, samples in zip(series, scraped, strict=True):
        note_gaps(samples or one, met)
        stretches = list(gains(samples or without_repeats(one, met), met))
        if not stretches:
            continue
        # Until the next scrape is due, the rate is taken to go on as it was.
        start, end, requests = stretches[-1]
        usual_s = median(later - earlier for earlier, later, _ in stretches)
        if 0 < (rest_s := one.times[-1] - end) <= 1.1 * usual_s:
            stretches.append((end, one.times[-1], requests * rest_s / (end - start)))
        for start, end, requests in stretches:
            spread(counts, round(start / step_s, 6), round(end / step_s, 6), requests)
        first_steps.append(round(one.times[0] / step_s))
    met.tell([], warnings)
    return {step: counts[step] for step in range(min(first_steps, default=0), len(counts))}


def rate_steps(
    series: Sequence[Series], kind: SeriesKind, step_s: float, warnings: list[str]
) -> dict[int, float]:
    """Each value tells of the step before its time, so the first lies before the span and is dropped."""
    counts: dict[int, float] = {}
    has_own_gap = False
    for one in series:
        has_own_gap |= round((one.times[-1] - one.times[0]) / step_s) >= len(one.times)
        for time, value in zip(one.times, one.values, strict=True):
            if (step := round(time / step_s) - 1) >= 0:
                counts[step] = counts.get(step, 0) + (value if kind == COUNT else value * step_s / kind.per_s)
    if filled := _fill_gaps(counts):
        warnings.append(
            f"the answer has a gap: no data for {filled * step_s:,.10g} s in all, which is filled in with "
            "the rate on either side; if nothing was served then, add `or vector(0)` to a summed query"
        )
    elif has_own_gap:
        warnings.append("some series have a gap where others have data, and count no requests there")
    return counts


def _fill_gaps(counts: dict[int, float]) -> int:
    """Draws a line across each gap, and returns how many steps that filled."""
    known = sorted(counts)
    for index, (before, after) in enumerate(pairwise(known), 1):
        if after - before > 1:
            # The points right beside a gap are too low, since their window lies partly inside it.
            left = median(counts[step] for step in known[max(index - _POINTS_BESIDE_A_GAP, 0) : index])
            right = median(counts[step] for step in known[index : index + _POINTS_BESIDE_A_GAP])
            for step in range(before + 1, after):
                counts[step] = left + (right - left) * (step - before) / (after - before)
    return len(counts) - len(known)
