"""The times by which waiting requests must start."""

from collections import deque
from collections.abc import Callable, Iterator
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf
from typing import Generic, TypeVar

Item = TypeVar("Item")
_LEAST_TO_PRUNE = 64


class Expiries(Generic[Item]):
    def __init__(self) -> None:
        self._pending: dict[Item, float] = {}
        self._heap: list[tuple[float, int, Item]] = []
        self._order = count()

    def add(self, item: Item, start_by: float) -> None:
        """If the item is here already, this time replaces its old one."""
        self._pending[item] = start_by
        heappush(self._heap, (start_by, next(self._order), item))

    def discard(self, item: Item) -> None:
        """The item can no longer expire here: it has started, or has gone to another queue."""
        self._pending.pop(item, None)
        # An entry leaves the heap when it reaches the top, which takes an hour if its deadline is an hour.
        if len(self._heap) > 2 * len(self._pending) + _LEAST_TO_PRUNE:
            self._heap = [entry for entry in self._heap if self._pending.get(entry[2]) == entry[0]]
            heapify(self._heap)

    def earliest(self) -> float:
        heap = self._heap
        while heap and self._pending.get(heap[0][2]) != heap[0][0]:
            heappop(heap)
        return heap[0][0] if heap else inf

    def take_due(self, now: float) -> Iterator[Item]:
        while self.earliest() <= now:
            item = heappop(self._heap)[2]
            del self._pending[item]
            yield item


def remove_from(queue: deque[Item], matches: Callable[[Item], bool]) -> bool:
    """Remove the item that matches. False if there is none.

    The search runs from both ends, since a request that expires is usually either the oldest, or a
    new one with a short deadline behind others with long ones.
    """
    ends = zip(range((len(queue) + 1) // 2), queue, reversed(queue), strict=False)
    for depth, front, back in ends:
        if matches(front) or matches(back):
            del queue[depth if matches(front) else -1 - depth]
            return True
    return False
