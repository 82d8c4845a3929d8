"""The paper's policies with one fault each, which a verdict must catch and name.

They are subclasses, so they run in the simulator and in live services alike, and claim the paper's traits.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, sqrt
from typing import NamedTuple
from unittest.mock import patch

from aimd_shared.control import Admission
from aimd_shared.control.admission.aimd import AimdAdmission
from aimd_shared.control.allocation.tangent import TangentAllocation
from aimd_shared.model import fluid

LATE_S = 0.15


class _WrongGamma(TangentAllocation):
    def decide(self, seen):
        decision = super().decide(seen)
        if seen.cycle is None or not decision.service_rate:
            return decision
        root = sqrt(2 * seen.cycle.alpha * seen.backlog)
        rate = self.gamma(seen.cycle.start_rate, root)
        return decision._replace(service_rate=rate, wake_above=inf if rate else 0.0)


class GammaTimesThree(_WrongGamma):
    def gamma(self, start_rate, root):
        return 3 * (start_rate + root)


class GammaWithoutBetaU(_WrongGamma):
    def gamma(self, start_rate, root):
        return root


class GammaOffUnderTheRoot(_WrongGamma):
    """At worker 2 only."""

    def gamma(self, start_rate, root):
        return start_rate + root * sqrt(1.15 if self.worker.name == "2" else 1.0)


class TwoWrongBetas(AimdAdmission):
    def on_join(self, now, worker):
        super().on_join(now, worker)
        self.members[worker.name].beta = {"1": 0.6, "2": 0.35}.get(worker.name, worker.beta)


class BetaSquared(AimdAdmission):
    def plan_cycle(self, cause):
        return 2 * super().plan_cycle(cause)


class WrongAlphaAnnounced(AimdAdmission):
    """Worker 2 is ramped with 1.2 α, and is told so."""

    def on_join(self, now, worker):
        super().on_join(now, worker)
        if worker.name == "2":
            self.members["2"].alpha *= 1.2


class WrongAlphaHidden(WrongAlphaAnnounced):
    """Worker 2 is ramped with 1.2 α, and is told α."""

    def decide(self, now, backlog):
        decision = super().decide(now, backlog)
        if decision.cycles and (cycle := decision.cycles.get("2")):
            decision.cycles = {**decision.cycles, "2": cycle._replace(alpha=cycle.alpha / 1.2)}
        return decision


class ClearanceToldLate(AimdAdmission):
    """It backs off on time, and tells the workers later."""

    _held, _tell_at = None, inf

    def decide(self, now, backlog):
        if now >= self._tell_at:
            self._tell_at = inf
            return Admission((), now, self._held)
        decision = super().decide(now, backlog)
        if decision.cycles and self._tell_at == inf:
            self._held, self._tell_at, decision.cycles = decision.cycles, now + LATE_S, None
        decision.deadline = min(decision.deadline, self._tell_at)
        return decision


class ClearanceMadeLate(AimdAdmission):
    """The ramps go on climbing for a while after the batch queue has emptied."""

    _clear_at = None

    def begin_cycle(self, now, cause):
        if cause == "clearance" and self._clear_at is None:
            self._clear_at = self._clearable_at = now + LATE_S
            return None
        self._clear_at = None
        return super().begin_cycle(now, cause)


class ClearanceStampedLate(AimdAdmission):
    def begin_cycle(self, now, cause):
        return {name: c._replace(at=c.at + LATE_S) for name, c in super().begin_cycle(now, cause).items()}


class StopsEachSecond(AimdAdmission):
    """For the simulator, which has no process to stop: it does nothing for 200 ms of each second."""

    def decide(self, now, backlog):
        if now % 1 > 0.8:
            return Admission((), now // 1 + 1)
        return super().decide(now, backlog)


class BlocksEachSecond(AimdAdmission):
    """For a live run: the whole dispatcher, HTTP included, stands still for 200 ms of each second."""

    _stop_at = 0.0

    def decide(self, now, backlog):
        if now < self._stop_at:
            return super().decide(now, backlog)
        self._stop_at = now + 1
        time.sleep(0.2)
        return Admission((), now)


@contextmanager
def formula_times_ten() -> Iterator[None]:
    """Planted in this process, which is where a report works the formula out."""
    sound = fluid.formula_sums
    with patch.object(fluid, "formula_sums", lambda row: (10 * sound(row)[0], sound(row)[1])):
        yield


class PlantedFault(NamedTuple):
    kind: str
    """`admission` or `allocation`."""
    policy: type
    words: tuple[str, ...]
    """What the verdict's first sentence must say."""

    @property
    def settings(self) -> dict[str, str]:
        return {self.kind: f"{__name__}:{self.policy.__name__}"}


LAW_FAULTS = {
    "gamma-times-3": PlantedFault("allocation", GammaTimesThree, ("γ", "worker")),
    "gamma-without-beta-u": PlantedFault("allocation", GammaWithoutBetaU, ("γ", "worker")),
    "gamma-15%-under-the-root": PlantedFault(
        "allocation", GammaOffUnderTheRoot, ("worker 2 set its service rate γ",)
    ),
    "two-wrong-betas": PlantedFault(
        "admission", TwoWrongBetas, ("worker 2 backed off by a factor of 0.350", "worker 1")
    ),
    "beta-squared": PlantedFault("admission", BetaSquared, ("backed off by a factor of 0.250",)),
    "alpha-announced": PlantedFault("admission", WrongAlphaAnnounced, ("worker 2's admission ramp", "α")),
    "alpha-hidden": PlantedFault("admission", WrongAlphaHidden, ("worker 2's admission ramp", "α")),
    "clearance-told-late": PlantedFault("admission", ClearanceToldLate, ("clearance was announced", "late")),
    "clearance-made-late": PlantedFault("admission", ClearanceMadeLate, ("clearance was announced late",)),
    "clearance-stamped-late": PlantedFault(
        "admission", ClearanceStampedLate, ("clearance was announced", "late")
    ),
}
