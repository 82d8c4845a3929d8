"""How far chance could have moved a figure of one run, or the change in it between two runs.

Times are worked on as logarithms, since a queue's wait can double far more easily than it can halve.
"""

from dataclasses import dataclass
from math import hypot, nan

import numpy as np
from numpy.typing import ArrayLike

from aimd_lab.analysis.figures import FIGURES
from aimd_lab.analysis.statistics import student_t
from aimd_lab.runs.run import Floats

_CONFIDENCE = 0.95
_CONFIDENCE_OF_A_CHANGE = 0.99
"""Several figures are tested at once. At 95% each, two equal runs would too often differ in one."""


def to_scale(name: str, values: ArrayLike) -> Floats:
    return np.asarray(np.log(np.maximum(values, 1e-9)) if FIGURES[name].about == "time" else values, float)


def from_scale(name: str, values: ArrayLike) -> Floats:
    return np.asarray(np.exp(np.minimum(values, 50)) if FIGURES[name].about == "time" else values, float)


@dataclass(frozen=True)
class Chance:
    """What is known of one figure's noise. Any of the three sources may be missing."""

    value: float
    within_run: Floats
    """How far each half of the run is from the whole."""
    freedom: int
    """Of `within_run`."""
    across_seeds: Floats
    """The figure in simulations of the same scenario with other seeds."""
    predicted: Floats | None
    """The ends of a profiled service's prediction interval."""

    def reach(self) -> tuple[float, float]:
        """How far the 95% interval goes below the figure, and above. NaN if nothing tells."""
        if self.predicted is not None:
            return max(self.value - self.predicted[0], 0.0), max(self.predicted[1] - self.value, 0.0)
        within = _from_halves(self.within_run, self.freedom, _CONFIDENCE)
        half = float(np.fmax(within, _from_seeds(self.across_seeds, _CONFIDENCE)))
        return half, half


def reach_of_change(one: Chance, other: Chance) -> tuple[float, float]:
    """How far the interval of `other` less `one` goes below that, and above. NaN if either has none."""
    one_below, one_above = one.reach()
    other_below, other_above = other.reach()
    if np.isnan(one_below + other_below):
        return nan, nan
    if one.predicted is not None or other.predicted is not None:
        # A prediction's interval already allows for a measurement's chance, unless that one is shorter.
        combine = np.fmax if one.predicted is None or other.predicted is None else np.hypot
        return float(combine(one_above, other_below)), float(combine(one_below, other_above))
    half = float(np.fmax(_change_within_runs(one, other), _change_across_seeds(one, other)))
    return half, half


def _change_within_runs(one: Chance, other: Chance) -> float:
    if len(one.within_run) and len(other.within_run):
        return _from_halves(other.within_run - one.within_run, one.freedom, _CONFIDENCE_OF_A_CHANGE)
    return _from_one_or_both(
        *(_from_halves(c.within_run, c.freedom, _CONFIDENCE_OF_A_CHANGE) for c in (one, other))
    )


def _change_across_seeds(one: Chance, other: Chance) -> float:
    are_simulated = not len(one.within_run) and not len(other.within_run)
    if are_simulated and len(one.across_seeds) == len(other.across_seeds):
        # If the two runs share a seed, so do their repeats, and the luck which they share cancels.
        return _from_seeds(other.across_seeds - one.across_seeds, _CONFIDENCE_OF_A_CHANGE)
    return _from_one_or_both(*(_from_seeds(c.across_seeds, _CONFIDENCE_OF_A_CHANGE) for c in (one, other)))


def _from_one_or_both(one: float, other: float) -> float:
    """For two independent runs. One whose noise is not known is taken to have the other's."""
    return hypot(other if np.isnan(one) else one, one if np.isnan(other) else other)


def _from_halves(errors: Floats, freedom: int, confidence: float) -> float:
    return student_t(freedom, confidence) * float(np.sqrt(np.mean(errors**2))) if len(errors) else nan


def _from_seeds(values: Floats, confidence: float) -> float:
    """Half the interval of a single run, not of their mean."""
    return student_t(len(values) - 1, confidence) * float(np.std(values, ddof=1)) if len(values) else nan
