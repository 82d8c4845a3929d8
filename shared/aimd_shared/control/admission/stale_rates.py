"""Notices that admission rates inherited from other settings are far above the load.

Rates carry over when α, β or the policy changes. The guard grows with the rates, so with rates that a huge α
or a heavy load has left behind, it would hold off for minutes the very back-offs that bring them down.
"""

from math import inf

_EXCESS = 4.0
"""Credit for each admitted request that counts as far too much. A settled loop never earns over 2."""
_SHORTEST_WINDOW_S = 0.25
_LEAST_CREDIT = 20.0
"""With less in a window, a chance gap between arrivals could pass for a fall in the load."""


class StaleRates:
    def __init__(self) -> None:
        self._inherited_at: float | None = None
        self._window_start, self._admitted_before = inf, 0

    @property
    def suspected(self) -> bool:
        return self._inherited_at is not None

    def on_inherited(self, now: float, admitted: int) -> None:
        """`admitted` counts from the start of the cycle, here and below."""
        self._inherited_at = self._window_start = now
        self._admitted_before = admitted

    def on_cycle_start(self, now: float) -> None:
        self._window_start, self._admitted_before = now, 0

    def on_guard_passed(self, cycle_start: float) -> None:
        """Once a whole cycle under the new settings has ended as usual, the rates are the loop's own."""
        if self._inherited_at is not None and cycle_start > self._inherited_at:
            self._inherited_at = None

    def far_above_load(self, now: float, total_rate: float, admitted: int) -> bool:
        window_s = now - self._window_start
        if window_s < _SHORTEST_WINDOW_S or total_rate * window_s < _LEAST_CREDIT:
            return False
        in_window = admitted - self._admitted_before
        self._window_start, self._admitted_before = now, admitted
        return total_rate * window_s > _EXCESS * in_window
