"""Groups a comparison's runs by setting, and ranks the contenders at equal cost."""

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
from aimd_lab.experiments.running.tasks import Figures
from aimd_lab.experiments.seeds import Replications


@dataclass(frozen=True, eq=False)
class ScoredSetting:
    """One setting of one contender, with its runs."""

    trial: Trial
    """The trial of the first seed."""
    runs: Replications

    @cached_property
    def figures(self) -> Figures:
        """Means over the seeds."""
        return self.runs.mean

    @property
    def contender(self) -> Contender:
        return self.trial.contender

    @property
    def is_tuned(self) -> bool:
        return self.trial.stage == "tuned"


class Ratio(NamedTuple):
    value: float
    low: float = nan
    high: float = nan
    """The ends of its 95% interval, if the seeds give one."""


def group_by_setting(outcomes: Iterable[Outcome]) -> list[ScoredSetting]:
    groups: dict[object, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        trial = outcome.trial
        groups[trial.contender.name, trial.stage, trial.label, trial.mode, trial.load].append(outcome)
    return [
        ScoredSetting(group[0].trial, Replications({trial.seed: summary for trial, summary in group}))
        for group in groups.values()
    ]


def ratio_of(entry: ScoredSetting, other: ScoredSetting, name: str) -> Ratio:
    """Under each seed both had the same arrivals, so the interval comes from the ratio seed by seed."""
    if not other.figures[name] > 0:
        return Ratio(nan)
    value = entry.figures[name] / other.figures[name]
    others = other.runs.rows
    pairs = [(row[name], others[seed][name]) for seed, row in entry.runs.rows.items() if seed in others]
    if len(set(pairs)) < 2 or not all(0 < figure < inf for pair in pairs for figure in pair):
        return Ratio(value)
    spread = exp(half_interval([log(ours / theirs) for ours, theirs in pairs]))
    return Ratio(value, value / spread, value * spread)


class Standings:
    """Each contender at its best within the reference's cost, or as near to that cost as it came."""

    def __init__(
        self,
        kind: ComparisonKind,
        entries: Sequence[ScoredSetting],
        reference: ScoredSetting,
        users: str | None = None,
    ) -> None:
        """`users` is the name of the user's own contender, if there is one."""
        self.kind = kind
        self.reference = reference
        self._entries = entries
        by_name: dict[str, list[ScoredSetting]] = defaultdict(list)
        for entry in entries:
            if entry is not reference and (
                entry.is_tuned or entry.contender.name != reference.contender.name
            ):
                by_name[entry.contender.name].append(entry)
        # A rival may use its best listed setting, although that is chosen on the reported seeds.
        # Our policy does not get that advantage.
        best = [min(own, key=self._rank) for own in by_name.values()]
        self.tuned_reference = next((p for p in best if p.contender.name == reference.contender.name), None)
        others = sorted((entry for entry in best if entry is not self.tuned_reference), key=self.place)
        self.rivals = [entry for entry in others if entry.contender.role in ("rival", "ours")]
        self.ablations = [entry for entry in others if entry.contender.role == "ablation"]
        self.bounds = [entry for entry in others if entry.contender.role == "bound"]
        self.best_rival = min(
            (entry for entry in self.rivals if kind.is_complete(entry.figures)), key=self._rank, default=None
        )
        users_row = next((entry for entry in self.rows if entry.contender.name == users), None)
        self.subject = users_row or reference
        """The one that the report is about: the user's own policy, or else the reference."""
        self.subject_is_users = users_row is not None

    @property
    def best_other(self) -> ScoredSetting | None:
        """The best within the reference's cost, leaving out the subject."""
        if self.subject is self.reference:
            return self.best_rival
        return min(filter(self._competes_with_the_subject, self.rows), key=self._rank, default=None)

    @property
    def best_at_the_subjects_cost(self) -> ScoredSetting | None:
        """Of all the others' reported settings, the best that costs no more than the subject."""
        others = filter(self._competes_with_the_subject, self._entries)
        cheap = (entry for entry in others if not self.overspent(entry, self.subject))
        return min(cheap, key=lambda entry: self.kind.loss(entry.figures), default=None)

    @property
    def dearer_rival(self) -> ScoredSetting | None:
        """Of all the rivals' settings that beat both the reference and the best rival, the cheapest."""
        loss = self.kind.loss
        bar = min(loss(entry.figures) for entry in (self.reference, self.best_rival) if entry)
        rivals = {entry.contender.name for entry in self.rivals}
        better = (p for p in self._entries if p.contender.name in rivals and loss(p.figures) < bar)
        return min(better, key=self._rank, default=None)

    @property
    def rows(self) -> list[ScoredSetting]:
        ours = filter(None, (self.reference, self.tuned_reference))
        return [*ours, *self.rivals, *self.ablations, *self.bounds]

    def overspent(self, entry: ScoredSetting, other: ScoredSetting | None = None) -> list[str]:
        """The costs in which it exceeds the `other`, or else the reference, by more than the allowance."""
        excesses = self.kind.excesses(entry.figures, (other or self.reference).figures)
        return [cost for cost, excess in zip(self.kind.costs, excesses, strict=True) if excess > 0]

    def versus(self, entry: ScoredSetting) -> Ratio:
        return ratio_of(entry, self.reference, self.kind.goal)

    def _competes_with_the_subject(self, entry: ScoredSetting) -> bool:
        is_a_policy = entry.contender.role in ("rival", "ours") or entry is self.reference
        is_another = entry.contender.name != self.subject.contender.name
        return is_a_policy and is_another and self.kind.is_complete(entry.figures)

    def _rank(self, entry: ScoredSetting) -> tuple[bool, float, float]:
        """Lowest is best: a complete run first, then the least over the cost, then the best result."""
        loss = self.kind.loss(entry.figures)
        excesses = self.kind.excesses(entry.figures, self.reference.figures)
        return loss == inf, sum(excess for excess in excesses if excess > 0), loss

    def place(self, entry: ScoredSetting) -> tuple[bool, bool, float]:
        """The order of the table: those within the cost come first, and each group is sorted by result."""
        failed, excess, loss = self._rank(entry)
        return failed, excess > 0, loss
