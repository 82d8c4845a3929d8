"""Allocation from the backlog alone."""

from aimd_shared.control.policy import Allocation, AllocationPolicy, Observation, WorkerSpec
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.errors import require_between


class DrainAllocation(AllocationPolicy):
    """Every `period`: the rate that would empty the queue in `seconds`."""

    def __init__(self, worker: WorkerSpec, seconds: float = 0.2, period: float = 0.1) -> None:
        super().__init__(worker)
        require_between("seconds", seconds, 0.001, 86_400)
        require_between("period", period, 0.01, 86_400)
        self._seconds, self._period_s = seconds, period

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"seconds": Range(0.02, 5.0), "period": Range(0.03, 5.0)}

    def decide(self, seen: Observation) -> Allocation:
        if not seen.backlog:
            return Allocation(0.0, wake_above=0.0)
        # Without the floor, the last request would be served ever more slowly and never finish.
        return Allocation(max(seen.backlog, 1) / self._seconds, seen.now + self._period_s)
