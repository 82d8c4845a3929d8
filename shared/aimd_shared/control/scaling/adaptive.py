"""A forecasting autoscaler. It follows slow changes of load; adaptive allocation absorbs the fast ones."""

from collections import deque
from itertools import islice

from aimd_shared.control.admission.cycle_plan import PERIOD_S
from aimd_shared.control.ranges import Range, Ranges, SearchContext
from aimd_shared.control.scaling.forecast import LoadForecast
from aimd_shared.control.scaling.interface import TICK_S, Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.trend import Trend
from aimd_shared.control.scaling.windows import Ticker, WindowMax, round_up
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import require_between

DEFAULT_HEADROOM = 0.05
ERROR_MARGIN = 0.3
"""Spare capacity on top of the headroom, as a share of the forecast's usual error."""
KEEP_UNTIL_S = 3.0
"""Ready replicas are not removed while they are needed to clear the backlog within this time."""
DEAD_BAND, HOLD_S, BURSTY_HOLD_S = 1.15, 3, 13
"""A surplus of more than DEAD_BAND replicas is removed after HOLD_S, or longer if the load is bursty."""
BAND_HOLD_S = 300.0
"""A smaller surplus is removed once it has not been needed for this long."""
IDLE_S = 60.0
_SHORTEST_HORIZON_S = 2.0
_BURST_FADE = 1.5
"""Once the forecast's reversion reaches 1 / this, a burst is expected to end at once."""
_SLOWDOWN_S, _RECOVERY_S = 30.0, 600.0


