"""Finds the settings of an autoscaler that meet a latency target for the fewest replica-seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from math import inf, log, nan
from statistics import fmean

from aimd_lab.analysis.wording import duration
from aimd_lab.experiments.compare.contenders import label
from aimd_lab.experiments.compare.search import Knobs, Search, Setting
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.running.tasks import RunSummary, Task
from aimd_lab.experiments.tuning.aimd import METRICS
from aimd_lab.experiments.tuning.knobs import Varied, as_keys, usual_knobs, varied_knobs
from aimd_lab.scenarios.keys import with_settings
from aimd_lab.scenarios.plan import Plan, make_plan
from aimd_shared.errors import AimdError, SettingError, require_between, require_positive, suggest
from aimd_shared.scenario import Scenario

DEFAULT_TRIES, MAX_TRIES, MAX_SEEDS = 24, 200, 100
_MOST_REFUSALS = 20


@dataclass
class Candidate:
    scenario: Scenario
    setting: Setting
    """Empty for the scenario as it was given."""
    metric: str
    readings: list[RunSummary] = field(default_factory=list)
    """One for each seed that it has been run on."""

    @property
    def policy(self) -> str:
        return (self.scenario.scaling and self.scenario.scaling.policy) or ""

    @property
    def latency_s(self) -> float:
        """The worst seed's. Latency leaves out what was not served, so such a run meets no target."""
        return max(
            found
            if (found := each.figures[f"{self.metric}_s"]) >= 0 and not each.figures["unserved"]
            else inf
            for each in self.readings
        )

    @property
    def cost(self) -> float:
        return self.mean("replica_seconds")

    def mean(self, figure: str) -> float:
        return fmean(each.figures[figure] for each in self.readings)


