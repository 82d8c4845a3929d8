"""Two runs side by side: each figure with its interval, and whether they differ by more than chance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from math import exp, hypot, isfinite, log, nan
from typing import NamedTuple

import numpy as np

from aimd_lab.analysis.comparability import (
    SettingDifference,
    have_same_length,
    have_same_traffic,
    reasons_not_to_compare,
    settings_that_differ,
    varies,
)
from aimd_lab.analysis.end_to_end import whole_run
from aimd_lab.analysis.figures import FIGURES, RunFigures, run_figures
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.noise import Halving, Stretches, stretches_of_records
from aimd_lab.analysis.prediction import prediction
from aimd_lab.analysis.statistics import student_t
from aimd_lab.runs.run import Floats, Run

CONFIDENCE_OF_A_CHANGE = 0.99
"""Several figures are tested at once. At 95% each, two equal runs would too often differ in one."""
SMALLEST_CHANGE = 0.01
"""Histograms give percentiles no closer than this."""
_TOTALS = ("cost", "replica_seconds")
_STEADY_STRETCHES = 8
_FEWEST_IN_PAIRS, _MOST_IN_PAIRS = 20, 400
_FEWEST_REQUESTS = 50
_FEWEST_BEYOND_A_PERCENTILE = 4


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` are NaN if there is no interval."""

    value: float
    low: float = nan
    high: float = nan


@dataclass(frozen=True)
class FigureDifference:
    name: str
    first: Estimate
    second: Estimate
    change: Estimate
    """The second over the first, less one. For `unserved`, which is a share, the second less the first."""
    differs: bool | None
    """Whether the change is beyond chance. None if these runs cannot tell."""


@dataclass(frozen=True)
class Side:
    run: Run
    figures: RunFigures
    stretches: Callable[[int], Stretches]
    """Cuts the run into this many."""


@dataclass(frozen=True)
class Difference:
    sides: tuple[Side, Side]
    figures: tuple[FigureDifference, ...]
    settings: tuple[SettingDifference, ...]
    reasons_not_to_compare: tuple[str, ...]
    same_traffic: bool
    uses_predictions: bool
    """Whether an interval includes the error of a service's fit. One that both runs share is left out."""


class _Spread(NamedTuple):
    """One run's figure on its scale, which for times is logarithmic."""

    value: float
    errors: Floats
    """How far each half of the run is from the whole. Empty if that says nothing."""
    predicted: tuple[float, float] | None


def difference(first: Run, second: Run) -> Difference:
    sides = _side(first), _side(second)
    rough = [side.stretches(_STEADY_STRETCHES) for side in sides]
    same_traffic = have_same_traffic(*rough)
    halving = _halving(sides, any(varies(side.run, own) for side, own in zip(sides, rough, strict=True)))
    # On the same traffic both runs take the same halves, so that the luck which they share cancels.
    weights = halving.weights(0), halving.weights(0 if same_traffic else 1)
    halves = [
        side.stretches(halving.stretches).figures(np.vstack([np.ones(halving.stretches), own]))
        for side, own in zip(sides, weights, strict=True)
    ]
    services = [side.run.scenario and side.run.scenario.service for side in sides]
    shares_a_fit = all(side.figures.prediction for side in sides) and services[0] == services[1]
    figures = []
    for name in _worth_showing(sides):
        one, other = (
            _spread(name, side.figures, own.get(name), not shares_a_fit)
            for side, own in zip(sides, halves, strict=True)
        )
        margin = _margin_of_a_total(sides, other.value) if name in _TOTALS else 0.0
        values = sides[0].figures.value(name), sides[1].figures.value(name)
        figures.append(_compared(name, values, one, other, halving.freedom, margin))
    return Difference(
        sides,
        tuple(figures),
        settings_that_differ(first, second),
        reasons_not_to_compare((first, second), rough),
        same_traffic,
        uses_predictions=not shares_a_fit and any(side.figures.prediction for side in sides),
    )


def _side(run: Run) -> Side:
    records = index_run(run)
    figures = run_figures(records, whole_run(records), prediction(run))
    return Side(run, figures, cache(partial(stretches_of_records, records)))


def _margin_of_a_total(sides: tuple[Side, Side], total: float) -> float:
    """Replicas are paid for until the last request ends, which is chance. NaN for runs of unlike length."""
    one, other = (side.figures.replicas for side in sides)
    if not (one and other and other.seconds and have_same_length(*(side.run.duration_s for side in sides))):
        return nan
    return total * abs(1 - one.seconds / other.seconds)


