"""What clients got and what it cost: the figures by which any two policies compare."""

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun, Mask
from aimd_lab.analysis.results import CpuDelivery, CpuResult, Service
from aimd_lab.analysis.statistics import mean, percentiles, ratio, split
from aimd_lab.runs.run import Cycles, Floats


def service(records: IndexedRun, served: Mask, rows: Cycles) -> Service:
    """Latency over the `served` requests, and cost over the cycle records `rows`."""
    requests = records.requests
    end_to_end = (requests.finished - records.offered_at)[served & records.offered]
    p50, p95, p99, longest = percentiles(end_to_end, (50, 95, 99, 100))
    # Work is counted in the same rows as capacity, so that both cover the same time.
    work = _work_served(rows, requests.size[served])
    capacity = ratio(np.nansum(rows.gamma * rows.period), work)
    changes = ratio(rows.rate_changes.sum(), rows.period.sum())
    return Service(mean(end_to_end), p50, p95, p99, longest, float(capacity), float(changes))


def whole_run(records: IndexedRun) -> Service:
    rows = records.cycles
    if records.run.mode == "live":
        # Live workers hold their last rate while they are being stopped, which is no cost of the policy.
        end = np.nanmax(records.requests.finished, initial=records.run.duration_s)
        rows = rows.select(rows.start < end)
        rows = rows.with_columns(period=np.minimum(rows.period, end - rows.start))
    return service(records, records.done, rows)


def cpu_delivery(records: IndexedRun) -> CpuResult:
    done, count = records.requests.select(records.done), len(records.names)
    groups = split(records.request_worker[records.done], count), split(records.cycle_worker, count)
    workers = []
    for name, served, recorded in zip(records.names, *groups, strict=True):
        if not len(recorded):
            continue
        rows, own = records.cycles.select(recorded), done.select(served)
        times = np.append(rows.start, rows.start[-1] + rows.period[-1])
        granted = np.append(0.0, np.cumsum(np.nan_to_num(rows.gamma) * np.diff(times)))
        # Only the cycles count the requests that were already queued when a measured window began.
        all_work = _work_served(rows, own.size)
        own = own.select(np.argsort(own.finished))
        # A CPU quota also throttles a worker between requests, so time counts from when each could start.
        turn = np.maximum(own.admitted, np.append(own.started[:1], own.finished[:-1]))
        inside = (turn >= times[0]) & (own.finished <= times[-1])
        own, turn = own.select(inside), turn[inside]
        commanded = np.interp(own.finished, times, granted) - np.interp(turn, times, granted)
        work = np.nan_to_num(own.size, nan=1.0).sum()
        while_busy = ratio([commanded.sum(), work], (own.finished - turn).sum())
        throughout = ratio([granted[-1], all_work], times[-1] - times[0])
        workers.append(CpuDelivery(name, *while_busy.tolist(), *throughout.tolist()))
    delays = np.array(records.run.actuation_delays_s, dtype=np.float64)
    return CpuResult(tuple(workers), len(delays), *percentiles(delays, (50, 99)))


def _work_served(rows: Cycles, sizes: Floats) -> float:
    return float(rows.served.sum() * mean(np.nan_to_num(sizes, nan=1.0)))
