"""From single runs to a point for each setting, and from points to a ranking at equal cost."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import exp, inf, log, nan
from typing import NamedTuple

from aimd_lab.analysis.statistics import half_interval
from aimd_lab.experiments.compare.contenders import Contender
from aimd_lab.experiments.compare.kinds import ComparisonKind
from aimd_lab.experiments.compare.trials import Outcome, Trial
from aimd_lab.experiments.measures import Figures, interval_of, mean_of


@dataclass(frozen=True, eq=False)
class ScoredSetting:
    """One setting of one contender."""

    trial: Trial
    """The first seed's."""
    runs: dict[int, Figures]
    """By seed."""

    @cached_property
    def figures(self) -> Figures:
        return mean_of(list(self.runs.values()))

    @property
    def contender(self) -> Contender:
        return self.trial.contender

    @property
    def is_tuned(self) -> bool:
        return self.trial.stage == "tuned"

    def interval(self, name: str) -> float:
        return interval_of(list(self.runs.values()), name)


class Ratio(NamedTuple):
    value: float
    low: float = nan
    high: float = nan
    """The ends of its 95% interval, if the seeds give one."""


def points_of(outcomes: Iterable[Outcome]) -> list[ScoredSetting]:
    groups: dict[object, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        trial = outcome.trial
        groups[trial.contender.name, trial.stage, trial.label, trial.mode, trial.load].append(outcome)
    return [ScoredSetting(group[0].trial, {t.seed: r.figures for t, r in group}) for group in groups.values()]


def ratio_of(point: ScoredSetting, other: ScoredSetting, name: str) -> Ratio:
    """Both met the same arrivals under each seed, so the interval is from the seeds' own ratios."""
    if not other.figures[name] > 0:
        return Ratio(nan)
    value = point.figures[name] / other.figures[name]
    pairs = [(run[name], other.runs[seed][name]) for seed, run in point.runs.items() if seed in other.runs]
    if len(set(pairs)) < 2 or not all(0 < figure < inf for pair in pairs for figure in pair):
        return Ratio(value)
    spread = exp(half_interval([log(ours / theirs) for ours, theirs in pairs]))
    return Ratio(value, value / spread, value * spread)


class Standings:
    """Each contender at its best within the reference's cost, or as near to that cost as it came."""

    def __init__(
        self, kind: ComparisonKind, points: Sequence[ScoredSetting], reference: ScoredSetting
    ) -> None:
        self.kind, self.reference, self._points = kind, reference, points
        by_name: dict[str, list[ScoredSetting]] = defaultdict(list)
        for point in points:
            if point is not reference and (
                point.is_tuned or point.contender.name != reference.contender.name
            ):
                by_name[point.contender.name].append(point)
        # A rival's listed settings count too. That choice sees the reported seeds, so ours may not make it.
        best = [min(own, key=self._rank) for own in by_name.values()]
        self.tuned_reference = next((p for p in best if p.contender.name == reference.contender.name), None)
        others = sorted((point for point in best if point is not self.tuned_reference), key=self._place)
        self.rivals = [point for point in others if point.contender.role in ("rival", "ours")]
        self.ablations = [point for point in others if point.contender.role == "ablation"]
        self.bounds = [point for point in others if point.contender.role == "bound"]
        self.best_rival = min(
            (point for point in self.rivals if kind.is_complete(point.figures)), key=self._rank, default=None
        )

    @property
    def dearer_rival(self) -> ScoredSetting | None:
        """Of all the rivals' settings that beat both the reference and the best rival, the cheapest."""
        loss = self.kind.loss
        bar = min(loss(point.figures) for point in (self.reference, self.best_rival) if point)
        rivals = {point.contender.name for point in self.rivals}
        better = (p for p in self._points if p.contender.name in rivals and loss(p.figures) < bar)
        return min(better, key=self._rank, default=None)

    @property
    def rows(self) -> list[ScoredSetting]:
        ours = filter(None, (self.reference, self.tuned_reference))
        return [*ours, *self.rivals, *self.ablations, *self.bounds]

    def overspent(self, point: ScoredSetting) -> list[str]:
        """The costs in which it passes the reference by more than the allowance."""
        excesses = self.kind.excesses(point.figures, self.reference.figures)
        return [cost for cost, excess in zip(self.kind.costs, excesses, strict=True) if excess > 0]

    def versus(self, point: ScoredSetting) -> Ratio:
        return ratio_of(point, self.reference, self.kind.goal)

    def _rank(self, point: ScoredSetting) -> tuple[bool, float, float]:
        loss, excesses = (
            self.kind.loss(point.figures),
            self.kind.excesses(point.figures, self.reference.figures),
        )
        return loss == inf, sum(excess for excess in excesses if excess > 0), loss

    def _place(self, point: ScoredSetting) -> tuple[bool, bool, float]:
        failed, excess, loss = self._rank(point)
        return failed, excess > 0, loss
