"""Chooses the load of each step of a profile, from how the earlier steps went. It does no I/O.

The load first climbs in short steps, until the service saturates or fails. The rest of the time goes to long
steps below that limit, which give the fit most of its data.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from aimd_lab.profiling.observations import throughput_when_crowded
from aimd_lab.runs.run import Floats

Ending = Literal["completed", "saturated", "errors", "client too slow", "interrupted", "out of time"]
Limit = Literal["saturated", "errors", "client too slow", "max rate", "out of time", "interrupted"]

_GROWTH = 1.7
_CLIMBING_STEPS = 40
"""A climbing step lasts this part of the whole profile."""
_SHARES_OF_CAPACITY = (0.25, 0.5, 0.65, 0.8)
_SHARES_OF_HIGHEST_RATE = (0.25, 0.5, 0.75, 1.0)


class Step(NamedTuple):
    rate: float
    duration_s: float
    most_in_flight: int
    """With more requests unanswered than this, the service is saturated and the step ends."""


@dataclass(frozen=True)
class StepResult:
    step: Step
    ending: Ending
    sent: Floats
    """When each answered request was sent, in seconds from the profile's start."""
    durations_s: Floats
    failures: tuple[str, ...]
    cpu_s: float | None
    """What the service used during the step, if it is being measured."""


class LoadSteps:
    def __init__(self, duration_s: float, max_rate: float, first_response_s: float) -> None:
        self._duration_s = duration_s
        self._max_rate = max_rate
        self._first_response_s = first_response_s
        self._shares: list[float] = []
        self.results: list[StepResult] = []
        self.limit: Limit | None = None
        """Why the load stopped climbing."""
        self.climbed = 0
        """How many of the results belong to the climb."""

    def next_step(self, left_s: float) -> Step | None:
        # The last requests need time to be answered.
        left_s -= min(max(10 * self._typical_s(), 0.02 * self._duration_s), 0.25 * self._duration_s)
        if left_s <= 0:
            return None
        if self.limit is None:
            rate = self.results[-1].step.rate * _GROWTH if self.results else 0.5 / self._first_response_s
            length_s = max(self._duration_s / _CLIMBING_STEPS, 4 * self._typical_s())
            return self._step(rate, min(length_s, left_s))
        if not self._shares:
            return None
        highest = self.capacity() or max(each.step.rate for each in self._completed())
        length_s = left_s / len(self._shares)
        return self._step(self._shares.pop(0) * highest, length_s)

    def add(self, result: StepResult, left_s: float) -> None:
        self.results.append(result)
        if self.limit is None:
            self.climbed += 1
            self.limit = self._limit_reached(result, left_s)
            if self.capacity():
                self._shares = list(_SHARES_OF_CAPACITY)
            elif self._completed():
                self._shares = list(_SHARES_OF_HIGHEST_RATE)
        elif result.ending != "completed" and result.ending != "saturated":
            self._shares = []
        if result.ending in ("interrupted", "out of time"):
            self._shares = []

    def capacity(self) -> float | None:
        """Requests answered a second while many were waiting. None unless the service has saturated."""
        crowded = [
            throughput_when_crowded(each.sent, each.sent + each.durations_s, each.step.most_in_flight / 2.5)
            for each in self.results
            if each.ending == "saturated"
        ]
        answered = sum(count for count, _ in crowded)
        return answered / sum(seconds for _, seconds in crowded) if answered else None

    def _limit_reached(self, result: StepResult, left_s: float) -> Limit | None:
        if result.ending != "completed":
            return result.ending
        if result.step.rate >= self._max_rate:
            return "max rate"
        return "out of time" if left_s < self._duration_s / 2 else None

    def _step(self, rate: float, duration_s: float) -> Step:
        rate = min(rate, self._max_rate)
        # By Little's law, rate × response time are in flight while the service keeps up.
        usual = rate * self._typical_s()
        backlog = min(max(rate / 2, 12), 60)
        # A long step meets larger crowds by chance than a short one does.
        room = 1.0 if self.limit is None else 2.0
        return Step(rate, duration_s, int(room * (2 * usual + backlog)))

    def _completed(self) -> list[StepResult]:
        return [result for result in self.results if result.ending == "completed"]

    def _typical_s(self) -> float:
        """The response time at the lowest loads."""
        early = [result.durations_s for result in self._completed()[:2]]
        return float(np.concatenate([[self._first_response_s] * 3, *early]).mean())
