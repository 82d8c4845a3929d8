"""The balancers in front of a service, and which one is the default."""

from collections import Counter
from pathlib import Path

import pytest

from aimd_lab.scenarios.keys import with_settings
from aimd_lab.scenarios.plan import make_plan
from tests.service.scenarios import requests_of, scenario_of

MANIFESTS = Path(__file__).parents[2] / "examples" / "manifests"
LATE_JOIN = [{"at": 5, "action": "join", "worker": 3}]


def shares(requests, after=0):
    counts = Counter(requests.worker[requests.arrived > after])
    return [counts[name] / counts.total() for name in "123"]


def test_random_follows_the_scenarios_seed_and_feeds_a_new_replica_at_once():
    first, again, other = (
        requests_of(rate=80, replicas=3, events=LATE_JOIN, seed=seed) for seed in (1, 1, 2)
    )
    assert list(first.worker) == list(again.worker)
    assert list(first.worker[:100]) != list(other.worker[:100])
    assert shares(first, after=5) == pytest.approx([1 / 3] * 3, abs=0.04)


def test_random_goes_on_feeding_a_replica_that_is_behind():
    groups = [{"count": 2}, {"max_rate": 2}]
    requests = requests_of(rate=60, allocation="static", workers=groups)
    assert shares(requests)[2] == pytest.approx(1 / 3, abs=0.04)


def test_a_new_replica_gets_nothing_until_a_sticky_connection_is_made_again():
    def sticky(events=LATE_JOIN, **options):
        options = {"connections": 30} | options
        return requests_of(rate=80, replicas=3, events=events, admission="sticky", admission_options=options)

    assert shares(sticky(), after=5)[2] == 0
    assert shares(sticky(lifetime=1), after=7) == pytest.approx([1 / 3] * 3, abs=0.1)
    replaced = sticky([*LATE_JOIN, {"at": 10, "action": "leave", "worker": 1}])
    assert replaced.admitted[replaced.worker == "3"].min() >= 10
    assert set(replaced.outcome) == {"done"}


@pytest.mark.parametrize(
    ("scaling", "balancer"),
    [
        (None, "random"),
        ({"policy": "hpa"}, "random"),
        ({"policy": "hpa", "options": {"metric": "queue"}}, "pull"),
        ({"policy": "keda"}, "pull"),
        ({"policy": "kpa"}, "two-choices"),
        ({"policy": "keda", "options": {"metric": "rps", "target": 30}}, "random"),
        ({"manifest": str(MANIFESTS / "hpa.yaml")}, "random"),
        ({"manifest": str(MANIFESTS / "scaled-object.yaml")}, "pull"),
    ],
)
def test_an_autoscaler_gets_its_real_balancer(scaling, balancer):
    scenario = scenario_of(scaling=scaling)
    for each in (scenario, scenario.with_changes(seed=2), with_settings(scenario, {"load.rate": 5})):
        planned = make_plan(each).scenario
        assert (planned.admission, planned.allocation) == (balancer, "none")
    assert make_plan(scenario_of(scaling=scaling, admission="sticky")).scenario.admission == "sticky"


def test_another_scaler_brings_its_own_balancer():
    changed = with_settings(scenario_of(scaling={"policy": "hpa"}), {"scaling.policy": "keda"})
    assert changed.admission == "pull"
