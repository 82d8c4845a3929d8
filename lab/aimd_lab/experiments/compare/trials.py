"""The runs of a comparison. Under one seed every contender gets the same arrivals and workers."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal, NamedTuple

from aimd_lab.experiments.compare.contenders import Contender
from aimd_lab.experiments.compare.kinds import ComparisonKind
from aimd_lab.experiments.running.tasks import RunSummary
from aimd_lab.experiments.search.settings import Setting, label
from aimd_lab.experiments.seeds import has_random_system, has_random_workload
from aimd_lab.scenarios.keys import with_settings
from aimd_lab.scenarios.plan import make_plan, require_records
from aimd_shared.errors import SettingError, require_between
from aimd_shared.scenario import Scenario

Stage = Literal["listed", "tuning", "tuned", "loads"]
"""The settings that were listed, those tried in tuning, the best of those, and the runs at other loads."""
Mode = Literal["simulated", "live"]


@dataclass(frozen=True)
class Trial:
    """One run: a contender with one setting, under one seed."""

    contender: Contender
    setting: Setting
    stage: Stage
    seed: int
    scenario: Scenario
    mode: Mode = "simulated"
    load: float | None = None
    """The mean arrival rate, where it is not the scenario's."""

    @property
    def label(self) -> str:
        return f"tuned: {label(self.setting)}" if self.stage == "tuned" else label(self.setting)

    @property
    def name(self) -> str:
        return f"{self.contender.name} {self.label}".strip()


class Outcome(NamedTuple):
    trial: Trial
    summary: RunSummary


class TrialMaker:
    """Makes trials from one scenario, for any seed and load."""

    def __init__(self, scenario: Scenario, kind: ComparisonKind, peak_margin: float | None) -> None:
        if peak_margin is not None:
            require_between("--peak-margin", peak_margin, 0.01, 1000)
            if scenario.scaling:
                raise SettingError(
                    "--peak-margin is for a fixed set of workers, and this scenario has [scaling]"
                )
        self._kind = kind
        self._peak_margin = peak_margin
        self._seeded: dict[tuple[int, float | None], Scenario] = {}
        plan = make_plan(scenario)
        if peak_margin is not None:
            require_records(plan, "--peak-margin")
        self._base = plan.scenario
        self.requests = plan.schedule.expected_requests
        self.is_long = plan.is_long
        self.has_random_workload = has_random_workload(plan)
        self.scenario = self._at(scenario.seed, None)

    def trial(
        self, contender: Contender, setting: Setting, stage: Stage, seed: int, load: float | None = None
    ) -> Trial:
        scenario = contender.applied_to(self._at(seed, load), self._kind.name, setting)
        if load is None and not (self.has_random_workload or has_random_system(scenario)):
            # With one seed for all, the equal runs are made only once. A `seed` option keeps its own value.
            scenario = scenario.with_changes(seed=self._base.seed)
        return Trial(contender, setting, stage, seed, scenario, load=load)

    def _at(self, seed: int, load: float | None) -> Scenario:
        if (seed, load) not in self._seeded:
            if load is not None:
                scenario = with_settings(self._at(seed, None), {"rate": load})
            else:
                scenario = self._base.with_changes(seed=seed)
                scenario = _limited_by_peak(scenario, self._peak_margin) if self._peak_margin else scenario
            self._seeded[seed, load] = scenario
        return self._seeded[seed, load]


def _limited_by_peak(scenario: Scenario, margin: float) -> Scenario:
    """Give the workers equal limits that add up to `margin` times the arrivals of the busiest second."""
    busiest = max(Counter(int(at) for at, _ in make_plan(scenario).schedule).values(), default=0)
    if not busiest:
        raise SettingError(f"no request arrives in {scenario.duration:g} s, so there is no busiest second")
    max_rate = margin * busiest / len(scenario.worker_specs())
    return scenario.with_changes(
        workers=[group.model_dump() | {"max_rate": max_rate} for group in scenario.workers]
    )
