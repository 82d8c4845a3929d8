"""A policy for each seam. From this folder: aimd simulate own-policy.toml"""

from aimd_shared.control import (
    Admission,
    AdmissionPolicy,
    Allocation,
    AllocationPolicy,
    Observation,
    WorkerSpec,
)


class FirstFit(AdmissionPolicy):
    """Fills the workers in the order they joined, so that the last ones can stay idle."""

    watches_queues = True

    def __init__(self, depth: int = 10) -> None:
        self.depth = depth
        self.lengths: dict[str, int] = {}

    def on_join(self, now: float, worker: WorkerSpec) -> None:
        self.lengths[worker.name] = 0

    def on_leave(self, now: float, name: str) -> None:
        del self.lengths[name]

    def on_queue_length(self, name: str, length: int) -> None:
        self.lengths[name] = length

    def decide(self, now: float, backlog: int) -> Admission:
        chosen: list[str] = []
        for name, length in self.lengths.items():
            taken = max(min(self.depth - length, backlog - len(chosen)), 0)
            chosen += [name] * taken
            self.lengths[name] += taken
        return Admission(chosen)


class DrainIn(AllocationPolicy):
    """Ten times a second, picks the rate that would empty the queue in `seconds`."""

    def __init__(self, worker: WorkerSpec, seconds: float = 0.5) -> None:
        super().__init__(worker)
        self.seconds = seconds

    def decide(self, seen: Observation) -> Allocation:
        if not seen.backlog:
            return Allocation(0.0, wake_above=0)
        # Without the floor, the last request would be served ever more slowly and never finish.
        return Allocation(max(seen.backlog, 1) / self.seconds, deadline=seen.now + 0.1)
