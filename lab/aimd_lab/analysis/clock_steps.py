"""Corrects for jumps in Redis's clock, as when NTP steps it during a run.

Each process notices a jump within a second, and the dispatcher's probe records it.
"""

import numpy as np
from numpy.typing import NDArray

from aimd_lab.runs.run import Floats, Probes
from aimd_shared.records import CLOCK_SLACK_S

UNSURE_S = 1.0
"""On either side of a step, a timestamp may be by the old clock or the new."""


def clock_steps(probes: Probes) -> list[tuple[float, float]]:
    """Each step's time, by the clock after it, and its size in seconds."""
    rows = probes.select((probes.worker == "") & (np.abs(probes.clock_step) > CLOCK_SLACK_S))
    return list(zip(rows.start.tolist(), rows.clock_step.tolist(), strict=True))


def without_steps(times: Floats, steps: list[tuple[float, float]]) -> Floats:
    """The times as the clock would have shown them, had it never been stepped."""
    return times - sum(size_s * (times > at - max(size_s, 0) / 2 - 1e-3) for at, size_s in steps)


def near_a_step(probes: Probes, starts: Floats, ends: Floats) -> NDArray[np.bool_]:
    near = np.zeros(len(starts), dtype=bool)
    for at, size_s in clock_steps(probes):
        unsure_s = UNSURE_S + max(-size_s, 0)
        near |= (ends > at - unsure_s) & (starts < at + unsure_s)
    return near
