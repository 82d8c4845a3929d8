"""Keeps a faulty allocation policy from stopping the worker, or from holding up its jobs."""

from collections.abc import Callable
from functools import partial
from math import inf

from aimd_shared.control import Allocation, AllocationPolicy, Observation, WorkerSpec
from aimd_shared.control.allocation.tangent import TangentAllocation
from aimd_shared.control.registry import make_allocation
from aimd_shared.errors import AimdError, shown
from aimd_shared.runtime.plugins import PLUGIN_ERRORS
from aimd_shared.store.policy_faults import FaultReporter
from aimd_worker.settings import WorkerSettings

_SHORTEST_GAP_S = 1e-4
"""Between two decisions on a timer. With much less, the worker could never catch up with the clock."""


class GuardedAllocation(AllocationPolicy):
    """Calls `policy`, and checks its answers. Where one fails, the paper's law makes that decision."""

    def __init__(self, policy: AllocationPolicy, on_fault: Callable[[BaseException], object]) -> None:
        super().__init__(policy.worker)
        self.traits = policy.traits
        self._policy, self._on_fault = policy, on_fault
        self._stand_in = TangentAllocation(policy.worker)

    def decide(self, seen: Observation) -> Allocation:
        self._policy.worker = self._stand_in.worker = self.worker
        # The stand-in sees everything, so that it knows the present cycle when it is needed.
        fallback = self._stand_in.decide(seen)
        try:
            return _checked(self._policy.decide(seen), seen.now)
        except PLUGIN_ERRORS as error:
            self._on_fault(error)
            return fallback


def make_guarded(settings: WorkerSettings, worker: WorkerSpec, faults: FaultReporter) -> GuardedAllocation:
    """A new policy for a running worker. If it cannot be made, the paper's takes its place."""
    on_fault = partial(faults.report, "allocation", settings.allocation)
    try:
        policy = make_allocation(settings.allocation, worker, settings.allocation_options)
    except PLUGIN_ERRORS as error:
        on_fault(error)
        policy = TangentAllocation(worker)
    return GuardedAllocation(policy, on_fault)


def _checked(decision: Allocation, now: float) -> Allocation:
    """The decision in plain types. Raises if it cannot be carried out."""
    try:
        rate, deadline, wake_above = decision
        if deadline > now and (rate is None or 0 <= rate < inf):
            deadline = max(float(deadline), now + _SHORTEST_GAP_S)
            return Allocation(None if rate is None else float(rate), deadline, float(wake_above))
    except (TypeError, ValueError):
        pass
    raise AimdError(
        "decide must return an Allocation with a finite rate of 0 or more and a deadline after now, "
        f"but gave {shown(decision)}"
    )
