"""Scaling from the admission loop's own estimate of the load, and the backlog."""

from aimd_shared.control.admission.load_estimate import LoadEstimate
from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.windows import Highest, round_up
from aimd_shared.errors import require_between


class AdaptiveScaling(ScalingPolicy):
    """`headroom` is the spare capacity to aim for, as a share of the load: more buys lower latency."""

    def __init__(self, spec: ScalingSpec, headroom: float = 0.3) -> None:
        super().__init__(spec)
        spec.require_capacity()
        require_between("headroom", headroom, 0, 10)
        self._headroom = headroom
        self._load = LoadEstimate(0.0, 0)
        self._highest = Highest(max(2 * spec.startup_s, 10))

    def decide(self, seen: Fleet) -> Scale:
        if not seen.now:
            return Scale()
        self._load.observe(seen.now, seen.arrived)
        self._load.update()
        rate = self._load.rate * (1 + self._headroom) + seen.unfinished / max(self.spec.startup_s, 5)
        count = self._highest.add(seen.now, round_up(rate / self.spec.capacity))
        return Scale(count, f"load {self._load.rate:.0f} a second, and {seen.unfinished} unfinished")
