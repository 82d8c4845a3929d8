"""The damped law: its fixed point in the fluid model, and its latency with whole requests."""

import json
from itertools import islice
from math import sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aimd_lab.analysis.expected import expected_at
from aimd_lab.api import analyse, paper_example, parse_scenario, simulate
from aimd_lab.report.expectation import expectation_lines
from aimd_shared.control import CycleStart, Observation, WorkerSpec
from aimd_shared.control.registry import make_allocation
from aimd_shared.model.fluid import equilibrium, load_per_period, trajectory
from tests.harness import aimd

TUNINGS = st.lists(
    st.tuples(st.floats(0.5, 200), st.floats(0.05, 0.9), st.floats(0, 300), st.floats(0, 300)),
    min_size=1,
    max_size=5,
)
LIKE_WORKERS = {"duration": 30, "load": {"rate": 300}, "workers": [{"alpha": 75, "beta": 0.5, "count": 2}]}


def gamma_at(policy, cycle, backlog):
    return policy.decide(Observation(cycle.at, backlog, 0, 0, 0, 0, 0, cycle)).service_rate


def fluid_queue_after(backlog, gamma, start_rate, alpha, period):
    """The queue's integral, lifted by the service that is lost while it is empty."""

    def unreflected(time):
        return backlog + (start_rate - gamma) * time + alpha * time**2 / 2

    lowest_at = min(max((gamma - start_rate) / alpha, 0), period)
    return max(unreflected(period) - min(unreflected(lowest_at), 0), 0)


def fluid_queues(law, workers, rate, cycles):
    """The first worker's w(k), with γ from the real policy."""
    worker = workers[0]
    policy, queues = make_allocation(law, worker), [worker.w0]
    for cycle in islice(trajectory(workers, rate), cycles):
        u = cycle.workers[0].u
        event = CycleStart(cycle.k, cycle.start, u, worker.beta * u, worker.alpha, None, 0, 0)
        gamma = gamma_at(policy, event, queues[-1])
        queues.append(fluid_queue_after(queues[-1], gamma, event.start_rate, worker.alpha, cycle.period))
    return queues


@settings(max_examples=50)
@given(TUNINGS, st.floats(0.5, 3))
def test_from_any_start_the_queue_settles_on_its_fixed_point(tunings, period):
    workers = [WorkerSpec("w", *tuning) for tuning in tunings]
    queues = fluid_queues("damped", workers, period * load_per_period(workers), 400)
    assert queues[-2:] == pytest.approx([workers[0].alpha * period**2 / 8] * 2, rel=1e-4)


@settings(max_examples=150)
@given(TUNINGS, st.floats(0.5, 3), st.floats(0, 1))
def test_at_equilibrium_it_takes_two_cycles_and_the_papers_law_never_gets_there(tunings, period, share):
    workers = [WorkerSpec("w", alpha, beta) for alpha, beta, *_ in tunings]
    rate = period * load_per_period(workers)
    settled = equilibrium(workers, rate).workers
    w0 = share * settled[0].backlog_bound
    workers = [WorkerSpec("w", w.alpha, w.beta, own.u, w0) for w, own in zip(workers, settled, strict=True)]
    fixed_point = settled[0].backlog_bound / 4
    # The first cycle has no mean admission rate yet, and so no floor.
    assert fluid_queues("damped", workers, rate, 6)[3:] == pytest.approx([fixed_point] * 4)
    swings = [abs(sqrt(w) - sqrt(fixed_point)) for w in fluid_queues("tangent", workers, rate, 6)]
    assert swings == pytest.approx([swings[0]] * 7, abs=1e-5)


@pytest.mark.parametrize(("u0", "w0"), [(0, 0), (200, 0), (200, 66), (900, 400)])
def test_whole_requests_come_within_4_percent_of_the_number_known_beforehand(u0, w0):
    workers = [LIKE_WORKERS["workers"][0] | {"u0": u0, "w0": w0}]
    scenario = parse_scenario(LIKE_WORKERS | {"allocation": "damped", "workers": workers})
    assert expected_at(scenario, scenario.traits(), 0).range_s == pytest.approx((1 / 9, 1 / 9))
    assert analyse(simulate(scenario)).steady.latency.measured_s == pytest.approx(1 / 9, rel=0.04)


