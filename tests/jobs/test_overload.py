"""Deadlines, the door and impatient clients, on real services."""

import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from aimd_shared.client import Client, JobFailed, QueueFull
from aimd_shared.errors import SettingError
from aimd_shared.records import try_number_in
from aimd_shared.store.entry import parse_requests
from tests.harness import aimd, error_of, eventually

LIMIT = 5


@pytest.fixture(scope="module")
def shared_dispatcher(shared_testbed):
    shared_testbed.dispatcher(overload="queue-limit", overload_option=f"limit={LIMIT}", controls=True)
    return shared_testbed


def post(bed, path, body):
    return httpx.post(bed.url + path, json=body)


def records(bed, kind):
    entries = bed.client.request("GET", "/records?after=0-0")["entries"]
    return [job for _, own, body in entries if own == kind for job in parse_requests(body)]


def test_with_no_worker_a_deadline_fails_the_job_and_one_with_none_waits(bed):
    patient, hurried = bed.client.submit(1), bed.client.submit(2, deadline=0.2)
    with pytest.raises(JobFailed, match="deadline exceeded") as failure:
        bed.client.result(hurried, timeout=30)
    job = failure.value.job
    assert job.finished >= job.deadline == pytest.approx(job.arrived + 0.2, abs=1e-5)
    assert (bed.client.get(patient).state, bed.client.get(patient).deadline) == ("queued", None)
    assert "aimd_jobs_expired_total 1.0" in httpx.get(f"{bed.url}/metrics").text


def test_a_job_expires_behind_a_busy_handler_and_a_started_one_runs_on(bed, tmp_path):
    bed.worker("w", handler="tests.jobs.handlers:obey")
    bed.wait_for_workers("w")
    bed.client.result(bed.client.submit({}), timeout=30)
    running = bed.client.submit({"gate": str(tmp_path / "gate")}, deadline=2)
    bed.wait_for_state(running, "running")
    expired = bed.wait_for_state(bed.client.submit({}, deadline=2), "failed")
    assert (expired.attempts, expired.started) == (0, None)
    (tmp_path / "gate").touch()
    assert bed.wait_for_state(running, "done").attempts == 1
    counts = bed.client.state()["jobs"]
    assert [counts[key] for key in ("good", "late", "expired")] == [1, 1, 1]


def test_the_door_answers_429_but_never_to_a_job_that_it_has_taken(bed):
    ids = bed.client.submit_batch(range(LIMIT - 2))
    batch = {"jobs": [{"payload": n, "id": f"b{n}"} for n in range(3)]}
    whole = post(bed, "/jobs/batch", batch)
    assert (whole.status_code, whole.headers["Retry-After"]) == (429, "1")
    assert "queue-limit" in whole.json()["detail"]
    assert post(bed, "/jobs/batch", batch | {"partial": True}).json() == {
        "ids": ["b0", "b1"],
        "refused": ["b2"],
    }
    assert post(bed, "/jobs", {"payload": 0}).status_code == 429
    assert post(bed, "/jobs", {"payload": 0, "id": ids[0]}).status_code == 202
    assert bed.client.state()["jobs"]["refused"] == len(records(bed, "refused")) == 5

    with Client(bed.url, retry_for=60) as client, pytest.raises(QueueFull):
        client.submit(0, deadline=0.5)
    bed.client.request("POST", "/controls", {"overload": "none"})
    eventually(lambda: post(bed, "/jobs", {"payload": 0}).status_code == 202)
    bed.client.request("POST", "/controls", {"reset": True})
    eventually(lambda: post(bed, "/jobs", {"payload": 0}).status_code == 429)


def test_the_client_gives_a_job_only_what_is_left_of_its_deadline(bed):
    ids = bed.client.submit_batch(range(LIMIT))
    refused = bed.client.state()["jobs"]["refused"]
    with ThreadPoolExecutor() as threads:
        submitting = threads.submit(bed.client.submit, 0, deadline=60)
        eventually(lambda: bed.client.state()["jobs"]["refused"] > refused)
        bed.client.cancel(ids[0])
    job = bed.client.get(submitting.result())
    assert job.deadline - job.arrived <= 59


@pytest.mark.parametrize("deadline", [0, -1, "soon", True, time.time() // 1e8 * 1e8])
def test_a_bad_deadline_is_named_and_stores_nothing(bed, deadline):
    answer = post(bed, "/jobs", {"payload": 0, "deadline": deadline})
    assert (answer.status_code, "seconds from now" in answer.json()["detail"]) == (422, True)
    with pytest.raises(SettingError, match="deadline"):
        bed.client.submit(0, deadline=deadline)
    assert bed.client.state()["jobs"]["accepted"] == 0


def test_the_generator_tries_again_after_a_refusal_or_an_expiry_and_then_gives_up(bed, tmp_path):
    """With no worker every try fails. The load ends early, so that each request has time for all three."""
    (scenario := tmp_path / "s.toml").write_text(
        "duration = 60\n[load]\nkind = 'steps'\nsteps = [[0, 100], [0.1, 0]]\n"
        "[[workers]]\nalpha = 1\nbeta = 0.5\n[client]\ntimeout = 0.3\nretries = 2\n"
    )
    assert "20 were retries" in aimd("load", "--url", bed.url, "--scenario", scenario).stdout
    eventually(lambda: not bed.client.state()["jobs"]["unfinished"])
    tries = records(bed, "refused") + records(bed, "requests")
    assert sorted(try_number_in(job.id) for job in tries) == [1] * 10 + [2] * 10 + [3] * 10
    assert {job.outcome for job in tries} == {"rejected", "expired"}
    assert {job.deadline for job in tries} == {0.3}


def test_retries_without_a_time_out_are_refused():
    assert "--retries needs --client-timeout" in error_of(aimd("load", "--retries", 2))
