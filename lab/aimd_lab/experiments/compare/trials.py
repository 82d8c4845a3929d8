"""Plans the runs of a comparison and reduces each to its figures."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from aimd_lab.analysis import Service, analyse
from aimd_lab.drivers.plan import Plan, make_plan
from aimd_lab.experiments.compare.contenders import Contender
from aimd_lab.experiments.running import run_plan
from aimd_lab.runs.run import Run
from aimd_shared.errors import SettingError, require_between
from aimd_shared.scenario import Scenario

MAX_SEEDS = 100


@dataclass(frozen=True)
class Trial:
    policy: str
    setting: str
    plan: Plan

    @property
    def scenario(self) -> Scenario:
        return self.plan.scenario


@dataclass(frozen=True)
class Result:
    policy: str
    setting: str
    mode: str
    seed: int
    requests: int
    unserved: int
    """Failed, rejected or unfinished. Latency leaves them out, so it flatters a policy that has any."""
    service: Service
    faults: tuple[str, ...]
    """Why the figures may not be trusted."""


def plan_trials(
    scenario: Scenario, contenders: Sequence[Contender], seeds: int, peak_margin: float | None = None
) -> list[Trial]:
    """Every run, checked before any starts. Under one seed all get the same arrivals and workers."""
    require_between("--seeds", seeds, 1, MAX_SEEDS)
    seeded = [scenario.with_changes(seed=scenario.seed + offset) for offset in range(seeds)]
    if peak_margin is not None:
        seeded = [_limited_by_peak(one, peak_margin) for one in seeded]
    trials = {}
    for contender in contenders:
        for setting in contender.settings():
            label = " ".join(f"{key}={value}" for key, value in setting.items())
            for one in seeded:
                plan = make_plan(contender.applied_to(one, setting))
                trials[contender.name, label, one.seed] = Trial(contender.name, label, plan)
    return list(trials.values())


def run_trials(
    trials: Iterable[Trial], live_folder: Path | None = None, redis_url: str | None = None
) -> Iterator[Result]:
    """Simulate each trial. With a `live_folder`, run it live too and keep its records there."""
    for number, trial in enumerate(trials, start=1):
        runs = [run_plan(trial.plan)]
        if live_folder is not None:
            runs.append(run_plan(make_plan(trial.scenario, live=True), live_folder / str(number), redis_url))
        if runs[-1].interrupted:
            # A run that was cut short did not get the same arrivals as the others.
            raise KeyboardInterrupt
        yield from (result_of(trial, run) for run in runs)


def _limited_by_peak(scenario: Scenario, margin: float) -> Scenario:
    """Equal max_rate that add up to `margin` times the busiest second."""
    require_between("--peak-margin", margin, 0.01, 1000)
    busiest = max(Counter(int(at) for at, _ in make_plan(scenario).schedule).values(), default=0)
    if not busiest:
        raise SettingError(f"no request arrives in {scenario.duration:g} s, so there is no busiest second")
    max_rate = margin * busiest / len(scenario.worker_specs())
    return scenario.with_changes(
        workers=[group.model_dump() | {"max_rate": max_rate} for group in scenario.workers]
    )


def result_of(trial: Trial, run: Run) -> Result:
    analysis = analyse(run)
    outcomes = analysis.outcomes
    unserved = outcomes.total - outcomes.done
    faults = [f"Failed: {check.name} ({check.detail})." for check in analysis.checks if not check.passed]
    if unserved:
        faults.append(f"{unserved:,} of {outcomes.total:,} requests were not served; latency omits them.")
    if run.generator and run.generator.missed_rate:
        faults.append("The load generator missed its rate, so the arrivals differ from the other runs'.")
    return Result(
        trial.policy,
        trial.setting,
        run.mode,
        trial.scenario.seed,
        outcomes.total,
        unserved,
        analysis.service,
        (*faults, *run.warnings),
    )
