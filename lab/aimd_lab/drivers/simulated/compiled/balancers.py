"""The stock load balancers in compiled code. They break ties and use random numbers as their classes do."""

from math import inf

from aimd_lab.drivers.simulated.compiled.containers import key_of, lowest, rank, unsigned
from aimd_lab.drivers.simulated.compiled.jit import inlined
from aimd_lab.drivers.simulated.compiled.state import (
    FULL,
    NONE,
    PULL,
    RANDOM,
    ROUND_ROBIN,
    STICKY,
    TWO_CHOICES,
    WITH_ROOM,
    State,
)

MOST_DRAWS_A_CHOICE = 2


@inlined
def choose_blindly(state: State, now: float) -> int:
    """The row that `random` or `sticky` sends a request to, or NONE if no replica is ready."""
    run = state.run[0]
    if not run.candidates:
        return NONE
    if run.balancer == RANDOM:
        return int(state.candidates[_draw_below(state, run.candidates)])
    connection = state.connections[_draw_below(state, len(state.connections))]
    replica = state.replicas[connection.row]
    if not replica.is_open or replica.number != connection.number or connection.closes_at <= now:
        connection.row = state.candidates[_draw_below(state, run.candidates)]
        connection.number = state.replicas[connection.row].number
        connection.closes_at = now + run.lifetime_s
    return int(connection.row)


@inlined
def choose_by_length(state: State) -> int:
    """The row that any other balancer sends a request to, or NONE if the request must wait."""
    run = state.run[0]
    row = _shorter_of_two(state) if run.balancer == TWO_CHOICES else lowest(state, WITH_ROOM)
    if row == NONE:
        return lowest(state, FULL)
    if run.balancer == ROUND_ROBIN:
        _move_to_back(state, WITH_ROOM, row, 0.0)
    return row


@inlined
def place(state: State, row: int) -> None:
    """Make the replica a candidate or not, as its known length and `is_open` now require."""
    run = state.run[0]
    replica = state.replicas[row]
    has_room = replica.is_open and replica.known_length < run.full_at
    if run.balancer <= STICKY:
        _set_candidate_in_order(state, row)
        return
    if run.balancer == TWO_CHOICES:
        _set_candidate(state, row, has_room)
    else:
        score = 0.0 if run.balancer == ROUND_ROBIN else float(replica.known_length)
        _set_score(state, WITH_ROOM, row, score if has_room else inf)
    if run.balancer != PULL:
        _set_score(state, FULL, row, float(replica.known_length) if replica.is_open and not has_room else inf)


@inlined
def _draw_below(state: State, count: int) -> int:
    run = state.run[0]
    run.next_draw += 1
    return int(state.draws[unsigned(run.next_draw - 1)] * count)


@inlined
def _shorter_of_two(state: State) -> int:
    count = state.run[0].candidates
    if not count:
        return NONE
    position = _draw_below(state, count)
    other = position + 1 + _draw_below(state, count - 1)
    first = state.candidates[position]
    second = state.candidates[other - count if other >= count else other]
    return int(second if state.replicas[second].known_length < state.replicas[first].known_length else first)


@inlined
def _set_score(state: State, ranking: int, row: int, score: float) -> None:
    if key_of(state, ranking, row) != score:
        _move_to_back(state, ranking, row, score)


@inlined
def _move_to_back(state: State, ranking: int, row: int, score: float) -> None:
    """Behind every other replica with this score, so that tied replicas take turns."""
    run = state.run[0]
    run.stamps += 1
    rank(state, ranking, row, score, run.stamps)


@inlined
def _set_candidate(state: State, row: int, is_candidate: bool) -> None:
    """The last candidate fills the place of one that leaves."""
    run = state.run[0]
    replica = state.replicas[row]
    if is_candidate and replica.place == NONE:
        replica.place = run.candidates
        state.candidates[run.candidates] = row
        run.candidates += 1
    elif not is_candidate and replica.place != NONE:
        run.candidates -= 1
        last = state.candidates[run.candidates]
        state.candidates[replica.place] = last
        state.replicas[last].place = replica.place
        replica.place = NONE


@inlined
def _set_candidate_in_order(state: State, row: int) -> None:
    """The candidates stay in the order in which they became ready."""
    run = state.run[0]
    kept = 0
    for position in range(run.candidates):
        state.candidates[kept] = state.candidates[position]
        kept += state.candidates[position] != row
    if state.replicas[row].is_open:
        state.candidates[kept] = row
        kept += 1
    run.candidates = kept
