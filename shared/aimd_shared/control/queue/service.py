"""A model of one replica of a real service: slots, a time for each request, and shared cores.

A request of size s goes through three stages:

1. It computes for s × `cpu_s` seconds of CPU, on cores that it shares with other requests.
2. It waits for the rest of s × `mean_s`, as if for a database. It then frees its slot.
3. Its answer travels for `network_s`, and it is finished.

The model draws nothing at random. A request's size is its time alone over the mean time.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf, nan
from typing import Generic, TypeVar

from aimd_shared.control.queue.cores import SharedCores

Item = TypeVar("Item")


@dataclass(frozen=True)
class ServiceSpec:
    """What one replica is. A scenario's `[service]` table gives it."""

    slots: int
    mean_s: float
    """The mean time of a request that is alone, and that no CPU limit throttles."""
    cpu_s: float = 0.0
    """The part of `mean_s` that is computing."""
    cores: float = 1.0
    network_s: float = 0.0

    @property
    def capacity(self) -> float:
        """The requests a second at which either the slots or the cores are always busy.

        Where the two limits are close, a replica serves somewhat fewer, since a request holds its
        slot while it waits for a core.
        """
        return min(self.slots / self.mean_s, self.cores / self.cpu_s if self.cpu_s else inf)

    @property
    def cores_are_the_limit(self) -> bool:
        return self.capacity < self.slots / self.mean_s


class ServiceModel(Generic[Item]):
    """The requests in service on one replica. Its owner keeps those that wait for a slot."""

    def __init__(self, spec: ServiceSpec, on_finish: Callable[[Item, float], object]) -> None:
        self._spec = spec
        self._on_finish = on_finish
        self.free_slots = spec.slots
        self.in_service: dict[Item, None] = {}
        """The unfinished requests, in the order in which they started."""
        self.due_at = inf
        """When the next stage of any request ends. Call `step` then."""

        self._cores: SharedCores[tuple[Item, float]] = SharedCores(spec.cores)
        self._waits: list[tuple[float, int, Item]] = []
        """A heap, by when each request's wait ends."""
        self._wait_count = 0
        self._answers: deque[tuple[float, Item]] = deque()

    def start(self, now: float, item: Item, size: float) -> None:
        """A slot must be free, and `now` must not be after `due_at`."""
        spec = self._spec
        self.free_slots -= 1
        self.in_service[item] = None
        wait_s = size * (spec.mean_s - spec.cpu_s)
        if spec.cpu_s:
            self._cores.add(now, (item, wait_s), size * spec.cpu_s)
        else:
            self._wait(now, item, wait_s)
        self._plan()

    def step(self) -> None:
        """Go to `due_at`, and end the one stage that is due then."""
        now = self.due_at
        finished = None
        if now == self._cores.due_at:
            if computed := self._cores.step():
                self._wait(now, *computed)
        elif self._answers and now == self._answers[0][0]:
            _, finished = self._answers.popleft()
        else:
            _, _, item = heappop(self._waits)
            self.free_slots += 1
            if self._spec.network_s:
                self._answers.append((now + self._spec.network_s, item))
            else:
                finished = item
        self._plan()
        if finished is not None:
            del self.in_service[finished]
            self._on_finish(finished, now)

    def _wait(self, now: float, item: Item, wait_s: float) -> None:
        self._wait_count += 1
        heappush(self._waits, (now + wait_s, self._wait_count, item))

    def _plan(self) -> None:
        due = self._cores.due_at
        if self._waits and self._waits[0][0] < due:
            due = self._waits[0][0]
        if self._answers and self._answers[0][0] < due:
            due = self._answers[0][0]
        self.due_at = due


def serve(
    spec: ServiceSpec, arrivals: Sequence[float], times_s: Sequence[float]
) -> tuple[list[float], list[float]]:
    """When each request starts and finishes on one replica. `times_s` is what each would take alone.

    `arrivals` must be in order of time. Requests wait for a slot in that order.
    """
    count = len(arrivals)
    started = [nan] * count
    finished = [nan] * count
    model = ServiceModel[int](spec, finished.__setitem__)
    now = -inf
    for request, (arrival, time_s) in enumerate(zip(arrivals, times_s, strict=True)):
        now = max(now, arrival)
        while model.due_at <= now or not model.free_slots:
            now = max(now, model.due_at)
            model.step()
        started[request] = now
        model.start(now, request, time_s / spec.mean_s)
    while model.in_service:
        model.step()
    return started, finished