class ScalerTuner:
    """Everything is checked when it is made.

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
        require_between("tries", tries, 1, MAX_TRIES)
        require_between("seeds", seeds, 1, MAX_SEEDS)
        if metric not in METRICS:
            raise SettingError(f"metric cannot be {metric!r}; {suggest(metric, METRICS)}")
        plan = make_plan(scenario)
        _refuse_the_impossible(plan, latency_s)
        self.target_s, self.metric, self.warnings = latency_s, metric, list(plan.warnings)
        self.seeds = range(scenario.seed, scenario.seed + (int(seeds) if _is_random(plan) else 1))
        self.given = Candidate(plan.scenario, {}, metric)
        self.tried = [self.given]
        self._tries = int(tries)
        self._searches: list[tuple[Scenario, Search]] = []
        for policy in dict.fromkeys(policies or [self.given.policy]):
            base = plan.scenario if policy == self.given.policy else _under(plan.scenario, policy)
            knobs = varied_knobs(varied) if varied else usual_knobs(make_plan(base), latency_s)
            for end in (0.0, 1.0) if varied else ():
                _check_an_end(base, knobs, end)
            self._searches.append((base, Search(knobs, _starts(knobs))))
        self._given_contends = not policies or self.given.policy in policies

    @property
    def best(self) -> Candidate | None:
        met = (each for each in self._contenders() if self.meets(each))
        return min(met, key=lambda each: each.cost, default=None)

    def meets(self, candidate: Candidate) -> bool:
        return len(candidate.readings) == len(self.seeds) and candidate.latency_s <= self.target_s

    def run(self, runner: TaskRunner) -> Candidate:
        """If no setting meets the target, an `AimdError` names the nearest."""
        self._read(runner, [self.given], self.seeds, "As given")
        for number in range(1, self._tries + 1):
            asked = [(search, one) for base, search in self._searches if (one := self._ask(base, search))]
            candidates, stage = [one for _, one in asked], f"Try {number} of {self._tries}"
            self._read(runner, candidates, self.seeds[:1], stage)
            to_beat = self.best.cost if self.best else inf
            hopeful = [one for one in candidates if one.latency_s <= self.target_s and one.cost < to_beat]
            self._read(runner, hopeful, self.seeds[1:], stage)
            self.tried += candidates
            for search, one in asked:
                search.tell(one.setting, log(one.cost + 1e-9), [log(one.latency_s / self.target_s + 1e-9)])
        if self.best is None:
            raise AimdError(self._why_none())
        return self.best

    def _contenders(self) -> list[Candidate]:
        return self.tried if self._given_contends else self.tried[1:]

    def _ask(self, base: Scenario, search: Search) -> Candidate | None:
        """Settings that do not go together cost no try."""
        for _ in range(_MOST_REFUSALS):
            if (setting := search.ask()) is None:
                break
            try:
                return Candidate(_applied(base, setting), setting, self.metric)
            except SettingError:
                search.tell(setting, inf, [nan])
        return None

    def _read(self, runner: TaskRunner, candidates: Sequence[Candidate], seeds: range, stage: str) -> None:
        runs = [
            (one, Task(one.scenario.with_changes(seed=s), self.target_s)) for one in candidates for s in seeds
        ]
        readings = runner.read([task for _, task in runs], stage, open_ended=True) if runs else []
        for (one, _), reading in zip(runs, readings, strict=True):
            one.readings.append(reading)

    def _why_none(self) -> str:
        nearest = min(self._contenders() or self.tried, key=lambda each: each.latency_s)
        missed = f"no setting tried gives a {self.metric} latency of {duration(self.target_s)}"
        if nearest.latency_s == inf:
            return f"{missed}: each left requests unserved; raise scaling.max, or the client's timeout"
        return (
            f"{missed}: the best gave {duration(nearest.latency_s)}, with {nearest.policy} "
            f"{label(nearest.setting) or 'as given'}; raise the target or scaling.max, or cut the start-up"
        )


def _refuse_the_impossible(plan: Plan, latency_s: float) -> None:
    scenario, capacity = plan.scenario, plan.scenario.replica_capacity()
    if capacity == inf:
        raise SettingError("to tune an autoscaler, give the workers a max_rate: what one replica can serve")
    if next(iter(plan.schedule), None) is None:
        raise SettingError(f"no request arrives in {scenario.duration:g} s, so there is no latency to meet")
    if scenario.sizes.kind == "equal" and len(scenario.workers) == 1 and latency_s < 1 / capacity:
        raise AimdError(
            f"no setting can give {duration(latency_s)}: a replica needs {duration(1 / capacity)} "
            "to serve one request, with no wait at all"
        )


def _is_random(plan: Plan) -> bool:
    other = make_plan(plan.scenario.with_changes(seed=plan.scenario.seed ^ 1))
    return any(a != b for a, b in islice(zip(plan.schedule, other.schedule, strict=False), 10_000))


def _under(scenario: Scenario, policy: str) -> Scenario:
    """Another autoscaler at its defaults, within the same bounds."""
    assert scenario.scaling is not None
    spec = scenario.scaling.spec(1.0)
    least = max(spec.min, int(policy == "hpa"))
    table = {"policy": policy, "options": {}, "min": least, "max": spec.max}
    return with_settings(scenario, {f"scaling.{key}": value for key, value in table.items()})


def _applied(base: Scenario, setting: Setting) -> Scenario:
    changed = with_settings(base, as_keys(base, setting))
    # Checking a scenario leaves a user's own class alone.
    assert changed.scaling is not None
    changed.scaling.make_policy(changed.replica_capacity())
    return changed


def _check_an_end(base: Scenario, knobs: Knobs, end: float) -> None:
    """A misspelt option would otherwise pass for a search that found nothing."""
    for key, knob in knobs.items():
        _applied(base, {key: knob.value_at(end)})


def _starts(knobs: Knobs) -> list[Setting]:
    """The lowest minimum, then the highest, which meets the target if anything does."""
    key = next((key for key in ("min", "replicas") if key in knobs), None)
    return [{key: knobs[key].value_at(end)} for end in (0.0, 1.0)] if key else []
