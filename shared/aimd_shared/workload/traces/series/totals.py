"""Turns a running total into the requests between its samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean, median

from aimd_shared.errors import SettingError, shown
from aimd_shared.workload.traces.series.points import Series, Stretch, floats
from aimd_shared.workload.traces.times.spacing import steps, steps_between, usual_step

_GAP_STEPS = 3.5
"""Samples that are this many usual steps apart have a gap between them."""
_LEAST_TELLING_GAIN = 10
"""A counter that gains less than this at a time may stand still by chance."""


@dataclass
class Irregularities:
    """What was met in some running totals, to tell the user."""

    restarts: int = 0
    partial_falls: int = 0
    longest_gap_s: float = 0.0
    update_interval_s: float = 0.0
    """Set if a total was sampled more often than it was updated."""

    def tell(self, notes: list[str], warnings: list[str]) -> None:
        if self.restarts:
            notes.append(f"the total restarts {_times(self.restarts)}, and is counted from 0 after each")
        if self.partial_falls:
            warnings.append(
                f"the total falls {_times(self.partial_falls)} without restarting, as a sum of counters does "
                "when one of them restarts; the rate before each fall stands in for it"
            )
        if self.longest_gap_s:
            warnings.append(
                f"the total has a gap of {self.longest_gap_s:,.0f} s with no new sample; "
                "what it gained across a gap is spread evenly over it"
            )
        if self.update_interval_s:
            warnings.append(
                f"the total changes only every {self.update_interval_s:.3g} s or so, which is taken as how "
                "often it was scraped; each gain is spread over that time"
            )


def without_repeats(one: Series, met: Irregularities) -> Series:
    """Drops the values that only repeat the latest scrape.

    Asked every 15 s for a counter that it scrapes every 60 s, Prometheus gives each value four times. It also
    repeats the last one for five minutes when scraping stops. Neither means that no request came.
    """
    if not (found := steps_between(one.times)):
        return one
    times, values, step_s = one.times, one.values, usual_step(found)
    changes = [row for row, gain in enumerate(steps(values), 1) if gain]
    update_s = _update_interval_s(one, changes, step_s)
    if not update_s and max(found) < _GAP_STEPS * step_s:
        return one
    met.update_interval_s = update_s or met.update_interval_s
    update_s = update_s or step_s
    points = [(times[0], values[0])]
    for previous, row in pairwise([0, *changes]):
        still_s = times[row] - times[previous]
        has_gap = max(steps(times[previous : row + 1])) >= _GAP_STEPS * step_s
        if previous == 0 and still_s < update_s - step_s / 2:
            # The first value was scraped before the first row.
            points = [(times[row] - update_s, values[0])]
        elif still_s > 1.6 * update_s and not has_gap:
            # It stood still through several scrapes, so that time really was idle.
            points.append((times[row] - update_s, values[previous]))
        points.append((times[row], values[row]))
    if times[-1] - points[-1][0] > update_s - step_s / 2:
        points.append((times[-1], values[-1]))
    return replace(one, times=floats(t for t, _ in points), values=floats(v for _, v in points))


def _update_interval_s(one: Series, changes: list[int], step_s: float) -> float | None:
    """The time between the total's changes, if that is regular and longer than the time between its rows."""
    if not 3 <= len(changes) <= 0.85 * (len(one.values) - 1):
        return None
    between = list(steps([one.times[row] for row in changes]))
    usual_s = median(between)
    regular = [seconds for seconds in between if abs(seconds - usual_s) <= 1.01 * step_s]
    gain = median(one.values[row] - one.values[row - 1] for row in changes)
    if len(regular) < 0.8 * len(between) or gain < _LEAST_TELLING_GAIN or fmean(regular) < 1.2 * step_s:
        return None
    return usual_s if usual_s > 1.5 * step_s else fmean(regular)


def note_gaps(one: Series, met: Irregularities, least_step_s: float = 0.0) -> None:
    if (found := steps_between(one.times)) and max(found) >= _GAP_STEPS * max(
        usual_step(found), least_step_s
    ):
        met.longest_gap_s = max(met.longest_gap_s, *found)


def gains(one: Series, met: Irregularities) -> Iterator[Stretch]:
    """A running total's increase between samples. Its first value is only a baseline."""

    def pairs() -> Iterator[tuple[tuple[float, float], tuple[float, float]]]:
        return pairwise(zip(one.times, one.values, strict=True))

    fastest = max(((b - a) / (end - start) for (start, a), (end, b) in pairs() if end > start), default=0)
    rate = 0.0
    for (start, before), (end, after) in pairs():
        gained = after - before
        if end == start and gained < 0:
            raise SettingError(
                f"column {shown(one.column)} has two totals at one time; "
                "add a column that tells its series apart"
            )
        if gained < 0 and after > 10 * max(fastest, 1 / (end - start)) * (end - start):
            # The total fell, but is too high to have been counted since a restart.
            gained = rate * (end - start)
            met.partial_falls += 1
        elif gained < 0:
            gained = after
            met.restarts += 1
        rate = gained / (end - start) if end > start else rate
        yield start, end, gained


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"
