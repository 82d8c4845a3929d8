"""Feeds a finished run to the ledger, and gets the parts of each request's latency."""

from collections.abc import Iterator
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.replicas import ready_times
from aimd_lab.analysis.statistics import split
from aimd_lab.runs.run import Columns, Counts, Cycles, Floats, Probes, Rates
from aimd_shared.model.ledger import AdmittedRequests, RequestLedger
from aimd_shared.model.overhead import Overhead
from aimd_shared.records import CycleRecord, ProbeRecord

_ROWS_AT_ONCE = 10_000


class Replayed(NamedTuple):
    """The ledger's `LatencyParts`, with a row for each of the run's requests."""

    batch_queue: Floats
    worker_queue: Floats
    service: Floats
    real_work: Floats
    bunching: Floats


def replay(records: IndexedRun) -> Replayed:
    run, requests = records.run, records.requests
    parts = Replayed(*(np.full(len(requests), nan) for _ in Replayed._fields))
    ledger = RequestLedger(records.traits.admission)
    for name, ready_at in ready_times(run.replicas).items():
        ledger.set_ready_time(name, ready_at)
    workers = _open_accounts(records, ledger)
    periods = records.by_policy()
    # Each policy's requests are one chunk. Those at a change go with the policy before it.
    ends = [*(start for start, _, _ in periods[1:]), inf]
    for (start, _, period), end in zip(periods, ends, strict=True):
        ledger.change_policy(period.traits.admission)
        _fill_credit_waits(period, start, end, ledger, parts.batch_queue)
        for name, served, link in workers:
            own = served[(requests.admitted[served] >= start) & (requests.admitted[served] < end)]
            admitted = AdmittedRequests(
                arrived=_floats(requests.arrived[own]),
                admitted=_floats(requests.admitted[own]),
                size=_floats(np.nan_to_num(requests.size[own], nan=1.0)),
                expired_at=_floats(np.where(records.expired[own], requests.finished[own], nan)),
                credit_wait=_floats(parts.batch_queue[own]),
                work_s=_floats(requests.finished[own] - requests.started[own]),
            )
            explained = ledger.explain(name, admitted, link, records.setup_of(name).real_work)
            for column, values in zip(parts, explained, strict=True):
                column[own] = values
    return parts


def _open_accounts(records: IndexedRun, ledger: RequestLedger) -> list[tuple[str, Counts, Overhead]]:
    """For each worker: its name, the requests to replay in order of admission, and its overhead."""
    run, requests = records.run, records.requests
    reached = np.flatnonzero((records.request_worker >= 0) & np.isfinite(requests.admitted))
    order = np.lexsort((records.offered_at[reached], requests.arrived[reached], requests.admitted[reached]))
    reached = reached[order]
    tables = (
        records.request_worker[reached],
        records.cycle_worker,
        records.workers_of(run.rates),
        records.workers_of(run.probes),
    )
    groups = (split(numbers, len(records.names)) for numbers in tables)
    workers = []
    for name, served, rows, rates, probes in zip(records.names, *groups, strict=True):
        own, own_probes = reached[served], run.probes.select(probes)
        own_rates, own_rows = run.rates.select(rates), records.cycles.select(rows)
        known_from = _open_account(ledger, name, run.mode == "measured", own_rates, own_rows, own_probes)
        workers.append((name, own[requests.admitted[own] > known_from], overhead_of(own_probes)))
    return workers


def overhead_of(probes: Probes) -> Overhead:
    return Overhead.of(as_records(probes, np.flatnonzero(probes.timers + probes.trips > 0), ProbeRecord))


def with_ramps(rows: Cycles) -> Cycles:
    """Fills in start_rate and limit, which older folders lack.

    A ramp that was saturated there is taken to have levelled off at the next row's u.
    """
    peak = rows.u_av + rows.alpha * rows.period / 2
    following = np.where(np.append(rows.worker[1:] == rows.worker[:-1], False), np.roll(rows.u, -1), inf)
    peak = np.where(rows.saturated > 0, np.minimum(peak, following), peak) * (rows.u_av > 0)
    climb = np.sqrt(2 * rows.alpha * rows.period * np.maximum(peak - rows.u_av, 0.0))
    older = np.isnan(rows.start_rate)
    return rows.with_columns(
        start_rate=np.where(older, np.maximum(peak - climb, 0.0), rows.start_rate),
        limit=np.where(older, peak, rows.limit),
    )


def _fill_credit_waits(
    records: IndexedRun, start: float, end: float, ledger: RequestLedger, waits: Floats
) -> None:
    """For the requests that arrived from `start` until `end`."""
    requests, probes = records.requests, records.run.probes
    if records.has_clearances:
        rows = with_ramps(records.cycles)
        inside = np.flatnonzero((rows.start >= start) & (rows.start < end))
        ledger.add_cycles(
            as_records(rows, inside[np.argsort(rows.start[inside], kind="stable")], CycleRecord)
        )
    expired_in_batch_queue = records.expired & (records.request_worker < 0)
    arrived_then = (requests.arrived >= start) & (requests.arrived < end)
    queued = np.flatnonzero(records.offered & arrived_then & ~expired_in_batch_queue)
    queued = queued[np.lexsort((records.offered_at[queued], requests.arrived[queued]))]
    dispatcher = overhead_of(probes.select(probes.worker == ""))
    waits[queued] = ledger.credit_waits(_floats(requests.arrived[queued]), dispatcher)


def _open_account(
    ledger: RequestLedger, name: str, mid_run: bool, rates: Rates, rows: Cycles, probes: Probes
) -> float:
    """Give the ledger a worker's rates. Returns the time from which the ledger knows the worker's queue.

    If the recording began `mid_run`, the worker may already have had requests queued. They have no
    records, so the ledger is given their number as a starting backlog.
    """
    rates = rates.select(np.argsort(rates.time, kind="stable"))
    changes = list(zip(rates.time.tolist(), rates.gamma.tolist(), strict=True))
    if mid_run or not changes:
        # Until the first recorded change, each cycle's mean γ stands in.
        early = rows.select(np.isfinite(rows.gamma) & (rows.start < (changes[0][0] if changes else inf)))
        changes = [*zip(early.start.tolist(), early.gamma.tolist(), strict=True), *changes]
    ledger.add_rates(name, changes)
    if not mid_run or not changes:
        return -inf
    if len(rows):
        opening, backlog = rows.start[0], rows.w[0]
    elif len(probes):
        # The request in service is half done, on average.
        opening, backlog = probes.start[0] + probes.period[0], probes.worker_queue[0] - 0.5
    else:
        opening, backlog = changes[0][0], 0.0
    if backlog > 0:
        ledger.add_backlog(name, float(opening), float(backlog))
    return float(opening)


def as_records(table: Columns, chosen: Counts, record: Any) -> Iterator[Any]:
    """The chosen rows as `record` tuples, made a few at a time to save memory."""
    for first in range(0, len(chosen), _ROWS_AT_ONCE):
        some = table.select(chosen[first : first + _ROWS_AT_ONCE])
        yield from map(record, *(column.tolist() for column in some.as_dict().values()))


def _floats(values: Floats) -> Iterator[Any]:
    """Python's own floats, made one at a time. Scalar arithmetic is faster on them than on numpy's."""
    return iter(np.ascontiguousarray(values).data)
