"""What a report says of how busy a service's replicas were."""

import pytest

from aimd_lab.api import analyse, simulate
from tests.service.scenarios import scenario_of

SERVICE = {"slots": 4, "time": {"kind": "equal", "mean": 0.08}, "cpu": 0.003, "network": 0.05}


def analysed(rate, **changes):
    return analyse(simulate(scenario_of(SERVICE, load={"rate": rate}, admission="round-robin", **changes)))


@pytest.mark.parametrize(
    "two_on_average",
    [
        {"replicas": 2},
        {"replicas": 3, "events": [{"at": 10, "action": "leave", "worker": n} for n in (2, 3)]},
        {"scaling": {"policy": "fixed", "startup": 10, "options": {"replicas": 3}}},
    ],
)
def test_it_follows_from_the_load_and_the_replicas_that_served(two_on_average):
    found = analysed(40, **two_on_average).utilization
    assert (found.replica_capacity, found.load_share) == pytest.approx((50, 0.4))
    assert (found.busy_slots_share, found.cpu_cores) == pytest.approx((0.4, 20 * 0.003), rel=0.01)


def test_an_overloaded_replica_is_offered_more_than_it_is_busy():
    found = analysed(60).utilization
    assert (found.load_share, found.busy_slots_share) == pytest.approx((1.2, 1), abs=0.01)
