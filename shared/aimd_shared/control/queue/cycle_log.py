"""Turns one worker's running totals into a record per cycle."""

from collections.abc import Callable
from math import inf, nan
from typing import NamedTuple

from aimd_shared.control.admission.ramp import Ramp
from aimd_shared.control.policy import CycleStart, WorkerSpec
from aimd_shared.records import CycleRecord, queueing_time


class Totals(NamedTuple):
    """A worker's state and counters at one moment."""

    now: float
    backlog: float
    admitted: int
    served: int
    capacity: float
    """∫γ dt."""
    saturated_s: float
    rate_changes: int


class CycleLog:
    def __init__(self, worker: WorkerSpec, on_record: Callable[[CycleRecord], object]) -> None:
        self.worker = worker
        """The worker's settings, which apply from the next row."""
        self._row_worker = worker
        self._on_record = on_record
        self._opened: Totals | None = None
        self._intervals = 0
        self.cycle: CycleStart | None = None
        self.epoch = 0.0
        """Added to the driver's clock to give the clock that cycle events and records use."""

    def begin_row(self, totals: Totals, cycle: CycleStart | None = None) -> None:
        """Close the open row, and open one for `cycle`. With no cycle it lasts until the next decision."""
        if self._opened is not None:
            self._close(self._opened, totals, cycle)
        self._opened = totals
        self.cycle = cycle
        self._row_worker = self.worker

    def ramp_is_at_limit(self, now: float) -> bool:
        """Whether the open cycle's ramp has reached its limit."""
        cycle = self.cycle
        if cycle is None or self._opened is None or not cycle.limit:
            return False
        return cycle.start_rate + cycle.alpha * (now - self._opened.now) >= cycle.limit

    def _close(self, first: Totals, last: Totals, following: CycleStart | None) -> None:
        cycle = self.cycle
        worker = self._row_worker
        # The worker hears of a cycle a little late, so its own span differs from the dispatcher's period.
        span_s = last.now - first.now
        period_s = following.at - cycle.at if cycle and following else span_s
        if period_s <= 0:
            return
        admitted = last.admitted - first.admitted
        saturated_s = last.saturated_s - first.saturated_s
        if cycle is None:
            k = self._intervals
            start = first.now + self.epoch
            alpha = worker.alpha
            u = u_av = admitted / period_s
            self._intervals += 1
        else:
            k, start, alpha, u = cycle.k, cycle.at, cycle.alpha, cycle.u
            ramp = Ramp(cycle.start_rate, alpha, inf if cycle.limit is None else cycle.limit)
            u_av = ramp.credit(period_s) / period_s
            if cycle.limit:
                saturated_s = max(saturated_s, period_s - ramp.knee_s)
        self._on_record(
            CycleRecord(
                k,
                worker.name,
                start,
                period_s,
                alpha,
                worker.beta,
                u,
                u_av,
                (last.capacity - first.capacity) / span_s if span_s > 0 else 0.0,
                first.backlog,
                last.backlog,
                queueing_time(first.backlog, last.backlog, u_av),
                admitted,
                last.served - first.served,
                min(saturated_s, period_s),
                last.rate_changes - first.rate_changes,
                cycle.start_rate if cycle else nan,
                nan if cycle is None or cycle.limit is None else cycle.limit,
            )
        )
