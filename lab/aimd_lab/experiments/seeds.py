"""The runs of one setting under several seeds, and whether the seed changes a run at all."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from math import isfinite, nan

from aimd_lab.analysis.statistics import half_interval
from aimd_lab.experiments.running.tasks import Figures, RunSummary
from aimd_lab.scenarios.own_policies import own_policy_names
from aimd_lab.scenarios.plan import Plan, make_plan, resolve_scaling
from aimd_shared.scenario import Scenario

MAX_SEEDS = 100
_ARRIVALS_COMPARED = 10_000


@dataclass
class Replications:
    """The runs of one setting. They differ only in their seeds."""

    by_seed: dict[int, RunSummary] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.by_seed)

    def __iter__(self) -> Iterator[RunSummary]:
        """In the order of their seeds, whichever finished first."""
        return (self.by_seed[seed] for seed in sorted(self.by_seed))

    @property
    def rows(self) -> Mapping[int, Figures]:
        """Each run's figures, by seed."""
        return {seed: self.by_seed[seed].row for seed in sorted(self.by_seed)}

    @property
    def mean(self) -> dict[str, float]:
        rows = list(self.rows.values())
        return {name: sum(row.get(name, nan) for row in rows) / len(rows) for name in rows[0]}

    @property
    def are_identical(self) -> bool:
        # Compared as text, so that NaN equals NaN.
        return len({repr(row) for row in self.rows.values()}) == 1

    def values(self, name: str) -> list[float]:
        return [row.get(name, nan) for row in self.rows.values()]

    def interval(self, name: str) -> float:
        """Half the 95% interval of the mean. NaN for one run, or for runs that the seed did not change."""
        values = self.values(name)
        return nan if self.are_identical or not all(map(isfinite, values)) else half_interval(values)


def has_random_workload(plan: Plan) -> bool:
    """Whether another seed changes the arrivals, their sizes or the pauses before retries."""
    scenario = plan.scenario
    if scenario.client and scenario.client.retries and scenario.client.jitter:
        return True
    other = make_plan(scenario.with_changes(seed=scenario.seed ^ 1))
    pairs = islice(zip(plan.schedule, other.schedule, strict=False), _ARRIVALS_COMPARED)
    return any(first != second for first, second in pairs)


def has_random_system(scenario: Scenario) -> bool:
    """Whether another seed may change what happens to the same workload. A user's own policy always may."""
    balances_at_random = (
        "seed" in scenario.admission_options_in_force().keys() - scenario.admission_options.keys()
    )
    if balances_at_random or own_policy_names(scenario):
        return True
    return scenario.scaling is not None and resolve_scaling(scenario)[0].scaling_policy().uses_seed
