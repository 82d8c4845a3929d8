"""Each request's latency as the replay predicts it."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import chain
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.replicas import ready_times
from aimd_lab.analysis.statistics import split
from aimd_lab.runs.run import Columns, Counts, Cycles, Floats, Probes
from aimd_shared.control.admission.pull import DEFAULT_PREFETCH
from aimd_shared.control.registry import ADMISSION_POLICIES
from aimd_shared.model.replay import BatchQueueReplay, InboxReplay, Plumbing, WorkerReplay
from aimd_shared.records import CycleRecord, ProbeRecord

_ROWS_AT_ONCE = 10_000


class Replayed(NamedTuple):
    """Seconds, for each row of the requests. NaN where the records allow no prediction."""

    batch_queue: Floats
    worker_queue: Floats
    service: Floats
    """Half of it, since latency ends in the middle of service."""
    bunching: Floats
    """What a worker's queue adds because Redis brings it requests unevenly."""


def replay(records: IndexedRun) -> Replayed:
    *at_workers, room_at = _replay_workers(records)
    return Replayed(_batch_waits(records, room_at), *at_workers)


def _replay_workers(records: IndexedRun) -> list[Floats]:
    """The last three of `Replayed`, and when each request's worker had room for it."""
    waits, halves, bunching, room_at = (np.full(len(records.requests), nan) for _ in range(4))
    ready_at, prefetch = ready_times(records.run.replicas), _prefetch(records)
    requests, rates, count = records.requests, records.run.rates, len(records.names)
    reached = np.flatnonzero((records.request_worker >= 0) & np.isfinite(requests.admitted))
    reached = reached[
        np.lexsort((records.offered_at[reached], requests.arrived[reached], requests.admitted[reached]))
    ]
    tables = (
        records.request_worker[reached],
        records.cycle_worker,
        *map(records.workers_of, (rates, records.run.probes)),
    )
    groups = (split(numbers, count) for numbers in tables)
    for name, served, rows, changes, probes in zip(records.names, *groups, strict=True):
        own, own_probes = reached[served], records.run.probes.select(probes)
        timed = sorted(
            zip(rates.time[changes].tolist(), rates.gamma[changes].tolist(), strict=True), key=_time
        )
        worker, known_from = _worker(records, timed, records.cycles.select(rows), own_probes)
        held = own[requests.admitted[own] > known_from]
        # One that expired here took a place in the queue, but none of the service.
        own = held[~records.expired[held]]
        # γ changed by the worker's own time, which trails the admissions by their transit.
        link, admitted = plumbing(own_probes), requests.admitted[own]
        heard, sizes = admitted + link.transit_s, np.nan_to_num(requests.size[own], nan=1.0)
        started, finished = _serve(deepcopy(worker) if link.round_trip_s else worker, heard, sizes)
        waits[own], halves[own], bunching[own] = started - heard, (finished - started) / 2, 0.0
        room_at[own] = ready_at.get(name, nan)
        if prefetch:
            left = np.sort(np.append(finished, requests.finished[held[records.expired[held]]]))
            room_at[held[prefetch:]] = left[:-prefetch]
        if link.round_trip_s:
            inbox = InboxReplay()
            bunched = _serve(worker, np.array([inbox.hear(at, link) for at in admitted.tolist()]), sizes)
            bunching[own] = (bunched.sum(axis=0) - started - finished) / 2
    return [waits, halves, bunching, room_at]


def _prefetch(records: IndexedRun) -> int:
    """The most requests that a worker may hold; 0 for no limit."""
    run = records.run
    options = run.scenario.admission_options if run.scenario else {}
    return int(options.get("prefetch", DEFAULT_PREFETCH)) if run.admission == "pull" else 0


def plumbing(probes: Probes) -> Plumbing:
    return Plumbing.of(_rows(probes, np.flatnonzero(probes.timers + probes.trips > 0), ProbeRecord))


