"""The runs of a comparison. Under one seed every contender gets the same arrivals and workers."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Literal, NamedTuple

from aimd_lab.experiments.compare.contenders import Contender, label
from aimd_lab.experiments.compare.kinds import ComparisonKind
from aimd_lab.experiments.compare.search import Setting
from aimd_lab.experiments.running.tasks import RunSummary
from aimd_lab.scenarios.keys import with_settings
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError, require_between
from aimd_shared.scenario import Scenario

Stage = Literal["listed", "tuning", "tuned", "loads"]
Mode = Literal["simulated", "live"]


@dataclass(frozen=True)
class Trial:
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
        return "tuned: " * (self.stage == "tuned") + label(self.setting)


class Outcome(NamedTuple):
    trial: Trial
    reading: RunSummary


class TrialMaker:
    """The scenario under each seed."""

    def __init__(self, scenario: Scenario, kind: ComparisonKind, peak_margin: float | None) -> None:
        if peak_margin is not None:
            require_between("--peak-margin", peak_margin, 0.01, 1000)
            if scenario.scaling:
                raise SettingError(
                    "--peak-margin is for a fixed set of workers, and this scenario has [scaling]"
                )
        self._kind, self._peak_margin = kind, peak_margin
        self._seeded: dict[tuple[int, float | None], Scenario] = {}
        plan = make_plan(scenario)
        self._base, self.requests = plan.scenario, plan.schedule.expected_requests
        other = make_plan(scenario.with_changes(seed=scenario.seed ^ 1))
        pauses = scenario.client and scenario.client.retries and scenario.client.jitter
        self.is_random = bool(pauses) or any(
            ours != theirs
            for ours, theirs in islice(zip(plan.schedule, other.schedule, strict=False), 10_000)
        )
        """Whether the seed changes what the clients do."""
        self.scenario = self._at(scenario.seed, None)

    def trial(
        self, contender: Contender, setting: Setting, stage: Stage, seed: int, load: float | None = None
    ) -> Trial:
        scenario = contender.applied_to(self._at(seed, load), self._kind.name, setting)
        if not self.is_random and load is None:
            # Equal runs are made once. A policy's own seed is among its options by now.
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
    """Equal max_rate that add up to `margin` times the busiest second."""
    busiest = max(Counter(int(at) for at, _ in make_plan(scenario).schedule).values(), default=0)
    if not busiest:
        raise SettingError(f"no request arrives in {scenario.duration:g} s, so there is no busiest second")
    max_rate = margin * busiest / len(scenario.worker_specs())
    return scenario.with_changes(
        workers=[group.model_dump() | {"max_rate": max_rate} for group in scenario.workers]
    )
