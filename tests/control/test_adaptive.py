import json
from math import inf
from random import Random

import numpy as np
import pytest

from aimd_lab.analysis import analyse
from aimd_lab.api import load_run, save_run
from aimd_shared.control import AdmissionTraits, Observation, WorkerSpec
from aimd_shared.control.admission.adaptive import AdaptiveAdmission
from aimd_shared.control.admission.cycle_plan import AHEAD_S, PERIOD_S, Share, solve_cycle
from aimd_shared.control.admission.ramp import Ramp
from aimd_shared.control.allocation.adaptive import AdaptiveAllocation
from aimd_shared.control.allocation.own_load import OwnLoad
from tests.control.driving import WORKERS, Bench, Gate, evenly, simulated

ADAPTIVE = {"admission": "adaptive", "allocation": "adaptive", "actuation_delay": 0.1}


def steps(*rates, spacing="even"):
    return {"kind": "steps", "steps": [[10 * n, rate] for n, rate in enumerate(rates)], "spacing": spacing}


def service(load, duration=30, **settings):
    analysis = analyse(simulated(load, duration, **(ADAPTIVE | settings)))
    assert analysis.outcomes.done == analysis.outcomes.total
    return analysis.service


@pytest.mark.parametrize("seed", range(30))
def test_a_plan_admits_the_wanted_rate_or_all_that_the_limits_allow(seed):
    random = Random(seed)
    shares = [
        Share(random.uniform(0, 50), 10 ** random.uniform(-2, 3), random.uniform(0.01, 0.99), limit)
        for limit in random.choices([50, 50, 80, inf], k=random.randint(1, 6))
    ]
    wanted = 10 ** random.uniform(0, 3)
    plan = solve_cycle(shares, wanted)
    ramps = [Ramp(s.rate * s.beta**plan.back_offs, s.alpha * plan.gain, s.limit) for s in shares]
    possible = min(wanted, sum(share.limit for share in shares))
    assert sum(ramp.credit(PERIOD_S) for ramp in ramps) / PERIOD_S == pytest.approx(possible, rel=0.002)


@pytest.mark.parametrize("rate", [20, 2000])
def test_the_period_is_the_same_at_any_load_and_does_not_swing(rate):
    periods = Gate(AdaptiveAdmission(), evenly(rate, 0, 10)).run(10).periods()
    assert periods[-10:] == pytest.approx([PERIOD_S] * 10, abs=1.1 / rate)


def test_rates_obey_the_aimd_law_with_the_announced_alpha():
    gate = Gate(AdaptiveAdmission(), evenly(100, 0, 5) + evenly(400, 5, 10)).run(10)
    for name in "1234":
        start, alpha, u = np.array([(e.start_rate, e.alpha, e.u) for e in gate.events(name)]).T
        assert u[1:] == pytest.approx(start[:-1] + alpha[:-1] * gate.periods())
        assert np.all(start <= 0.5 * u)
    assert gate.periods().max() <= 0.54


def test_a_surge_ends_the_cycle_early():
    gate = Gate(AdaptiveAdmission(), evenly(100, 0, 5) + evenly(1000, 5, 7)).run(8)
    first = next(e for e in gate.events() if e.start_rate + e.alpha * PERIOD_S / 2 > 0.4 * 900)
    assert 5 < first.at < 5.1
    assert gate.waits().max() < 0.25


@pytest.mark.parametrize("at", [5.0, 5.13, 5.29, 5.41, 5.49])
def test_one_batch_is_cleared_without_being_taken_for_a_rate(at):
    gate = Gate(AdaptiveAdmission(), evenly(100, 0, 10) + [at] * 1000).run(11)
    planned = [e.total_start_rate + e.total_alpha * PERIOD_S / 2 for e in gate.events()]
    assert max(planned) == pytest.approx(100 + 1000 / PERIOD_S, rel=0.1)
    assert gate.waits().max() < 0.6


def test_lifting_a_limit_in_overload_does_not_announce_an_upright_ramp():
    workers = [WorkerSpec(w.name, w.alpha, w.beta, max_rate=20) for w in WORKERS]
    gate = Gate(AdaptiveAdmission(), evenly(100, 0, 10), workers).run(5.2)
    gate.policy.on_limit(5.2, "4", inf)
    assert max(event.u for event in gate.run(10).events()) < 500


def test_a_newcomer_with_a_far_larger_alpha_is_not_told_of_a_load_that_is_not_there():
    gate = Gate(AdaptiveAdmission(), evenly(100, 0, 10), [WorkerSpec("1", 0.01, 0.5)]).run(5.2)
    gate.policy.on_join(5.2, WorkerSpec("4", 1000, 0.5))
    assert 30 < gate.run(6).events()[0].alpha * PERIOD_S < 100


@pytest.mark.parametrize(
    ("rates", "settings"),
    [
        ((100, 500, 100), {}),
        ((400, 40, 400), {}),
        ((200, 0, 200), {}),
        ((30, 600, 30), {"alphas": [10]}),
        ((100, 500, 100), {"alphas": [2] * 16}),
        ((100, 500, 100), {"alphas": [0.01, 5, 40], "beta": 0.8}),
    ],
)
def test_steps_take_a_fifth_of_the_papers_p99_at_little_cost(rates, settings):
    settings = settings | {"max_rate": 1.2 * max(rates) / len(settings.get("alphas", WORKERS))}
    ours = service(steps(*rates), **settings)
    assert ours.p99_s < service(steps(*rates), admission="aimd", allocation="tangent", **settings).p99_s / 5
    assert ours.capacity <= 1.3
    assert ours.rate_changes_per_worker_s <= 2


