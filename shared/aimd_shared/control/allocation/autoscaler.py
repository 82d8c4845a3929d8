"""The base of the HPA-style and KPA-style policies: a timer, a minimum of one replica and a warm start."""

from abc import abstractmethod
from collections.abc import Collection

from aimd_shared.control.policy import Allocation, AllocationPolicy, Observation, WorkerSpec
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.errors import SettingError, require_between, require_positive, suggest

WARM_START_S = (0.25, 0.5, 1.0, 2.0, 4.0)
"""The times at which a new worker's rate is set directly from its arrivals. A real deployment starts at a
size that someone chose, so making these policies climb from one replica would be unfair to them."""
LONGEST_WINDOW_S = 86_400


class Autoscaler(AllocationPolicy):
    """Scales one worker's rate, where the original scales replicas that serve `replica_rate` each."""

    def __init__(self, worker: WorkerSpec, target: float, period: float, replica_rate: float) -> None:
        super().__init__(worker)
        require_between("target", target, 0.001, 10)
        require_between("period", period, 0.01, LONGEST_WINDOW_S)
        require_positive("replica_rate", replica_rate)
        self._target = target
        self._period_s = period
        self._replica_rate = replica_rate
        self._warm_start = list(reversed(WARM_START_S))
        self._first: Observation | None = None
        self._deadline = 0.0
        self._rate = 0.0

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"target": Range(0.5, 1.2), "period": Range(0.1, 5.0), "window": Range(0.3, 60.0)}

    @abstractmethod
    def _start(self, seen: Observation) -> None:
        """The warm start has ended."""

    @abstractmethod
    def _scale(self, seen: Observation, current: float) -> float:
        """The rate for the next period."""

    def decide(self, seen: Observation) -> Allocation:
        first = self._first
        if first is None:
            self._first = seen
            self._set(self.worker.u0 / self._target + seen.backlog)
            self._deadline = seen.now + self._warm_start[-1]
        elif seen.now < self._deadline:
            return Allocation(None, self._deadline)
        elif self._warm_start:
            self._size_from_arrivals(first, seen)
        else:
            self._set(self._scale(seen, self._rate))
            self._deadline = seen.now + self._period_s
        return Allocation(self._rate, self._deadline)

    def _size_from_arrivals(self, first: Observation, seen: Observation) -> None:
        elapsed_s = self._warm_start.pop()
        rate = arrival_rate(first, seen) / self._target
        if self._warm_start:
            self._set(rate + seen.backlog)
            self._deadline = seen.now + self._warm_start[-1] - elapsed_s
        else:
            self._set(rate)
            self._start(seen)
            self._deadline = seen.now + self._period_s

    def _set(self, rate: float) -> None:
        self._rate = min(max(rate, self._replica_rate), self.worker.rate_limit)


def arrival_rate(earlier: Observation, later: Observation) -> float:
    return (later.admitted - earlier.admitted) / (later.now - earlier.now)


def require_metric(metric: str, known: Collection[str]) -> None:
    if metric not in known:
        raise SettingError(f"unknown metric {metric!r}; {suggest(str(metric), known)}")