def with_ramps(rows: Cycles) -> Cycles:
    """Older folders have no start_rate or limit. A saturated ramp there levelled off at the next row's u."""
    peak = rows.u_av + rows.alpha * rows.period / 2
    following = np.where(np.append(rows.worker[1:] == rows.worker[:-1], False), np.roll(rows.u, -1), inf)
    peak = np.where(rows.saturated > 0, np.minimum(peak, following), peak) * (rows.u_av > 0)
    climb = np.sqrt(2 * rows.alpha * rows.period * np.maximum(peak - rows.u_av, 0.0))
    older = np.isnan(rows.start_rate)
    return rows.with_columns(
        start_rate=np.where(older, np.maximum(peak - climb, 0.0), rows.start_rate),
        limit=np.where(older, peak, rows.limit),
    )


def _serve(worker: WorkerReplay, heard: Floats, sizes: Floats) -> Floats:
    """The starts, and the finishes."""
    both = chain.from_iterable(map(worker.serve, _floats(heard), _floats(sizes)))
    return np.fromiter(both, float, 2 * len(heard)).reshape(-1, 2).T


def _batch_waits(records: IndexedRun, room_at: Floats) -> Floats:
    requests = records.requests
    if not records.has_clearances:
        # A balancer admits a request as soon as its worker has room. A user's policy has its own term.
        built_in = records.run.admission in ADMISSION_POLICIES
        return np.fmax(room_at - requests.arrived, 0.0) if built_in else np.zeros(len(requests))
    queue = BatchQueueReplay(records.run.admission, on_debt=records.run.admits_on_debt)
    rows = with_ramps(records.cycles)
    queue.dispatcher = plumbing(records.run.probes.select(records.run.probes.worker == ""))
    ramps = np.flatnonzero(np.isfinite(rows.start_rate) & (rows.alpha > 0))
    for row in _rows(rows, ramps[np.argsort(rows.start[ramps], kind="stable")], CycleRecord):
        queue.add_cycle(row)
    spent_credit = np.isfinite(requests.arrived) & ~(records.expired & (records.request_worker < 0))
    queued = np.flatnonzero(records.offered & spent_credit)
    queued = queued[np.lexsort((records.offered_at[queued], requests.arrived[queued]))]
    waits, arrived = np.full(len(requests), nan), requests.arrived[queued]
    waits[queued] = np.fromiter(map(queue.wait, _floats(arrived)), float, len(queued))
    return waits


def _worker(
    records: IndexedRun, changes: list[tuple[float, float]], rows: Cycles, probes: Probes
) -> tuple[WorkerReplay, float]:
    """Also from when it knows the queue: a measured window opens on work that has no record."""
    measured = records.run.mode == "measured"
    if measured or not changes:
        early = rows.select(np.isfinite(rows.gamma) & (rows.start < (changes[0][0] if changes else inf)))
        changes = [*zip(early.start.tolist(), early.gamma.tolist(), strict=True), *changes]
    if not measured or not changes:
        return WorkerReplay(changes), -inf
    if len(rows):
        opening, backlog = rows.start[0], rows.w[0]
    elif len(probes):
        opening, backlog = probes.start[0] + probes.period[0], probes.worker_queue[0] - 0.5
    else:
        opening, backlog = changes[0][0], 0.0
    worker = WorkerReplay(changes)
    if backlog > 0:
        worker.serve(float(opening), float(backlog))
    return worker, opening


def _rows(table: Columns, chosen: Counts, record: Any) -> Iterator[Any]:
    for first in range(0, len(chosen), _ROWS_AT_ONCE):
        some = table.select(chosen[first : first + _ROWS_AT_ONCE])
        yield from map(record, *(column.tolist() for column in some.as_dict().values()))


def _floats(values: Floats) -> Iterator[Any]:
    """Python's own floats, which are quicker to reckon with than numpy's, made one at a time."""
    return iter(np.ascontiguousarray(values).data)


def _time(change: tuple[float, float]) -> float:
    return change[0]
