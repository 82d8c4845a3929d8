"""The part of a phase that is measured: its whole cycles after the warm-up."""

from dataclasses import dataclass, replace

import numpy as np

from aimd_lab.analysis.clock_steps import near_a_step
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.phases import Span
from aimd_lab.analysis.statistics import sums
from aimd_lab.runs.run import Counts, Floats
from aimd_shared.model.fluid import cycles_to_converge, invariant_bound

WARMUP_SHARE = 0.2
"""The warm-up where there are no cycles to count."""
_SLICES = 200
_OPENING_CYCLES = 1
"""The warm-up of a cluster that had settled: its first cycle also serves requests that have no record."""
SAME_MOMENT_S = 1e-5


@dataclass(frozen=True)
class Window:
    """The measured time, as slots. They are cycles if `whole_cycles`, and equal slices otherwise."""

    starts: Floats
    ends: Floats
    whole_cycles: bool
    rows: Counts
    """The cycle records in it. With whole cycles, one for each member and slot."""

    @property
    def seconds(self) -> float:
        return float((self.ends - self.starts).sum())

    def slot_of(self, times: Floats) -> Counts:
        """-1 outside the window. A request admitted at a clearance belongs to the cycle that it ends."""
        slot = np.searchsorted(self.starts, times, side="left") - 1
        return np.where(times <= self.ends[slot], slot, -1)


def choose_window(records: IndexedRun, span: Span) -> Window:
    window = _after_warm_up(records, span)
    kept = ~near_a_step(records.run.probes, window.starts, window.ends)
    if kept.all() or not kept.any():
        return window
    steady = Window(window.starts[kept], window.ends[kept], window.whole_cycles, window.rows)
    middles = (records.cycles.start + records.cycles.period / 2)[window.rows]
    return replace(steady, rows=window.rows[steady.slot_of(middles) >= 0])


def _after_warm_up(records: IndexedRun, span: Span) -> Window:
    scenario = records.run.scenario
    warmup_s = scenario.warmup if scenario else None
    # The scenario's warm-up counts from the run's start. A later phase still has to settle by itself.
    by_default = warmup_s is None or span.start > 0
    start = min(max(span.start, warmup_s or 0.0), span.end)
    if records.has_clearances and not records.rescaled:
        window = whole_cycles(records, span._replace(start=start))
        if len(window.starts):
            skip = _settling_cycles(records, window) if by_default else 0
            rows = window.rows[records.cycles.start[window.rows] >= window.starts[skip] - SAME_MOMENT_S]
            return Window(window.starts[skip:], window.ends[skip:], True, rows)
    if by_default and not records.rescaled:
        start = max(start, span.start + WARMUP_SHARE * (span.end - span.start))
    edges = np.linspace(start, span.end, _SLICES + 1)
    middle = records.cycles.start + records.cycles.period / 2
    inside = (middle >= start) & (middle < span.end) & np.isin(records.cycle_worker, span.members)
    return Window(edges[:-1], edges[1:], False, np.flatnonzero(inside))


def whole_cycles(records: IndexedRun, span: Span) -> Window:
    """The cycles inside the span that every member recorded from one clearance to the next."""
    cycles, worker = records.cycles, records.cycle_worker
    # A worker's last row was closed by its stopping, not by a clearance.
    followed = np.append(worker[1:] == worker[:-1], False)[: len(worker)]
    inside = (cycles.start >= span.start) & (cycles.start + cycles.period <= span.end)
    complete = np.isfinite(cycles.u + cycles.u_av + cycles.gamma + cycles.w + cycles.w_next + cycles.alpha)
    rows = np.flatnonzero(followed & inside & complete & np.isin(worker, span.members))
    rows = rows[np.argsort(cycles.start[rows], kind="stable")]
    opens = np.diff(cycles.start[rows], prepend=-np.inf) > SAME_MOMENT_S
    slot, firsts = np.cumsum(opens) - 1, rows[opens]
    # A worker that missed a clearance has one row across two cycles.
    agrees = np.abs(cycles.period[rows] - cycles.period[firsts][slot]) < SAME_MOMENT_S
    whole = sums(slot, agrees, len(firsts)) == len(span.members)
    starts = cycles.start[firsts[whole]]
    return Window(starts, starts + cycles.period[firsts[whole]], True, rows[whole[slot] & agrees])


def _settling_cycles(records: IndexedRun, window: Window) -> int:
    """The warm-up: until the rates converge and each queue is in its invariant set, or half the cycles."""
    rows = records.cycles.view(window.rows)
    largest_beta = float(np.nan_to_num(rows.beta, nan=0.5).max())
    converged = _OPENING_CYCLES if records.run.settled else cycles_to_converge(largest_beta)
    bound = rows.alpha * invariant_bound(1.0, float(np.median(window.ends - window.starts)))
    slot = np.searchsorted(window.starts, rows.start + SAME_MOMENT_S) - 1
    outside = sums(slot, rows.w > bound + 1, len(window.starts))
    entered = int(np.argmin(np.append(outside > 0, False)))
    return min(max(converged, entered), len(window.starts) // 2)
