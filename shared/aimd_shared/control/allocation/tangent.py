"""The paper's allocation law."""

from math import sqrt

from aimd_shared.control.policy import Allocation, AllocationPolicy, CycleStart, Observation, WorkerSpec
from aimd_shared.control.traits import AllocationTraits

INTERVAL_S = 1.0
"""How often γ is set under an admission policy that has no cycles."""


def tangent_rate(start_rate: float, alpha: float, backlog: float) -> float:
    """γ̂ = β u(k) + √(2 α w(k)): the fastest constant rate that never runs out of work."""
    return start_rate + sqrt(2 * alpha * backlog)


class TangentAllocation(AllocationPolicy):
    """Sets γ̂ at each clearance and holds it for the cycle."""

    traits = AllocationTraits(law="tangent")

    def __init__(self, worker: WorkerSpec) -> None:
        super().__init__(worker)
        self._cycle: CycleStart | None = None
        self._last: Observation | None = None

    def cycle_rate(self, cycle: CycleStart, backlog: float) -> float:
        return tangent_rate(cycle.start_rate, cycle.alpha, backlog)

    def decide(self, seen: Observation) -> Allocation:
        last, self._last = self._last, seen
        cycle = self._cycle = seen.cycle or self._cycle
        if cycle is not None:
            if cycle.limit == 0 and cycle.alpha < self.worker.alpha:
                # Adaptive admission shrinks α as the load ends. Kept, that α would leave a queue unserved.
                cycle = cycle._replace(alpha=self.worker.alpha)
            rate = self.cycle_rate(cycle, seen.backlog)
            if not rate:
                # At γ = 0 a request would wait until the next clearance, so decide again when one arrives.
                return Allocation(rate, wake_above=0.0)
            if cycle.limit == 0:
                # The dispatcher is idle and sends no clearances. Use a timer, so that γ falls with the queue.
                return Allocation(rate, seen.now + sqrt(2 / cycle.alpha))
            return Allocation(rate)
        admission_rate = self.worker.u0 if last is None else (seen.admitted - last.admitted) / INTERVAL_S
        rate = tangent_rate(self.worker.beta * admission_rate, self.worker.alpha, seen.backlog)
        return Allocation(rate, seen.now + INTERVAL_S)
