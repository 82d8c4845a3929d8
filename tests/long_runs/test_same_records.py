"""The compiled path and the event loop give the same records, to the last bit."""

import numpy as np
import pytest

from aimd_lab.drivers import simulated
from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.drivers.simulated.compiled import cluster, with_records
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.scenario import parse_scenario
from tests.long_runs.random_services import differences, random_scenario

SCENARIOS = 180


def test_random_scenarios_give_the_same_records(monkeypatch):
    # Tiny blocks put a refill between any two events, and make the ring wrap round and grow.
    monkeypatch.setattr(with_records, "REQUESTS_AT_ONCE", 37)
    monkeypatch.setattr(cluster, "_DRAWS_AT_ONCE", 5)
    met = set()
    for seed in range(SCENARIOS):
        plan = make_plan(random_scenario(seed))
        how = {"probes": seed % 13 == 0, "drain_s": 60}
        looped, compiled = (run_simulated(plan, compiled=each, **how) for each in (False, True))
        assert differences(looped, compiled) == [], seed
        met |= {(plan.scenario.admission, what) for what in what_happened(looped)}
    # Equal records prove little unless the hard cases came up, under each of the six balancers.
    assert len(met) == 6 * 5


def what_happened(run):
    requests, replicas = run.requests, run.replicas
    happened = {
        "expired": (requests.outcome == "expired").any(),
        "waited for a slot": (requests.started > requests.admitted).any(),
        "waited for a replica": (requests.admitted > requests.arrived).any(),
        "given back": replicas.returned.any(),
        "scaled to zero": (replicas.wanted == 0).any(),
    }
    return [what for what, did in happened.items() if did]


@pytest.mark.parametrize(
    ("rate", "allocation", "is_compiled"), [(30, "none", True), (3, "none", False), (30, "static", False)]
)
def test_the_compiled_path_is_chosen_for_many_requests_where_it_applies(
    monkeypatch, rate, allocation, is_compiled
):
    monkeypatch.setattr(simulated, "WORTH_COMPILING", 100)
    calls = []
    real = with_records.drive
    monkeypatch.setattr(with_records, "drive", lambda *given: calls.append(1) or real(*given))
    service = {"slots": 4, "time": {"kind": "exponential", "mean": 0.1}}
    scenario = parse_scenario(
        {"duration": 10, "allocation": allocation, "load": {"rate": rate}, "service": service}
    )
    run = run_simulated(make_plan(scenario), probes=False)
    assert bool(calls) == is_compiled
    assert np.isfinite(run.requests.finished).sum() == 10 * rate
