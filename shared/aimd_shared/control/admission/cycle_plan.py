"""Plans one AIMD cycle of fixed length: the paper's formula for T(k), solved for α instead."""

from collections.abc import Sequence
from typing import NamedTuple

from aimd_shared.control.admission.ramp import Ramp

PERIOD_S = 0.5
AHEAD_S = 0.25
"""How far adaptive admission may run ahead of its ramps, in seconds of service at the workers' limits."""
_STEEPEST_RAMP_S = 0.001
_TOLERANCE = 1e-3
_MOST_NEWTON_STEPS = 30
_MOST_BACK_OFFS = 1 << 30


class Share(NamedTuple):
    """One worker: its admission rate before the back-off, and what it announced."""

    rate: float
    alpha: float
    beta: float
    limit: float


class CyclePlan(NamedTuple):
    back_offs: int
    """How many times to multiply by β. After a fall in load, once is not enough to get below it."""
    gain: float
    """What every α is multiplied by."""
    unlimited_gain: float
    """The gain that would be needed if no worker had a limit. It is used for a worker that joins later."""
    overloaded: bool


def solve_cycle(shares: Sequence[Share], mean_rate: float) -> CyclePlan:
    """Make the ramps admit `mean_rate` on average over PERIOD_S, or as much as their limits allow."""
    back_offs = 1
    while back_offs < _MOST_BACK_OFFS and sum(s.rate * s.beta**back_offs for s in shares) >= mean_rate:
        back_offs *= 2
    starts = [share.rate * share.beta**back_offs for share in shares]
    climb = max(mean_rate - sum(starts), _TOLERANCE * mean_rate)
    gain = unlimited_gain = 2 * climb / (PERIOD_S * sum(share.alpha for share in shares))
    steepest = max(share.limit / share.alpha for share in shares) / _STEEPEST_RAMP_S
    if mean_rate >= sum(share.limit for share in shares):
        return CyclePlan(back_offs, steepest, unlimited_gain, overloaded=True)
    # When some ramps level off at their limits, the others must be steeper. Total credit is concave in the
    # gain, so Newton's method converges from below.
    for _ in range(_MOST_NEWTON_STEPS):
        missing, slope = mean_rate * PERIOD_S, 0.0
        for start, share in zip(starts, shares, strict=True):
            ramp = Ramp(start, share.alpha * gain, share.limit)
            missing -= ramp.credit(PERIOD_S)
            slope += share.alpha * min(ramp.knee_s, PERIOD_S) ** 2 / 2
        if missing <= _TOLERANCE * mean_rate * PERIOD_S or not slope:
            break
        gain += missing / slope
    return CyclePlan(back_offs, min(gain, steepest), unlimited_gain, overloaded=False)
