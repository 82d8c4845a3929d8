"""Static allocation."""

from aimd_shared.control.policy import Allocation, AllocationPolicy, Observation, WorkerSpec
from aimd_shared.control.traits import AllocationTraits
from aimd_shared.errors import SettingError, require_positive


class StaticAllocation(AllocationPolicy):
    """Serves at `rate` requests a second for ever, or at the worker's max_rate if none is given."""

    traits = AllocationTraits(fixed_rate=True)

    def __init__(self, worker: WorkerSpec, rate: float | None = None) -> None:
        super().__init__(worker)
        rate = worker.max_rate if rate is None else rate
        if rate is None:
            raise SettingError("give the allocation option rate, or give every worker a max_rate")
        require_positive("rate", rate)
        self._rate = rate

    def decide(self, seen: Observation) -> Allocation:
        return Allocation(self._rate)
