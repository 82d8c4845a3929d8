"""What the paper's admission and the adaptive one both promise."""

import json
from math import inf
from random import Random

import pytest

from aimd_shared.control import WorkerSpec
from aimd_shared.control.registry import make_admission
from tests.control.driving import WORKERS, Gate, evenly


@pytest.fixture(params=["aimd", "adaptive"])
def name(request):
    return request.param


@pytest.fixture
def policy(name):
    return make_admission(name)


@pytest.mark.parametrize("rate", [0.2, 1, 5, 100])
def test_shares_follow_alpha_at_any_load(policy, rate):
    gate = Gate(policy, evenly(rate, 0, 500 / rate)).run(1e6)
    assert gate.shares() == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.005)


def test_shares_with_unequal_beta_are_those_of_the_papers_equilibrium(policy):
    workers = [WorkerSpec("1", 10, 0.2), WorkerSpec("4", 10, 0.8)]
    gate = Gate(policy, evenly(100, 0, 60), workers).run(60)
    # α (1 + β) / (1 − β) is 15 and 90.
    assert gate.shares(30) == pytest.approx([1 / 7, 6 / 7], abs=0.005)


def test_idle_parks_and_does_not_spin(policy):
    gate = Gate(policy, evenly(100, 0, 10)).run(30)
    assert policy.decide(30, 0).deadline == inf
    assert set(policy.rates(30).values()) == {0}
    assert gate.events()[-1].limit == 0
    assert gate.decisions < 5000


def test_burst_idle_burst_is_all_admitted_and_the_first_request_at_once(policy):
    gate = Gate(policy, evenly(200, 0, 5) + evenly(200, 600, 605)).run(700)
    assert len(gate.admitted) == 2000
    assert gate.admitted[1000][0] == 600


def test_nothing_is_admitted_until_a_worker_joins(policy):
    gate = Gate(policy, evenly(10, 0, 1), workers=[]).run(5)
    assert not gate.admitted
    policy.on_join(5, WORKERS[0])
    assert gate.run(20).counts() == {"1": 10}


def test_shares_settle_again_after_a_leave_and_a_join(policy):
    gate = Gate(policy, evenly(100, 0, 60)).run(10)
    policy.on_leave(10, "3")
    gate.run(30)
    policy.on_join(30, WorkerSpec("5", 65, 0.5))
    gate.run(70)
    assert len(gate.admitted) == 6000
    assert gate.shares(10.001, 30) == pytest.approx([1 / 7, 2 / 7, 4 / 7], abs=0.005)
    assert gate.shares(45) == pytest.approx([0.05, 0.1, 0.2, 0.65], abs=0.005)


def test_a_limit_holds_and_the_others_take_the_rest(policy):
    gate = Gate(policy, evenly(100, 0, 40)).run(10)
    policy.on_limit(10, "4", 15)
    counts = gate.run(40).counts(20, 40)
    assert 0.85 * 300 < counts["4"] <= 301
    assert counts.total() == pytest.approx(2000, abs=40)


def test_a_hung_worker_gets_nothing_until_it_recovers(policy):
    gate = Gate(policy, evenly(100, 0, 40)).run(10)
    policy.on_limit(10, "4", 0)
    assert gate.run(20).counts(10)["4"] == 0
    policy.on_limit(20, "4", inf)
    assert gate.run(40).shares(30) == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.01)


def test_overload_is_admitted_at_the_sum_of_the_limits(policy):
    workers = [WorkerSpec(w.name, w.alpha, w.beta, max_rate=20) for w in WORKERS]
    gate = Gate(policy, evenly(300, 0, 30), workers).run(30)
    assert list(gate.counts(10, 30).values()) == pytest.approx([400] * 4, abs=2)
    assert 10 < len(gate.cycles) < 80


def test_restoring_under_another_clock_with_other_workers_needs_no_new_climb(name):
    before = Gate(make_admission(name), evenly(100, 0, 20)).run(10)
    snapshot = json.loads(json.dumps(before.policy.snapshot(10)))
    workers = [*WORKERS[1:], WorkerSpec("5", 5, 0.5)]
    after = Gate(make_admission(name), evenly(100, 9000, 9010), workers, now=9000)
    after.policy.restore(9000, snapshot)
    after.run(9020)
    assert after.events()[0].k == before.events()[-1].k + 1
    assert after.events()[0].u > 20
    assert set(after.counts()) == {"2", "3", "4", "5"}
    assert len(after.admitted) == 1000
    assert after.waits().max() < 0.4


@pytest.mark.parametrize("seed", range(15))
def test_any_churn_admits_everything_and_only_to_workers_that_can_take_it(policy, seed):
    random = Random(seed)
    start = random.choice([0, 1e6])
    arrivals = [start + random.choice([random.uniform(0, 20), random.randint(0, 20)]) for _ in range(400)]
    gate, limits = Gate(policy, arrivals, workers=[], now=start), {}
    for at in sorted(start + random.uniform(0, 20) for _ in range(40)):
        since = len(gate.admitted)
        gate.run(at)
        assert all(limits[name] for _, name in gate.admitted[since:])
        name = random.choice("123")
        if name not in limits:
            limits[name] = inf
            policy.on_join(at, WorkerSpec(name, 10 ** random.uniform(-2, 3), random.uniform(0.01, 0.99)))
        elif random.random() < 0.3:
            del limits[name]
            policy.on_leave(at, name)
        else:
            limits[name] = random.choice([0, 0.5, 30, inf])
            policy.on_limit(at, name, limits[name])
    policy.on_join(gate.now, WORKERS[3])
    assert len(gate.run(start + 200).admitted) == 400
