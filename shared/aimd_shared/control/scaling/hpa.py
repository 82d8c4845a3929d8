"""The Kubernetes HorizontalPodAutoscaler, autoscaling/v2."""

from collections.abc import Mapping, Sequence
from typing import Any

from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.scaling.hpa_behavior import Behavior
from aimd_shared.control.scaling.hpa_metrics import parse_metrics, recommend
from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.search_ranges import (
    HPA_TIMING,
    hpa_manifest_ranges,
    rate_targets,
)
from aimd_shared.control.scaling.windows import Ticker
from aimd_shared.errors import SettingError, require_between


class HpaScaling(ScalingPolicy):
    """Every `period`, the highest count that any metric asks for, within what `behavior` allows."""

    def __init__(
        self,
        spec: ScalingSpec,
        target: float | None = None,
        metric: str | None = None,
        type: str | None = None,
        request: float | None = None,
        metrics: Sequence[Mapping[str, Any]] | None = None,
        behavior: Mapping[str, Any] | None = None,
        tolerance: float = 0.1,
        down_window: float = 300.0,
        period: float = 15.0,
    ) -> None:
        super().__init__(spec)
        require_between("tolerance", tolerance, 0, 1)
        require_between("down_window", down_window, 0, 86_400)
        require_between("period", period, 1, 3600)
        only = {"metric": metric, "target": target, "type": type, "request": request}
        self.metrics = parse_metrics(spec, only, metrics, "utilization")
        if not spec.min and all(metric.is_per_pod for metric in self.metrics):
            raise SettingError(
                "min = 0 needs a metric that can be read with no replica, such as metric = 'queue'; "
                "kpa and keda also scale to zero"
            )
        self._behavior = Behavior(behavior, tolerance, down_window)
        self.warnings = [
            f"Utilization stops at {1 / m.request:.0%}, so a target of {m.target:.0%} never adds a replica."
            for m in self.metrics
            if m.metric == "utilization"
            and (m.target * m.request >= 1 or self._behavior.tolerates(1 / m.request / m.target))
        ]
        self._ticker = Ticker(period)
        self._before: Fleet | None = None

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        by_rate = context.options.get("metric") == "rps"
        return {"target": rate_targets(context, 1.3) if by_rate else Range(0.2, 0.98), **HPA_TIMING}

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        return hpa_manifest_ranges(context, "utilization", whole_queue_targets=False)

    @property
    def deadline(self) -> float:
        return self._ticker.next

    def decide(self, seen: Fleet) -> Scale:
        if (tick := self._ticker.due(seen.now)) is None:
            return Scale(deadline=self.deadline)
        before, self._before = self._before, seen
        if before is None:
            # A new HPA takes the count that it finds for its first recommendation.
            self._behavior.stabilise(tick, seen.wanted, seen.wanted)
        if before is None or (not seen.wanted and self.spec.min):
            return Scale(deadline=self.deadline)
        found = [recommend(m, self.spec, before, seen, self._behavior.tolerates) for m in self.metrics]
        count, reason = max((each for each in found if each), default=(-1, ""))
        if None in found and count < seen.wanted:
            return Scale(None, "no ready replica has a reading yet", self.deadline)
        count, why_not = self.normalise(tick, seen.wanted, count)
        return Scale(count, reason + why_not, self.deadline)

    def normalise(self, now: float, current: int, recommended: int) -> tuple[int, str]:
        """Apply the windows, rate limits and bounds. Returns the count, and words to add to the reason."""
        stable, held = self._behavior.stabilise(now, current, recommended)
        limited, slowed = self._behavior.limit(now, current, stable)
        count = min(max(limited, self.spec.min), self.spec.max)
        self._behavior.on_change(now, count - current)
        cause = slowed or held
        if count != limited:
            cause = f"the {'minimum' if count > limited else 'maximum'} is {count}"
        return count, f" asks for {recommended}" + (f", but {cause}" if cause else "")
