"""No allocation: a worker with a service of its own runs it as fast as it goes."""

from aimd_shared.control.allocation.static import StaticAllocation
from aimd_shared.control.policy import WorkerSpec
from aimd_shared.control.traits import AllocationTraits
from aimd_shared.errors import SettingError


class NoAllocation(StaticAllocation):
    """It holds back no request. As γ it reports the replica's capacity, so that reports can show the cost.

    A worker with no service has only its pace, and serves at its max_rate as under `static`.
    """

    traits = AllocationTraits(fixed_rate=True, paces=False)

    def __init__(self, worker: WorkerSpec) -> None:
        if worker.max_rate is None:
            raise SettingError("add a [service] table, or give every worker a max_rate")
        super().__init__(worker)
