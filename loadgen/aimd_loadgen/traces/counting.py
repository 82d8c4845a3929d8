"""Whether rows are requests or counts, and the interval that a count covers."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from aimd_loadgen.traces.names import describes_one_request, may_name_count, names_count
from aimd_loadgen.traces.numbers import is_number
from aimd_loadgen.traces.sheet import Sheet, listed
from aimd_loadgen.traces.source import MAX_LINES, option
from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import TraceOptions

_JITTER = 0.1
"""How far from its place on the grid a row may be, as a share of the interval."""


class _Grid(NamedTuple):
    interval_s: float
    filled: float
    """The share of rows that come one interval after the row before."""


def _find_grid(times: Sequence[float]) -> _Grid | None:
    steps = [later - earlier for earlier, later in pairwise(sorted(set(times)))]
    if not steps:
        return None
    limit = 1.5 * min(steps)
    single = [step for step in steps if step < limit]
    interval_s = float(f"{median(single):.6g}")
    if any(abs(step / interval_s - round(step / interval_s)) > _JITTER for step in steps):
        return None
    return _Grid(interval_s, len(single) / len(steps))


def find_count_column(
    sheet: Sheet, options: TraceOptions, time_columns: Sequence[str], sampled_times: Sequence[float]
) -> str | None:
    """None if each row is one request."""
    if wanted := options.count_column:
        return None if wanted.lower() == "none" else sheet.find(option("count_column"), wanted)
    if sheet.time_column:
        return sheet.running_total
    others = [column for column in sheet.columns if column not in time_columns]
    numeric = [column for column in others if any(map(is_number, sheet.sampled(column)[:50]))]
    named = [column for column in others if names_count(column)]
    generic = [column for column in others if may_name_count(column)]
    unexplained = [column for column in numeric if not describes_one_request(column)]
    grid = _find_grid(sampled_times)
    if len(named) == 1 and (grid or options.interval):
        return named[0]
    has_ties = len(set(sampled_times)) < len(sampled_times)
    steady = grid and grid.filled >= 0.8 and grid.interval_s >= (5 if has_ties else 1)
    if not named and len(generic) == 1 and (steady or options.interval) and _is_whole(sheet, generic[0]):
        return generic[0]
    if doubtful := named or generic or (unexplained if steady or options.interval else []):
        raise SettingError(
            f"rows may be requests or counts per interval; set {option('count_column')} to "
            f"{listed(doubtful)}, or to none if each row is one request"
        )
    return None


def _is_whole(sheet: Sheet, column: str) -> bool:
    """A column of fractions is more likely a gauge, such as CPU use, than a count."""
    cells = [cell for cell in sheet.sampled(column) if is_number(cell)]
    try:
        return all(float(cell).is_integer() for cell in cells)
    except ValueError:
        return all(
            len(tail := cell.rpartition(",")[2]) == 3 or not tail.strip("0") or tail == cell for cell in cells
        )


def find_interval(times: Sequence[float], given: float | None) -> float:
    """`times` are distinct and in order."""
    if given:
        closest = min((later - earlier for earlier, later in pairwise(times)), default=given)
        if closest < given * (1 - _JITTER):
            raise SettingError(
                f"{option('interval')} is {given:g} s, but two rows are only {closest:g} s apart"
            )
        return given
    grid = _find_grid(times)
    if grid is None or grid.filled < 1 / 3:
        raise SettingError(
            f"rows are unevenly spaced; set {option('interval')} to the seconds that each count covers"
        )
    return grid.interval_s


def from_running_total(
    times: Sequence[float], totals: Sequence[float]
) -> tuple[list[float], list[float], float]:
    """Times, counts and their interval. What a total has gained is shared over the time since the last."""
    steps = [later - earlier for earlier, later in pairwise(times) if later > earlier]
    interval_s = min(steps, default=1.0)
    if times[-1] / interval_s > MAX_LINES:
        raise SettingError(f"the history covers more than {MAX_LINES:,} intervals")
    # Requests that the first row already counts came in the interval before it.
    lead = 1 if totals[0] else 0
    counts = [totals[0]] * lead
    for (_, before), (end, after) in pairwise(zip(times, totals, strict=True)):
        gained = after - before if after >= before else after
        slots = round(end / interval_s) + lead - len(counts)
        if slots > 0 or not counts:
            counts += [gained / max(slots, 1)] * max(slots, 1)
        else:
            counts[-1] += gained
    return [index * interval_s for index in range(len(counts))], counts, interval_s
