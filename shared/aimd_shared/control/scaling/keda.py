"""KEDA's ScaledObject: an HPA while there are replicas, and a periodic poll that scales to and from zero."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec

from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.scaling.hpa import HpaScaling
from aimd_shared.control.scaling.hpa_metrics import parse_metrics, total
from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.search_ranges import (
    HPA_TIMING,
    hpa_manifest_ranges,
)
from aimd_shared.control.scaling.windows import Ticker
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import require_between


class KedaScaling(ScalingPolicy):
    """`active_min` is the fewest replicas while it is not at zero."""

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
    ) -> None:
        super().__init__(spec)
        require_between("polling", polling, 1, 86_400)
        require_between("cooldown", cooldown, 0, 1e7)
        require_between("initial_cooldown", initial_cooldown, 0, 1e7)
        require_between("active_min", active_min, 1, spec.max)
        only = {
            "metric": metric,
            "target": target,
            "type": type,
            "request": request,
            "activation": activation,
        }
        triggers = parse_metrics(spec, only, metrics, "queue")
        self._hpa = HpaScaling(
            replace(spec, min=max(spec.min, int(active_min))),
            metrics=msgspec.to_builtins(triggers),
            behavior=behavior,
            tolerance=tolerance,
            down_window=down_window,
            period=period,
        )
        self.warnings = self._hpa.warnings
        self._wakers = [trigger for trigger in triggers if not trigger.is_per_pod]
        self._polls = Ticker(polling)
        self._polled: Fleet | None = None
        self._cooldown_s, self._initial_cooldown_s = cooldown, initial_cooldown
        self._active_at = 0.0

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"target": Range(0.5, max(100 * context.capacity, 10.0)), **HPA_TIMING}

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        # KEDA reads most targets of a queue as whole numbers.
        return hpa_manifest_ranges(context, "queue", whole_queue_targets=True)

    def decide(self, seen: Fleet) -> Scale:
        decision = self._hpa.decide(seen)
        if (tick := self._polls.due(seen.now)) is not None:
            decision = self._poll(tick, seen) or decision
        return decision._replace(deadline=min(self._hpa.deadline, self._polls.next))

    def _poll(self, now: float, seen: Fleet) -> Scale | None:
        before, self._polled = self._polled or seen, seen
        readings = [(waker, total(waker, before, seen)) for waker in self._wakers]
        active = [
            f"{waker.metric} {waker.show(value)}" for waker, value in readings if value > waker.activation
        ]
        # CPU alone cannot bring a workload back from zero, so KEDA never takes it there.
        if active or not readings:
            self._active_at = now
            if not seen.wanted:
                return Scale(
                    self._hpa.spec.min, f"a poll found {active[0]}" if active else "no trigger can wake it"
                )
        elif not self.spec.min and now >= max(self._active_at + self._cooldown_s, self._initial_cooldown_s):
            return Scale(0, f"no poll has found it active for {now - self._active_at:g} s")
        return None
