"""Finds which of the fluid model's assumptions a phase breaks, and says so in plain words."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.results import CaveatKind, Phase
from aimd_lab.analysis.statistics import mean
from aimd_lab.analysis.window import SAME_MOMENT_S
from aimd_lab.analysis.wording import counted, duration, name_workers, number
from aimd_lab.runs.run import Cycles, Requests
from aimd_shared.model.answers import FEWEST_CYCLES, LONG_GUARD_SHARE, is_uneven
from aimd_shared.model.expected import FEWEST_REQUESTS_PER_CYCLE

SATURATED_SHARE = 0.01
_LONG_DELAY_SHARE = 0.05
"""A delay matters once it is this share of a cycle."""
_BACKLOG_BOUNDS = 4
"""A queue of this many times its invariant bound takes more than a cycle to get back inside it."""
ONLY_IMPRECISE: dict[CaveatKind, str] = {
    "few-requests": "workers get too few requests a cycle",
    "opening-backlog": "the window opens on a backlog",
    "bunched-arrivals": "arrivals came in bunches",
    "few-cycles": "there are too few cycles",
}
"""With these the system is still the paper's, and its formula is only less precise."""


class Caveat(NamedTuple):
    kind: CaveatKind
    text: str


def has_equal_sizes(requests: Requests) -> bool:
    return bool(np.allclose(np.nan_to_num(requests.size, nan=1.0), 1.0))


def is_the_papers_system(kinds: Iterable[CaveatKind]) -> bool:
    """Whether the only differences from the fluid model are whole requests and overhead."""
    return all(kind in ONLY_IMPRECISE for kind in kinds)


def find_caveats(records: IndexedRun, phase: Phase, served: Requests, rows: Cycles) -> Iterator[Caveat]:
    """`served` and `rows` are the requests and cycle records in the phase's window."""
    run = records.run
    if not records.follows_paper:
        yield Caveat(
            "other-policy",
            f"The model describes aimd admission with tangent or damped allocation. This run used "
            f"{run.admission} admission with {run.allocation} allocation.",
        )
    elif records.rescaled:
        text = "An autoscaler changed the number of workers, and the model takes it to be fixed."
        yield Caveat("autoscaled", text)
    elif not phase.latency.requests:
        yield Caveat("no-requests", "No request was served in the measured window.")
    else:
        if phase.cycles < FEWEST_CYCLES:
            yield Caveat(
                "few-cycles",
                f"The warm-up leaves {counted(phase.cycles, 'whole cycle')}, and a settled mean "
                f"with a confidence interval needs {FEWEST_CYCLES}.",
            )
        yield from _about_the_load(records, phase, served)
        yield from _about_the_workers(records, phase, rows)


def _about_the_load(records: IndexedRun, phase: Phase, served: Requests) -> Iterator[Caveat]:
    yield from _uneven_load(records, phase)
    if phase.bunching_s > _LONG_DELAY_SHARE * phase.period_s:
        yield Caveat(
            "bunched-arrivals",
            f"Requests reached the batch queue in bunches, up to {duration(phase.bunching_s)} late (p99). "
            "The machine or the network could not keep this pace.",
        )
    inside = (records.offered_at >= phase.window_start_s) & (records.offered_at < phase.window_end_s)
    if (inside & (records.expired | (records.requests.outcome == "rejected"))).any():
        text = "Requests were refused or expired, and the model takes every one to be served."
        yield Caveat("lost-requests", text)
    if records.run.serving == "service":
        text = "Requests take the service's own time, and the model takes each to last 1 / γ."
        yield Caveat("unequal-sizes", text)
    elif not has_equal_sizes(served):
        text = "Requests differ in size, and the model takes each to be one unit of work."
        yield Caveat("unequal-sizes", text)


def _about_the_workers(records: IndexedRun, phase: Phase, rows: Cycles) -> Iterator[Caveat]:
    if saturated := [worker.name for worker in phase.workers if worker.saturated_share > SATURATED_SHARE]:
        text = f"The model puts no limit on a rate, but {name_workers(saturated)} reached one."
        yield Caveat("saturated", text)
    elif backlogged := _backlogged_workers(phase, rows):
        yield Caveat(
            "opening-backlog",
            f"The window opens on a backlog at {name_workers(backlogged)}. The formula counts the wait of "
            "those earlier requests, and the measurement does not. Measure again, or for longer.",
        )
    if sparse := [w for w in phase.workers if w.requests_per_cycle < FEWEST_REQUESTS_PER_CYCLE]:
        fewest = number(min(worker.requests_per_cycle for worker in sparse), 2)
        yield Caveat(
            "few-requests",
            f"Too few requests to behave as a fluid: {name_workers([w.name for w in sparse])} got under "
            f"{FEWEST_REQUESTS_PER_CYCLE} a cycle (as few as {fewest}). "
            "Most of their latency is then the service itself, which lengthens as workers share the load.",
        )
    run = records.run
    delay_s = max(run.scenario.actuation_delay if run.scenario else 0.0, mean(run.actuation_delays_s))
    if delay_s > _LONG_DELAY_SHARE * phase.period_s:
        text = f"A new service rate took {duration(delay_s)} to act, and in the model it acts at once."
        yield Caveat("actuation-delay", text)
    if (guard_s := records.traits.admission.guard_s or 0.0) > LONG_GUARD_SHARE * phase.predicted_period_s:
        text = f"The guard keeps every cycle going for {duration(guard_s)}, and the model has no guard."
        yield Caveat("long-guard", text)


def _backlogged_workers(phase: Phase, rows: Cycles) -> list[str]:
    opening = rows.view(rows.start <= phase.window_start_s + SAME_MOMENT_S)
    queues = dict(zip(opening.worker, opening.w, strict=True))
    return [w.name for w in phase.workers if queues.get(w.name, 0) > _BACKLOG_BOUNDS * (w.backlog_bound + 1)]


def _uneven_load(records: IndexedRun, phase: Phase) -> Iterator[Caveat]:
    scenario = records.run.scenario
    kind = scenario.load.kind if scenario else "constant"
    if kind == "poisson" or (kind == "steps" and scenario and scenario.load.spacing == "random"):
        yield Caveat("uneven-arrivals", "Arrivals are random, and the model takes them to be evenly spaced.")
    elif kind not in ("constant", "steps"):
        yield Caveat("varying-load", f"The load ({kind}) is not constant, and the model takes it to be.")
    elif (seconds := int(phase.window_end_s - phase.window_start_s)) > 1:
        edges = np.linspace(phase.window_start_s, phase.window_end_s, seconds + 1)
        counts = np.diff(np.searchsorted(records.arrivals, edges))
        if is_uneven(counts.tolist()):
            yield Caveat(
                "uneven-arrivals",
                f"Arrivals were uneven ({counts.min():,} to {counts.max():,} in a second), "
                "and the model takes them to be evenly spaced.",
            )
