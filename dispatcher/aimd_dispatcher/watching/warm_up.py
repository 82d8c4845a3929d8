"""Finds the warm-up of a cluster that has just started.

Admission rates start at zero, so the first requests wait for seconds while the rates climb to the load. That
says nothing about the settled system. Only the start counts: the waits after a later change are its result.
"""

from math import inf

from aimd_dispatcher.watching.means import RECENT_S
from aimd_dispatcher.watching.state import State
from aimd_shared.model.fluid import cycles_to_converge

SHORTEST_S = 3.0
"""All of the warm-up under a policy with no cycles."""
LONGEST_S = 45.0
"""A cluster that has not settled by then is overloaded or badly tuned, which must not pass for warm-up."""


class WarmUp:
    def __init__(self) -> None:
        self._expected: bool | None = None
        self._accepted_before = 0
        self._began_at: float | None = None
        self._first_cycle = 0
        self._controls_version = 0
        self.ends_at = -inf
        """Infinite while the end is not yet known, and minus that if there has been no warm-up."""

    def update(self, state: State, controls_version: int) -> bool:
        """Returns whether the cluster is warming up now."""
        if self._expected is None:
            # A dispatcher that restarts, or stands by, may find a cluster that settled long ago.
            self._expected = not state.jobs.done or not state.workers
            self._accepted_before = state.jobs.accepted - state.jobs.unfinished
        if self._expected and state.workers and state.jobs.accepted > self._accepted_before:
            self._expected = False
            self._began_at = state.now
            self._first_cycle = state.cycle.k or 0
            self._controls_version = controls_version
            self.ends_at = inf
        if self._began_at is None:
            return False
        age_s = state.now - self._began_at
        if controls_version != self._controls_version or not 0 <= age_s < LONGEST_S:
            self.ends_at = min(self.ends_at, state.now)
        elif age_s >= SHORTEST_S and self._has_settled(state):
            # The recent mean covers unsettled requests for a little longer.
            self.ends_at = min(self.ends_at, state.now + RECENT_S)
        if state.now >= self.ends_at:
            self._began_at = None
        return self._began_at is not None

    def _has_settled(self, state: State) -> bool:
        """As in a report: the admission rates have converged, and each queue is within its bound."""
        if not state.traits.admission.announces_cycles or state.cycle.idle or not state.workers:
            return True
        cycles = (state.cycle.k or 0) - self._first_cycle
        if cycles < cycles_to_converge(max(worker.beta for worker in state.workers)):
            return False
        return all(worker.w_bound is None or worker.w <= worker.w_bound + 1 for worker in state.workers)