def test_headroom_trades_capacity_for_latency():
    low, high = (
        service(steps(100, 300, 100, spacing="random"), allocation_options={"headroom": h}) for h in (0, 0.5)
    )
    assert low.capacity < 1.1 < 1.3 < high.capacity
    assert high.p99_s < 0.8 * low.p99_s


def test_only_slow_workers_keep_more_to_spare_and_it_saves_them_changes():
    without = {"allocation": "aimd_lab.experiments.compare.presets.parts:NoSpare"}
    slow, fast = ({"kind": "poisson", "rate": rate} for rate in (30, 300))
    ours, bare = (service(slow, 200, max_rate=15, **settings) for settings in ({}, without))
    assert ours.rate_changes_per_worker_s < 0.7 * bare.rate_changes_per_worker_s
    assert ours.capacity < bare.capacity
    assert service(fast, 10).capacity == pytest.approx(service(fast, 10, **without).capacity, rel=0.02)


def test_a_worker_near_its_max_rate_does_not_fall_behind_in_the_dead_band():
    assert service(steps(100, 500, 500), alphas=[0.01, 0.02, 1000], max_rate=200).max_s < 0.6


def test_no_input_can_spend_more_than_the_budget_of_rate_changes():
    random, policy = Random(1), AdaptiveAllocation(WORKERS[0])
    times = evenly(100, 0, 60)
    rates = [
        policy.decide(Observation(at, 10 ** random.uniform(0, 4), 0, 0, 0, 0, 0, None))[0] for at in times
    ]
    changed_at = np.array(times[1:])[np.diff(rates) != 0]
    assert len(changed_at) > 60
    for first, at in enumerate(changed_at):
        assert np.all(np.arange(1, len(changed_at) - first + 1) <= 5 + 1.8 * (changed_at[first:] - at) + 1e-3)


def test_an_idle_worker_drops_to_zero_sleeps_and_wakes_for_the_next_request():
    bench = Bench(AdaptiveAllocation(WORKERS[0]))
    assert bench.rates_at(evenly(50, 0, 5), [20]) == [0]
    assert bench.server.deadline() == inf
    bench.rates_at([1000], [1001])
    assert 1000 < bench.finished[1000] < 1000.2


def test_a_request_waits_for_credit_only_when_the_workers_are_near_their_limits():
    random = Random(1)
    arrivals = np.cumsum([random.expovariate(100) for _ in range(1000)]).tolist()
    assert Gate(AdaptiveAdmission(), arrivals).run(20).waits().max() == 0
    limited = [WorkerSpec(w.name, w.alpha, w.beta, max_rate=20) for w in WORKERS]
    gate = Gate(AdaptiveAdmission(), arrivals, limited).run(5)
    assert len(gate.admitted) <= 80 * (5 + AHEAD_S) + 1


def test_detours_save_capacity_on_unequal_sizes_and_leave_the_shares_much_as_they_were():
    load, sizes = {"kind": "poisson", "rate": 100}, {"kind": "lognormal", "sigma": 1.0}
    straight = service(load, sizes=sizes, admission_options={"detours": False})
    ours = service(load, sizes=sizes)
    assert ours.p99_s < 1.2 * straight.p99_s
    assert ours.capacity < 0.9 * straight.capacity
    workers = simulated(load, 30, **ADAPTIVE).requests.worker
    assert [(workers == name).mean() for name in "1234"] == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.04)


def test_a_slow_actuator_does_not_make_the_rate_swing():
    slow = service(steps(50, 250, 50, spacing="random"), actuation_delay=1.0, max_rate=1000)
    assert slow.capacity < 1.6
    assert slow.p99_s < 1.5


def test_the_load_estimate_averages_noise_and_follows_a_step_at_once():
    random, load, admitted, estimates = Random(1), OwnLoad(0.0, 0), 0, []
    for tick in range(1, 201):
        admitted += sum(random.random() < (0.025 if tick <= 150 else 0.125) for _ in range(200))
        estimates.append(load.update(tick / 5, admitted))
    assert np.median(np.abs(np.array(estimates[50:150]) / 25 - 1)) < 0.1
    assert estimates[152] == pytest.approx(125, rel=0.3)


def test_the_ledger_of_an_older_folder_still_expects_requests_to_wait_for_credit(monkeypatch, tmp_path):
    monkeypatch.setattr(AdaptiveAdmission, "traits", AdmissionTraits(announces_cycles=True))
    save_run(simulated({"kind": "poisson", "rate": 100}, 20, **ADAPTIVE), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    del summary["admits_on_debt"], summary["recorded_traits"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    ledger = analyse(load_run(tmp_path)).steady.ledger
    assert ledger.terms_s["batch_queue"] > 0.02 > 4 * abs(ledger.unexplained_s)
