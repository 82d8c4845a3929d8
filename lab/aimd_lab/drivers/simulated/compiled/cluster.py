"""Python's side of a compiled simulation: it feeds in requests, and adds and removes replicas."""

from collections.abc import Callable, Iterable, Iterator
from math import ceil, inf, nan
from typing import Any, NamedTuple

import numpy as np

from aimd_lab.drivers.simulated.compiled import steps
from aimd_lab.drivers.simulated.compiled.arrays import new_state, with_more_replicas
from aimd_lab.drivers.simulated.compiled.balancers import MOST_DRAWS_A_CHOICE
from aimd_lab.drivers.simulated.compiled.jit import without_type_checks
from aimd_lab.drivers.simulated.compiled.state import NONE, QUEUED, RETURNED, Records
from aimd_lab.runs.run import Counts, Floats
from aimd_shared.scenario import Scenario

Block = tuple[Floats, Floats]
"""The times and sizes of some requests, in order of time."""
_DRAWS_AT_ONCE = 32_768
_NAME_DIGITS = 12


class Seen(NamedTuple):
    """The whole cluster at one moment, as in `Demand`."""

    arrived: int
    unfinished: int
    backlog: int
    request_s: float


class Lifetime(NamedTuple):
    """A replica that has stopped, or that was there at the end."""

    name: str
    first_admitted_at: float
    admitted: int
    started: int
    waiting: int
    """The requests that had not started when it stopped."""
    stopped_at: float | None


