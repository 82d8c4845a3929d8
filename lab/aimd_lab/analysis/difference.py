"""Two runs side by side: each figure with its interval, and whether they differ by more than chance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from math import isfinite, nan

import numpy as np

from aimd_lab.analysis.chance import Chance, from_scale, reach_of_change, to_scale
from aimd_lab.analysis.comparability import (
    SettingDifference,
    have_same_length,
    have_same_traffic,
    reasons_not_to_compare,
    settings_that_differ,
    varies,
)
from aimd_lab.analysis.figures import FIGURES, Repeats, RunFigures, figures_of
from aimd_lab.analysis.stretches import Halving, Stretches, stretches_of
from aimd_lab.runs.run import Floats, Run

SMALLEST_CHANGE = {"time": 0.02, "cost": 0.01, "unserved": 0.0}
"""A long run has each percentile only to within 1%, so two may be nearly 2% apart by rounding alone."""
AUTOSCALERS_MEMORY_S = 300.0
"""An HPA's default window for scaling down."""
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
    repeats: Repeats


@dataclass(frozen=True)
class Difference:
    sides: Sequence[Side]
    figures: Sequence[FigureDifference]
    settings: Sequence[SettingDifference]
    reasons_not_to_compare: Sequence[str]
    uses_predictions: bool
    """Whether an interval includes the error of a service's fit. One that both runs share is left out."""
    may_be_too_narrow: bool
    """Whether a run is too short to show its own autoscaler's luck, and no repeats show it either."""


def difference(runs: Sequence[Run], repeats: Sequence[Repeats]) -> Difference:
    """`repeats` has, for each of the two runs, any simulations of its scenario with other seeds."""
    sides = [
        Side(run, figures_of(run), cache(partial(stretches_of, run)), own)
        for run, own in zip(runs, repeats, strict=True)
    ]
    rough = [side.stretches(_STEADY_STRETCHES) for side in sides]
    same_traffic = have_same_traffic(*rough)
    halving = _halving(sides, any(map(varies, runs, rough)))
    # On the same traffic both runs take the same halves, so that the luck which they share cancels.
    halves = [_halves(side, halving, seed=0 if same_traffic else place) for place, side in enumerate(sides)]
    services = [run.scenario and run.scenario.service for run in runs]
    predicted = [side.figures.prediction is not None for side in sides]
    uses_predictions = any(predicted) and not (all(predicted) and services[0] == services[1])
    figures = []
    for name in _worth_showing(sides):
        one, other = (
            _chance(name, side, own.get(name), halving.freedom, uses_predictions)
            for side, own in zip(sides, halves, strict=True)
        )
        figures.append(_compared(name, sides, one, other))
    return Difference(
        sides,
        figures,
        settings_that_differ(*runs),
        reasons_not_to_compare(runs, rough),
        uses_predictions,
        may_be_too_narrow=not any(repeats) and any(_outlasts_its_stretches(side, halving) for side in sides),
    )


def _halving(sides: Sequence[Side], in_pairs: bool) -> Halving:
    if not in_pairs:
        return Halving(_STEADY_STRETCHES, in_pairs=False)
    # A stretch should outlast a queue's memory and an autoscaler's, and hold some hundreds of requests.
    shortest_s = max(np.fmax(20 * side.figures.service.p99_s, AUTOSCALERS_MEMORY_S) for side in sides)
    fitting = min(min(side.run.duration_s / shortest_s, side.figures.requests / 200) for side in sides)
    return Halving(2 * int(np.clip(fitting, _FEWEST_IN_PAIRS, _MOST_IN_PAIRS) / 2), in_pairs=True)


def _halves(side: Side, halving: Halving, seed: int) -> dict[str, Floats]:
    """Each figure of the whole run, and then of each half."""
    stretches = side.stretches(halving.stretches)
    if stretches.outnumber_the_intervals:
        return {}
    return stretches.figures(np.vstack([np.ones(halving.stretches), halving.weights(seed)]))


def _outlasts_its_stretches(side: Side, halving: Halving) -> bool:
    autoscaled = side.figures.value("scaling_changes") > 0 and not side.run.scaled_by_hand
    return autoscaled and side.run.duration_s / halving.stretches < AUTOSCALERS_MEMORY_S


def _worth_showing(sides: Sequence[Side]) -> list[str]:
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


def _chance(name: str, side: Side, halves: Floats | None, freedom: int, with_prediction: bool) -> Chance:
    value = side.figures.value(name)
    across_seeds = to_scale(name, [repeat[name] for repeat in side.repeats])
    within_run = np.empty(0)
    # A simulation's repeats tell all. A live run also has the machine's noise, which only its halves show.
    is_repeated = side.run.mode == "simulated" and side.repeats
    if halves is not None and not is_repeated and _has_enough_requests(name, side.figures):
        # Those of a total are in replicas, and those of a percentile are from histograms.
        in_own_unit = to_scale(name, halves * (value / halves[0] if halves[0] else 1.0))
        within_run = in_own_unit[1:] - in_own_unit[0]
    predicted = side.figures.predicted(name) if with_prediction else None
    ends = None if predicted is None else to_scale(name, [predicted.low, predicted.high])
    return Chance(float(to_scale(name, value)), within_run, freedom, across_seeds, ends)


def _has_enough_requests(name: str, figures: RunFigures) -> bool:
    kind = FIGURES[name]
    if kind.about != "time":
        return figures.requests >= _FEWEST_REQUESTS
    beyond = figures.finished * (1 - (kind.percentile or 0) / 100)
    return figures.finished >= _FEWEST_REQUESTS and beyond >= _FEWEST_BEYOND_A_PERCENTILE


def _compared(name: str, sides: Sequence[Side], one: Chance, other: Chance) -> FigureDifference:
    about = FIGURES[name].about

    def estimate(side: Side, chance: Chance) -> Estimate:
        below, above = chance.reach()
        ends = from_scale(name, [chance.value - below, chance.value + above])
        return Estimate(
            side.figures.value(name), *np.clip(ends, 0, 1 if about == "unserved" else None).tolist()
        )

    def as_change(gap: float) -> float:
        if about == "cost":
            return max(gap / one.value, -1.0) if one.value else nan
        return float(from_scale(name, gap)) - 1 if about == "time" else gap

    gap = other.value - one.value
    margin = _margin_of_a_total(sides, max(one.value, other.value)) if name in _TOTALS else 0.0
    below, above = (reach + margin for reach in reach_of_change(one, other))
    change = Estimate(as_change(gap), as_change(gap - below), as_change(gap + above))
    differs = None
    if isfinite(gap + below + above):
        is_tiny = abs(change.value) < SMALLEST_CHANGE[about]
        differs = not is_tiny and not gap - below <= 0 <= gap + above
    return FigureDifference(name, estimate(sides[0], one), estimate(sides[1], other), change, differs)


def _margin_of_a_total(sides: Sequence[Side], total: float) -> float:
    """Replicas are paid for until the last request ends, which is chance. NaN for runs of unlike length."""
    seconds = [side.figures.replicas.seconds if side.figures.replicas else 0.0 for side in sides]
    if not (all(seconds) and have_same_length(*(side.run.duration_s for side in sides))):
        return nan
    return total * (max(seconds) / min(seconds) - 1)
