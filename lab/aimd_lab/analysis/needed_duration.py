"""How long a run must be for a verdict, when this one was too short."""

from math import ceil, floor, isfinite, log10, sqrt

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.results import Phase
from aimd_lab.analysis.wording import counted
from aimd_shared.model.answers import FEWEST_CYCLES, FEWEST_REQUESTS
from aimd_shared.model.fluid import cycles_to_converge

_SPARE_CYCLES = 5
"""A cold start's first cycle is several times as long as the rest, and the last cycle is cut off."""
_UNRECORDED_OPENING_S = 60.0
"""The ledger cannot explain a recording's first second, and needs 98% of an autoscaled run's requests."""


def needed_duration_s(records: IndexedRun, phase: Phase) -> float:
    """For this phase, warm-up included. It is rounded up, and at least one and a half times what it had."""
    needed_s = [1.5 * (phase.end_s - phase.start_s)]
    if phase.arrival_rate > 0:
        needed_s.append(3 * FEWEST_REQUESTS / phase.arrival_rate)
    period_s = phase.predicted_period_s if isfinite(phase.predicted_period_s) else phase.period_s
    if isfinite(period_s):
        needed_s.append(period_s * (2 * _warm_up_cycles(records, phase) + _SPARE_CYCLES))
    elif records.has_clearances and not records.rescaled:
        needed_s.append(2 * FEWEST_CYCLES * max(phase.end_s - phase.start_s, 1.0))
    if records.rescaled and records.run.mode == "measured":
        needed_s.append(_UNRECORDED_OPENING_S)
    scenario = records.run.scenario
    seconds = max(*needed_s, 1.0) + ((scenario and scenario.warmup) or 0.0)
    step_s = max(10 ** floor(log10(seconds)) / 2, 1)
    return float(ceil(seconds / step_s) * step_s)


def too_short(records: IndexedRun, phase: Phase) -> str:
    """The sentence that says so."""
    run, seconds = records.run, f"{needed_duration_s(records, phase):.0f}"
    lacks = "cycles" if "few-cycles" in phase.caveat_kinds else "requests"
    advice = f"use --duration {seconds}"
    if phase.start_s > 0 or (phase.end_s < run.duration_s and not run.interrupted):
        advice = f"keep the load, the workers and the policies the same for {seconds} s"
    return (
        f"Cannot tell: with {counted(len(phase.workers), 'worker')}, {phase.end_s - phase.start_s:,.3g} s "
        f"holds too few {lacks} to judge; {advice}."
    )


def _warm_up_cycles(records: IndexedRun, phase: Phase) -> float:
    """The warm-up takes at most half of a run, so a run needs twice this many cycles."""
    largest_beta = max((worker.beta for worker in phase.workers if isfinite(worker.beta)), default=0.5)
    converging = 0 if records.run.settled else cycles_to_converge(largest_beta)
    # √w falls by √(α T² / 2) in each cycle, until the queue is inside its invariant set.
    bounds = {worker.name: worker.backlog_bound for worker in phase.workers if worker.backlog_bound > 0}
    rows = records.cycles.select(np.flatnonzero(np.diff(records.cycle_worker, prepend=-1)))
    draining = [
        sqrt(w / bounds[name])
        for name, w in zip(rows.worker, rows.w, strict=True)
        if name in bounds and w > 0
    ]
    return max(FEWEST_CYCLES, converging, *draining)
