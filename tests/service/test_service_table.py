"""Reading the `[service]` table."""

import tomllib
from pathlib import Path

import pytest

from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError
from aimd_shared.scenario import load_scenario, parse_scenario
from tests.service.scenarios import EXPONENTIAL, GUNICORN, scenario_of

EXAMPLES = Path(__file__).parents[2] / "examples"


def measured(*quantiles):
    return {"time": {"kind": "quantiles", "quantiles": list(quantiles)}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slots": 0}, "service.slots must be at least 1"),
        ({"slots": 2.5}, "service.slots must be a whole number"),
        ({"slot": 2}, "did you mean 'slots'"),
        ({"time": 0.08}, "service.time must be a table"),
        ({"time": {"kind": "exponential"}}, "service.time.mean is missing"),
        ({"time": {"kind": "lognormal", "mean": 1}}, "service.time.sigma is missing"),
        ({"time": EXPONENTIAL | {"sigma": 1}}, "it is for kind 'lognormal'"),
        ({"time": EXPONENTIAL | {"men": 1}}, "did you mean 'mean'"),
        ({"time": {"kind": "exponental", "mean": 1}}, "did you mean 'exponential'"),
        ({"cpu": 3}, "service.cpu .* at most the mean time, 0.08"),
        ({"cores": 0}, "service.cores must be at least"),
        (measured([0.5, 0.07], [0.99, 0.25]), r"must start with \[0.0"),
        (measured(), r"must start with \[0.0"),
        (measured([0, 0.1], [0.5, 0.05], [1, 1]), r"\[0.5, 0.05\] follows \[0.0, 0.1\]"),
        (measured([0, 0.1], [50, 0.2], [100, 1]), "must be at most 1"),
        (measured([0, 0], [1, 0]), "must have a mean of at least"),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(SettingError, match=message):
        scenario_of(GUNICORN | changes)


@pytest.mark.parametrize(
    "policy", [{"admission": "aimd"}, {"admission": "adaptive"}, {"allocation": "tangent"}]
)
def test_alpha_and_beta_are_needed_only_by_a_policy_that_uses_them(policy):
    with pytest.raises(SettingError, match=r"workers\[1\].alpha is missing; a\w+ '\w+' needs it"):
        scenario_of(**policy)
    plain = {"load": {"rate": 1}, "admission": "pull", "allocation": "smoothed", "workers": [{"count": 2}]}
    assert len(parse_scenario(plain).worker_specs()) == 2


def test_the_table_and_a_load_are_a_whole_scenario():
    scenario = parse_scenario({"load": {"rate": 1}, "service": {"time": EXPONENTIAL}})
    assert (len(scenario.worker_specs()), scenario.replica_capacity()) == (1, 12.5)
    assert scenario_of(allocation_options={"rate": 20}).replica_capacity() == 20
    assert parse_scenario(scenario.model_dump()).model_dump() == scenario.model_dump()


def test_it_can_be_pasted_into_any_example(monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    monkeypatch.syspath_prepend(EXAMPLES)
    for path in EXAMPLES.glob("*.toml"):
        pasted = parse_scenario(tomllib.loads(path.read_text()) | {"service": GUNICORN})
        assert make_plan(pasted).scenario.service.slots == 4


def warnings_of(scenario):
    return " ".join(make_plan(scenario).warnings)


def test_a_manifest_with_no_service_is_warned_of():
    scenario = load_scenario(EXAMPLES / "autoscale-manifest.toml")
    assert "serial and CPU-bound" in warnings_of(scenario)
    assert "serial" not in warnings_of(scenario.with_changes(service=GUNICORN))


def test_settings_that_change_their_meaning_are_warned_of():
    assert warnings_of(scenario_of()) == ""
    assert "max_rate is ignored" in warnings_of(scenario_of(workers=[{"max_rate": 5}]))
    assert "their product" in warnings_of(scenario_of(sizes={"kind": "exponential"}))
    assert "cut at 1,000" in warnings_of(scenario_of(measured([0, 0.01], [0.99999, 0.01], [1, 30])))