def _halving(sides: tuple[Side, Side], in_pairs: bool) -> Halving:
    if not in_pairs:
        return Halving(_STEADY_STRETCHES, in_pairs=False)
    # A stretch should outlast a queue's memory, and an autoscaler's.
    fitting = min(
        min(side.run.duration_s / np.fmax(20 * side.figures.service.p99_s, 300), side.figures.requests / 200)
        for side in sides
    )
    return Halving(2 * int(np.clip(fitting, _FEWEST_IN_PAIRS, _MOST_IN_PAIRS) / 2), in_pairs=True)


def _worth_showing(sides: tuple[Side, Side]) -> list[str]:
    left_out = {"rate_changes_per_worker"}
    if not any(side.figures.value("scaling_changes") > 0 for side in sides):
        left_out.add("scaling_changes")
    if any(side.run.serving != "paced" for side in sides):
        # A real service has no rate γ of its own to pay for.
        left_out.add("capacity")
    return [
        name
        for name, kind in FIGURES.items()
        if name not in left_out
        and (kind.about != "cost" or any(isfinite(side.figures.value(name)) for side in sides))
    ]


def _spread(name: str, figures: RunFigures, halves: Floats | None, with_prediction: bool) -> _Spread:
    """The first of `halves` is the whole run, computed in the same way as the others."""
    value = figures.value(name)
    errors = np.empty(0)
    if halves is not None and isfinite(value) and _has_enough_requests(name, figures):
        if FIGURES[name].about == "time":
            errors = np.log(np.maximum(halves[1:], 1e-9) / max(halves[0], 1e-9))
        else:
            errors = (halves[1:] - halves[0]) * (value / halves[0] if halves[0] else 1.0)
    predicted = figures.predicted(name) if with_prediction else None
    ends = None
    if predicted:
        ends = _to_scale(name, min(predicted.low, value)), _to_scale(name, max(predicted.high, value))
    return _Spread(_to_scale(name, value), errors if np.isfinite(errors).all() else np.empty(0), ends)


def _has_enough_requests(name: str, figures: RunFigures) -> bool:
    kind = FIGURES[name]
    if kind.about != "time":
        return figures.requests >= _FEWEST_REQUESTS
    beyond = figures.finished * (1 - (kind.percentile or 0) / 100)
    return figures.finished >= _FEWEST_REQUESTS and beyond >= _FEWEST_BEYOND_A_PERCENTILE


def _to_scale(name: str, value: float) -> float:
    return log(max(value, 1e-9)) if FIGURES[name].about == "time" else value


def _from_scale(name: str, value: float) -> float:
    return exp(min(value, 50)) if FIGURES[name].about == "time" else value


def _standard_error(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else nan


def _reach(spread: _Spread, freedom: int) -> tuple[float, float]:
    """How far its 95% interval goes below the figure, and above."""
    if spread.predicted:
        return spread.value - spread.predicted[0], spread.predicted[1] - spread.value
    half = student_t(freedom) * _standard_error(spread.errors)
    return half, half


def _reach_of_change(one: _Spread, other: _Spread, freedom: int) -> tuple[float, float]:
    if one.predicted or other.predicted:
        one_below, one_above = _reach(one, freedom)
        other_below, other_above = _reach(other, freedom)
        # A prediction's interval already allows for a measurement's chance, unless that one is shorter.
        combine = hypot if one.predicted and other.predicted else np.maximum
        return float(combine(one_above, other_below)), float(combine(one_below, other_above))
    if not (len(one.errors) and len(other.errors)):
        return nan, nan
    half = student_t(freedom, CONFIDENCE_OF_A_CHANGE) * _standard_error(other.errors - one.errors)
    return half, half


def _compared(
    name: str, values: tuple[float, float], one: _Spread, other: _Spread, freedom: int, margin: float
) -> FigureDifference:
    about = FIGURES[name].about

    def estimate(value: float, spread: _Spread) -> Estimate:
        below, above = _reach(spread, freedom)
        ends = [_from_scale(name, spread.value + step) for step in (-below, above)]
        return Estimate(value, *np.clip(ends, 0, 1 if about == "unserved" else None).tolist())

    def as_change(gap: float) -> float:
        if about == "cost":
            return gap / one.value if one.value else nan
        return _from_scale(name, gap) - 1 if about == "time" else gap

    gap = other.value - one.value
    below, above = (reach + margin for reach in _reach_of_change(one, other, freedom))
    change = Estimate(as_change(gap), as_change(gap - below), as_change(gap + above))
    differs = None
    if isfinite(gap + below + above):
        is_tiny = about != "unserved" and abs(change.value) < SMALLEST_CHANGE
        differs = not is_tiny and not gap - below <= 0 <= gap + above
    return FigureDifference(name, estimate(values[0], one), estimate(values[1], other), change, differs)
