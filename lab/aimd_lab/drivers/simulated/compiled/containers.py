"""Heaps, linked lists and rankings in arrays, for compiled code."""

from math import inf
from typing import Any

import numpy as np

from aimd_lab.drivers.simulated.compiled.jit import inlined
from aimd_lab.drivers.simulated.compiled.state import NONE, Records, State

unsigned = np.uint64
"""Numba checks a signed index in case it counts from the end, and that takes a quarter of the time."""


@inlined
def request_at(state: State, number: int) -> Any:
    return state.requests[unsigned(number & state.run[0].mask)]


@inlined
def _comes_before(key: float, tie: int, other: Any) -> Any:
    return (key < other.key) | ((key == other.key) & (tie < other.tie))


@inlined
def _write(entry: Any, key: float, tie: int, item: int) -> None:
    entry.key = key
    entry.tie = tie
    entry.item = item


@inlined
def push(heap: Records, length: int, key: float, tie: int, item: int) -> None:
    """Add to a heap, which has `length` entries so far."""
    place = length
    while place:
        parent = heap[unsigned((place - 1) >> 1)]
        if not _comes_before(key, tie, parent):
            break
        _write(heap[unsigned(place)], parent.key, parent.tie, parent.item)
        place = (place - 1) >> 1
    _write(heap[unsigned(place)], key, tie, item)


@inlined
def pop(heap: Records, length: int) -> int:
    """Take the first item from a heap, which then has `length` entries left."""
    first: int = heap[0].item
    last = heap[unsigned(length)]
    place = 0
    while 2 * place + 1 < length:
        left = 2 * place + 1
        right = heap[unsigned(left + 1)]
        lower = left + _comes_before(right.key, right.tie, heap[unsigned(left)])
        child = heap[unsigned(lower)]
        if not _comes_before(child.key, child.tie, last):
            break
        _write(heap[unsigned(place)], child.key, child.tie, child.item)
        place = lower
    _write(heap[unsigned(place)], last.key, last.tie, last.item)
    return first


@inlined
def append(state: State, requests: Any, number: int) -> None:
    request_at(state, number).following = NONE
    if requests.first == NONE:
        requests.first = number
    else:
        request_at(state, requests.last).following = number
    requests.last = number


@inlined
def take_first(state: State, requests: Any) -> int:
    number: int = requests.first
    requests.first = request_at(state, number).following
    return number


@inlined
def remove(state: State, requests: Any, number: int) -> None:
    """The search starts at the front, where a request that expires nearly always is."""
    if requests.first == number:
        take_first(state, requests)
        return
    before = requests.first
    while request_at(state, before).following != number:
        before = request_at(state, before).following
    request_at(state, before).following = request_at(state, number).following
    if requests.last == number:
        requests.last = before


# A ranking is a tournament: the second half of its array has an entry for each replica, and entry n holds
# the winner of entries 2n and 2n + 1. A replica that is not in the ranking has the key inf.


@inlined
def key_of(state: State, ranking: int, row: int) -> float:
    key: float = state.rankings[ranking, unsigned(len(state.replicas) + row)].key
    return key


@inlined
def rank(state: State, ranking: int, row: int, key: float, tie: int) -> None:
    place = len(state.replicas) + row
    _write(state.rankings[ranking, unsigned(place)], key, tie, row)
    while place > 1:
        rival = state.rankings[ranking, unsigned(place ^ 1)]
        stays = _comes_before(key, tie, rival)
        # The winner is found by arithmetic, since a branch here would be guessed wrong half the time.
        winner = state.rankings[ranking, unsigned(place ^ 1 ^ stays)]
        key = winner.key
        tie = winner.tie
        place >>= 1
        _write(state.rankings[ranking, unsigned(place)], key, tie, winner.item)


@inlined
def lowest(state: State, ranking: int) -> int:
    """The row with the lowest key, or NONE."""
    winner = state.rankings[ranking, 1]
    return winner.item if winner.key < inf else NONE
