"""Requests simulated per second of CPU: ours, and Ciw's."""

import time
from collections.abc import Callable
from math import log
from typing import Any

import ciw

from aimd_lab.api import parse_scenario, simulate

_ROUNDS = 3
_RATE, _QUEUES, _SERVICE_RATE = 100, 4, 32


def _best_rate(work: Callable[[], int]) -> float:
    def once() -> float:
        began = time.process_time()
        return work() / (time.process_time() - began)

    return max(once() for _ in range(_ROUNDS))


def _our_rate(settings: dict[str, Any]) -> float:
    scenario = parse_scenario(settings)
    return _best_rate(lambda: len(simulate(scenario).requests.id))


def aimd_rate(workers: int, requests: int) -> float:
    """The paper's loop, with each worker at 25 requests a second however many there are."""
    rate = 25 * workers
    workers_table = [{"alpha": 12.5, "beta": 0.5, "u0": 100 / 3, "count": workers}]
    return _our_rate({"duration": requests / rate, "load": {"rate": rate}, "workers": workers_table})


def network_rate(requests: int) -> float:
    """Poisson arrivals, dealt in turn to four exponential servers."""
    return _our_rate(
        {
            "duration": requests / _RATE,
            "admission": "round-robin",
            "allocation": "static",
            "allocation_options": {"rate": _SERVICE_RATE},
            "load": {"kind": "poisson", "rate": _RATE},
            "sizes": {"kind": "exponential"},
            "workers": [{"alpha": 1, "beta": 0.5, "count": _QUEUES}],
        }
    )


def ciw_network_rate(requests: int) -> float:
    """The network of `network_rate`, up to its records."""

    def work() -> int:
        ciw.seed(1)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(_RATE), *[None] * _QUEUES],
            service_distributions=[
                ciw.dists.Deterministic(0),
                *(ciw.dists.Exponential(_SERVICE_RATE) for _ in range(_QUEUES)),
            ],
            number_of_servers=[1] * (_QUEUES + 1),
            routing=ciw.routing.NetworkRouting(
                routers=[
                    ciw.routing.Cycle(cycle=list(range(2, _QUEUES + 2))),
                    *(ciw.routing.Leave() for _ in range(_QUEUES)),
                ]
            ),
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(requests / _RATE)
        return sum(record.node > 1 for record in simulation.get_all_records())

    return _best_rate(work)


def ciw_replicas_rate(
    requests: int, rate: float, replicas: int, slots: int, mean_s: float, sigma: float
) -> float:
    """Replicas with lognormal times behind a random balancer.

    That gives each replica a Poisson stream of its own, so Ciw needs no node for the balancer.
    """

    def work() -> int:
        ciw.seed(1)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(rate / replicas) for _ in range(replicas)],
            service_distributions=[
                ciw.dists.Lognormal(log(mean_s) - sigma**2 / 2, sigma) for _ in range(replicas)
            ],
            number_of_servers=[slots] * replicas,
            routing=ciw.routing.NetworkRouting(routers=[ciw.routing.Leave() for _ in range(replicas)]),
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(requests / rate)
        return len(simulation.get_all_records())

    return _best_rate(work)
