"""The actuator's rules, with real workers and a real store. A recording project stands for the engine."""

import asyncio
import socket
import time

import pytest

from aimd_lab.clusters.compose.cluster import ComposeCluster
from aimd_lab.clusters.compose.engine import NO_QUOTA
from aimd_lab.clusters.interface import ClusterError
from aimd_lab.services.actuator import Actuator
from aimd_lab.services.cpu_limit import CpuLimit
from aimd_shared.runtime.serving import listen
from aimd_shared.store.connection import Store
from aimd_shared.store.overview import WorkerStatus


def status(service_rate, cost_s=0.01, **more):
    return WorkerStatus("cpu", "tangent", "host", service_rate, cpu_cost_s=cost_s, **more)


def test_the_quota_is_gamma_times_the_cost():
    assert CpuLimit().wanted_cores(status(25)) == 0.25


def test_a_quota_is_never_under_the_kernels_least():
    assert CpuLimit().wanted_cores(status(0)) == 0.02


def test_a_small_drift_of_the_cost_waits_for_the_next_gamma():
    quota = CpuLimit()
    first = quota.wanted_cores(status(20))
    assert quota.wanted_cores(status(20, 0.0101)) == first
    assert quota.wanted_cores(status(40, 0.0101)) == pytest.approx(2.02 * first)
    assert quota.wanted_cores(status(40, 0.02)) == 4 * first


def test_a_worker_that_is_absent_leaving_or_paced_has_no_quota():
    for held_back_by_nothing in (None, status(25, limit=0.0), status(25, None)):
        assert CpuLimit().wanted_cores(held_back_by_nothing) is None


class SlowFlakyProject:
    """Its one container is this machine, and it refuses the first real quota."""

    name = "recording"
    host = socket.gethostname()
    number = 1
    running = scalable = True

    def __init__(self):
        self.applied = []
        self.refused = False

    def workers(self):
        return [self]

    def set_quota(self, worker, quota_us, period_us):
        time.sleep(0.1)
        if quota_us != NO_QUOTA and not self.refused:
            self.refused = True
            raise ClusterError("refused")
        self.applied.append(quota_us)


@pytest.mark.parametrize("container_stops", [False, True])
def test_it_retries_a_refusal_sends_an_unchanged_quota_once_and_lifts_it(testbed, container_stops):
    testbed.dispatcher()
    testbed.worker("a", cpu_cost=0.001)
    testbed.wait_for_workers("a")
    project = SlowFlakyProject()

    async def run_until_settled():
        stop = asyncio.Event()
        with listen("127.0.0.1", 0) as listener:
            running = asyncio.create_task(
                Actuator(Store(testbed.redis_url), ComposeCluster(project)).run(listener, 10, stop)
            )
            async with asyncio.timeout(40):
                while not project.applied:
                    await asyncio.sleep(0.05)
                project.running = not container_stops
                while container_stops and NO_QUOTA not in project.applied:
                    await asyncio.sleep(0.05)
            await asyncio.sleep(1.5)
            stop.set()
            await running

    asyncio.run(run_until_settled())
    assert project.refused
    assert project.applied == [1000, NO_QUOTA]
