"""The paper's admission control, for whole requests."""

from aimd_shared.control.admission.cycles import Cause, CyclicAdmission
from aimd_shared.control.traits import AdmissionTraits

IDLE_CYCLES = 10
"""After this many cycles in a row with no request, the dispatcher may go idle."""


class AimdAdmission(CyclicAdmission):
    """Every worker keeps its own α, and backs off once at each clearance."""

    traits = AdmissionTraits(follows_paper=True, announces_cycles=True)
    _empty_cycles = 0
    _peak_rate = 0.0

    def plan_cycle(self, cause: Cause) -> int:
        if cause == "clearance":
            peak_rate = sum(member.rate for member in self.members.values())
            self._empty_cycles = 0 if self.step_size.admitted else self._empty_cycles + 1
            # Nothing is arriving, and further back-offs no longer lower the peak rate: stop until a request.
            if self._empty_cycles >= IDLE_CYCLES and peak_rate > 0.99 * self._peak_rate:
                self.fall_asleep()
            self._peak_rate = peak_rate
        return 0 if cause == "level" else 1
