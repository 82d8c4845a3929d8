"""The simulator against results that owe nothing to this project."""

import cProfile
import math
import pstats
import tracemalloc

import ciw
import numpy as np
import pytest

from aimd_lab.analysis.statistics import half_interval
from aimd_lab.api import simulate
from aimd_shared.errors import SettingError
from aimd_shared.runtime.leases import WORKER_LEASE_S
from aimd_shared.scenario import parse_scenario

RATE = 80


def fixed_servers(count, service_rate, sizes, seed, duration):
    return parse_scenario(
        {
            "duration": duration,
            "seed": seed,
            "admission": "round-robin",
            "allocation": "static",
            "load": {"kind": "poisson", "rate": RATE},
            "sizes": sizes,
            "allocation_options": {"rate": service_rate},
            "workers": [{"alpha": 1, "beta": 0.5, "count": count}],
        }
    )


def aimd(count=3, **changes):
    workers = [{"alpha": 10, "beta": 0.5, "count": count}]
    return parse_scenario({"duration": 30, "load": {"rate": 100}, "workers": workers} | changes)


def timeline(*events):
    return simulate(aimd(events=[{"at": at, "action": action, "worker": n} for at, action, n in events]))


@pytest.mark.parametrize(
    ("sizes", "second_moment"), [("equal", 1), ("exponential", 2)], ids=["M/D/1", "M/M/1"]
)
def test_the_mean_wait_is_that_of_pollaczek_and_khinchine(sizes, second_moment):
    service_rate, waits = 125, []
    for seed in range(1, 21):
        requests = simulate(fixed_servers(1, service_rate, {"kind": sizes}, seed, 200)).requests
        waits.append((requests.started - requests.arrived)[requests.arrived > 5].mean())
    theory = RATE * second_moment / service_rate**2 / (2 * (1 - RATE / service_rate))
    print(f"{sizes}: {np.mean(waits):.6f} ± {half_interval(waits):.6f} s, theory {theory:.6f} s")
    assert abs(np.mean(waits) - theory) < half_interval(waits) < 0.05 * theory


def test_a_dispatcher_and_three_servers_match_ciw_request_by_request():
    requests = simulate(fixed_servers(3, 32, {"kind": "lognormal", "sigma": 0.8}, 1, 60)).requests
    gaps = np.diff(requests.arrived, prepend=0).tolist()
    services = [ciw.dists.Sequential((requests.size[n::3] / 32).tolist()) for n in range(3)]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps, math.inf]), None, None, None],
        service_distributions=[ciw.dists.Deterministic(0), *services],
        number_of_servers=[1] * 4,
        routing=ciw.routing.NetworkRouting(
            routers=[ciw.routing.Cycle(cycle=[2, 3, 4]), *(ciw.routing.Leave() for _ in services)]
        ),
    )
    theirs = ciw.Simulation(network)
    theirs.simulate_until_max_time(1000)
    records = sorted((r for r in theirs.get_all_records() if r.node > 1), key=lambda r: r.id_number)
    assert [str(record.node - 1) for record in records] == requests.worker.tolist()
    assert [record.service_start_date for record in records] == pytest.approx(requests.started, abs=1e-9)
    assert [record.exit_date for record in records] == pytest.approx(requests.finished, abs=1e-9)
    assert (requests.started > requests.arrived + 1e-9).mean() > 0.3
    print(f"Ciw: {len(records)} requests agree")


def test_the_same_seed_gives_the_same_records_and_another_does_not():
    scenario = aimd(load={"kind": "poisson", "rate": 100}, sizes={"kind": "exponential"})
    first, second, other = (simulate(scenario.with_changes(seed=seed)) for seed in (7, 7, 8))
    np.testing.assert_equal(first.requests.as_dict(), second.requests.as_dict())
    np.testing.assert_equal(first.cycles.as_dict(), second.cycles.as_dict())
    assert not np.array_equal(first.requests.finished[:100], other.requests.finished[:100])


def test_a_late_joiner_gets_nothing_before_it_joins_and_its_share_after():
    requests = timeline((10, "join", 3)).requests
    assert requests.admitted[requests.worker == "3"].min() >= 10
    assert (requests.worker[requests.admitted > 20] == "3").mean() == pytest.approx(1 / 3, abs=0.02)


def test_a_leaver_hands_its_queue_back_at_once():
    requests = timeline((10.3, "leave", 3)).requests
    assert set(requests.outcome) == {"done"} and set(requests.attempts) == {1}
    assert requests.started[requests.worker == "3"].max() <= 10.3
    assert (requests.finished - requests.arrived)[requests.arrived > 9].max() < WORKER_LEASE_S


def test_a_crash_holds_requests_until_the_lease_lapses_and_loses_none():
    requests = timeline((10.3, "crash", 3)).requests
    assert set(requests.outcome) == {"done"}
    (retried,) = np.flatnonzero(requests.attempts == 2)
    assert requests.arrived[retried] < 10.3 and requests.worker[retried] != "3"
    assert requests.admitted[retried] == pytest.approx(10.3 + WORKER_LEASE_S, abs=0.05)


def test_a_second_crash_starts_a_lease_of_its_own():
    requests = timeline((10.3, "crash", 3), (11, "join", 3), (12, "crash", 3)).requests
    assert requests.admitted[requests.attempts > 1].max() >= 12 + WORKER_LEASE_S


def test_requests_wait_while_there_is_no_worker():
    events = [{"at": 5, "action": "leave", "worker": 1}, {"at": 9, "action": "join", "worker": 1}]
    requests = simulate(aimd(1, events=events)).requests
    assert set(requests.outcome) == {"done"}
    assert requests.started[requests.arrived > 5].min() >= 9


def test_an_actuation_delay_holds_the_first_service_back():
    scenario = fixed_servers(1, 100, {"kind": "equal"}, 1, 1).with_changes(actuation_delay=0.25)
    requests = simulate(scenario).requests
    assert requests.started[0] - requests.arrived[0] == pytest.approx(0.25)


def thousand_workers(duration):
    workers = [{"alpha": 0.5, "beta": 0.5, "u0": 1.3, "count": 1000}]
    return aimd(workers=workers, load={"rate": 1000}, duration=duration)


def test_work_grows_in_step_with_the_requests_of_a_thousand_workers():
    """Work is counted in calls, which a busy machine does not change as it does seconds."""
    calls = []
    for duration in (4, 8, 16):
        with cProfile.Profile() as profile:
            run = simulate(thousand_workers(duration))
        assert (run.requests.outcome == "done").sum() == 1000 * duration
        calls.append(pstats.Stats(profile).total_calls)
    early, late = (calls[1] - calls[0]) / 4000, (calls[2] - calls[1]) / 8000
    assert late < 1.25 * early
    assert late < 200, "a request must not cost a call for each worker"


def test_a_thousand_workers_take_under_a_kilobyte_a_record():
    tracemalloc.start()
    try:
        run = simulate(thousand_workers(2))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1000 * (len(run.requests) + len(run.cycles))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"load": {"rate": 1e6}}, "30,000,000 requests"), ({"count": 5000, "duration": 3000}, "worker-cycles")],
)
def test_a_run_past_a_limit_is_refused_before_it_starts(changes, message):
    with pytest.raises(SettingError, match=message):
        simulate(aimd(**changes))
