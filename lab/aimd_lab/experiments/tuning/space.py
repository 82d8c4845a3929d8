"""The settings that a tuning may try, and the scenario that each of them makes."""

from collections.abc import Callable, Sequence

from aimd_lab.experiments.search.bayesian import BayesianSearch, Score
from aimd_lab.experiments.search.rounds import PolicySearch
from aimd_lab.experiments.search.settings import Setting, label
from aimd_lab.experiments.tuning.candidates import AS_GIVEN, Candidate
from aimd_lab.experiments.tuning.knobs import (
    Varied,
    as_keys,
    scaler_traits,
    settable_knobs,
    usual_knobs,
    varied_knobs,
    within_manifest,
)
from aimd_lab.experiments.tuning.measures import within_bounds
from aimd_lab.experiments.tuning.traffic import Traffic
from aimd_lab.scenarios.keys import with_settings
from aimd_lab.scenarios.manifests.editing import EditableManifest
from aimd_lab.scenarios.plan import Plan, make_plan
from aimd_shared.control.ranges import Ranges
from aimd_shared.errors import SettingError
from aimd_shared.scenario import Scenario

_NEARLY = 0.75


class SearchSpace:
    """A search for each autoscaler.

    With a manifest, a setting is written into a copy of it and read back, so what is judged is exactly what
    the user will apply. With `only_the_manifest`, anything that cannot be written there is refused.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        traffic: Traffic,
        policies: Sequence[str],
        varied: Varied | None,
        only_the_manifest: bool,
    ) -> None:
        assert scenario.scaling is not None and plan.scenario.scaling is not None
        self._traffic = traffic
        self._only_the_manifest = only_the_manifest
        self._made: dict[tuple[int, str], Candidate] = {}
        self._last_resorts: list[tuple[BayesianSearch, Setting]] = []
        self.warnings: list[str] = []
        self.replicas_given = scenario.workers[0].count
        self.given = Candidate(self._started(plan.scenario), AS_GIVEN, traffic.target)
        names = list(dict.fromkeys(policies or [self.given.policy]))
        self.given_contends = self.given.policy in names
        self.bases = [self.given.scenario]
        self.manifest: EditableManifest | None = None
        """None unless every setting that is tried can be written to it."""
        self.searches: list[PolicySearch[Candidate]] = []
        if scenario.scaling.manifest and names == [self.given.policy]:
            self._search_manifest(EditableManifest(scenario), varied)
        elif only_the_manifest:
            other = next(name for name in names if name != self.given.policy)
            raise SettingError(
                f"the manifest's autoscaler is {self.given.policy}, so the settings of --policy {other} "
                "cannot be written to it; give --out a .toml file"
            )
        if self.manifest is None:
            for name in names:
                self._search_options(name, varied)

    def rescore(self, score: Callable[[Candidate], Score]) -> None:
        """Tell each search anew how the settings that it has tried did."""
        for one in self.searches:
            one.search.rescore([score(one.prepare(setting)) for setting in one.search.scored])

    def try_the_most_replicas(self) -> None:
        for search, start in self._last_resorts:
            search.start_from(start)

    def _search_manifest(self, manifest: EditableManifest, varied: Varied | None) -> None:
        knobs, left_out = settable_knobs(manifest, self._knobs(self.given.scenario, varied))
        if left_out and (varied or not knobs):
            key, reason = next(iter(left_out.items()))
            if self._only_the_manifest:
                raise SettingError(f"cannot tune {key}, since {reason}; give --out a .toml file")
            return
        self.manifest = manifest
        self.warnings += [f"{key} was not tuned, since {reason}." for key, reason in left_out.items()]
        knobs = knobs if varied else within_manifest(manifest, knobs)
        starts = _starts(self.given.scenario, knobs)
        current = {key: manifest.current(key) for key in knobs}
        if self._traffic.sample and not varied and None not in current.values():
            # The user's own settings are a better guess than the middle of each range.
            starts[:1] = [current]
        self._add_search(knobs, starts, lambda setting: self._from_manifest(manifest, setting))

    def _search_options(self, policy: str, varied: Varied | None) -> None:
        base = (
            self.given.scenario if policy == self.given.policy else _with_policy(self.given.scenario, policy)
        )
        self.bases.append(base)
        knobs = self._knobs(base, varied)

        def make(setting: Setting) -> Candidate:
            return Candidate(self._started(_applied(base, setting)), label(setting), self._traffic.target)

        self._add_search(knobs, _starts(base, knobs), make)

    def _add_search(self, knobs: Ranges, starts: list[Setting], make: Callable[[Setting], Candidate]) -> None:
        number = len(self.searches)

        def prepare(setting: Setting) -> Candidate:
            # Two settings may round to the same manifest.
            candidate = make(setting)
            return self._made.setdefault((number, candidate.label), candidate)

        # Long traffic is far below its peak most of the time. A search that starts with enough replicas for
        # the peak spends its tries among such nearly fixed counts, so that start is kept as a last resort.
        at_once = 1 if self._traffic.sample and len(knobs) > 1 else len(starts)
        search = BayesianSearch(knobs, starts[:at_once], explores=not self._traffic.sample)
        self._last_resorts += [(search, start) for start in starts[at_once:]]
        self.searches.append(PolicySearch(search, prepare))

    def _knobs(self, base: Scenario, varied: Varied | None) -> Ranges:
        if not varied:
            return usual_knobs(base, self._traffic.target.latency_s, self._traffic.peak_replicas)
        knobs = varied_knobs(varied)
        # Without this, a misspelt option would look like a search that found nothing.
        for end in (0.0, 1.0):
            for key, knob in knobs.items():
                _applied(base, {key: knob.value_at(end)})
        return knobs

    def _from_manifest(self, manifest: EditableManifest, setting: Setting) -> Candidate:
        if not (changes := manifest.changes_for(setting)):
            return self.given
        scenario = self._started(make_plan(manifest.scenario_with(changes)).scenario)
        if not (self._only_the_manifest or self._traffic.is_long):
            scenario = _applied(scenario, {"min": scenario.scaling_spec().min})
        name = label({change.field.name: change.new for change in changes})
        return Candidate(scenario, name, self._traffic.target, changes)

    def _started(self, scenario: Scenario) -> Scenario:
        """Long traffic finds a running cluster. Too few replicas at first would fail every setting."""
        assert scenario.scaling is not None and scenario.scaling.policy is not None
        is_fixed = scaler_traits(scenario.scaling.policy).count_option != "min"
        if not self._traffic.is_long or scenario.events or is_fixed:
            return scenario
        enough = self._traffic.replicas_at(0.0)
        if scenario.workers[0].count >= _NEARLY * enough:
            return scenario
        return with_settings(scenario, {"workers[1].count": within_bounds(scenario, enough)})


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


def _starts(base: Scenario, knobs: Ranges) -> list[Setting]:
    """The fewest replicas, which is cheapest, and then the most, which meets the target if anything does."""
    assert base.scaling is not None and base.scaling.policy is not None
    counts = ("min", scaler_traits(base.scaling.policy).count_option)
    key = next((key for key in counts if key in knobs), None)
    return [{key: knobs[key].value_at(end)} for end in (0.0, 1.0)] if key else []
