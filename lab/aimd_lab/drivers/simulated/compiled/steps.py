"""The compiled event loop. At each moment it does what the event loop does, in the same order."""

from math import inf, nan

import numpy as np
from numpy.typing import NDArray

from aimd_lab.drivers.simulated.compiled.balancers import (
    MOST_DRAWS_A_CHOICE,
    choose_blindly,
    choose_by_length,
    place,
)
from aimd_lab.drivers.simulated.compiled.containers import append, rank, remove, request_at, take_first
from aimd_lab.drivers.simulated.compiled.jit import entry_point, inlined
from aimd_lab.drivers.simulated.compiled.replica import admit, advance, count_ending, make_room
from aimd_lab.drivers.simulated.compiled.state import (
    CHOSEN,
    DONE,
    EXPIRED,
    NONE,
    QUEUED,
    RETURNED,
    ROUND_ROBIN,
    VISITS,
    State,
)


@entry_point
def run_until(state: State, until: float, inclusive: bool) -> tuple[int, int, int, float]:
    """Do all that happens before `until`, or at it if `inclusive`. Then fill in what an autoscaler sees.

    Returns the first four fields of `Demand`. If it has run out of random numbers, the first is NONE.
    """
    run = state.run[0]
    watches_queues = run.balancer >= ROUND_ROBIN
    draws_at_random = len(state.draws) > 0
    now = run.now
    while now < until or (inclusive and now == until):
        while watches_queues and state.rankings[VISITS, 1].key <= now:
            _visit(state, state.rankings[VISITS, 1].item, now)
        if run.timeout_s < inf:
            _expire(state, now)
        _count_arrivals(state, now)
        if draws_at_random and run.next_draw + MOST_DRAWS_A_CHOICE * run.backlog > len(state.draws):
            run.now = now
            return NONE, 0, run.backlog, 0.0
        if watches_queues:
            _admit_by_length(state, now)
        else:
            _admit_blindly(state, now)
        now = min(request_at(state, run.arrived).arrived, state.rankings[VISITS, 1].key)
        if run.timeout_s < inf:
            now = min(now, _next_expiry(state))
    run.now = until
    _observe(state, until)
    unfinished = run.arrived - run.ended
    return run.arrived, unfinished, run.backlog, run.times_s + unfinished * until


@entry_point
def set_open(state: State, row: int, is_open: bool) -> None:
    """Tell the balancer that a replica has become ready, or takes no more requests."""
    state.replicas[row].is_open = is_open
    place(state, row)


@entry_point
def add_requests(state: State, first: int, times: NDArray[np.float64], sizes: NDArray[np.float64]) -> None:
    """Put requests in the ring before they arrive, numbered from `first`."""
    for offset in range(len(times)):
        request = request_at(state, first + offset)
        request.arrived = times[offset]
        request.size = sizes[offset]
        request.admitted = request.started = request.finished = nan
        request.worker = 0
        request.stage = QUEUED
    request_at(state, first + len(times)).arrived = inf


@entry_point
def first_unfinished(state: State, number: int) -> int:
    """The oldest request, from this one on, that has neither finished nor expired."""
    while number < state.run[0].arrived and request_at(state, number).stage >= DONE:
        number += 1
    return number


@inlined
def _count_arrivals(state: State, now: float) -> None:
    run = state.run[0]
    while request_at(state, run.arrived).arrived <= now:
        run.times_s -= request_at(state, run.arrived).arrived
        run.arrived += 1
        run.backlog += 1


@inlined
def _take_from_backlog(state: State) -> int:
    run = state.run[0]
    run.backlog -= 1
    if state.dispatcher[RETURNED].first != NONE:
        return take_first(state, state.dispatcher[RETURNED])
    run.taken += 1
    return int(run.taken - 1)


@inlined
def _admit_blindly(state: State, now: float) -> None:
    """Nobody asks for lengths, so a replica is brought up to date only when it gets a request."""
    while state.run[0].backlog:
        row = choose_blindly(state, now)
        if row < 0:
            break
        make_room(state, row, now)
        admit(state, row, now, _take_from_backlog(state))


@inlined
def _admit_by_length(state: State, now: float) -> None:
    """The balancer chooses for the whole backlog first, and only then hears the replicas' real lengths."""
    chosen = state.dispatcher[CHOSEN]
    while state.run[0].backlog:
        row = choose_by_length(state)
        if row < 0:
            break
        state.replicas[row].known_length += 1
        place(state, row)
        number = _take_from_backlog(state)
        request_at(state, number).row = row
        append(state, chosen, number)
    while chosen.first != NONE:
        number = take_first(state, chosen)
        row = request_at(state, number).row
        admit(state, row, now, number)
        _watch(state, row)


@inlined
def _visit(state: State, row: int, now: float) -> None:
    advance(state, row, now)
    _watch(state, row)


@inlined
def _watch(state: State, row: int) -> None:
    """Tell the balancer the replica's length, and plan the next visit."""
    replica = state.replicas[row]
    if replica.known_length != replica.length:
        replica.known_length = replica.length
        place(state, row)
    rank(state, VISITS, row, replica.due_at, replica.name_order)


@inlined
def _next_expiry(state: State) -> float:
    """Every request has the same time-out, so they expire in order of arrival."""
    run = state.run[0]
    while run.next_to_expire < run.arrived and request_at(state, run.next_to_expire).stage != QUEUED:
        run.next_to_expire += 1
    return float(request_at(state, run.next_to_expire).arrived + run.timeout_s)


@inlined
def _expire(state: State, now: float) -> None:
    """Drop each request that has not started by its time-out."""
    run = state.run[0]
    while _next_expiry(state) <= now:
        number = run.next_to_expire
        request = request_at(state, number)
        if request.worker:
            advance(state, request.row, now)
            if request.stage != QUEUED:
                continue
            remove(state, state.waiting[request.row], number)
            state.replicas[request.row].length -= 1
            if run.balancer >= ROUND_ROBIN:
                _watch(state, request.row)
        else:
            run.backlog -= 1
            if number == run.taken:
                run.taken += 1
            else:
                remove(state, state.dispatcher[RETURNED], number)
        request.stage = EXPIRED
        request.finished = now
        count_ending(run, now)


@inlined
def _observe(state: State, now: float) -> None:
    run = state.run[0]
    # A client with a time-out sends its request after the autoscaler's step at the same moment.
    if run.timeout_s == inf:
        _count_arrivals(state, now)
    for row in range(len(state.replicas)):
        advance(state, row, now)
    for position in range(run.observed):
        replica = state.replicas[state.observed[position]]
        state.seen_counts[0, position] = replica.length
        state.seen_counts[1, position] = replica.served
        state.seen_amounts[0, position] = now - replica.ready_at
        state.seen_amounts[1, position] = replica.work
