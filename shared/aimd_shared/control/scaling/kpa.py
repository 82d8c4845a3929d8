"""The Knative Pod Autoscaler."""

from math import ceil, floor, inf

from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.scaling.interface import Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.search_ranges import (
    queue_targets,
    rate_targets,
)
from aimd_shared.control.scaling.windows import Ticker, WindowMax, WindowRate, round_up
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import SettingError, require_between, suggest

DEFAULT_TARGETS = {"concurrency": 100.0, "rps": 200.0}
_PERIOD_S = 2.0
_SMALLEST_TARGET = 0.01


class KpaScaling(ScalingPolicy):
    """Aims for `utilization` times `target` of the metric on each replica.

    It averages the metric over a long stable window and a short panic window. When the short one asks for
    `panic_threshold` times the ready replicas, it panics: it follows the short one, and does not scale down.

    `zero_grace` is how long the last replica stays once none is wanted. Knative's own grace period counts
    from when its activator began to take the traffic, which by default is long before, so this is 0.
    """

    traits = ScalingTraits(scales_to_zero=True, balancer="two-choices")

    def __init__(
        self,
        spec: ScalingSpec,
        target: float | None = None,
        metric: str = "concurrency",
        utilization: float = 0.7,
        window: float = 60.0,
        panic_window: float | None = None,
        panic_threshold: float = 2.0,
        max_up_rate: float = 1000.0,
        max_down_rate: float = 2.0,
        down_delay: float = 0.0,
        zero_grace: float = 0.0,
        active_min: int = 1,
    ) -> None:
        super().__init__(spec)
        if not isinstance(metric, str) or metric not in DEFAULT_TARGETS:
            raise SettingError(f"unknown metric {metric!r}; {suggest(str(metric), DEFAULT_TARGETS)}")
        target = DEFAULT_TARGETS[metric] if target is None else target
        panic_window = window / 10 if panic_window is None else panic_window
        require_between("target", target, _SMALLEST_TARGET, 1e12)
        require_between("utilization", utilization, 0.01, 1)
        require_between("window", window, 6, 3600)
        require_between("panic_window", panic_window, window / 100, window)
        require_between("panic_threshold", panic_threshold, 1.1, 10)
        require_between("max_up_rate", max_up_rate, 1.001, 1e9)
        require_between("max_down_rate", max_down_rate, 1.001, 1e9)
        require_between("down_delay", down_delay, 0, 3600)
        require_between("zero_grace", zero_grace, 0, 3600)
        require_between("active_min", active_min, 1, spec.max)
        self._metric = metric
        self._target = max(target * utilization, _SMALLEST_TARGET)
        self._window_s, self._panic_window_s = window, ceil(panic_window)
        self._stable, self._recent = WindowRate(window), WindowRate(self._panic_window_s)
        self._threshold = panic_threshold
        self._up_rate, self._down_rate = max_up_rate, max_down_rate
        self._delay_s, self._delayed = down_delay, WindowMax(down_delay)
        self._zero_grace_s = zero_grace
        self._active_min = int(active_min)
        self._ticker = Ticker(_PERIOD_S)
        self._panicked_at, self._panic_count = -inf, 0
        self._needed_at = 0.0

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        target = Range(0.5, max(50 * context.capacity, 200.0))
        if context.options.get("metric") == "rps":
            rates, share = rate_targets(context, 1.3), context.options.get("utilization", 0.7)
            target = Range(rates.low / share, rates.high / share)
        return {"target": target, "window": Range(6, 300), "panic_threshold": Range(1.1, 10.0)}

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        usual = rate_targets(context) if context.options.get("metric") == "rps" else queue_targets(context)
        share = context.options.get("utilization", 0.7)
        target = Range(max(usual.low / share, 0.01), max(usual.high / share, 0.02))
        return {"target": target, "window": Range(6, 600), "panic_threshold": Range(1.1, 10.0)}

    def decide(self, seen: Fleet) -> Scale:
        if not self._ticker.next and len(seen.ready) > 1:
            # With no history, Knative starts in panic rather than scale down on too little data.
            self._panicked_at, self._panic_count = seen.now, len(seen.ready)
        total = seen.arrived if self._metric == "rps" else seen.request_s
        stable, recent = self._stable.add(seen.now, total), self._recent.add(seen.now, total)
        tick = self._ticker.due(seen.now)
        if not seen.wanted:
            # The windows start afresh at the first request, which the activator reports at once.
            self._stable.forget()
            self._recent.forget()
            if not seen.unfinished:
                return Scale()
            tick, stable, recent = seen.now, seen.unfinished, seen.unfinished
        if tick is None or stable is None or recent is None:
            return Scale()
        count, reason = self.scale(tick, len(seen.ready), round(stable, 6), round(recent, 6))
        if count or seen.unfinished:
            self._needed_at = tick
        if (
            not count
            and not self.spec.min
            and (seen.unfinished or tick < self._needed_at + self._zero_grace_s)
        ):
            return Scale(1, f"{reason}, but the last replica stays for {self._zero_grace_s:g} s")
        return Scale(count, reason)

    def scale(self, now: float, ready: int, stable: float, recent: float) -> tuple[int, str]:
        """One decision, from the metric's means over the two windows."""
        ready = max(ready, 1)
        by_stable, by_recent = round_up(stable / self._target), round_up(recent / self._target)
        if by_recent / ready >= self._threshold:
            self._panicked_at = now
        panicking = now <= self._panicked_at + self._window_s
        asked, value, window_s = by_stable, stable, self._window_s
        if panicking and by_recent > by_stable:
            asked, value, window_s = by_recent, recent, self._panic_window_s
        count = min(max(asked, floor(ready / self._down_rate)), ceil(ready * self._up_rate))
        cause = ""
        if count != asked:
            cause = f"the limit on scaling {'down' if count > asked else 'up'} allows {count}"
        if asked and count < self._active_min:
            count, cause = self._active_min, f"it runs at least {self._active_min} while active"
        if panicking and count < self._panic_count:
            count, cause = self._panic_count, "there is no scaling down in a panic"
        self._panic_count = count if panicking else 0
        if (delayed := self._delayed.add(now, count)) > count:
            count, cause = delayed, f"{delayed} was wanted within {self._delay_s:g} s"
        reason = (
            f"{'panic: ' if panicking else ''}{self._metric} {round(value, 2):,g} over {window_s:g} s "
            f"against {self._target:,.4g} a replica asks for {asked}"
        )
        return count, f"{reason}, but {cause}" if cause else reason
