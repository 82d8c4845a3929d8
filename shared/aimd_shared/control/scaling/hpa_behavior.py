"""An HPA's stabilisation windows, and its limits on the rate of change.

With a `behavior`, even an empty one, the controller follows the rules in the Kubernetes docs. With none it
follows an older rule: it goes to the highest recommendation of the scale-down window, even upwards after the
metric has fallen, and at most doubles the count, or takes it to 4, at each tick.
"""

from collections.abc import Mapping
from math import ceil
from typing import Annotated, Any, Literal

import msgspec

from aimd_shared.control.scaling.windows import WindowMax
from aimd_shared.errors import SettingError, require_between

_LONGEST_PERIOD_S = 1800
_ALWAYS_ALLOWED = 4


class _Strict(msgspec.Struct, rename="camel", forbid_unknown_fields=True, frozen=True):
    """Its keys are spelt as in Kubernetes."""


class _Limit(_Strict, frozen=True):
    type: Literal["Pods", "Percent"]
    value: Annotated[int, msgspec.Meta(gt=0, lt=2**31)]
    period_seconds: Annotated[float, msgspec.Meta(gt=0, le=_LONGEST_PERIOD_S)]


class _Rules(_Strict, frozen=True):
    stabilization_window_seconds: Annotated[float, msgspec.Meta(ge=0, le=3600)] | None = None
    select_policy: Literal["Max", "Min", "Disabled"] = "Max"
    policies: tuple[_Limit, ...] = ()
    tolerance: Annotated[float, msgspec.Meta(ge=0, le=1000)] | None = None


class _Behavior(_Strict, frozen=True):
    scale_up: _Rules = _Rules()
    scale_down: _Rules = _Rules()


_DEFAULT_UP = (_Limit("Pods", 4, 15), _Limit("Percent", 100, 15))
_DEFAULT_DOWN = (_Limit("Percent", 100, 15),)


class Behavior:
    """`tolerance` and `down_window_s` are the cluster's defaults, which `rules` may override."""

    def __init__(self, rules: Mapping[str, Any] | None, tolerance: float, down_window_s: float) -> None:
        require_between("tolerance", tolerance, 0, 1)
        require_between("down_window", down_window_s, 0, 86_400)
        self._is_unset = rules is None
        try:
            parsed = msgspec.convert({} if rules is None else rules, _Behavior)
        except msgspec.ValidationError as error:
            raise SettingError(f"behavior: {error}".replace("`$.", "`")) from None
        up, down = self._up, self._down = parsed.scale_up, parsed.scale_down
        self._band = (
            1 - (tolerance if down.tolerance is None else down.tolerance),
            1 + (tolerance if up.tolerance is None else up.tolerance),
        )
        self._up_window_s = up.stabilization_window_seconds or 0.0
        given_s = down.stabilization_window_seconds
        self._down_window_s = down_window_s if given_s is None else given_s
        self._highest, self._negated_lowest = WindowMax(self._down_window_s), WindowMax(self._up_window_s)
        self._additions: list[tuple[float, int]] = []
        self._removals: list[tuple[float, int]] = []

    def tolerates(self, ratio: float) -> bool:
        return self._band[0] - 1e-12 <= ratio <= self._band[1] + 1e-12

    def stabilise(self, now: float, current: int, recommended: int) -> tuple[int, str]:
        """Remember the recommendation. Returns what the windows allow, and why if that differs."""
        highest, lowest = self._highest.add(now, recommended), -self._negated_lowest.add(now, -recommended)
        count = highest if self._is_unset else min(max(current, lowest), highest)
        if count > recommended:
            return count, f"{highest} was wanted within {self._down_window_s:g} s"
        if count < recommended:
            return count, f"only {lowest} was wanted within {self._up_window_s:g} s"
        return count, ""

    def limit(self, now: float, current: int, wanted: int) -> tuple[int, str]:
        """What the rate limits allow, and why if that differs."""
        rising = wanted > current
        rules, word = (self._up, "up") if rising else (self._down, "down")
        if wanted == current:
            return wanted, ""
        if self._is_unset:
            most = max(2 * current, _ALWAYS_ALLOWED)
            return (wanted, "") if wanted <= most else (most, f"the limit on scaling up allows {most}")
        if rules.select_policy == "Disabled":
            return current, f"scaling {word} is disabled"
        steps, changes = [], self._additions + self._removals
        for limit in rules.policies or (_DEFAULT_UP if rising else _DEFAULT_DOWN):
            then = current - sum(change for at, change in changes if at > now - limit.period_seconds)
            if limit.type == "Pods":
                reach = then + limit.value if rising else then - limit.value
            else:
                reach = (
                    ceil(then * (1 + limit.value / 100)) if rising else int(then * (1 - limit.value / 100))
                )
            steps.append(max(reach - current if rising else current - reach, 0))
        step = max(steps) if rules.select_policy == "Max" else min(steps)
        if abs(wanted - current) <= step:
            return wanted, ""
        count = current + step if rising else current - step
        return count, f"the limit on scaling {word} allows {count}"

    def on_change(self, now: float, change: int) -> None:
        """The controller overwrites a change that is too old for the limits of its own direction.

        So a long period in one direction sees only the latest changes in the other.
        """
        if not change:
            return
        changes = self._additions if change > 0 else self._removals
        limits = (self._up.policies or _DEFAULT_UP) if change > 0 else (self._down.policies or _DEFAULT_DOWN)
        oldest = now - max(limit.period_seconds for limit in limits)
        if outdated := [place for place, (at, _) in enumerate(changes) if at <= oldest]:
            changes[outdated[-1]] = (now, change)
        else:
            changes.append((now, change))
