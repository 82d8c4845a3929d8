"""One replica in compiled code. It does the arithmetic of `ServiceModel` and `SharedCores`, step for step."""

from math import inf
from typing import Any

import numpy as np

from aimd_lab.drivers.simulated.compiled.containers import append, pop, push, request_at, take_first
from aimd_lab.drivers.simulated.compiled.jit import inlined
from aimd_lab.drivers.simulated.compiled.state import DONE, IN_SERVICE, NONE, State
from aimd_shared.control.queue.cores import ROUNDING_S, THROTTLE_PERIOD_S


@inlined
def admit(state: State, row: int, now: float, number: int) -> None:
    """The replica must have been advanced to `now`, or have had `make_room`."""
    replica = state.replicas[row]
    request = request_at(state, number)
    request.worker = replica.number
    request.row = row
    request.admitted = now
    if not replica.admitted:
        replica.first_admitted_at = now
    replica.admitted += 1
    replica.length += 1
    if replica.computing + replica.pausing < state.run[0].slots:
        _start(state, row, now, number)
    else:
        append(state, state.waiting[row], number)
    _plan(state, row)


@inlined
def make_room(state: State, row: int, now: float) -> None:
    """Advance the replica only as far as `admit` needs. Its length may then be out of date.

    While no request waits, the end of a pause changes nothing for the others. So it can be left until its
    slot is needed, and the processor has far fewer branches to guess.
    """
    replica = state.replicas[row]
    if state.waiting[row].first != NONE:
        advance(state, row, now)
        return
    while replica.cores_due_at <= now:
        _step_cores(state, row, replica.cores_due_at)
    is_full = replica.computing + replica.pausing == state.run[0].slots
    if is_full and replica.pausing and state.pausing[row, 0].key <= now:
        _end_pause(state, row, state.pausing[row, 0].key)


@inlined
def advance(state: State, row: int, until: float) -> None:
    """End every stage that is due by `until`."""
    replica = state.replicas[row]
    answering = state.answering[row]
    while replica.due_at <= until:
        now = replica.stepped_at = replica.due_at
        if now == replica.cores_due_at:
            _step_cores(state, row, now)
        elif answering.first != NONE and now == request_at(state, answering.first).finished:
            _finish(state, replica, now, take_first(state, answering))
        else:
            _end_pause(state, row, now)
            if state.waiting[row].first != NONE:
                _start(state, row, now, take_first(state, state.waiting[row]))
        _plan(state, row)


@inlined
def count_ending(run: Any, now: float) -> None:
    run.ended += 1
    run.times_s += now
    run.last_ended_at = max(run.last_ended_at, now)


@inlined
def _finish(state: State, replica: Any, now: float, number: int) -> None:
    request = request_at(state, number)
    request.stage = DONE
    replica.length -= 1
    replica.served += 1
    replica.work += request.size
    count_ending(state.run[0], now)


@inlined
def _start(state: State, row: int, now: float, number: int) -> None:
    run = state.run[0]
    replica = state.replicas[row]
    request = request_at(state, number)
    request.started = now
    request.stage = IN_SERVICE
    request.turn = replica.started
    replica.started += 1
    if run.cpu_s:
        _run_cores_until(run, replica, now, False)
        done_when_given_s = replica.given_s + request.size * run.cpu_s
        push(state.computing[row], replica.computing, done_when_given_s, request.turn, number)
        replica.computing += 1
        _plan_cores(state, row)
    else:
        _pause(state, row, now, number)


@inlined
def _pause(state: State, row: int, now: float, number: int) -> None:
    replica = state.replicas[row]
    request = request_at(state, number)
    ends_at = now + request.size * state.run[0].pause_s
    push(state.pausing[row], replica.pausing, ends_at, request.turn, number)
    replica.pausing += 1


@inlined
def _end_pause(state: State, row: int, now: float) -> None:
    replica = state.replicas[row]
    network_s = state.run[0].network_s
    replica.pausing -= 1
    number = pop(state.pausing[row], replica.pausing)
    request_at(state, number).finished = now + network_s
    if network_s:
        append(state, state.answering[row], number)
    else:
        _finish(state, replica, now, number)


@inlined
def _plan(state: State, row: int) -> None:
    replica = state.replicas[row]
    due_at = min(replica.cores_due_at, state.pausing[row, 0].key if replica.pausing else inf)
    if state.answering[row].first != NONE:
        due_at = min(due_at, request_at(state, state.answering[row].first).finished)
    replica.due_at = due_at


@inlined
def _step_cores(state: State, row: int, now: float) -> None:
    replica = state.replicas[row]
    _run_cores_until(state.run[0], replica, now, now == replica.throttled_at)
    if now == replica.done_at:
        replica.computing -= 1
        replica.given_s = state.computing[row, 0].key if replica.computing else 0.0
        _pause(state, row, now, pop(state.computing[row], replica.computing))
    _plan_cores(state, row)


@inlined
def _run_cores_until(run: Any, replica: Any, now: float, quota_runs_out: bool) -> None:
    if replica.computing and replica.quota_left_s > 0:
        used_s = (now - replica.cores_time) * min(replica.computing, run.whole_cores)
        replica.given_s += used_s / replica.computing
        replica.quota_left_s = 0.0 if quota_runs_out else replica.quota_left_s - used_s
    if now >= replica.period_ends_at:
        replica.quota_left_s = run.quota_s
        replica.period_ends_at = (np.floor((now + ROUNDING_S) / THROTTLE_PERIOD_S) + 1) * THROTTLE_PERIOD_S
    replica.cores_time = now


@inlined
def _plan_cores(state: State, row: int) -> None:
    replica = state.replicas[row]
    done_at = throttled_at = due_at = inf
    if replica.computing:
        if replica.quota_left_s > 0:
            busy_cores = min(replica.computing, state.run[0].whole_cores)
            left_s = max(state.computing[row, 0].key - replica.given_s, 0.0)
            done_at = replica.cores_time + left_s * replica.computing / busy_cores
            throttled_at = replica.cores_time + replica.quota_left_s / busy_cores
            if throttled_at < done_at < throttled_at + ROUNDING_S:
                done_at = throttled_at
        due_at = min(done_at, throttled_at, replica.period_ends_at)
    replica.done_at = done_at
    replica.throttled_at = throttled_at
    replica.cores_due_at = due_at
