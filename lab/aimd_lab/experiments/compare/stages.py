"""Plans a comparison, and runs its stages: listed settings, tuning, tuned settings, other loads."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf, nan

from aimd_lab.experiments.compare.contenders import Contender
from aimd_lab.experiments.compare.kinds import choose_contenders, kind_of, on_equal_terms
from aimd_lab.experiments.compare.presets.overload import rate_limit
from aimd_lab.experiments.compare.search import Search, Setting
from aimd_lab.experiments.compare.standings import ScoredSetting, Standings, points_of
from aimd_lab.experiments.compare.trials import Outcome, Stage, Trial, TrialMaker
from aimd_lab.experiments.measures import Figures, mean_of
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.running.tasks import Task, usual_target_s
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError, require_between, require_positive, shown
from aimd_shared.scenario import Scenario

MAX_SEEDS, MAX_TUNE, MAX_LOADS = 100, 200, 50
DEFAULT_LOADS = (0.5, 1.0, 2.0, 4.0)
TUNING_SEED_OFFSET = 1000
_FEWEST_TRIES, _MOST_TRIES = 4, 12
_USUAL_TUNING_REQUESTS, _REQUESTS_PER_START = 600_000, 8000
"""By default the tuning simulates about this many requests, with a run's fixed cost counted as some too."""
_MOST_REFUSALS = 20


