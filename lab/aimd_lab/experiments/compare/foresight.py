"""Policies that read the run's arrivals in advance, to show how much any forecast could gain.

Both plan the smoothest service rate that serves all work within `wait` seconds of its arrival. Plot the total
work against time: the work served must stay under the work that has arrived, and above the work that had
arrived `wait` seconds earlier. The plan is the shortest path between those two curves, like a taut string.
"""

from bisect import bisect_right
from functools import lru_cache
from math import ceil, inf

import numpy as np

from aimd_lab.experiments.running.tasks import SIMULATING
from aimd_lab.scenarios.plan import Plan
from aimd_shared.control import Allocation, AllocationPolicy, Observation, WorkerSpec
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.scaling.interface import TICK_S, Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.errors import AimdError, require_between
from aimd_shared.workload.schedule import RequestSchedule

_STEPS_PER_WAIT = 4
_MOST_STEPS = 200_000
_CHECK_S = 0.5


class ForesightAllocation(AllocationPolicy):
    """Each worker serves at its share of the planned rate plus `headroom`, set one actuation delay early.

    The rate is never so low that one request takes over `service` seconds, which matters under a light load.
    """

    def __init__(
        self, worker: WorkerSpec, headroom: float = 0.12, wait: float = 0.06, service: float = 0.15
    ) -> None:
        super().__init__(worker)
        require_between("headroom", headroom, 0, 10)
        require_between("wait", wait, 0.001, 86_400)
        require_between("service", service, 0.001, 86_400)
        self._margin = 1 + headroom
        self._wait_s = wait
        self._service_s = service

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"headroom": Range(0.0, 0.6), "wait": Range(0.01, 1.0), "service": Range(0.02, 2.0)}

    def decide(self, seen: Observation) -> Allocation:
        plan = _plan()
        starts, rates = smoothest_service(plan.schedule, self._wait_s)
        delay_s = plan.scenario.actuation_delay
        upcoming = bisect_right(starts, seen.now + delay_s + 1e-9)
        rate = self._margin * rates[upcoming - 1] / max(len(plan.initial_workers), 1)
        rate = rate and max(rate, 1 / self._service_s)
        # The plan is for a fluid, and may leave a whole request behind when the load stops.
        rate = max(rate, ceil(seen.backlog) / (2 * self._wait_s + _CHECK_S))
        change_at = starts[upcoming] - delay_s if upcoming < len(starts) else inf
        if not rate:
            return Allocation(0.0, change_at, wake_above=0.0)
        return Allocation(rate, min(change_at, seen.now + _CHECK_S))


class ForesightScaling(ScalingPolicy):
    """Whole replicas for the planned rate, and `headroom` more, ordered one start-up early."""

    def __init__(self, spec: ScalingSpec, headroom: float = 0.0, wait: float = 1.0) -> None:
        super().__init__(spec)
        require_between("headroom", headroom, 0, 10)
        require_between("wait", wait, 0.001, 86_400)
        self._margin = 1 + headroom
        self._wait_s = wait

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"headroom": Range(0.0, 0.5), "wait": Range(0.1, 100.0)}

    def decide(self, seen: Fleet) -> Scale:
        starts, rates = smoothest_service(_plan().schedule, self._wait_s)
        ahead_s = self.spec.startup_s + TICK_S
        peak = max(rates[bisect_right(starts, seen.now) - 1 : bisect_right(starts, seen.now + ahead_s)])
        planned = ceil(self._margin * peak / self.spec.capacity)
        # A cold start, or the maximum, leaves a backlog that the plan does not have.
        behind = ceil(seen.unfinished / (self._wait_s + ahead_s / 2) / self.spec.capacity)
        return Scale(max(planned, behind), f"up to {peak:,.3g} a second will be served in {ahead_s:g} s")


def _plan() -> Plan:
    if (plan := SIMULATING.get()) is None:
        raise AimdError("foresight works only in the simulated runs of aimd compare")
    if plan.is_long:
        raise AimdError("foresight reads every arrival in advance, and a long run draws them as it goes")
    return plan


@lru_cache(maxsize=4)
def smoothest_service(schedule: RequestSchedule, wait_s: float) -> tuple[list[float], list[float]]:
    """The times at which the planned rate changes, and the rate from each. The last rate is zero."""
    times, sizes = np.array([(0.0, 0.0), *schedule]).T
    step_s = max(wait_s / _STEPS_PER_WAIT, (schedule.duration_s + wait_s) / _MOST_STEPS)
    grid = np.arange(ceil((schedule.duration_s + wait_s) / step_s) + 2) * step_s
    work = np.append(0.0, np.cumsum(sizes))
    arrived, due = (work[np.searchsorted(times, at)].tolist() for at in (grid, grid - wait_s))
    starts, rates = [], []
    at, served = 0, 0.0
    while at < len(grid) - 1:
        bend, level = _next_bend(at, served, due, arrived)
        starts.append(at * step_s)
        rates.append((level - served) / ((bend - at) * step_s))
        at, served = bend, level
    return [*starts, at * step_s], [*rates, 0.0]


def _next_bend(at: int, served: float, floor: list[float], ceiling: list[float]) -> tuple[int, float]:
    """Where a string pulled tight from here first touches the floor or the ceiling."""
    least, most, on_floor, on_ceiling = -inf, inf, at, at
    for step in range(at + 1, len(floor)):
        low, high = (floor[step] - served) / (step - at), (ceiling[step] - served) / (step - at)
        if low > most:
            return on_ceiling, ceiling[on_ceiling]
        if high < least:
            break
        if low >= least:
            least, on_floor = low, step
        if high <= most:
            most, on_ceiling = high, step
    return on_floor, floor[on_floor]
