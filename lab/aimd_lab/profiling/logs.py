"""Takes a profile's observations from a trace that has each request's start and duration."""

import numpy as np

from aimd_lab.analysis.wording import duration
from aimd_lab.profiling.observations import LEAST_REQUESTS, Ints, Observations
from aimd_lab.runs.run import Floats
from aimd_shared.errors import SettingError
from aimd_shared.workload.traces import Trace

MOST_REQUESTS = 30_000
_REQUESTS_IN_A_WINDOW = 150
_RATIO_BETWEEN_LEVELS = 1.35


def observe_log(name: str, trace: Trace) -> Observations:
    if trace.counts:
        raise SettingError(
            f"{name} holds counts of requests; a profile needs a row for each, with its duration"
        )
    if not len(trace.durations_s):
        advice = trace.duration_advice or "name their column with --duration-column"
        raise SettingError(f"{name} gives no durations: {advice}")
    arrived, durations_s = np.array(trace.times, dtype=float), np.array(trace.durations_s, dtype=float)
    warnings = list(trace.warnings)
    usable = np.isfinite(durations_s)
    if missing := int((~usable).sum()):
        warnings.append(f"{missing:,} requests have no duration, and are left out.")
    if len(trace.failed) and (failed := np.array(trace.failed) > 0).any():
        warnings.append(f"{int(failed.sum()):,} requests failed, and are left out.")
        usable &= ~failed
    arrived, durations_s = arrived[usable], durations_s[usable]
    if len(arrived) < LEAST_REQUESTS:
        raise SettingError(
            f"{name} has {len(arrived)} successful requests with a duration, and a fit needs {LEAST_REQUESTS}"
        )
    if arrived[-1] == arrived[0] or not np.median(durations_s) > 0:
        raise SettingError(f"{name}: its times or durations are mostly equal to 0, so they need a finer unit")

    if len(arrived) > MOST_REQUESTS:
        first = int(np.argmin(arrived[MOST_REQUESTS:] - arrived[:-MOST_REQUESTS]))
        warnings.append(f"Of {len(arrived):,} requests, the busiest stretch of {MOST_REQUESTS:,} is used.")
        arrived, durations_s = (column[first : first + MOST_REQUESTS] for column in (arrived, durations_s))
    exact = trace.resolution_s <= 0.25 * float(durations_s.mean())
    if not exact:
        warnings.append(
            f"The times are rounded to {duration(trace.resolution_s)}, which hides which requests "
            "overlapped. Any waiting in the log is taken for service time. Log the times in milliseconds."
        )
        spread = np.random.default_rng(0).uniform(0, trace.resolution_s, len(arrived))
        order = np.argsort(arrived + spread)
        arrived, durations_s = (arrived + spread)[order], durations_s[order]
    arrived = arrived - arrived[0]
    level, rates = _levels_of_load(arrived)
    return Observations(name, arrived, durations_s, level, rates, tuple(warnings), exact)


def _levels_of_load(arrived: Floats) -> tuple[Ints, tuple[float, ...]]:
    """Cut the time into windows, and put windows of about the same rate together."""
    windows = max(len(arrived) // _REQUESTS_IN_A_WINDOW, 1)
    window_s = float(arrived[-1]) / windows
    window_of = np.minimum((arrived / window_s).astype(np.int64), windows - 1)
    counts = np.bincount(window_of, minlength=windows)
    typical = np.median(counts[window_of])
    band = np.round(np.log(np.maximum(counts, 1) / typical) / np.log(_RATIO_BETWEEN_LEVELS))
    level = np.full(len(arrived), -1, dtype=np.int64)
    rates: list[float] = []
    for each in np.unique(band):
        if counts[band == each].sum() >= LEAST_REQUESTS:
            level[band[window_of] == each] = len(rates)
            rates.append(float(counts[band == each].mean()) / window_s)
    return level, tuple(rates)