class CompiledCluster:
    """It holds only the requests from the oldest unfinished one on, so its memory follows the backlog."""

    def __init__(
        self,
        scenario: Scenario,
        blocks: Iterable[Block],
        draw: Callable[[int], Floats],
        on_ended: Callable[[Records], object],
        before_block: Callable[[float, int], object],
    ) -> None:
        """`draw` gives the balancer's random numbers. `on_ended` gets every request, in order of arrival,
        and must copy what it keeps. `before_block` is told the time, and how many requests are held.
        """
        self._blocks = iter(blocks)
        self._draw = draw
        self._on_ended = on_ended
        self._before_block = before_block
        self.state = new_state(scenario)
        self._run: Any = self.state.run[0]
        self._run_until = without_type_checks(steps.run_until, self.state, 0.0, False)
        self._set_open = without_type_checks(steps.set_open, self.state, 0, True)

        self.rows: dict[str, int] = {}
        """The row of each replica that is ready or draining."""
        self._free_rows = list(reversed(range(len(self.state.replicas))))
        self.stopped: list[Lifetime] = []

        self._added = self._handed_over = 0
        self._known_until = -inf
        """The last arrival that is in the ring, or inf once all are."""
        self.seen = (0, 0, 0, 0.0)
        """The fields of `Seen`, at the moment that it last ran until."""

    @property
    def next_arrival(self) -> float:
        return float(self._request(int(self._run["arrived"]))["arrived"])

    @property
    def has_ended(self) -> bool:
        """Whether every request has arrived, and has finished or expired."""
        return self._known_until == inf and self._run["ended"] == self._added

    @property
    def last_ended_at(self) -> float:
        return float(self._run["last_ended_at"])

    def run_until(self, until: float, inclusive: bool = False) -> None:
        """Do all that happens before `until`, or at it if `inclusive`, and bring every replica up to date."""
        while until >= self._known_until:
            self._run_with_draws(max(self._known_until, 0.0), False)
            self._add_block()
        self._run_with_draws(until, inclusive)

    def close(self) -> list[Lifetime]:
        """Hand over the last requests, finished or not. Returns every replica that there was."""
        self._hand_over(self._added)
        return [*self.stopped, *(self._lifetime(name, None) for name in self.rows)]

    def join(self, now: float, name: str) -> None:
        if not self._free_rows:
            rows = len(self.state.replicas)
            self.state = with_more_replicas(self.state)
            self._free_rows = list(reversed(range(rows, len(self.state.replicas))))
        row = self.rows[name] = self._free_rows.pop()
        self.state.replicas[row] = 0
        replica = self.state.replicas[row]
        replica["number"] = int(name)
        # The event loop visits replicas that are due at one moment in the order of their names as text.
        replica["name_order"] = int(name.ljust(_NAME_DIGITS, "0")) * _NAME_DIGITS + len(name)
        replica["place"] = NONE
        replica["ready_at"] = now
        replica["due_at"] = replica["cores_due_at"] = inf
        replica["quota_left_s"] = quota_s = self._run["quota_s"]
        replica["period_ends_at"] = inf if quota_s == inf else -inf
        self._set_open(self.state, row, True)

    def cordon(self, name: str) -> None:
        self._set_open(self.state, self.rows[name], False)

    def next_event_of(self, name: str) -> float | None:
        replica = self.state.replicas[self.rows[name]]
        return float(replica["due_at"]) if replica["length"] else None

    def stop(self, now: float, name: str) -> int:
        """Stop a cordoned replica. Its requests go to the front of the batch queue. Returns how many."""
        self.stopped.append(self._lifetime(name, now))
        state, row = self.state, self.rows.pop(name)
        self._free_rows.append(row)
        replica = state.replicas[row]
        if not replica["length"]:
            return 0
        in_service = [
            *state.computing[row, : replica["computing"]]["item"].tolist(),
            *state.pausing[row, : replica["pausing"]]["item"].tolist(),
            *self._listed(state.answering[row]),
        ]
        in_service.sort(key=lambda number: self._request(number)["turn"])
        held = np.array([*in_service, *self._listed(state.waiting[row])])
        self._give_back(held)
        state.waiting[row] = state.answering[row] = (NONE, NONE)
        replica["length"] = replica["computing"] = replica["pausing"] = 0
        replica["due_at"] = inf
        return len(held)

    def show_to_autoscaler(self, names: Iterable[str]) -> tuple[Counts, Floats]:
        """The state's `seen_` arrays for these replicas. Each `run_until` fills them in, until a join."""
        rows = [self.rows[name] for name in names]
        self.state.observed[: len(rows)] = rows
        self._run["observed"] = len(rows)
        return self.state.seen_counts[:, : len(rows)], self.state.seen_amounts[:, : len(rows)]

    def _give_back(self, numbers: Counts) -> None:
        requests, returned = self.state.requests, self.state.dispatcher[RETURNED]
        places = numbers & self._run["mask"]
        for field in ("admitted", "started", "finished"):
            requests[field][places] = nan
        requests["worker"][places] = 0
        requests["stage"][places] = QUEUED
        requests["following"][places] = [*numbers[1:], returned["first"]]
        if returned["first"] == NONE:
            returned["last"] = numbers[-1]
        returned["first"] = numbers[0]
        self._run["backlog"] += len(numbers)
        self._run["next_to_expire"] = min(self._run["next_to_expire"], numbers.min())

    def _lifetime(self, name: str, stopped_at: float | None) -> Lifetime:
        row = self.rows[name]
        replica = self.state.replicas[row]
        waiting = sum(1 for _ in self._listed(self.state.waiting[row]))
        counts = int(replica["admitted"]), int(replica["started"]), waiting
        return Lifetime(name, float(replica["first_admitted_at"]), *counts, stopped_at)

    def _request(self, number: int) -> Any:
        return self.state.requests[number & (len(self.state.requests) - 1)]

    def _listed(self, requests: Any) -> Iterator[int]:
        number = int(requests["first"])
        while number != NONE:
            yield number
            number = int(self._request(number)["following"])

    def _run_with_draws(self, until: float, inclusive: bool) -> None:
        while (seen := self._run_until(self.state, until, inclusive))[0] == NONE:
            unused = self.state.draws[self._run["next_draw"] :]
            more = self._draw(_DRAWS_AT_ONCE + 2 * MOST_DRAWS_A_CHOICE * Seen(*seen).backlog)
            self.state = self.state._replace(draws=np.concatenate([unused, more]))
            self._run["next_draw"] = 0
        self.seen = seen

    def _add_block(self) -> None:
        self._hand_over(steps.first_unfinished(self.state, self._handed_over))
        self._before_block(max(self._known_until, 0.0), self._added - self._handed_over)
        times, sizes = next((block for block in self._blocks if len(block[0])), (np.empty(0), np.empty(0)))
        needed = self._added - self._handed_over + len(times) + 1
        if needed > len(ring := self.state.requests):
            # With the ring repeated, each request is at its right place under the wider mask too.
            ring = np.tile(ring, 1 << (ceil(needed / len(ring)) - 1).bit_length())
            self.state = self.state._replace(requests=ring)
            self._run["mask"] = len(ring) - 1
        steps.add_requests(self.state, self._added, times, sizes)
        self._added += len(times)
        self._known_until = float(times[-1]) if len(times) else inf

    def _hand_over(self, until: int) -> None:
        ring = self.state.requests
        while self._handed_over < until:
            first = self._handed_over % len(ring)
            ended = ring[first : first + until - self._handed_over]
            self._on_ended(ended)
            self._handed_over += len(ended)
        self._run["next_to_expire"] = max(self._run["next_to_expire"], until)
