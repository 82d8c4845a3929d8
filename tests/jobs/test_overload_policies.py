"""The built-in overload policies, on real services."""

import httpx
import pytest

from aimd_shared.client import Client, QueueFull, Refused
from tests.harness import eventually


@pytest.mark.parametrize(("policy", "size"), [("concurrency", 21), ("queue-limit", 101)])
def test_a_batch_that_could_never_fit_is_told_so_at_once(testbed, policy, size):
    client = testbed.dispatcher(overload=policy).client
    with pytest.raises(Refused, match=r"413.*send smaller ones"):
        client.submit_batch(range(size))
    assert len(client.submit_batch(range(size - 1))) == size - 1
    answer = httpx.post(f"{testbed.url}/jobs/batch", json={"jobs": [{"payload": 1}, {"payload": 2}]})
    assert answer.status_code == 429


def test_deadline_learns_a_handlers_speed_and_refuses_only_what_cannot_finish(testbed, tmp_path):
    testbed.dispatcher(overload="deadline")
    with Client(testbed.url, retry_for=0) as client:
        first = [client.submit({"sleep": 2}, deadline=3600) for _ in range(2)]
        rate = {"allocation": "static", "allocation_option": "rate=100"}
        testbed.worker("w", handler="tests.jobs.handlers:obey", **rate)
        testbed.wait_for_state(first[0], "running")
        client.submit_batch([{"sleep": 2}] * 30, deadline=3600)
        testbed.wait_for_state(first[0], "done")

        def is_refused():
            try:
                client.submit({}, deadline=5)
            except QueueFull:
                return True

        eventually(is_refused)
        assert client.submit({}, deadline=3600)
