"""The Kubernetes HorizontalPodAutoscaler, autoscaling/v2."""

from collections.abc import Mapping, Sequence
from typing import Any

from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.scaling.feeds import BrokenFeed, Feed, PodsFeed, TotalFeed
from aimd_shared.control.scaling.hpa_behavior import Behavior
from aimd_shared.control.scaling.hpa_counts import recommend
from aimd_shared.control.scaling.hpa_metrics import Metric, parse_metrics
from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.kubelet_feed import KubeletFeed
from aimd_shared.control.scaling.search_ranges import HPA_TIMING, hpa_manifest_ranges, rate_targets
from aimd_shared.control.scaling.windows import Ticker
from aimd_shared.errors import SettingError, require_between


def make_feed(metric: Metric, spec: ScalingSpec, phase_s: float | None) -> Feed:
    if phase_s is not None:
        require_between("phase", phase_s, 0, 3600)
    if metric.metric == "utilization" and not metric.request:
        return BrokenFeed(metric)
    if metric.metric == "utilization" and metric.scrape:
        return KubeletFeed(metric, spec, phase_s)
    return (PodsFeed if metric.is_per_pod else TotalFeed)(metric, spec, phase_s)


class HpaController:
    """Every `period_s`, takes the highest count that any metric asks for, within what `behavior` allows."""

    def __init__(self, spec: ScalingSpec, feeds: Sequence[Feed], behavior: Behavior, period_s: float) -> None:
        require_between("period", period_s, 1, 3600)
        self._spec = spec
        self._feeds = feeds
        self._behavior = behavior
        self._ticker = Ticker(period_s)
        self.uses_seed = any(feed.uses_seed for feed in feeds)
        self.warnings = [warning for feed in feeds if (warning := self._warning_about(feed.metric))]

    @property
    def deadline(self) -> float:
        soonest = self._ticker.next
        for feed in self._feeds:
            if feed.deadline < soonest:
                soonest = feed.deadline
        return soonest

    def decide(self, seen: Fleet) -> Scale:
        for feed in self._feeds:
            feed.observe(seen)
        is_first = not self._ticker.next
        if (tick := self._ticker.due(seen.now)) is None:
            return Scale(None, "", self.deadline)
        readings = [(feed.metric, feed.read(seen)) for feed in self._feeds]
        if is_first:
            # A new HPA takes the count that it finds for its first recommendation.
            self._behavior.stabilise(tick, seen.wanted, seen.wanted)
        # An HPA leaves a workload at zero replicas alone, unless its own minimum is zero.
        if is_first or (not seen.wanted and self._spec.min):
            return Scale(deadline=self.deadline)
        found = [recommend(metric, reading, seen, self._behavior.tolerates) for metric, reading in readings]
        count, reason = max((each for each in found if each), default=(-1, ""))
        # While one metric cannot be read, the others may add replicas but not remove any.
        if None in found and count < seen.wanted:
            return Scale(None, "a metric has no reading", self.deadline)
        count, why_not = self.normalise(tick, seen.wanted, count)
        return Scale(count, reason + why_not, self.deadline)

    def normalise(self, now: float, current: int, recommended: int) -> tuple[int, str]:
        """Apply the windows, rate limits and bounds. Returns the count, and words to add to the reason."""
        stable, held = self._behavior.stabilise(now, current, recommended)
        limited, slowed = self._behavior.limit(now, current, stable)
        count = min(max(limited, self._spec.min), self._spec.max)
        self._behavior.on_change(now, count - current)
        cause = slowed or held
        if count != limited:
            cause = f"the {'minimum' if count > limited else 'maximum'} is {count}"
        return count, f" asks for {recommended}" + (f", but {cause}" if cause else "")

    def _warning_about(self, metric: Metric) -> str | None:
        if metric.metric != "utilization" or not metric.request:
            return None
        highest = self._spec.cores_used(self._spec.capacity) / metric.request
        if highest > metric.target and not self._behavior.tolerates(highest / metric.target):
            return None
        return f"Utilization stops at {highest:.0%}, so a target of {metric.target:.0%} never adds a replica."


class HpaScaling(ScalingPolicy):
    """`phase` is the seconds from time 0 to a scrape. By default it is drawn from the seed."""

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
        window: float | None = None,
        scrape: float | None = None,
        phase: float | None = None,
    ) -> None:
        super().__init__(spec)
        only = {
            "metric": metric,
            "target": target,
            "type": type,
            "request": request,
            "window": window,
            "scrape": scrape,
        }
        self.metrics = parse_metrics(spec, only, metrics, "utilization")
        if not spec.min and all(metric.is_per_pod for metric in self.metrics):
            raise SettingError(
                "min = 0 needs a metric that can be read with no replica, such as metric = 'queue'; "
                "kpa and keda also scale to zero"
            )
        feeds = [make_feed(metric, spec, phase) for metric in self.metrics]
        self._controller = HpaController(spec, feeds, Behavior(behavior, tolerance, down_window), period)
        self.warnings = self._controller.warnings
        self.uses_seed = self._controller.uses_seed

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        by_rate = context.options.get("metric") == "rps"
        return {"target": rate_targets(context, 1.3) if by_rate else Range(0.2, 0.98), **HPA_TIMING}

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        return hpa_manifest_ranges(context, "utilization", whole_queue_targets=False)

    @property
    def deadline(self) -> float:
        return self._controller.deadline

    def decide(self, seen: Fleet) -> Scale:
        return self._controller.decide(seen)

    def normalise(self, now: float, current: int, recommended: int) -> tuple[int, str]:
        """The count that follows from a recommendation, and words to add to the reason."""
        return self._controller.normalise(now, current, recommended)
