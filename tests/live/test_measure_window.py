"""Which requests and settings a measured window holds, when the cluster is not steady."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from aimd_lab.drivers.measured import measure
from aimd_shared.client import Client
from tests.harness import eventually
from tests.jobs.handlers import ASYNC


class Watched(Client):
    """Counts its looks at the state, by which a test knows how far the recording is."""

    looks = 0

    def state(self):
        state = super().state()
        self.looks += 1
        return state


@pytest.fixture
def recording(testbed):
    testbed.dispatcher()
    with Watched(testbed.url) as client, ThreadPoolExecutor() as pool:

        def start(duration_s, **more):
            result = pool.submit(measure, client, duration_s, progress=False, **more)
            eventually(lambda: client.looks)
            return result

        start.client = client
        yield start


def test_it_waits_for_a_slow_job_that_later_ones_overtake(testbed, recording, tmp_path):
    testbed.worker("a", handler=ASYNC, concurrency=8)
    testbed.wait_for_workers("a")
    result = recording(2)
    testbed.client.submit({"gate": str(tmp_path / "gate")}, id="slow")
    while recording.client.looks < 16 and not result.done():
        testbed.client.result(testbed.client.submit({}), timeout=40)
    (tmp_path / "gate").touch()
    run = result.result()
    assert "slow" in run.requests.id
    assert run.warnings == []


def test_jobs_that_outlast_the_wait_are_counted_and_end_the_window(testbed, recording, tmp_path):
    testbed.worker("a", handler=ASYNC, concurrency=8)
    testbed.wait_for_workers("a")
    result = recording(3, max_drain_s=2)
    testbed.client.submit_batch([{}, *[{"gate": str(tmp_path / "never")}] * 2])
    run = result.result()
    assert "with 2 requests unfinished" in run.warnings[0]
    assert [run.duration_s] == run.requests.arrived.tolist()


def test_a_policy_that_changed_in_the_window_is_called_mixed(testbed, recording):
    first = testbed.worker("a", allocation="hpa")
    testbed.wait_for_workers("a")
    result = recording(8)
    testbed.worker("b")
    first.process.terminate()
    assert result.result().allocation == "mixed"