class Comparison:
    """Everything is checked when it is made. `outcomes` holds what has finished, however `run` ends."""

    def __init__(
        self,
        scenario: Scenario,
        policies: Sequence[str] = (),
        *,
        kind: str | None = None,
        seeds: int | None = None,
        tune: int | None = None,
        tuning_seeds: int = 1,
        target: float | None = None,
        loads: Sequence[float] | None = None,
        peak_margin: float | None = None,
        live: bool = False,
    ) -> None:
        target = usual_target_s(scenario) if target is None else target
        require_positive("--target", target)
        self.kind, self.target_s, self.live = kind_of(scenario, kind), target, live
        self.trial_maker = TrialMaker(on_equal_terms(scenario, self.kind), self.kind, peak_margin)
        self.scenario = scenario = self.trial_maker.scenario
        texts = [policies] if isinstance(policies, str) else list(policies)
        self.contenders = choose_contenders(scenario, self.kind, texts, live=live)
        count = _whole("--seeds", (1 if live else 3) if seeds is None else seeds, 1, MAX_SEEDS)
        self.seeds = range(scenario.seed, scenario.seed + count)
        first = scenario.seed + (TUNING_SEED_OFFSET if scenario.seed < 2**62 else -TUNING_SEED_OFFSET)
        self.tuning_seeds = range(first, first + _whole("--tuning-seeds", tuning_seeds, 1, MAX_SEEDS))
        self.tries = self._usual_tries(texts) if tune is None else _whole("--tune", tune, 0, MAX_TUNE)
        self.loads = self._rates_of(loads)
        self._load_seeds = self.seeds[: 1 if seeds is None else None]
        self.reference = self._choose_reference()
        self.listed = self._plan_listed()
        self._check_ranges_and_loads()
        self.outcomes: list[Outcome] = []
        self.planned = 0
        """The reported runs that have been asked for so far."""
        self.finished = False

    @property
    def live_runs(self) -> int:
        return self.live * (len(self.listed) + len(self._tunable) * len(self.seeds))

    def run(self, runner: TaskRunner) -> None:
        self._report(runner, self.listed, "Listed settings")
        tuned = self._tune(runner)
        self._report(runner, [t for pair in tuned for t in self._trials(*pair, "tuned")], "Tuned settings")
        if self.loads and (standings := self.standings()):
            curves = [
                self.trial_maker.trial(point.contender, point.trial.setting, "loads", seed, load)
                for point in standings.rows
                if point is not standings.tuned_reference
                for load in self.loads
                for seed in self._load_seeds
            ]
            self._read(runner, curves, "Other loads")
        self.finished = True

    def of_stage(self, *stages: Stage) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.trial.stage in stages]

    def points(self) -> list[ScoredSetting]:
        """Those that are reported, by contender."""
        names = [contender.name for contender in self.contenders]
        return sorted(
            points_of(self.of_stage("listed", "tuned")), key=lambda p: names.index(p.contender.name)
        )

    def standings(self) -> Standings | None:
        """None until the reference has served a run."""
        points = [point for point in self.points() if point.trial.mode == "simulated"]
        contender, setting = self.reference
        for point in points:
            if (point.contender.name, point.trial.setting, point.is_tuned) == (
                contender.name,
                setting,
                False,
            ):
                return Standings(self.kind, points, point) if self.kind.is_complete(point.figures) else None
        return None

    @property
    def _tunable(self) -> list[Contender]:
        return [contender for contender in self.contenders if contender.knobs and self.tries]

    def _usual_tries(self, texts: Sequence[str]) -> int:
        if self.live and not any(".." in text for text in texts):
            return 0
        tuned = max(sum(bool(contender.knobs) for contender in self.contenders), 1)
        a_round = tuned * len(self.tuning_seeds) * (self.trial_maker.requests + _REQUESTS_PER_START)
        return min(max(_USUAL_TUNING_REQUESTS // a_round, _FEWEST_TRIES), _MOST_TRIES)

    def _rates_of(self, loads: Sequence[float] | None) -> list[float]:
        if loads is None:
            loads = DEFAULT_LOADS if self.kind.name == "overload" and not self.live else ()
        elif not self.scenario.client and len(loads):
            raise SettingError("--loads plots goodput, so the scenario needs a [client] table with a timeout")
        if len(loads) > MAX_LOADS:
            raise SettingError(f"--loads has {len(loads):,} values; the limit is {MAX_LOADS}")
        for load in loads:
            require_positive("each of --loads", load)
        unit = rate_limit(self.scenario) or self.trial_maker.requests / self.scenario.duration
        return sorted({float(load * unit) for load in loads})

    def _choose_reference(self) -> tuple[Contender, Setting]:
        """Whose cost the others must keep to: ours at its defaults, or else the first."""
        contender = next((one for one in self.contenders if one.role == "ours"), self.contenders[0])
        return contender, contender.default or self._listed_settings(contender, always=True)[0]

    def _listed_settings(self, contender: Contender, *, always: bool = False) -> list[Setting]:
        """Tuning stands in for the defaults of an ablation or a bound, and of an option that has none."""
        try:
            contender.applied_to(self.scenario, self.kind.name, contender.settings()[0])
        except SettingError:
            if not contender.knobs or contender.starts:
                raise
            return [Search(contender.knobs).ask() or {}]
        only_tuned = contender.role in ("ablation", "bound") and contender.knobs and self.tries
        return [] if only_tuned and not always else contender.settings()

    def _plan_listed(self) -> list[Trial]:
        trials = {
            (contender.name, trial.label, trial.seed): trial
            for contender in self.contenders
            for setting in self._listed_settings(contender, always=contender is self.reference[0])
            for trial in self._trials(contender, setting, "listed")
        }
        for trial in trials.values():
            if trial.seed == self.scenario.seed:
                make_plan(trial.scenario, live=self.live)
        return list(trials.values())

    def _check_ranges_and_loads(self) -> None:
        for contender in self.contenders:
            if contender.knobs:
                contender.applied_to(
                    self.scenario, self.kind.name, Search(contender.knobs, contender.starts).ask() or {}
                )
        for load in self.loads[-1:]:
            try:
                make_plan(self.trial_maker.trial(*self.reference, "loads", self.scenario.seed, load).scenario)
            except SettingError as error:
                raise SettingError(f"at {load:,.4g} a second, {error}; give lower --loads") from None

    def _trials(self, contender: Contender, setting: Setting, stage: Stage) -> list[Trial]:
        seeds = self.tuning_seeds if stage == "tuning" else self.seeds
        return [self.trial_maker.trial(contender, setting, stage, seed) for seed in seeds]

    def _tune(self, runner: TaskRunner) -> list[tuple[Contender, Setting]]:
        """Every contender tries a setting in each round, so that a round fills the cores."""
        searches = [(one, Search(one.knobs, one.starts)) for one in self._tunable]
        if not searches or not self.standings():
            return []
        budget: Figures = {}
        if self.kind.costs:
            found = self._read(runner, self._trials(*self.reference, "tuning"), "Tuning", keep=False)
            budget = mean_of([outcome.reading.figures for outcome in found])
        for number in range(1, self.tries + 1):
            asked = [(search, trials) for one, search in searches if (trials := self._ask(one, search))]
            stage = f"Tuning, round {number} of {self.tries}"
            found = self._read(runner, [trial for _, trials in asked for trial in trials], stage)
            for (search, trials), at in zip(asked, range(0, len(found), len(self.tuning_seeds)), strict=True):
                figures = mean_of([outcome.reading.figures for outcome in found[at : at + len(trials)]])
                excesses = self.kind.excesses(figures, budget, in_tuning=True)
                search.tell(trials[0].setting, self.kind.loss(figures), excesses)
        return [(one, best) for one, search in searches if (best := search.best() or search.ask())]

    def _ask(self, contender: Contender, search: Search) -> list[Trial]:
        """Settings that do not go together, such as a window shorter than its period, cost no try."""
        for _ in range(_MOST_REFUSALS):
            if (setting := search.ask()) is None:
                break
            try:
                return self._trials(contender, setting, "tuning")
            except SettingError:
                search.tell(setting, inf, [nan] * len(self.kind.costs))
        return []

    def _report(self, runner: TaskRunner, trials: Sequence[Trial], stage: str) -> None:
        if self.live:
            trials = [twin for trial in trials for twin in (trial, replace(trial, mode="live"))]
        self.planned += len(trials)
        self._read(runner, trials, stage)

    def _read(
        self, runner: TaskRunner, trials: Sequence[Trial], stage: str, *, keep: bool = True
    ) -> list[Outcome]:
        found: dict[int, Outcome] = {}
        try:
            tasks, more = list(self._tasks(runner, trials)), bool(self._tunable) and "Tuned" not in stage
            for number, reading in runner.as_finished(tasks, stage, open_ended=more):
                found[number] = Outcome(trials[number], reading)
        finally:
            outcomes = [found[number] for number in sorted(found)]
            self.outcomes += outcomes * keep
        return outcomes

    def _tasks(self, runner: TaskRunner, trials: Iterable[Trial]) -> Iterable[Task]:
        lived = sum(outcome.trial.mode == "live" for outcome in self.outcomes)
        for trial in trials:
            if trial.mode == "simulated":
                yield Task(trial.scenario, self.target_s)
            else:
                assert runner.folder is not None
                folder = runner.folder / "live" / str(lived := lived + 1)
                # The clocks differ from one live run to the next, even where the seed changes nothing.
                yield Task(trial.scenario.with_changes(seed=trial.seed), self.target_s, live_folder=folder)


def _whole(name: str, value: int, least: int, most: int) -> int:
    if isinstance(value, bool | str) or value != int(value):
        raise SettingError(f"{name} must be a whole number, got {shown(value)}")
    require_between(name, value, least, most)
    return int(value)
