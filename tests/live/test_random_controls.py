"""After any controls and a reset, a cluster settles as a fresh one does. The benchmark has more seeds."""

import time

import pytest

from benchmarks import random_controls


@pytest.fixture(scope="module")
def client():
    with random_controls.running_cluster() as client:
        yield client


def test_cycles_resume_after_a_tiny_alpha(client):
    random_controls.wait_to_settle(client)
    client.request("POST", "/controls", {"alpha": 0.01, "rate": 5})
    time.sleep(2)
    client.request("POST", "/controls", {"reset": True})
    random_controls.wait_to_settle(client)


@pytest.mark.parametrize("seed", [1])
def test_it_settles_after_random_controls(client, seed):
    assert random_controls.disturb(client, seed)
    random_controls.wait_to_settle(client)
