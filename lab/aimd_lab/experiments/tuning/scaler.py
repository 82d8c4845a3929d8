"""Finds the settings of an autoscaler that meet a latency target for the fewest replica-seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf, log

from aimd_lab.analysis.wording import duration
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.running.tasks import Task
from aimd_lab.experiments.search.bayesian import BayesianSearch, Score
from aimd_lab.experiments.search.rounds import MAX_ROUNDS, PolicySearch, search_in_rounds
from aimd_lab.experiments.search.settings import Setting, label
from aimd_lab.experiments.seeds import MAX_SEEDS, Replications, has_random_system, has_random_workload
from aimd_lab.experiments.tuning.aimd import METRICS
from aimd_lab.experiments.tuning.knobs import Varied, as_keys, scaler_traits, usual_knobs, varied_knobs
from aimd_lab.scenarios.keys import with_settings
from aimd_lab.scenarios.plan import Plan, make_plan
from aimd_shared.control.ranges import Ranges
from aimd_shared.errors import AimdError, SettingError, require_positive, require_whole, suggest
from aimd_shared.scenario import Scenario

DEFAULT_TRIES = 24


@dataclass
class Candidate:
    """One setting of one autoscaler, with its runs so far."""

    scenario: Scenario
    setting: Setting
    """Empty for the scenario as it was given."""
    metric: str
    runs: Replications = field(default_factory=Replications)

    @property
    def policy(self) -> str:
        return (self.scenario.scaling and self.scenario.scaling.policy) or ""

    @property
    def label(self) -> str:
        return label(self.setting) or "as given"

    @property
    def latency_s(self) -> float:
        """That of the worst seed. It is inf if a run left requests unserved, since latency omits those."""
        latencies = self.runs.values(f"{self.metric}_s")
        if any(self.runs.values("unserved")) or not all(latency >= 0 for latency in latencies):
            return inf
        return max(latencies)

    @property
    def cost(self) -> float:
        return self.runs.mean["replica_seconds"]


class ScalerTuner:
    """The constructor checks every argument, and `run` searches.

    A setting runs on the first seed, and on the others only if it is the cheapest yet to meet the target.
    """

    def __init__(
        self,
        scenario: Scenario,
        latency_s: float,
        metric: str = "p99",
        policies: Sequence[str] = (),
        varied: Varied | None = None,
        tries: int = DEFAULT_TRIES,
        seeds: int = 3,
    ) -> None:
        require_positive("latency", latency_s)
        self._tries = require_whole("tries", tries, 1, MAX_ROUNDS)
        seeds = require_whole("seeds", seeds, 1, MAX_SEEDS)
        if metric not in METRICS:
            raise SettingError(f"metric cannot be {metric!r}; {suggest(metric, METRICS)}")
        plan = make_plan(scenario)
        _refuse_the_impossible(plan, latency_s)
        self.target_s = latency_s
        self.metric = metric
        self.warnings = list(plan.warnings)
        self.given = Candidate(plan.scenario, {}, metric)
        self.tried = [self.given]
        self._given_contends = not policies or self.given.policy in policies
        bases = [
            plan.scenario if policy == self.given.policy else _with_policy(plan.scenario, policy)
            for policy in dict.fromkeys(policies or [self.given.policy])
        ]
        self._searches = [self._search_from(base, varied) for base in bases]
        is_random = has_random_workload(plan) or any(map(has_random_system, [plan.scenario, *bases]))
        self.seeds = range(scenario.seed, scenario.seed + (seeds if is_random else 1))

    @property
    def best(self) -> Candidate | None:
        met = (each for each in self._contenders() if self.meets(each))
        return min(met, key=lambda each: each.cost, default=None)

    def meets(self, candidate: Candidate) -> bool:
        return len(candidate.runs) == len(self.seeds) and candidate.latency_s <= self.target_s

    def run(self, runner: TaskRunner) -> Candidate:
        """If no setting meets the target, an `AimdError` names the nearest."""
        self._run_seeds(runner, [self.given], self.seeds, "As given")
        search_in_rounds(self._searches, self._tries, partial(self._score, runner))
        if self.best is None:
            raise AimdError(self._why_none())
        return self.best

    def _search_from(self, base: Scenario, varied: Varied | None) -> PolicySearch[Candidate]:
        if varied:
            knobs = varied_knobs(varied)
            _check_ends(base, knobs)
        else:
            knobs = usual_knobs(make_plan(base), self.target_s)
        return PolicySearch(
            BayesianSearch(knobs, _starts(base, knobs)),
            lambda setting: Candidate(_applied(base, setting), setting, self.metric),
        )

    def _score(self, runner: TaskRunner, candidates: list[Candidate], title: str) -> list[Score]:
        self._run_seeds(runner, candidates, self.seeds[:1], title)
        to_beat = self.best.cost if self.best else inf
        hopeful = [one for one in candidates if one.latency_s <= self.target_s and one.cost < to_beat]
        self._run_seeds(runner, hopeful, self.seeds[1:], title)
        self.tried += candidates
        return [
            Score(log(one.cost + 1e-9), [log(one.latency_s / self.target_s + 1e-9)]) for one in candidates
        ]

    def _contenders(self) -> list[Candidate]:
        return self.tried if self._given_contends else self.tried[1:]

    def _run_seeds(
        self, runner: TaskRunner, candidates: Sequence[Candidate], seeds: range, title: str
    ) -> None:
        due = [(one, seed) for one in candidates for seed in seeds]
        tasks = [
            Task(one.scenario.with_changes(seed=seed), self.target_s, label=f"{one.policy} {one.label}")
            for one, seed in due
        ]
        for number, summary in runner.as_finished(tasks, title, open_ended=True):
            candidate, seed = due[number]
            candidate.runs.by_seed[seed] = summary

    def _why_none(self) -> str:
        nearest = min(self._contenders() or self.tried, key=lambda each: each.latency_s)
        missed = f"no setting tried gives a {self.metric} latency of {duration(self.target_s)}"
        if nearest.latency_s == inf:
            return f"{missed}: each left requests unserved; raise scaling.max, or the client's timeout"
        return (
            f"{missed}: the best gave {duration(nearest.latency_s)}, with {nearest.policy} "
            f"{nearest.label}; raise the target or scaling.max, or cut the start-up"
        )


def _refuse_the_impossible(plan: Plan, latency_s: float) -> None:
    scenario = plan.scenario
    capacity = scenario.replica_capacity()
    if capacity == inf:
        raise SettingError("to tune an autoscaler, give the workers a max_rate: what one replica can serve")
    if next(iter(plan.schedule), None) is None:
        raise SettingError(f"no request arrives in {scenario.duration:g} s, so there is no latency to meet")
    all_take_as_long = scenario.sizes.kind == "equal" and len(scenario.workers) == 1 and not scenario.service
    if all_take_as_long and latency_s < 1 / capacity:
        raise AimdError(
            f"no setting can give {duration(latency_s)}: a replica needs {duration(1 / capacity)} "
            "to serve one request, with no wait at all"
        )


def _with_policy(scenario: Scenario, policy: str) -> Scenario:
    """The scenario under another autoscaler at its defaults, within the same bounds."""
    assert scenario.scaling is not None
    spec = scenario.scaling.spec(1.0)
    table = {"scaling.policy": policy, "scaling.options": {}, "scaling.max": spec.max}
    try:
        return _applied(with_settings(scenario, table | {"scaling.min": spec.min}), {})
    except SettingError:
        if spec.min:
            raise
        # Some autoscalers, such as an HPA, cannot scale to zero.
        return with_settings(scenario, table | {"scaling.min": 1})


def _applied(base: Scenario, setting: Setting) -> Scenario:
    changed = with_settings(base, as_keys(base, setting))
    # Parsing a scenario does not build a user's own class, so build it to check its options.
    assert changed.scaling is not None
    changed.scaling_policy()
    return changed


def _check_ends(base: Scenario, knobs: Ranges) -> None:
    """Without this, a misspelt option would look like a search that found nothing."""
    for end in (0.0, 1.0):
        for key, knob in knobs.items():
            _applied(base, {key: knob.value_at(end)})


def _starts(base: Scenario, knobs: Ranges) -> list[Setting]:
    """The fewest replicas, which is cheapest, and then the most, which meets the target if anything does."""
    assert base.scaling is not None and base.scaling.policy is not None
    counts = ("min", scaler_traits(base.scaling.policy).count_option)
    key = next((key for key in counts if key in knobs), None)
    return [{key: knobs[key].value_at(end)} for end in (0.0, 1.0)] if key else []
