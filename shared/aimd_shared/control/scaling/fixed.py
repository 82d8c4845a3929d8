"""No autoscaling: the rival that every autoscaler must beat."""

from math import inf

from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.errors import SettingError


class FixedScaling(ScalingPolicy):
    """Keeps `replicas`, or else the count at the start."""

    def __init__(self, spec: ScalingSpec, replicas: int | None = None) -> None:
        super().__init__(spec)
        if replicas is not None and (not 1 <= replicas <= 1e6 or replicas % 1):
            raise SettingError(f"replicas must be a whole number from 1 to 1,000,000, got {replicas}")
        self._replicas = replicas

    def decide(self, seen: Fleet) -> Scale:
        return Scale(self._replicas or max(seen.wanted, 1), "the count is fixed", inf)
