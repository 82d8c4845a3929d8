"""How evenly times are spaced, and the interval that a series' numbers cover."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import countOf, sub
from statistics import median
from typing import NamedTuple

from aimd_shared.errors import SettingError
from aimd_shared.workload.traces.advice import NeedsOption, option

JITTER = 0.1
"""How far from its place on the grid a row may be, as a share of the interval."""


class Grid(NamedTuple):
    interval_s: float
    filled: float
    """The share of rows that come one interval after the row before."""


class Spacing(NamedTuple):
    """How regular a file's times are. Regular times suggest a series, and irregular ones requests."""

    on_grid: bool
    """Every step is a whole number of one interval."""
    steady: bool
    """Rows come one interval apart, too regularly to be requests whose times were rounded."""
    even: bool
    """A weaker sign: steady, or on a grid with many gaps, or with equally many rows at each time."""

    @classmethod
    def of(cls, times: Sequence[float]) -> "Spacing":
        rows_at = Counter(times)
        found, least_s = steps_between(sorted(rows_at)), 5 if len(rows_at) < len(times) else 1
        grid, is_roughly_steady = find_grid(found), (rough_interval(found) or 0) >= least_s
        if not grid:
            return cls(False, is_roughly_steady, is_roughly_steady)
        full = grid.filled >= 0.8
        steady = is_roughly_steady or (full and grid.interval_s >= least_s)
        alike = len(set(list(rows_at.values())[:-1])) == 1
        sparse = grid.interval_s >= 10 and grid.filled >= 0.2
        return cls(True, steady, steady or (len(rows_at) >= 5 and ((full and alike) or sparse)))


def steps(values: Sequence[float]) -> Iterator[float]:
    return map(sub, islice(values, 1, None), values)


def _exact_step(times: Sequence[float]) -> float | None:
    """The step between the times, if all steps are equal. This is several times faster than counting."""
    if len(times) < 2 or times[-1] - times[0] != (step := times[1] - times[0]) * (len(times) - 1):
        return None
    return step if countOf(steps(times), step) == len(times) - 1 else None


def steps_between(*runs: Sequence[float]) -> Counter[float]:
    """Counts the steps between neighbouring times, in each sorted sequence. Steps of 0 are left out."""
    found: Counter[float] = Counter()
    for times in runs:
        if step := _exact_step(times):
            found[step] += len(times) - 1
        else:
            found.update(steps(times))
    del found[0]
    return found


def usual_step(found: Counter[float]) -> float:
    return float(f"{median(found.elements() if len(found) > 1 else found):.6g}")


def find_grid(found: Counter[float]) -> Grid | None:
    if not found:
        return None
    limit = 1.5 * min(found)
    single = Counter({step: n for step, n in found.items() if step < limit})
    interval_s = usual_step(single)
    if any(abs(step / interval_s - round(step / interval_s)) > JITTER for step in found):
        return None
    return Grid(interval_s, single.total() / found.total())


def rough_interval(found: Counter[float]) -> float | None:
    """The usual step of a poller that drifts or was restarted, so that its rows lie on no single grid."""
    if found.total() < 4:
        return None
    usual_s = usual_step(found)
    # A few random requests are often this even by chance.
    slack_s = usual_s * (0.35 if found.total() >= 9 and usual_s >= 5 else 0.05)
    near = sum(n for step, n in found.items() if abs(step - usual_s) <= slack_s)
    return usual_s if near >= max(0.8 * found.total(), 4) else None


def even_interval(found: Counter[float]) -> float | None:
    grid = find_grid(found)
    return grid.interval_s if grid and grid.filled >= 1 / 3 else None


def find_interval(found: Counter[float], given: float | None) -> float:
    closest = min(found, default=given)
    if given and closest and closest < given * (1 - JITTER):
        raise SettingError(f"{option('interval')} is {given:g} s, but two rows are only {closest:g} s apart")
    if interval_s := given or even_interval(found):
        return interval_s
    likely_s = float(f"{closest or 60:.6g}")
    raise NeedsOption(
        "rows are unevenly spaced" if closest else "there is only one time",
        (f"if each count covers {likely_s:g} s, and all other time is idle", "interval", likely_s),
        remark="or give the seconds that it does cover",
    )
