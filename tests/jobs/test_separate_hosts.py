"""A worker whose host has a wrong clock, or loses its network."""

import time

import pytest

from aimd_shared.runtime.leases import WORKER_LEASE_S
from benchmarks.reliability.hosts import wrong_clock
from tests.harness import PATIENCE_S, benchmark
from tests.jobs.handlers import ASYNC


@pytest.mark.faketime
def test_clocks_five_seconds_off_change_no_timestamp_and_end_no_lease(testbed):
    offsets_s = {"behind": -5, "ahead": 5}
    workers = [testbed.worker(name, handler=ASYNC, env=wrong_clock(s)) for name, s in offsets_s.items()]
    client = testbed.dispatcher().client
    testbed.wait_for_workers(*offsets_s)
    seen, until = set(), time.monotonic() + WORKER_LEASE_S + 1
    for _ in range(200):
        before = time.time()
        jobs = [client.get(i, wait=PATIENCE_S) for i in client.submit_batch([{"do": "tell the time"}] * 4)]
        after = time.time()
        for job in jobs:
            assert before <= job.result - offsets_s[job.worker] <= after
            assert before - 0.1 < job.started <= job.finished < after + 0.1
            seen.add(job.worker)
        if time.monotonic() > until and len(seen) == 2:
            break
        time.sleep(0.2)
    assert seen == set(offsets_s)
    assert not any("lost its place" in line for line in testbed.log)
    for worker in workers:
        # libfaketime removes its shared memory only on a clean exit.
        worker.process.terminate()
        assert worker.process.wait(PATIENCE_S) == 0


@pytest.mark.namespaces
def test_a_worker_that_is_cut_off_and_reconnected_loses_nothing():
    result = benchmark("network", "--only", "cut", "--cuts", 1)
    assert result.returncode == 0, result.stdout + result.stderr
    assert " 0 lost, 0 with two results" in result.stdout
