"""Finds the settings of an autoscaler that meet a latency target for the fewest replica-seconds."""

from collections.abc import Sequence
from functools import partial
from math import ceil, inf, log

from aimd_lab.analysis.wording import duration
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.running.tasks import Measure, Task
from aimd_lab.experiments.search.bayesian import Score
from aimd_lab.experiments.search.rounds import MAX_ROUNDS, search_in_rounds
from aimd_lab.experiments.seeds import MAX_SEEDS, has_random_system, has_random_workload
from aimd_lab.experiments.tuning.candidates import Candidate
from aimd_lab.experiments.tuning.knobs import Varied
from aimd_lab.experiments.tuning.measures import stretches_of
from aimd_lab.experiments.tuning.space import SearchSpace
from aimd_lab.experiments.tuning.target import LatencyTarget
from aimd_lab.experiments.tuning.traffic import Traffic, TrafficSample
from aimd_lab.scenarios.fit_error import cautious_fit
from aimd_lab.scenarios.plan import Plan, make_plan
from aimd_shared.errors import AimdError, SettingError, require_whole
from aimd_shared.scenario import Scenario

DEFAULT_TRIES = 24
DEFAULT_SEEDS = 3
_SHARES_OF_TRIES = (0.7, 0.15, 0.15, 0.0)
"""On long traffic, how much of the search goes before each round of full runs."""
_LEAST_SAVING = 0.01
"""A full run of long traffic is not worth making for less."""
_CLEAR_MISS = 1.5
"""The most that the search is told of log(latency / target). An overload would drown all smaller misses."""


