"""Says in plain words which of the fluid model's assumptions a phase breaks."""

from collections.abc import Iterator

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.results import Phase
from aimd_lab.analysis.statistics import mean, percentiles
from aimd_lab.analysis.window import SAME_MOMENT_S
from aimd_lab.analysis.wording import counted, duration, name_workers, number
from aimd_lab.runs.run import Cycles, Requests

FEWEST_CYCLES = 6
FEWEST_REQUESTS_PER_CYCLE = 5
SATURATED_SHARE = 0.01
_UNEVEN_DISPERSION = 0.25
"""The variance of counts over their mean is near 0 for paced arrivals and 1 for Poisson ones."""
_LONG_DELAY_SHARE = 0.05
_BACKLOG_BOUNDS = 4
"""A queue of this many times its invariant bound takes more than a cycle to get back inside it."""


def has_equal_sizes(requests: Requests) -> bool:
    return bool(np.allclose(np.nan_to_num(requests.size, nan=1.0), 1.0))


def saturated_workers(phase: Phase) -> list[str]:
    return [worker.name for worker in phase.workers if worker.saturated_share > SATURATED_SHARE]


def is_the_papers_system(records: IndexedRun, phase: Phase, served: Requests) -> bool:
    """Whether it differs from the fluid model only in its whole requests and its plumbing."""
    broken = any(_uneven_load(records, phase)) or saturated_workers(phase) or not has_equal_sizes(served)
    broken = broken or _lost_to_overload(records, phase)
    return (
        records.follows_paper
        and not broken
        and not records.rescaled
        and not _actuation_delay_s(records) > _LONG_DELAY_SHARE * phase.period_s
    )


def _lost_to_overload(records: IndexedRun, phase: Phase) -> bool:
    inside = (records.offered_at >= phase.window_start_s) & (records.offered_at < phase.window_end_s)
    return bool((inside & (records.expired | (records.requests.outcome == "rejected"))).any())


def _actuation_delay_s(records: IndexedRun) -> float:
    run = records.run
    return max(run.scenario.actuation_delay if run.scenario else 0.0, mean(run.actuation_delays_s))


def caveats(records: IndexedRun, phase: Phase, served: Requests, rows: Cycles) -> Iterator[str]:
    run = records.run
    if not records.follows_paper:
        yield (
            f"The model describes aimd admission with tangent allocation. This run used {run.admission} "
            f"admission with {run.allocation} allocation."
        )
        return
    if records.rescaled:
        yield "An autoscaler changed the number of workers, and the model takes it to be fixed."
        return
    if not phase.latency.requests:
        yield "No request was served in the measured window."
        return
    if phase.cycles < FEWEST_CYCLES:
        yield (
            f"The warm-up leaves {counted(phase.cycles, 'whole cycle')}, and a settled mean "
            f"with a confidence interval needs {FEWEST_CYCLES}. Run for longer."
        )
    yield from _uneven_load(records, phase)
    soonest_s, latest_s = percentiles(np.nan_to_num(served.arrived - served.scheduled), (1, 99))
    if latest_s - soonest_s > _LONG_DELAY_SHARE * phase.period_s:
        yield (
            f"Requests reached the batch queue in bunches, up to {duration(latest_s)} late (p99). "
            "The machine or the network could not keep this pace."
        )
    if _lost_to_overload(records, phase):
        yield "Requests were refused or expired, and the model takes every one to be served."
    if not has_equal_sizes(served):
        yield "Requests differ in size, and the model takes each to be one unit of work."
    if saturated := saturated_workers(phase):
        yield f"The model puts no limit on a rate, but {name_workers(saturated)} reached one."
    elif backlogged := _backlogged_workers(phase, rows):
        yield (
            f"The window opens on a backlog at {name_workers(backlogged)}. The formula counts the wait of "
            "those earlier requests, and the measurement does not. Measure again, or for longer."
        )
    sparse = [w for w in phase.workers if w.requests_per_cycle < FEWEST_REQUESTS_PER_CYCLE]
    if sparse:
        yield (
            f"Too few requests to behave as a fluid: {name_workers([w.name for w in sparse])} got under "
            f"{FEWEST_REQUESTS_PER_CYCLE} a cycle (as few as "
            f"{number(min(w.requests_per_cycle for w in sparse), 2)})."
        )
    if (delay_s := _actuation_delay_s(records)) > _LONG_DELAY_SHARE * phase.period_s:
        yield f"A new service rate took {duration(delay_s)} to act, and in the model it acts at once."


def _backlogged_workers(phase: Phase, rows: Cycles) -> list[str]:
    opening = rows.view(rows.start <= phase.window_start_s + SAME_MOMENT_S)
    queues = dict(zip(opening.worker, opening.w, strict=True))
    return [w.name for w in phase.workers if queues.get(w.name, 0) > _BACKLOG_BOUNDS * (w.backlog_bound + 1)]


def _uneven_load(records: IndexedRun, phase: Phase) -> Iterator[str]:
    scenario = records.run.scenario
    kind = scenario.load.kind if scenario else "constant"
    if kind == "poisson" or (kind == "steps" and scenario and scenario.load.spacing == "random"):
        yield "Arrivals are random, and the model takes them to be evenly spaced."
    elif kind not in ("constant", "steps"):
        yield f"The load ({kind}) is not constant, and the model takes it to be."
    elif (seconds := int(phase.window_end_s - phase.window_start_s)) > 1:
        edges = np.linspace(phase.window_start_s, phase.window_end_s, seconds + 1)
        counts = np.diff(np.searchsorted(records.arrivals, edges))
        # Rounding to whole requests alone gives a variance of up to a quarter.
        if counts.var() > 0.25 + _UNEVEN_DISPERSION * counts.mean():
            yield (
                f"Arrivals were uneven ({counts.min():,} to {counts.max():,} in a second), "
                "and the model takes them to be evenly spaced."
            )
