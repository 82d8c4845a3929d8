"""The requests that stand for w0 are work that an autoscaler must see."""

import pytest

from aimd_lab.api import simulate
from aimd_shared.scenario import parse_scenario


@pytest.mark.parametrize("client", [None, {"timeout": 60}], ids=["patient", "with a time-out"])
@pytest.mark.parametrize("policy", ["keda", "kpa", "adaptive"])
def test_they_finish_under_a_scaler_that_goes_to_zero(policy, client):
    scenario = {
        "duration": 402,
        "load": {"kind": "steps", "steps": [[0, 0], [400, 1]]},
        "workers": [{"alpha": 5, "beta": 0.5, "max_rate": 0.2, "w0": 120}],
        "scaling": {"policy": policy, "min": 0, "startup": 2, "drain": 5},
        "client": client,
    }
    requests = simulate(parse_scenario(scenario)).requests
    preloaded = requests.select(requests.scheduled != requests.scheduled)
    assert list(preloaded.outcome) == ["done"] * 120


@pytest.mark.parametrize("policy", ["keda", "kpa"])
def test_they_finish_when_the_last_arrival_is_served_before_them(policy):
    scenario = {
        "duration": 1,
        "load": {"rate": 1},
        "workers": [{"alpha": 5, "beta": 0.5, "max_rate": 0.2, "w0": 100, "count": 3}],
        "scaling": {"policy": policy, "min": 0, "startup": 2, "drain": 5},
    }
    assert set(simulate(parse_scenario(scenario)).requests.outcome) == {"done"}
