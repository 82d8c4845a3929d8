"""KEDA's ScaledObject: an HPA while there are replicas, and a periodic poll that scales to and from zero."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.scaling.cron_feed import DEFAULT_DATE, CronFeed
from aimd_shared.control.scaling.feeds import Feed
from aimd_shared.control.scaling.hpa import HpaController, make_feed
from aimd_shared.control.scaling.hpa_behavior import Behavior
from aimd_shared.control.scaling.hpa_metrics import parse_metrics
from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.search_ranges import HPA_TIMING, hpa_manifest_ranges
from aimd_shared.control.scaling.windows import Ticker
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import SettingError, require_between

_FIRST_LOOK_S = 5.0
"""KEDA's first poll sees the recent past, and a run has none. So its first seconds stand in for that."""
_ZERO_WITHOUT_REPLICAS = ("delivered", "in_service", "throughput")


class KedaScaling(ScalingPolicy):
    """`active_min` is the fewest replicas while it is not at zero. `date` and `speed` are for `cron`."""

    traits = ScalingTraits(scales_to_zero=True, admission="pull")

    def __init__(
        self,
        spec: ScalingSpec,
        target: float | None = None,
        metric: str | None = None,
        type: str | None = None,
        request: float | None = None,
        activation: float | None = None,
        metrics: Sequence[Mapping[str, Any]] | None = None,
        polling: float = 30.0,
        cooldown: float = 300.0,
        initial_cooldown: float = 0.0,
        active_min: int = 1,
        behavior: Mapping[str, Any] | None = None,
        tolerance: float = 0.1,
        down_window: float = 300.0,
        period: float = 15.0,
        window: float | None = None,
        scrape: float | None = None,
        phase: float | None = None,
        mean: bool | None = None,
        partitions: int | None = None,
        cron: Sequence[Mapping[str, Any]] = (),
        date: str = DEFAULT_DATE,
        speed: float = 1.0,
    ) -> None:
        super().__init__(spec)
        require_between("polling", polling, 1, 86_400)
        require_between("cooldown", cooldown, 0, 1e7)
        require_between("initial_cooldown", initial_cooldown, 0, 1e7)
        require_between("active_min", active_min, 1, spec.max)
        require_between("speed", speed, 1e-9, 1e9)
        if not isinstance(cron, list | tuple):
            raise SettingError("cron must be a list of tables with start, end, replicas and timezone")
        only = {
            "metric": metric,
            "target": target,
            "type": type,
            "request": request,
            "activation": activation,
            "window": window,
            "scrape": scrape,
            "mean": mean,
            "partitions": partitions,
        }
        only_cron = cron and not metrics and all(value is None for value in only.values())
        triggers = [] if only_cron else parse_metrics(spec, only, metrics, "queue")
        crons: list[Feed] = [CronFeed(each, date, speed) for each in cron]
        self._fewest_active = max(spec.min, int(active_min))
        self._hpa = HpaController(
            replace(spec, min=self._fewest_active),
            [make_feed(trigger, spec, phase) for trigger in triggers] + crons,
            Behavior(behavior, tolerance, down_window),
            period,
        )
        # A pod's own metric, such as CPU, cannot be read at zero replicas, so the poll leaves it out.
        self._polled = [make_feed(each, spec, phase) for each in triggers if not each.is_per_pod] + crons
        self.warnings = self._hpa.warnings
        self.uses_seed = self._hpa.uses_seed
        names = [feed.metric.metric for feed in self._polled]
        if not spec.min and names and all(name in _ZERO_WITHOUT_REPLICAS for name in names):
            self.warnings.append(f"With no replica, {names[0]} stays at 0, so nothing scales up from zero.")
        self._polls = Ticker(polling)
        self._cooldown_s, self._initial_cooldown_s = cooldown, initial_cooldown
        self._active_at = -inf
        self._first_look_at = _FIRST_LOOK_S

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"target": Range(0.5, max(100 * context.capacity, 10.0)), **HPA_TIMING}

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        # KEDA reads most targets of a queue as whole numbers.
        return hpa_manifest_ranges(context, "queue", whole_queue_targets=True)

    def decide(self, seen: Fleet) -> Scale:
        decision = self._hpa.decide(seen)
        for feed in self._polled:
            feed.observe(seen)
        if (tick := self._polls.due(seen.now)) is not None:
            decision = self._poll(tick, seen) or decision
        if seen.now >= self._first_look_at:
            decision = self._first_look(seen) or decision
        return decision._replace(deadline=min(self._hpa.deadline, self._polls.next, self._first_look_at))

    def _poll(self, now: float, seen: Fleet) -> Scale | None:
        readings = [(feed.metric, feed.read(seen)) for feed in self._polled]
        active = [
            f"{metric.metric} {metric.show(value)}"
            for metric, value in readings
            if isinstance(value, float) and value > metric.activation
        ]
        # With only CPU triggers nothing could bring it back from zero, so KEDA never takes it there.
        if active or not readings:
            self._active_at = now
            reason = f"a poll found {active[0]}" if active else "no trigger can wake it"
            return None if seen.wanted else Scale(self._fewest_active, reason)
        has_readings = all(value is not None for _, value in readings)
        return self._to_zero(now) if has_readings and self._first_look_at == inf else None

    def _first_look(self, seen: Fleet) -> Scale | None:
        """A workload that already has traffic was active before the run. An idle one never was."""
        self._first_look_at = inf
        if not seen.arrived:
            return self._to_zero(seen.now)
        if any(not feed.metric.activation and not isinstance(feed, CronFeed) for feed in self._polled):
            self._active_at = max(self._active_at, 0.0)
        return None

    def _to_zero(self, now: float) -> Scale | None:
        if self.spec.min or now < max(self._active_at + self._cooldown_s, self._initial_cooldown_s):
            return None
        if self._active_at == -inf:
            return Scale(0, "it has never been active, so there is no cooldown")
        return Scale(0, f"no poll has found it active for {now - self._active_at:g} s")
