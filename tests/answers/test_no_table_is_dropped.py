"""A command that uses only part of a scenario's file says which part it leaves out."""

import pytest
import tomlkit

from aimd_lab import api
from aimd_lab.drivers.autoscaling.wanted import read_autoscaler
from aimd_lab.scenarios.plan import make_plan
from tests.answers.runs import SERVICE, settings
from tests.harness import ROOT

COMPUTING = SERVICE | {"cpu": 0.02, "slots": 8}


def for_autoscale(tmp_path, scenario, capacity=None, **flags):
    (file := tmp_path / "s.toml").write_text(tomlkit.dumps(scenario))
    wanted = read_autoscaler(file, flags, {}, capacity)
    return wanted.scenario(2, wanted.capacity)


@pytest.mark.parametrize(
    "scaling",
    [
        {"policy": "hpa", "startup": 5, "warmup": {"seconds": 9, "cpu": 0.5}, "price": 2.0},
        {"manifest": str(ROOT / "examples/manifests/hpa.yaml")},
        {"manifest": str(ROOT / "examples/manifests/shop.yaml")},
    ],
)
def test_autoscale_tells_its_policy_what_the_simulator_does(tmp_path, scaling):
    written = settings(service=COMPUTING, seed=77, scaling=scaling)
    live, _ = for_autoscale(tmp_path, written)
    simulated = make_plan(api.parse_scenario(written)).scenario
    assert live.scaling_spec() == simulated.scaling_spec() and live.scaling == simulated.scaling
    assert (live.scaling_spec().seed, live.scaling_spec().cpu_s, live.scaling_spec().slots) == (77, 0.02, 8)


def test_autoscale_takes_flags_over_the_file_and_names_what_it_cannot_use(tmp_path):
    written = settings(service=COMPUTING, scaling={"price": 2.0}, client={"timeout": 1})
    live, warnings = for_autoscale(tmp_path, written, capacity=10, policy="hpa")
    assert (live.price, live.scaling.policy, live.scaling_spec().capacity) == (2, "hpa", 10)
    assert all(key in warnings[0] for key in ("duration", "load", "workers", "client"))
    _, warnings = for_autoscale(tmp_path, written, capacity=1000, policy="hpa")
    assert any("[service] allows a replica only 50.0" in warning for warning in warnings)


@pytest.mark.parametrize(
    "table",
    [
        {"scaling": {"policy": "fixed"}},
        {"scaling": {"price": 1.0}},
        {"client": {"timeout": 1}},
        {"overload": {"policy": "codel"}},
        {"service": SERVICE},
    ],
)
def test_the_fluid_model_names_each_table_that_it_leaves_out(table):
    assert f"[{next(iter(table))}]" in api.solve(api.paper_example().with_changes(**table)).ignored