class AdaptiveScaling(ScalingPolicy):
    """Wants enough replicas for the load and the backlog that it expects one start-up time from now.

    `headroom` is the spare capacity to aim for, as a share of the load: more buys lower latency, and below
    0 it keeps a queue. Each of the other options switches one part off.
    """

    traits = ScalingTraits(admission="adaptive", allocation="adaptive")

    def __init__(
        self,
        spec: ScalingSpec,
        headroom: float = DEFAULT_HEADROOM,
        trend: bool = True,
        steps: bool = True,
        learning: bool = True,
        backlog: bool = True,
        hold: bool = True,
    ) -> None:
        super().__init__(spec)
        spec.require_capacity()
        require_between("headroom", headroom, -0.9, 100)
        self._margin = 1 + headroom
        self._counts_backlog = backlog
        self._holds = hold
        self._horizon_s = max(spec.startup_s, _SHORTEST_HORIZON_S)
        self._forecast = LoadForecast(self._horizon_s, Trend(sloped=trend, steps=steps), learning=learning)
        self._needs: deque[float] = deque(maxlen=BURSTY_HOLD_S)
        self._highest = WindowMax(BAND_HOLD_S)
        self._ticker = Ticker(TICK_S)
        self._capacity = spec.capacity
        self._starts: list[float] = []
        """The time at which each starting replica should be ready."""
        self._before: Fleet | None = None
        self._busy_at = 0.0

    @classmethod
    def search_ranges(cls, context: SearchContext) -> Ranges:
        return {"headroom": Range(-0.4, 1.0)}

    @classmethod
    def manifest_ranges(cls, context: SearchContext) -> Ranges:
        return {"headroom": Range(-0.3, 1.5)}

    def decide(self, seen: Fleet) -> Scale:
        before = self._before
        if seen.unfinished or (before and seen.arrived > before.arrived):
            self._busy_at = seen.now
        if (tick := self._ticker.due(seen.now)) is None or before is None:
            self._before = before or seen
            return Scale(1, "a request found no replica") if seen.unfinished and not seen.wanted else Scale()
        self._follow_starts(before, seen)
        self._before = seen
        load = self._forecast
        load.add(round(tick), seen.arrived)
        # Not counted as backlog: one request in service at each replica, and half an admission cycle's.
        waiting = max(seen.unfinished - len(seen.ready) - load.now * PERIOD_S / 2, 0.0)
        self._measure_capacity(before, seen, waiting)
        if (idle_s := seen.now - self._busy_at) >= max(IDLE_S, 2 * self._horizon_s) and not self.spec.min:
            return Scale(0, f"no request for {idle_s:.0f} s")
        if not seen.wanted and not self._busy_at:
            return Scale()
        needed = (
            self._replicas_needed(seen, waiting) if self._counts_backlog else self._replicas_for(load.ahead)
        )
        count = max(round_up(needed), self._replicas_to_keep(seen, needed), 1)
        reason = f"load {_rate(load.now)} a second, {_rate(load.ahead)} expected in {self._horizon_s:g} s"
        if load.error > load.ahead / 10:
            reason += f" give or take {_rate(load.error)}"
        if waiting >= 1:
            reason += f", and {waiting:,.0f} waiting"
        return Scale(count, f"{reason}: it needs {needed:,.1f}")

    def _replicas_for(self, rate: float) -> float:
        return (rate * self._margin + ERROR_MARGIN * self._forecast.error) / self._capacity

    def _replicas_needed(self, seen: Fleet, waiting: float) -> float:
        """Replicas for the forecast load, and to clear in a second start-up what waits after the first."""
        load, horizon_s, ready = self._forecast, self._horizon_s, len(seen.ready)
        supply_s = ready * horizon_s + sum(min(seen.now + horizon_s - at, horizon_s) for at in self._starts)
        meanwhile = load.ahead + (load.now - load.ahead) / 2 * max(1 - _BURST_FADE * load.reversion, 0.0)
        later = max(waiting + meanwhile * horizon_s - supply_s * self._capacity, 0.0)
        to_start = self._replicas_for(load.ahead) + later / (horizon_s + _SHORTEST_HORIZON_S) / self._capacity
        to_keep = min((load.now * self._margin + waiting / KEEP_UNTIL_S) / self._capacity, ready)
        return max(to_start, to_keep)

    def _replicas_to_keep(self, seen: Fleet, needed: float) -> int:
        if not self._holds:
            return 0
        self._needs.appendleft(needed)
        hold_s = round(HOLD_S + (BURSTY_HOLD_S - HOLD_S) * self._forecast.reversion)
        lately = round_up(max(islice(self._needs, hold_s)) + DEAD_BAND)
        enough = min(lately, self._highest.add(seen.now, round_up(needed)))
        # Do not scale down on the first few seconds of data: a mistake takes a start-up to undo.
        return seen.wanted if seen.now < self._horizon_s else min(seen.wanted, enough)

    def _follow_starts(self, before: Fleet, seen: Fleet) -> None:
        """Track the starting replicas from `wanted`, since `min` or `max` may have changed our decision."""
        added = seen.wanted - before.wanted
        starts = (
            self._starts[:added] if added < 0 else self._starts + [before.now + self.spec.startup_s] * added
        )
        self._starts = starts[max(len(starts) - (seen.wanted - len(seen.ready)), 0) :]

    def _measure_capacity(self, before: Fleet, seen: Fleet, waiting: float) -> None:
        """Large requests or a slow handler make a replica serve fewer than its max_rate."""
        ready, span_s = len(seen.ready), seen.now - before.now
        flat_out = waiting > ready * self._capacity and all(
            each.held > 1 for each in (*before.ready, *seen.ready)
        )
        if flat_out and ready and ready == len(before.ready):
            finished = seen.arrived - before.arrived - (seen.unfinished - before.unfinished)
            found, memory_s = finished / span_s / ready, max(_SLOWDOWN_S, 20 / (ready * self._capacity))
        else:
            found, memory_s = self.spec.capacity, _RECOVERY_S
        capacity = self._capacity + (found - self._capacity) * min(span_s / memory_s, 1.0)
        self._capacity = min(max(capacity, self.spec.capacity / 10), self.spec.capacity)


def _rate(per_second: float) -> str:
    return f"{per_second:,.0f}" if per_second >= 10 else f"{round(per_second, 3):.2g}"
