"""Scaling for the slow changes of load. Adaptive admission and allocation take the fast ones."""

from math import inf

from aimd_shared.control.admission.cycle_plan import PERIOD_S
from aimd_shared.control.scaling.forecast import Forecast
from aimd_shared.control.scaling.interface import TICK_S, Fleet, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.windows import Highest, Schedule, round_up
from aimd_shared.errors import require_between

DEFAULT_HEADROOM = 0.1
DRAIN_STARTUPS = 5
"""New replicas are started to clear a backlog in this many start-ups. Faster would mostly buy start-ups."""
KEEP_UNTIL_S = 3.0
"""Replicas that are ready stay until they could clear the backlog in this time. They are not idle."""
HOLD_S, DEAD_BAND = 5.0, 0.3
"""The count falls once the need has been this many replicas under the lower one for this long."""
IDLE_S = 60.0
_SHORTEST_HORIZON_S = 2.0
_SLOWDOWN_S, _RECOVERY_S = 30.0, 600.0


class AdaptiveScaling(ScalingPolicy):
    """Enough replicas for the load and the backlog that it expects one start-up from now.

    `headroom` is the spare capacity to aim for, as a share of the load: more buys lower latency. Each of the
    other options switches one part off.
    """

    def __init__(
        self,
        spec: ScalingSpec,
        headroom: float = DEFAULT_HEADROOM,
        trend: bool = True,
        learning: bool = True,
        backlog: bool = True,
        hold: bool = True,
    ) -> None:
        super().__init__(spec)
        spec.require_capacity()
        require_between("headroom", headroom, 0, 100)
        self._margin, self._counts_backlog = 1 + headroom, backlog
        self._horizon_s = max(spec.startup_s, _SHORTEST_HORIZON_S)
        self._forecast = Forecast(self._horizon_s, trend=trend, learning=learning)
        self._dead_band, self._highest = DEAD_BAND * hold, Highest(HOLD_S * hold)
        self._schedule = Schedule(TICK_S)
        self._capacity = spec.capacity
        self._starts: list[float] = []
        """When each replica that is not ready yet should be."""
        self._before: Fleet | None = None
        self._busy_at = 0.0

    def decide(self, seen: Fleet) -> Scale:
        before = self._before
        if seen.unfinished or (before and seen.arrived > before.arrived):
            self._busy_at = seen.now
        if self._schedule.due(seen.now) is None or before is None:
            self._before = before or seen
            return Scale(1, "a request found no replica") if seen.unfinished and not seen.wanted else Scale()
        self._follow_starts(before, seen)
        self._before, load = seen, self._forecast
        load.add(seen.now, seen.arrived)
        # A cycle's worth of requests, and one in service at each replica, are no backlog.
        waiting = max(seen.unfinished - len(seen.ready) - load.now * PERIOD_S, 0.0) * self._counts_backlog
        self._measure_capacity(before, seen, waiting)
        if (idle_s := seen.now - self._busy_at) >= max(IDLE_S, 2 * self._horizon_s) and not self.spec.min:
            return Scale(0, f"no request for {idle_s:.0f} s")
        if not seen.wanted and not self._busy_at:
            return Scale()
        reason = f"load {_rate(load.now)} a second, {_rate(load.ahead)} expected in {self._horizon_s:g} s"
        return Scale(self._count(seen, waiting), reason + f", and {waiting:,.0f} waiting" * (waiting >= 1))

    def _count(self, seen: Fleet, waiting: float) -> int:
        load, horizon_s, ready = self._forecast, self._horizon_s, len(seen.ready)
        supply_s = ready * horizon_s + sum(min(seen.now + horizon_s - at, horizon_s) for at in self._starts)
        later = max(waiting + (load.now + load.ahead) / 2 * horizon_s - supply_s * self._capacity, 0.0)
        drain = later / (DRAIN_STARTUPS * horizon_s) * self._counts_backlog
        to_start = (load.ahead * self._margin + drain) / self._capacity
        to_keep = min((load.now * self._margin + waiting / KEEP_UNTIL_S) / self._capacity, ready)
        needed = max(to_start, to_keep)
        enough = self._highest.add(seen.now, round_up(needed + self._dead_band))
        # At first too little is known to give up replicas that would take a start-up to get back.
        kept = min(seen.wanted, inf if seen.now < horizon_s else enough)
        return int(max(round_up(needed), kept, 1))

    def _follow_starts(self, before: Fleet, seen: Fleet) -> None:
        """The last decision shows in `wanted`, once the bounds have had their say."""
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
