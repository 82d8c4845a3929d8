"""Plans a comparison, and runs its stages: listed settings, tuning, tuned settings, other loads."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from aimd_lab.experiments.compare.contenders import Contender
from aimd_lab.experiments.compare.kinds import choose_contenders, kind_of, on_equal_terms
from aimd_lab.experiments.compare.presets.overload import rate_limit
from aimd_lab.experiments.compare.standings import ScoredSetting, Standings, group_by_setting
from aimd_lab.experiments.compare.trials import Outcome, Stage, Trial, TrialMaker
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.running.tasks import Figures, Task, usual_target_s
from aimd_lab.experiments.search.bayesian import BayesianSearch, Score
from aimd_lab.experiments.search.rounds import MAX_ROUNDS, PolicySearch, search_in_rounds
from aimd_lab.experiments.search.settings import Setting
from aimd_lab.experiments.seeds import MAX_SEEDS
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.control.registry import Kind
from aimd_shared.errors import SettingError, require_positive, require_whole
from aimd_shared.runtime.plugins import is_ours
from aimd_shared.scenario import Scenario

MAX_LOADS = 50
DEFAULT_LOADS = (0.5, 1.0, 2.0, 4.0)
TUNING_SEED_OFFSET = 1000
"""Tuning uses seeds this far from the reported ones, so that no result comes from a run that it has seen."""
ENOUGH_TRIES = 20
"""How many settings each policy tries by default. With fewer, a comparison is not fair."""


class Comparison:
    """The constructor checks every argument. If `run` is cut short, `outcomes` holds what had finished."""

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
        self.kind = kind_of(scenario, kind)
        self.target_s = target
        self.live = live
        self.trial_maker = TrialMaker(on_equal_terms(scenario, self.kind), self.kind, peak_margin)
        self.scenario = scenario = self.trial_maker.scenario
        texts = [policies] if isinstance(policies, str) else list(policies)
        self.contenders = choose_contenders(scenario, self.kind, texts, live=live)
        if self.trial_maker.is_long:
            self._check_long_runs(named=bool(texts))
        usual_seeds = 1 if live else 3
        seed_count = usual_seeds if seeds is None else require_whole("--seeds", seeds, 1, MAX_SEEDS)
        self.seeds = range(scenario.seed, scenario.seed + seed_count)
        first = scenario.seed + (TUNING_SEED_OFFSET if scenario.seed < 2**62 else -TUNING_SEED_OFFSET)
        self.tuning_seeds = range(first, first + require_whole("--tuning-seeds", tuning_seeds, 1, MAX_SEEDS))
        self.tries = self._usual_tries() if tune is None else require_whole("--tune", tune, 0, MAX_ROUNDS)
        self.loads = self._rates_of(loads)
        self._load_seeds = self.seeds[: 1 if seeds is None else None]
        self.reference = self._choose_reference()
        self.users = self._find_users(is_whole_field=not texts)
        """The user's own policy, if it contends. The report is about it. It is tuned like any other."""
        self.listed = self._plan_listed()
        self._check_ranges_and_loads()
        self.outcomes: list[Outcome] = []
        self.planned = 0
        """How many of the runs to be reported have been started so far."""
        self.finished = False

    @property
    def live_runs(self) -> int:
        return len(self.listed) + len(self._tunable) * len(self.seeds) if self.live else 0

    def run(self, runner: TaskRunner) -> None:
        self._run_reported(runner, self.listed, "Listed settings", open_ended=bool(self._tunable))
        tuned = [trial for best in self._tune(runner) for trial in self._trials(*best, "tuned")]
        self._run_reported(runner, tuned, "Tuned settings")
        if self.loads and (standings := self.standings()):
            curves = [
                self.trial_maker.trial(entry.contender, entry.trial.setting, "loads", seed, load)
                for entry in standings.rows
                if entry is not standings.tuned_reference
                for load in self.loads
                for seed in self._load_seeds
            ]
            self._run_trials(runner, curves, "Other loads")
        self.finished = True

    def of_stage(self, *stages: Stage) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.trial.stage in stages]

    def reported(self) -> list[ScoredSetting]:
        """The listed and the tuned settings, in the order of the contenders."""
        names = [contender.name for contender in self.contenders]
        entries = group_by_setting(self.of_stage("listed", "tuned"))
        return sorted(entries, key=lambda entry: names.index(entry.contender.name))

    def standings(self) -> Standings | None:
        """None until the reference has finished a run in which it served its requests."""
        entries = [entry for entry in self.reported() if entry.trial.mode == "simulated"]
        contender, setting = self.reference
        for entry in entries:
            if (
                entry.contender.name == contender.name
                and entry.trial.setting == setting
                and not entry.is_tuned
                and self.kind.is_complete(entry.figures)
            ):
                return Standings(self.kind, entries, entry, self.users.name if self.users else None)
        return None

    def users_classes(self, contender: Contender) -> list[tuple[Kind, str]]:
        """The policies of a contender that are a user's own code. One that all contenders share is none."""
        kinds: dict[str, Kind] = {"admission": "admission", "allocation": "allocation"}
        kinds["policy"] = "overload" if self.kind.name == "overload" else "scaling"
        return [
            (kind, name)
            for key, kind in kinds.items()
            if ":" in (name := str(contender.options.get(key))) and not is_ours(name)
            if len(self.contenders) == 1 or any(one.options.get(key) != name for one in self.contenders)
        ]

    def _find_users(self, *, is_whole_field: bool) -> Contender | None:
        """The first with a class of the user's own, or else the scenario's own policy."""
        candidates = [one for one in self.contenders if self.users_classes(one)]
        candidates += [one for one in self.contenders if one.name.split()[0] == "scenario"]
        if is_whole_field:
            # A scenario whose policy is a preset contends under the preset's name.
            own = self.kind.presets.own(self.scenario).options
            candidates += [one for one in self.contenders if one.options == own]
        return next(iter(candidates), None)

    @property
    def _tunable(self) -> list[Contender]:
        return [contender for contender in self.contenders if contender.knobs and self.tries]

    def _check_long_runs(self, *, named: bool) -> None:
        if not named:
            raise SettingError(
                "every preset, tuned, takes hundreds of runs, and each would have "
                f"{self.trial_maker.requests:,} requests. Name a few with --policy, or compare on a part of "
                "the traffic with a shorter duration or load.window. "
                "For your own autoscaler's settings, use `aimd tune`"
            )
        if any(contender.role == "bound" for contender in self.contenders):
            raise SettingError(
                "foresight reads every arrival in advance, which a long run cannot; leave it out"
            )

    def _usual_tries(self) -> int:
        if self.live and not any(contender.has_users_ranges for contender in self.contenders):
            return 0
        return ENOUGH_TRIES

    def _rates_of(self, loads: Sequence[float] | None) -> list[float]:
        """`loads` are multiples of the workers' capacity, or else of the scenario's mean rate."""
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
        """The contender whose cost the others must keep to: ours at its defaults, or else the first."""
        contender = next((one for one in self.contenders if one.role == "ours"), self.contenders[0])
        return contender, contender.default or self._listed_settings(contender, always=True)[0]

    def _listed_settings(self, contender: Contender, *, always: bool = False) -> list[Setting]:
        """The settings that are run untuned.

        An ablation or a bound is only run tuned, unless `always`. If a ranged option has no default, the
        middle of its range is used.
        """
        try:
            contender.applied_to(self.scenario, self.kind.name, contender.settings()[0])
        except SettingError:
            if not contender.knobs or contender.starts:
                raise
            return [BayesianSearch(contender.knobs).ask() or {}]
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
                    self.scenario,
                    self.kind.name,
                    BayesianSearch(contender.knobs, contender.starts).ask() or {},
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
        """Each tunable contender with its best setting, at no more than the reference's cost."""
        if not self._tunable or not self.standings():
            return []
        budget: Figures = {}
        if self.kind.costs:
            trials = self._trials(*self.reference, "tuning")
            budget = _mean_figures(self._run_trials(runner, trials, "Tuning", open_ended=True, keep=False))

        def score(settings: list[list[Trial]], title: str) -> list[Score]:
            trials = [trial for seeded in settings for trial in seeded]
            outcomes = self._run_trials(runner, trials, title, open_ended=True)
            seeds = len(self.tuning_seeds)
            means = [_mean_figures(outcomes[at : at + seeds]) for at in range(0, len(outcomes), seeds)]
            return [Score(self.kind.loss(m), self.kind.excesses(m, budget, in_tuning=True)) for m in means]

        searches = [
            PolicySearch(BayesianSearch(one.knobs, one.starts), partial(self._trials, one, stage="tuning"))
            for one in self._tunable
        ]
        search_in_rounds(searches, self.tries, score)
        return [
            (contender, best)
            for contender, (search, _) in zip(self._tunable, searches, strict=True)
            if (best := search.best() or search.ask())
        ]

    def _run_reported(
        self, runner: TaskRunner, trials: Sequence[Trial], title: str, *, open_ended: bool = False
    ) -> None:
        """In a live comparison, each trial is run both simulated and live."""
        if self.live:
            trials = [twin for trial in trials for twin in (trial, replace(trial, mode="live"))]
        self.planned += len(trials)
        self._run_trials(runner, trials, title, open_ended=open_ended)

    def _run_trials(
        self,
        runner: TaskRunner,
        trials: Sequence[Trial],
        title: str,
        *,
        open_ended: bool = False,
        keep: bool = True,
    ) -> list[Outcome]:
        found: dict[int, Outcome] = {}
        try:
            for number, summary in runner.as_finished(list(self._tasks(runner, trials)), title, open_ended):
                found[number] = Outcome(trials[number], summary)
        finally:
            outcomes = [found[number] for number in sorted(found)]
            if keep:
                self.outcomes += outcomes
        return outcomes

    def _tasks(self, runner: TaskRunner, trials: Iterable[Trial]) -> Iterable[Task]:
        live_runs = sum(outcome.trial.mode == "live" for outcome in self.outcomes)
        for trial in trials:
            if trial.mode == "simulated":
                yield Task(trial.scenario, self.target_s, label=trial.name)
                continue
            assert runner.folder is not None
            live_runs += 1
            # Live runs differ in their timing, so each seed gets its own run even if the arrivals are equal.
            scenario = trial.scenario.with_changes(seed=trial.seed)
            folder = runner.folder / "live" / str(live_runs)
            yield Task(scenario, self.target_s, live_folder=folder, label=trial.name)


def _mean_figures(outcomes: Sequence[Outcome]) -> Figures:
    (entry,) = group_by_setting(outcomes)
    return entry.figures
