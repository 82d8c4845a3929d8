"""Adds ended requests up into figures for each interval. They come in order of arrival."""

from collections.abc import Callable
from dataclasses import fields
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aimd_lab.drivers.simulated.compiled.containers import unsigned
from aimd_lab.drivers.simulated.compiled.jit import entry_point, inlined
from aimd_lab.drivers.simulated.compiled.state import DONE, EXPIRED, Records, record
from aimd_lab.runs.histograms import BIN_SHIFT, BINS, LOWEST_BIN, Histograms
from aimd_lab.runs.long_run import Intervals, Totals
from aimd_lab.runs.run import Floats
from aimd_shared.scenario import Scenario

_OPEN_INTERVALS = 16
"""Only this many have a histogram of their own at once. They are then reduced to percentiles."""
_INTERVAL = record(f8="total_s max_s overdue_s", i8="requests done expired late")
_SUMS = record(
    f8="interval_s target_s timeout_s network_s warmup_s duration_s overdue_until "
    "work in_slot_s work_in_duration served_work served_late_work",
    i8="first_open missed_deadline sent sent_expired sent_late sent_in_time served served_late",
)
"""The settings, and then the running sums of `Totals`."""


class Tally:
    def __init__(
        self,
        scenario: Scenario,
        interval_s: float,
        target_s: float,
        intervals_a_histogram: int,
        on_intervals: Callable[[Intervals], object] | None,
    ) -> None:
        assert scenario.service
        count = max(ceil(scenario.duration / interval_s - 1e-9), 1)
        self.edges = np.append(np.arange(count) * interval_s, scenario.duration)
        self._intervals = np.zeros(count, _INTERVAL)
        self._percentiles = np.full((count, 3), np.nan)
        self._open = np.zeros((_OPEN_INTERVALS, BINS), np.uint32)
        self._group = intervals_a_histogram
        self._histograms = np.zeros(
            (ceil(count / self._group), BINS), np.uint32 if self._group == 1 else np.int64
        )
        self._on_intervals = on_intervals
        self._sums = np.zeros(1, _SUMS)
        settings = {
            "interval_s": interval_s,
            "target_s": target_s,
            "timeout_s": scenario.client.timeout if scenario.client else np.inf,
            "network_s": scenario.service.network,
            "warmup_s": scenario.warmup or 0.0,
            "duration_s": scenario.duration,
        }
        for name, value in settings.items():
            self._sums[name] = value

    def add(self, ended: Records) -> None:
        while len(ended := ended[_count(ended, self._sums, self._intervals, self._open) :]):
            self._close_open_intervals()

    def close(self, replica_seconds: Floats) -> tuple[Intervals, Histograms]:
        while self._sums["first_open"][0] < len(self._intervals):
            self._close_open_intervals()
        intervals = self._table(slice(0, len(self._intervals))).with_columns(replica_seconds=replica_seconds)
        return intervals, Histograms(self._histograms).trimmed()

    def totals(self, **others: Any) -> Totals:
        names = [field.name for field in fields(Totals) if field.name not in others]
        return Totals(**{name: self._sums[name].item() for name in names}, **others)

    def _close_open_intervals(self) -> None:
        first = int(self._sums["first_open"][0])
        stop = min(first + _OPEN_INTERVALS, len(self._intervals))
        closed = Histograms(self._open[: stop - first]).trimmed()
        self._percentiles[first:stop] = closed.percentiles((50, 95, 99))
        bins = slice(closed.first_bin, closed.first_bin + closed.counts.shape[1])
        for interval, counts in enumerate(closed.counts, start=first):
            self._histograms[interval // self._group, bins] += counts
        self._open[:, bins] = 0
        self._sums["first_open"] = stop
        if self._on_intervals:
            self._on_intervals(self._table(slice(first, stop)))

    def _table(self, rows: slice) -> Intervals:
        own = self._intervals[rows]
        done = np.where(own["done"] > 0, own["done"], np.nan)
        longest = np.where(own["done"] > 0, own["max_s"], np.nan)
        # The middle of the last bin may lie past the longest time.
        p50, p95, p99 = np.minimum(self._percentiles[rows].T, longest)
        return Intervals(
            start=self.edges[rows],
            seconds=np.diff(self.edges[rows.start : rows.stop + 1]),
            **{name: own[name].copy() for name in ("requests", "done", "expired", "late", "overdue_s")},
            mean_s=own["total_s"] / done,
            p50_s=p50,
            p95_s=p95,
            p99_s=p99,
            max_s=longest,
            replica_seconds=np.full(len(own), np.nan),
        )


@entry_point
def _count(ended: Records, all_sums: Records, intervals: Records, open_counts: NDArray[np.uint32]) -> int:
    """Returns how many it has counted. It stops at a request that arrived after the open intervals."""
    sums = all_sums[0]
    for position in range(len(ended)):
        request = ended[position]
        number = min(int(request.arrived / sums.interval_s), len(intervals) - 1)
        if number >= sums.first_open + len(open_counts):
            return position
        interval = intervals[unsigned(number)]
        interval.requests += 1
        is_past_warmup = request.arrived >= sums.warmup_s
        sums.sent += is_past_warmup
        if request.stage == DONE:
            seconds = request.finished - request.arrived
            interval.done += 1
            interval.total_s += seconds
            interval.max_s = max(interval.max_s, seconds)
            bin_number = int(np.float64(seconds).view(np.int64) >> BIN_SHIFT) - LOWEST_BIN
            open_counts[unsigned(number - sums.first_open), unsigned(min(max(bin_number, 0), BINS - 1))] += 1
            _count_service(sums, request, seconds > sums.timeout_s, is_past_warmup)
        elif request.stage == EXPIRED:
            interval.expired += 1
            sums.sent_expired += is_past_warmup
        due = request.arrived + sums.target_s
        if request.stage != DONE or request.finished > due:
            interval.late += 1
            until = min(request.finished, sums.duration_s) if request.stage >= DONE else sums.duration_s
            interval.overdue_s += max(until - max(due, sums.overdue_until), 0.0)
            sums.overdue_until = max(sums.overdue_until, until)
    return len(ended)


@inlined
def _count_service(sums: Any, request: Any, missed_deadline: bool, is_past_warmup: bool) -> None:
    sums.work += request.size
    freed_at = max(request.finished - sums.network_s, request.started)
    if freed_at <= sums.duration_s:
        sums.in_slot_s += freed_at - request.started
        sums.work_in_duration += request.size
    elif request.started < sums.duration_s:
        sums.in_slot_s += sums.duration_s - request.started
        sums.work_in_duration += (
            request.size * (sums.duration_s - request.started) / (freed_at - request.started)
        )
    is_served = sums.warmup_s <= request.finished < sums.duration_s
    if is_served:
        sums.served += 1
        sums.served_work += request.size
    if missed_deadline:
        sums.missed_deadline += 1
        sums.sent_late += is_past_warmup
        sums.served_late += is_served
        sums.served_late_work += request.size * is_served
    else:
        sums.sent_in_time += is_past_warmup
