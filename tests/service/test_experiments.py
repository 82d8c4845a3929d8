"""Sweeping, comparing and tuning a scenario with a service."""

import pytest

from aimd_lab import api
from aimd_lab.experiments.compare.kinds import choose_contenders, kind_of, on_equal_terms
from aimd_shared.errors import SettingError
from tests.service.scenarios import scenario_of

QUIET = {"jobs": 1, "progress": False}


def test_a_sweep_varies_a_service_and_sees_the_chance_in_its_balancer():
    scenario = scenario_of({"time": {"kind": "equal", "mean": 0.08}}, replicas=3, load={"rate": 30})
    swept = api.sweep(scenario, "service.slots", [1, 8], replications=2, **QUIET)
    assert swept["p99_s"][0] > 0.2
    assert swept["p99_s_interval"][0] > 0
    assert swept["p99_s"][1] == pytest.approx(0.08)


def test_a_comparison_ranks_the_balancers():
    compared = api.compare(scenario_of(rate=130, replicas=3, duration=10), seeds=1, **QUIET)
    p99 = dict(zip(compared["policy"], compared["p99_s"], strict=True))
    assert p99["pull"] < p99["random"] < p99["paper"]


def test_every_scaler_in_a_comparison_gets_the_scenarios_balancer():
    scenario = scenario_of(scaling={"policy": "hpa"}, admission="sticky", admission_options={"lifetime": 5})
    kind = kind_of(scenario, None)
    scenario = on_equal_terms(scenario, kind)
    for contender in choose_contenders(scenario, kind, []):
        changed = contender.applied_to(scenario, kind.name, {})
        assert (changed.admission, changed.allocation) == ("sticky", "none")
        assert changed.admission_options["lifetime"] == 5


def test_tuning_a_service_with_no_autoscaler_finds_the_fewest_replicas():
    service = {"slots": 2, "time": {"kind": "equal", "mean": 0.1}}
    scenario = scenario_of(service, load={"rate": 70}, admission="pull")
    assert api.tune(scenario, latency=0.11, **QUIET).scenario.workers[0].count == 4


def test_goodput_is_set_beside_the_services_capacity():
    run = api.simulate(scenario_of(rate=140, replicas=2, client={"timeout": 1}))
    assert api.analyse(run).overload.rate_limit == pytest.approx(100)


def test_the_fluid_model_invents_no_alpha():
    with pytest.raises(SettingError, match="alpha is missing; the fluid model needs it"):
        api.solve(scenario_of())
