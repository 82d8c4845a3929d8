from pathlib import Path

import numpy as np
import pytest

from aimd_lab.api import simulate
from aimd_lab.experiments.compare.comparison import Comparison
from aimd_shared.errors import SettingError
from aimd_shared.scenario import load_scenario
from tests.compare.scenarios import OVERLOADED, POISSON, SCALED

EXAMPLES = Path(__file__).parents[2] / "examples"


def listed(*texts, scenario=POISSON, seeds=1, **more):
    return Comparison(scenario, texts, seeds=seeds, **more).listed


def field(scenario, **more):
    return [contender.name for contender in Comparison(scenario, seeds=1, **more).contenders]


def test_every_policy_gets_the_same_arrivals_and_each_seed_its_own():
    runs = [simulate(trial.scenario) for trial in listed("paper", "two-choices/kpa", seeds=2)]
    first, second, first_again, second_again = (run.requests.scheduled.tolist() for run in runs)
    assert first == first_again != second == second_again
    assert [run.scenario.admission_options for run in runs[2:]] == [{"seed": 1}, {"seed": 2}]


def test_the_peak_margin_sets_equal_limits_from_the_busiest_second():
    (trial,) = listed("paper", peak_margin=1.2)
    busiest = np.bincount(simulate(POISSON).requests.scheduled.astype(int)).max()
    assert [spec.max_rate for spec in trial.scenario.worker_specs()] == pytest.approx([0.6 * busiest] * 2)


def test_listed_values_are_swept_and_single_ones_name_the_curve():
    trials = listed("aimd/kpa admission.guard=.2 metric=rps target=0.6,0.8", "hpa-fast target=0.7")
    assert [(t.contender.name, t.label) for t in trials] == [
        ("aimd/kpa admission.guard=.2 metric=rps", "target=0.6"),
        ("aimd/kpa admission.guard=.2 metric=rps", "target=0.8"),
        ("hpa-fast", "target=0.7"),
    ]
    assert trials[1].scenario.admission_options == {"guard": 0.2}
    assert trials[1].scenario.allocation_options == {"metric": "rps", "target": 0.8}
    assert trials[2].scenario.allocation_options == {
        "metric": "busy",
        "period": 0.5,
        "window": 10,
        "target": 0.7,
    }


def test_the_usual_field_has_static_only_with_limits_and_a_scenarios_own_policy_if_new():
    usual = set(field(POISSON))
    assert {"paper", "adaptive", "smoothed", "drain", "kpa-rps-fast", "foresight"} < usual
    assert set(field(POISSON, peak_margin=2)) == usual | {"static"}
    assert set(field(POISSON.with_changes(admission="round-robin"))) == usual | {"scenario"}


def test_a_live_comparison_is_short():
    comparison = Comparison(POISSON, live=True)
    assert [trial.contender.name for trial in comparison.listed] == ["paper", "adaptive", "hpa", "kpa"]
    assert (comparison.live_runs, comparison.tries) == (4, 0)


def test_a_manifest_contends_as_it_is_written_and_sets_the_bounds_of_all():
    trials = listed(
        "scenario", "adaptive", "kpa", scenario=load_scenario(EXAMPLES / "autoscale-manifest.toml")
    )
    assert [(t.scenario.scaling.policy, t.scenario.allocation) for t in trials] == [
        ("keda", "static"),
        ("adaptive", "adaptive"),
        ("kpa", "static"),
    ]
    assert (
        len({(t.scenario.scaling.min, t.scenario.scaling.max, t.scenario.scaling.startup) for t in trials})
        == 1
    )
    assert trials[0].scenario.scaling.options
    assert not trials[1].scenario.scaling.options


def test_overload_policies_keep_the_scenarios_own_loop():
    scenario = OVERLOADED.with_changes(allocation="adaptive", allocation_options={"headroom": 0.3})
    (trial,) = listed("queue-limit limit=7", scenario=scenario)
    assert (trial.scenario.overload.options, trial.scenario.allocation_options) == (
        {"limit": 7},
        {"headroom": 0.3},
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("adaptiv", "did you mean 'adaptive'"),
        ("", "neither ADMISSION/ALLOCATION nor a preset"),
        ("kpa target", "must have the form option=value"),
        ("kpa target=0.5,", "must have the form option=value"),
        ("kpa targt=1", "did you mean 'target'"),
        ("kpa targt=1..2", "did you mean 'target'"),
        ("kpa target=0.5,-1", "target must be between"),
        ("kpa target=nan", "target cannot be"),
        ("kpa target=2..1", "from a number to a higher one"),
        ("kpa target=a..b", "from a number to a higher one"),
        ("kpa target=0.5..1 window=5,10", "both a list and a range"),
        ("aimd/nowhere:Policy", "cannot import 'nowhere'"),
        ("static", "give every worker a max_rate"),
    ],
)
def test_a_bad_policy_is_refused_before_anything_runs(text, message):
    with pytest.raises(SettingError, match=message):
        listed("paper", text)


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        (POISSON, {"kind": "scalin"}, "did you mean 'scaling'"),
        (POISSON, {"kind": "scaling"}, r"a \[scaling\] table"),
        (POISSON, {"kind": "overload"}, r"a \[client\] table"),
        (POISSON, {"loads": [2]}, r"a \[client\] table"),
        (POISSON, {"tune": -1}, "--tune must be between"),
        (POISSON, {"seeds": 1.5}, "--seeds must be a whole number"),
        (POISSON, {"target": 0}, "--target must be"),
        (POISSON, {"policies": ["foresight"], "live": True}, "only be simulated"),
        (SCALED, {"peak_margin": 2}, "fixed set of workers"),
        (OVERLOADED, {"loads": [1e6]}, "give lower --loads"),
        (OVERLOADED, {"policies": ["kpa"]}, "neither module:Class nor a preset"),
    ],
)
def test_bad_settings_are_refused_before_anything_runs(scenario, settings, message):
    with pytest.raises(SettingError, match=message):
        Comparison(scenario, **settings)
