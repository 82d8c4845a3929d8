"""The paper's allocation law with a floor, which stops a worker's queue from swinging."""

from collections import deque
from itertools import pairwise

from aimd_shared.control.allocation.tangent import TangentAllocation
from aimd_shared.control.policy import Allocation, CycleStart, Observation, WorkerSpec
from aimd_shared.control.traits import AllocationTraits

REMEMBERED_CYCLES = 8
"""A stall of the clients causes several short cycles in a row. The memory must reach back past them."""


class DampedAllocation(TangentAllocation):
    """γ = β u(k) + max(√(2 α w(k)), α T̂ / 2), where T̂ is the worker's estimate of the cycle's period.

    T̂ = 2 (ū − β u(k)) / α is the paper's formula for T(k), with the worker's own mean admission rate ū in
    place of λ. So the floor on γ is simply ū. Taking T̂ from the last periods instead fails on a busy machine:
    a cycle that ends too early is followed by a long one, and not by another short one.
    """

    traits = AllocationTraits(law="damped")

    def __init__(self, worker: WorkerSpec) -> None:
        super().__init__(worker)
        self._cycles: deque[CycleStart] = deque(maxlen=REMEMBERED_CYCLES + 1)

    def decide(self, seen: Observation) -> Allocation:
        if seen.cycle is not None:
            self._remember(seen.cycle)
        return super().decide(seen)

    def cycle_rate(self, cycle: CycleStart, backlog: float) -> float:
        return max(super().cycle_rate(cycle, backlog), self._mean_admission_rate())

    def _remember(self, cycle: CycleStart) -> None:
        if cycle.limit == 0:
            # The dispatcher has gone idle, so the load that we remember has ended.
            self._cycles.clear()
        elif self._cycles and cycle.at <= self._cycles[-1].at:
            # A cycle of no length is only a second back-off, and does not count.
            self._cycles[-1] = cycle._replace(u=self._cycles[-1].u)
        else:
            self._cycles.append(cycle)

    def _mean_admission_rate(self) -> float:
        """Over the remembered cycles, each a straight ramp from its start rate to the next one's u."""
        admitted = seconds = 0.0
        for cycle, following in pairwise(self._cycles):
            period_s = following.at - cycle.at
            admitted += (cycle.start_rate + following.u) / 2 * period_s
            seconds += period_s
        return admitted / seconds if seconds else 0.0