def test_after_a_cycle_that_ends_early_the_floor_stays_at_the_mean_admission_rate():
    policy, now = make_allocation("damped", WorkerSpec("w", 60, 0.5)), 0.0
    for k in range(10):
        assert gamma_at(policy, CycleStart(k, now := k, 120, 60, 60, None, 0, 0), 0) == (90 if k else 60)
    # The clients stall a quarter of the way through a cycle. The next one will be long, and not short.
    assert gamma_at(policy, CycleStart(10, now + 0.25, 75, 37.5, 60, None, 0, 0), 0) == pytest.approx(
        90, rel=0.01
    )


def test_stalled_clients_cost_it_much_less_than_the_papers_law(tmp_path):
    times = np.arange(0, 40, 1 / 125)
    for stall in (7.1, 14.9, 23.4, 31.0):
        times[(times > stall) & (times < stall + 0.3)] = stall + 0.3
    np.savetxt(trace := tmp_path / "stalls.csv", times, header="time", comments="", fmt="%.6f")
    workers = [{"alpha": 31.25, "beta": 0.5, "u0": 80, "count": 2}]
    scenario = parse_scenario({"load": {"kind": "trace", "path": str(trace)}, "workers": workers})
    paper, damped = (
        analyse(simulate(scenario.with_changes(allocation=law))).service.mean_s
        for law in ("tangent", "damped")
    )
    assert damped < 0.7 * paper


def test_it_holds_no_capacity_when_idle_and_serves_what_comes_after():
    load = {"kind": "steps", "steps": [[0, 100], [10, 0], [60, 100]]}
    run = simulate(paper_example().with_changes(allocation="damped", load=load, duration=65))
    for worker in "1234":
        assert run.rates.gamma[(run.rates.worker == worker) & (run.rates.time < 60)][-1] == 0
    assert set(run.requests.outcome) == {"done"}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"load": {"kind": "poisson", "rate": 300}}, "arrivals are random"),
        ({"load": {"kind": "sine", "rate": 300, "amplitude": 50, "period": 9}}, "not constant"),
        ({"sizes": {"kind": "exponential"}}, "differ in size"),
        ({"client": {"timeout": 1}}, "may expire"),
        ({"actuation_delay": 0.5}, "slow to take effect"),
        ({"workers": [{"alpha": 75, "beta": 0.5, "count": 2, "max_rate": 180}]}, "max_rate"),
        ({"workers": [{"alpha": 75, "beta": 0.5, "count": 16}]}, "under 5 requests a cycle"),
        ({"admission": "adaptive"}, "only aimd admission"),
    ],
)
def test_nothing_is_predicted_outside_the_model(changes, reason):
    scenario = parse_scenario(LIKE_WORKERS | changes)
    expected = expected_at(scenario, scenario.traits(), 0)
    assert expected.range_s is None
    assert reason in expected.why_not


def test_each_step_of_the_load_and_each_change_of_workers_has_its_own_prediction():
    load = {"kind": "steps", "steps": [[0, 300], [10, 600]]}
    events = [{"at": 20, "action": "leave", "worker": 2}]
    lines = expectation_lines(
        parse_scenario(LIKE_WORKERS | {"allocation": "damped", "load": load, "events": events})
    )
    assert [line.split(",")[0] for line in lines[1:]] == [
        "  from 0 s: 111 ms",
        "  from 10 s: 222 ms",
        "  from 20 s: 444 ms",
    ]


def test_the_command_gives_the_prediction_first_and_sets_it_against_the_measurement(tmp_path):
    file = tmp_path / "damped.toml"
    file.write_text(
        'allocation = "damped"\nduration = 20\n[load]\nrate = 150\n[[workers]]\nalpha = 75\nbeta = 0.5\n'
    )
    result = aimd("simulate", str(file), "--out", str(tmp_path / "run"))
    assert result.stdout.startswith("Expected mean latency, from the scenario alone: 111 ms,")
    assert "alone predict 111 ms, and the measured" in result.stdout
    results = json.loads((tmp_path / "run/summary.json").read_text())["results"]
    assert results["phases"][0]["expected_s"] == pytest.approx([1 / 9, 1 / 9])
    assert results["verdict"]["laws"] is True