class ScalerTuner:
    """The constructor checks every argument, and `run` searches.

    A setting is first tried cheaply: on one seed, or on a sample of long traffic. Only the cheapest that
    pass are run in full: on every seed, and with a margin for the error of a fitted service.
    """

    def __init__(
        self,
        scenario: Scenario,
        target: LatencyTarget,
        policies: Sequence[str] = (),
        varied: Varied | None = None,
        tries: int = DEFAULT_TRIES,
        seeds: int | None = None,
        hold_out: float | None = None,
        only_the_manifest: bool = False,
    ) -> None:
        self._tries = require_whole("tries", tries, 1, MAX_ROUNDS)
        if seeds is not None:
            seeds = require_whole("seeds", seeds, 1, MAX_SEEDS)
        plan = make_plan(scenario)
        _refuse_the_impossible(plan, target.latency_s)
        self.target = target
        self.starts_at = plan.schedule.starts_at
        self.traffic = Traffic(plan, target, hold_out)
        self.space = SearchSpace(scenario, plan, self.traffic, policies, varied, only_the_manifest)
        self.sample = self.traffic.sample
        self.warnings = [*plan.warnings, *self.space.warnings]
        self.given = self.space.given
        self.tried = [self.given]
        self.has_margin = bool(scenario.service and scenario.service.fit)
        is_random = any(map(has_random_system, self.space.bases)) or has_random_workload(plan)
        # Long traffic holds so many busy hours that one seed shows what chance does.
        seeds = seeds or (1 if plan.is_long else DEFAULT_SEEDS)
        self.seeds = range(scenario.seed, scenario.seed + (seeds if is_random else 1))
        self._sample_limit_s = target.latency_s
        """What a setting must meet on the sample. It falls when the sample proves too easy."""

    @property
    def best(self) -> Candidate | None:
        return min(filter(self.meets, self._contenders()), key=lambda each: each.cost, default=None)

    @property
    def nearest(self) -> Candidate:
        """The setting with the lowest latency, of those that were run in full if there are any."""
        contenders = self._contenders() or self.tried
        return min(contenders, key=lambda each: (not each.runs, each.latency_s))

    def meets(self, candidate: Candidate) -> bool:
        return self._was_run_in_full(candidate) and candidate.latency_s <= self.target.latency_s

    def run(self, runner: TaskRunner) -> None:
        if self.sample:
            self._search_on_sample(runner, self.sample)
            return
        self._run_in_full(runner, [self.given], "As given")
        search_in_rounds(self.space.searches, self._tries, partial(self._score_on_one_seed, runner))

    def _score_on_one_seed(self, runner: TaskRunner, candidates: list[Candidate], title: str) -> list[Score]:
        to_beat = self.best.cost if self.best else inf
        self._run_in_full(runner, candidates, title, first_only=True)
        hopeful = [one for one in candidates if one.latency_s <= self.target.latency_s and one.cost < to_beat]
        self._run_in_full(runner, hopeful, title)
        self.tried += [one for one in candidates if one not in self.tried]
        return [
            Score(log(one.cost + 1e-9), [log(one.latency_s / self.target.latency_s + 1e-9)])
            for one in candidates
        ]

    def _search_on_sample(self, runner: TaskRunner, sample: TrafficSample) -> None:
        """Each full run that misses the target makes the sample harder, and the search then goes on."""

        def score(candidates: list[Candidate], _title: str) -> list[Score]:
            self.tried += [one for one in candidates if one not in self.tried]
            title = f"Trying setting {len(self.tried) - 1} on a sample of the traffic"
            self._run_on_sample(runner, sample, candidates, title)
            return [self._score_on_sample(one) for one in candidates]

        self._run_on_sample(runner, sample, [self.given], "As given, on a sample of the traffic")
        left = self._tries
        for share in _SHARES_OF_TRIES:
            rounds = min(ceil(share * self._tries), left)
            left -= rounds
            search_in_rounds(self.space.searches, rounds, score)
            finalists = self._finalists()
            if not (finalists or self.best):
                self.space.try_the_most_replicas()
            self._run_in_full(runner, [*finalists, self.given], "Checking the cheapest on all the traffic")
            if missed := [one for one in finalists if not self.meets(one)]:
                self._learn_from(runner, sample, missed)
        if self.best is None:
            self.space.try_the_most_replicas()
            search_in_rounds(self.space.searches, 1, score)
        # If all have missed so far, try one that passes the sample by a wide margin, and then the safest.
        for share_of_the_way in (0.5, 1.0):
            if self.best is None:
                self._tighten(self._sample_limit_s, share_of_the_way)
                self._run_in_full(runner, self._finalists(), "Checking a safer setting on all the traffic")
        self._correct_estimated_costs(self.best or self.given)

    def _correct_estimated_costs(self, known: Candidate) -> None:
        """A sample is off by about the same factor for every setting, which a full run has now shown."""
        if known.cost > 0 and _estimated_cost(known) > 0:
            factor = known.cost / _estimated_cost(known)
            for one in self.tried:
                assert one.estimate is not None
                one.estimate = one.estimate._replace(replica_seconds=factor * one.estimate.replica_seconds)

    def _finalists(self) -> list[Candidate]:
        """The cheapest to pass on the sample. If there is a core to spare, also one that passes by more."""
        ceiling = (1 - _LEAST_SAVING) * _estimated_cost(self.best) if self.best else inf
        passing = [
            one
            for one in self._contenders()
            if not one.runs and _estimated_latency_s(one) <= self._sample_limit_s
        ]
        passing = sorted((one for one in passing if _estimated_cost(one) <= ceiling), key=_estimated_cost)
        if self.has_margin or len(self.seeds) > 1 or not self.given.runs:
            return passing[:1]
        safer = [one for one in passing if _estimated_latency_s(one) < _estimated_latency_s(passing[0])]
        return passing[:1] + safer[:1]

    def _learn_from(self, runner: TaskRunner, sample: TrafficSample, missed: Sequence[Candidate]) -> None:
        for one in missed:
            stretches = [stretches_of(run)[0] for run in (*one.cautious_runs, *one.runs)]
            sample.add_where_missed(
                max(stretches, key=lambda each: self.target.performance([each]).latency_s)
            )
        passing = [one for one in self.tried if _estimated_latency_s(one) <= self._sample_limit_s]
        self._run_on_sample(runner, sample, passing, "Trying again where the target was missed")
        for one in missed:
            if _estimated_latency_s(one) <= self._sample_limit_s:
                # The sample still hides the miss.
                self._tighten(_estimated_latency_s(one), 0.25)
        self.space.rescore(self._score_on_sample)

    def _tighten(self, from_s: float, share_of_the_way: float) -> None:
        """Move the limit on the sample towards the lowest latency seen there, on a logarithmic scale."""
        lowest_s = min(map(_estimated_latency_s, self._contenders()), default=inf)
        if 0 < lowest_s < inf:
            self._sample_limit_s = lowest_s * max(from_s / lowest_s, 1.0) ** (1 - share_of_the_way)

    def _score_on_sample(self, candidate: Candidate) -> Score:
        excess = log(_estimated_latency_s(candidate) / self._sample_limit_s + 1e-9)
        bounded = _CLEAR_MISS if excess == inf else excess / (1 + max(excess, 0) / _CLEAR_MISS)
        return Score(log(_estimated_cost(candidate) + 1e-9), [bounded])

    def _run_on_sample(
        self, runner: TaskRunner, sample: TrafficSample, candidates: Sequence[Candidate], title: str
    ) -> None:
        """Each window runs by itself, so how they are shared among the cores changes no result."""
        shares = ceil(runner.width / max(len(candidates), 1))
        due = []
        for one in candidates:
            missing = [number for number in sample.windows if number not in one.by_window]
            due += [(one, missing[first::shares]) for first in range(min(shares, len(missing)))]
        tasks = [self._task(one, self.has_margin, self.seeds[0], sample.runs(part)) for one, part in due]
        for number, summary in runner.as_finished(tasks, title, open_ended=True):
            candidate, windows = due[number]
            candidate.by_window.update(zip(windows, stretches_of(summary), strict=True))
        for one in candidates:
            one.estimate = sample.estimate(one.by_window)

    def _run_in_full(
        self, runner: TaskRunner, candidates: Sequence[Candidate], title: str, first_only: bool = False
    ) -> None:
        trials = [(cautious, seed) for cautious in {False, self.has_margin} for seed in self.seeds]
        due = [
            (one, cautious, seed)
            for one in dict.fromkeys(candidates)
            for cautious, seed in sorted(trials)[: 1 if first_only else None]
            if seed not in (one.cautious_runs if cautious else one.runs).by_seed
        ]
        tasks = [
            self._task(one, cautious, seed, self.traffic.whole_run(with_held_out=not cautious))
            for one, cautious, seed in due
        ]
        for number, summary in runner.as_finished(tasks, title, open_ended=True):
            one, cautious, seed = due[number]
            (one.cautious_runs if cautious else one.runs).by_seed[seed] = summary

    def _task(self, candidate: Candidate, cautious: bool, seed: int, measure: Measure) -> Task:
        scenario = candidate.scenario.with_changes(seed=seed)
        if cautious and scenario.service:
            scenario = scenario.with_changes(service=cautious_fit(scenario.service).model_dump())
        label = f"{candidate.policy} {candidate.label}"
        return Task(scenario, self.target.latency_s, label=label, measure=measure)

    def _was_run_in_full(self, candidate: Candidate) -> bool:
        made = len(candidate.runs) + len(candidate.cautious_runs)
        return made == len(self.seeds) * (2 if self.has_margin else 1)

    def _contenders(self) -> list[Candidate]:
        return self.tried if self.space.given_contends else self.tried[1:]


def _estimated_latency_s(candidate: Candidate) -> float:
    assert candidate.estimate is not None
    return candidate.estimate.latency_s


def _estimated_cost(candidate: Candidate) -> float:
    assert candidate.estimate is not None
    return candidate.estimate.replica_seconds


def _refuse_the_impossible(plan: Plan, latency_s: float) -> None:
    scenario = plan.scenario
    capacity = scenario.replica_capacity()
    if capacity == inf:
        raise SettingError("to tune an autoscaler, give the workers a max_rate: what one replica can serve")
    if not plan.is_long and next(iter(plan.schedule), None) is None:
        raise SettingError(f"no request arrives in {scenario.duration:g} s, so there is no latency to meet")
    all_take_as_long = scenario.sizes.kind == "equal" and len(scenario.workers) == 1 and not scenario.service
    if all_take_as_long and latency_s < 1 / capacity:
        raise AimdError(
            f"no setting can give {duration(latency_s)}: a replica needs {duration(1 / capacity)} "
            "to serve one request, with no wait at all"
        )
