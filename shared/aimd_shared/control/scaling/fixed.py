"""A fixed number of replicas, as a baseline for the autoscalers."""

from math import inf

from aimd_shared.control.ranges import Choice, Range, Ranges, SearchContext
from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import SettingError


class FixedScaling(ScalingPolicy):
    """Keeps `replicas`, or else the count at the start."""

    traits = ScalingTraits(count_option="replicas")

    def __init__(self, spec: ScalingSpec, replicas: int | None = None) -> None:
        super().__init__(spec)
        if replicas is not None and (not 1 <= replicas <= 1e6 or replicas % 1):
            raise SettingError(f"replicas must be a whole number from 1 to 1,000,000, got {replicas}")
        self._replicas = replicas

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        fewest = max(context.min_replicas, 1)
        return {"replicas": Range(fewest, context.max_replicas)} if context.max_replicas > fewest else {}

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        fewest = max(context.min_replicas, 1)
        return {"replicas": Choice(range(fewest, max(context.max_replicas, fewest) + 1))}

    def decide(self, seen: Fleet) -> Scale:
        return Scale(self._replicas or max(seen.wanted, 1), "the count is fixed", inf)
