"""A scaling policy. From this folder, give a scenario policy = "own_scaler:Backlog"."""

from math import ceil

from aimd_shared.control import Fleet, Scale, ScalingPolicy, ScalingSpec


class Backlog(ScalingPolicy):
    """Every ten seconds, enough replicas to finish all unfinished requests within `seconds`."""

    def __init__(self, spec: ScalingSpec, seconds: float = 1.0) -> None:
        super().__init__(spec)
        spec.require_capacity()
        self.each = spec.capacity * seconds

    def decide(self, seen: Fleet) -> Scale:
        return Scale(ceil(seen.unfinished / self.each), f"{seen.unfinished} unfinished", seen.now + 10)
