"""A modelled service against queueing theory, and against Ciw."""

from math import exp, factorial

import ciw
import numpy as np
import pytest

from aimd_lab.analysis.statistics import half_interval
from tests.service.scenarios import EXPONENTIAL, requests_of

QUANTILES = [[0.0, 0.01], [0.5, 0.07], [0.99, 0.25], [1.0, 0.4]]


def over_seeds(figure, service, rate, **changes):
    runs = (requests_of(service, rate, seed=seed, duration=4000 / rate, **changes) for seed in range(10))
    return [figure(requests.select(requests.arrived > 200 / rate)) for requests in runs]


def wait(requests):
    return (requests.started - requests.arrived).mean()


def response(requests):
    return (requests.finished - requests.arrived).mean()


def assert_agrees(means, theory):
    """Within 1.5 times the 95% interval, which must itself be narrow enough to tell."""
    assert abs(np.mean(means) - theory) < 1.5 * half_interval(means) < 0.2 * theory


def erlang_c_wait(servers, rate, mean_s):
    offered = rate * mean_s
    all_busy = offered**servers / factorial(servers) / (1 - offered / servers)
    share_that_waits = all_busy / (all_busy + sum(offered**n / factorial(n) for n in range(servers)))
    return share_that_waits / (servers / mean_s - rate)


def test_four_slots_wait_as_m_m_4():
    assert_agrees(over_seeds(wait, {"slots": 4, "time": EXPONENTIAL}, 35), erlang_c_wait(4, 35, 0.08))


def test_replicas_behind_a_random_balancer_are_separate_queues_and_consumers_are_one():
    service = {"slots": 2, "time": EXPONENTIAL}
    assert_agrees(over_seeds(wait, service, 30, replicas=2), erlang_c_wait(2, 15, 0.08))
    assert_agrees(over_seeds(wait, service, 35, replicas=2, admission="pull"), erlang_c_wait(4, 35, 0.08))


def moment_of_quantiles(power):
    probabilities, seconds = zip(*QUANTILES, strict=True)
    return float((np.interp(np.linspace(0, 1, 200_001), probabilities, seconds) ** power).mean())


@pytest.mark.parametrize(
    ("time", "mean", "second_moment"),
    [
        ({"kind": "equal", "mean": 0.1}, 0.1, 0.01),
        ({"kind": "lognormal", "mean": 0.1, "sigma": 0.6}, 0.1, 0.01 * exp(0.36)),
        ({"kind": "quantiles", "quantiles": QUANTILES}, moment_of_quantiles(1), moment_of_quantiles(2)),
    ],
    ids=["equal", "lognormal", "quantiles"],
)
def test_one_slot_waits_as_m_g_1(time, mean, second_moment):
    assert_agrees(over_seeds(wait, {"time": time}, 6), 6 * second_moment / (2 * (1 - 6 * mean)))


@pytest.mark.parametrize("time", [{"kind": "equal"}, {"kind": "lognormal", "sigma": 1.0}], ids=str)
def test_a_shared_core_gives_processor_sharing_whatever_the_distribution(time):
    # First come, first served would give 17.5 ms with equal times, and 30 with these lognormal ones.
    service = {"slots": 1000, "time": time | {"mean": 0.01}, "cpu": 0.01}
    assert_agrees(over_seeds(response, service, 60), 0.01 / (1 - 0.6))


def test_only_the_computing_part_of_an_async_service_slows_down():
    service = {"slots": 1000, "time": {"kind": "equal", "mean": 0.03}, "cpu": 0.01, "network": 0.005}
    assert_agrees(over_seeds(response, service, 60), 0.01 / (1 - 0.6) + 0.02 + 0.005)


def test_slots_that_share_two_cores_match_ciw_request_by_request():
    requests = requests_of({"slots": 5, "time": EXPONENTIAL, "cpu": 0.08, "cores": 2}, 22, duration=40)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*np.diff(requests.arrived, prepend=0).tolist(), 1e9])],
        service_distributions=[ciw.dists.Sequential((requests.size * 0.08).tolist())],
        number_of_servers=[5],
        ps_thresholds=[2],
    )
    simulation = ciw.Simulation(network, node_class=ciw.PSNode)
    simulation.simulate_until_max_time(1000)
    theirs = sorted(simulation.get_all_records(), key=lambda record: record.id_number)
    assert (requests.started > requests.arrived).sum() > 100
    assert requests.finished == pytest.approx([record.exit_date for record in theirs], abs=1e-6)
