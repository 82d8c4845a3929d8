"""Under capacity, `deadline` must do about as well as no policy."""

from math import inf

import pytest
from feature_mixes import under_capacity

from aimd_lab import api
from aimd_lab.analysis.goodput import goodput
from aimd_lab.analysis.indexed import index_run
from aimd_shared.control import ACCEPT, REFUSE, Offer, Pressure
from aimd_shared.control.registry import make_overload

WORKERS = {"count": 4, "alpha": 12.5, "beta": 0.5, "max_rate": 25}
HEALTHY = {
    "smoothed workers and a short time-out": {
        "admission": "shortest-queue",
        "allocation": "smoothed",
        "client": {"timeout": 0.25},
    },
    "the paper's policy with 16 workers": {
        "workers": [WORKERS | {"count": 16}],
        "client": {"timeout": 0.25},
    },
    "keda, from zero": {
        "duration": 90,
        "workers": [WORKERS | {"count": 0, "max_rate": 10}],
        "scaling": {"policy": "keda", "startup": 2},
    },
    "200 static workers": {
        "duration": 5,
        "admission": "shortest-queue",
        "allocation": "static",
        "load": {"kind": "poisson", "rate": 200},
        "workers": [WORKERS | {"count": 200, "max_rate": 5}],
        "client": {"timeout": 0.22},
    },
}


def goodput_of(scenario, policy):
    return goodput(index_run(api.simulate(scenario.with_changes(overload={"policy": policy})))).goodput


@pytest.mark.parametrize("case", HEALTHY)
def test_a_healthy_system_keeps_its_goodput(case):
    usual = {"duration": 30, "load": {"kind": "poisson", "rate": 50}, "workers": [WORKERS]}
    scenario = api.parse_scenario(usual | {"client": {"timeout": 1}} | HEALTHY[case])
    assert goodput_of(scenario, "deadline") >= 0.97 * goodput_of(scenario, "none") > 0


@pytest.mark.parametrize("seed", range(20))
def test_so_does_a_random_one(seed):
    scenario = under_capacity(seed, requests=800)
    assert goodput_of(scenario, "deadline") >= 0.95 * goodput_of(scenario, "none")


@pytest.mark.parametrize("scaled", [False, True])
def test_a_service_keeps_its_capacity_under_overload_with_or_without_an_autoscaler(scaled):
    """Slots and cores both bind, so the replicas serve 14 a second where their limits say 20."""
    scenario = {
        "duration": 20,
        "warmup": 4,
        "load": {"kind": "poisson", "rate": 60},
        "workers": [{"count": 2}],
        "service": {"slots": 2, "time": {"kind": "equal", "mean": 0.2}, "cpu": 0.1},
        "client": {"timeout": 2},
        "admission": "round-robin",
        "scaling": {"policy": "hpa", "max": 2} if scaled else None,
    }
    plain = goodput(index_run(api.simulate(api.parse_scenario(scenario))))
    assert plain.goodput < 0.1 * plain.throughput
    assert goodput_of(api.parse_scenario(scenario), "deadline") >= 0.9 * plain.throughput


@pytest.mark.parametrize(
    ("seen", "deadline_s", "answer"),
    [
        (Pressure(9, 1, 0, 0.0, 0.0, 0.0, 0.0), 3600, ACCEPT),
        (Pressure(9, 1, 1, 0.0, inf, 10.0, 0.0), 3600, ACCEPT),
        (Pressure(9, 5, 1, 1 / 6, 1 / 6, 10.0, 0.0), 3600, ACCEPT),
        (Pressure(9, 5, 1, 1 / 6, 1 / 6, 10.0, 0.0), 20, REFUSE),
    ],
    ids=["no replica", "a busy worker", "a slow handler and an hour", "a slow handler and 20 s"],
)
def test_a_worker_that_is_busy_or_absent_is_not_taken_for_a_rate_of_zero(seen, deadline_s, answer):
    assert make_overload("deadline").decide(seen, Offer(1.0, deadline_s)) == answer
