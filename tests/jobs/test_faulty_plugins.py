"""A user's code that raises or answers nonsense fails at most its own request, and the cluster says so."""

import httpx
import pytest

from aimd_lab.drivers.measured import measure
from aimd_shared.client import Client, JobFailed
from tests.harness import PATIENCE_S, ROOT, aimd, eventually

POLICIES = "tests.jobs.policies"


def fault_of(dispatcher, kind):
    return eventually(lambda: dispatcher.client.state()["policy_faults"].get(kind))


def serves(dispatcher, count=5):
    ids = dispatcher.client.submit_batch([None] * count)
    return all(dispatcher.client.get(job_id, wait=PATIENCE_S).state == "done" for job_id in ids)


def test_an_overload_policy_fails_only_the_request_that_it_fails_on(shared_testbed):
    shared_testbed.worker("a", prefix="overload")
    dispatcher = shared_testbed.dispatcher(prefix="overload", overload=f"{POLICIES}:FaultyOverload")
    with httpx.Client(base_url=dispatcher.url) as http:
        for size in range(2, 7):
            answer = http.post("/jobs", json={"payload": 1, "size": size})
            assert answer.status_code == 500
            assert f"the overload policy {POLICIES}:FaultyOverload failed" in answer.json()["detail"]
            assert serves(dispatcher)
        jobs = [{"payload": 1, "id": str(size), "size": size} for size in (0.5, 2, 1)]
        answer = http.post("/jobs/batch", json={"jobs": jobs, "partial": True})
        assert answer.json() == {"ids": ["0.5", "1"], "refused": ["2"]}
        assert "ZeroDivisionError: planted (at policies.py:" in fault_of(dispatcher, "overload")
        metrics = http.get("/metrics").text
    assert 'aimd_policy_failing{kind="overload"} 1.0' in metrics
    assert 'aimd_policy_failing{kind="admission"} 0.0' in metrics


def test_jobs_are_served_though_admission_and_allocation_always_raise(shared_testbed):
    always = "times=1e18"
    worker = shared_testbed.worker(
        "a", prefix="rates", allocation=f"{POLICIES}:FaultyAllocation", allocation_option=always
    )
    dispatcher = shared_testbed.dispatcher(
        prefix="rates", admission=f"{POLICIES}:FaultyAdmission", admission_option=always
    )
    assert serves(dispatcher) and serves(dispatcher)
    for kind in ("admission", "allocation"):
        message = fault_of(dispatcher, kind)
        assert "ZeroDivisionError: planted" in message and message.isprintable()
        assert sum(f"the {kind} policy" in line for line in shared_testbed.log) in range(1, 10)
    assert "raise ZeroDivisionError" not in str(dispatcher.client.state())
    warnings = measure(dispatcher.client, 0.1, progress=False).warnings
    assert sum("failed: ZeroDivisionError" in warning for warning in warnings) == 2
    assert worker.running and dispatcher.running
    assert "\x1b" not in "".join(shared_testbed.log)


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


async def misbehave(payload):
    if payload == "unprintable":
        raise Unprintable
    if payload == "exit":
        raise SystemExit(3)
    return object() if payload == "nonsense" else payload


def test_a_handler_fails_only_its_own_job(shared_testbed):
    handler = "tests.jobs.test_faulty_plugins:misbehave"
    shared_testbed.worker("a", prefix="handler", handler=handler, concurrency=8, max_attempts=1)
    client = shared_testbed.dispatcher(prefix="handler").client
    for payload, error in (("unprintable", "Unprintable"), ("exit", "SystemExit"), ("nonsense", "not JSON")):
        bad, good = client.submit_batch([payload, "good"])
        assert client.result(good, timeout=PATIENCE_S) == "good"
        with pytest.raises(JobFailed, match=error):
            client.result(bad, timeout=PATIENCE_S)


def test_an_autoscaler_keeps_its_count_and_carries_on(background, tmp_path):
    url = background("up", "--workers", 1, "--port", 0).read_until("Ready").split()[-1]
    policy = f"{POLICIES}:FaultyScaling"
    command = background("autoscale", "--policy", policy, "--url", url, "--out", tmp_path, cwd=ROOT)
    command.read_until("1 wanted, 1 ready: the scaling policy failed: ZeroDivisionError: planted")
    command.read_until("2 wanted, 1 ready: recovered")
    with Client(url) as client:
        assert "planted (at policies.py:" in client.state()["policy_faults"]["scaling"]


def test_a_run_stops_rather_than_measure_a_stand_in(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        f'duration = 30\nallocation = "{POLICIES}:FaultyAllocation"\n'
        "[load]\nrate = 20\n[[workers]]\nalpha = 10\nbeta = 0.5\n"
    )
    result = aimd("run", file, "--out", tmp_path / "run", cwd=ROOT)
    assert "FaultyAllocation failed: ZeroDivisionError" in " ".join((result.stdout + result.stderr).split())
    assert result.returncode != 0
