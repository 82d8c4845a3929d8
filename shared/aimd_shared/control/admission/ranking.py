"""The worker with the lowest score, in O(log n)."""

from heapq import heapify, heappop, heappush


class Ranking:
    """A tie goes to the worker whose score is oldest, so that tied workers take turns."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[float, int, str]] = {}
        self._heap: list[tuple[float, int, str]] = []
        self._updates = 0

    def put(self, name: str, score: float) -> None:
        entries = self._entries
        if name in entries and entries[name][0] == score:
            return
        self._updates += 1
        entry = entries[name] = (score, self._updates, name)
        heappush(self._heap, entry)
        # Replaced entries leave the heap only from its top, so rebuild it before high ones pile up.
        if len(self._heap) > 4 * len(entries) + 32:
            self._heap = list(entries.values())
            heapify(self._heap)

    def discard(self, name: str) -> None:
        self._entries.pop(name, None)

    def lowest(self) -> str | None:
        heap = self._heap
        while heap:
            name = heap[0][2]
            if self._entries.get(name) is heap[0]:
                return name
            heappop(heap)
        return None
