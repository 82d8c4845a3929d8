"""Health follows progress, and progress survives a deep queue and a change of policy."""

import re

import httpx

from tests.harness import PATIENCE_S, eventually
from tests.jobs.handlers import PLAIN


def stalled_s(dispatcher):
    metrics = httpx.get(f"{dispatcher.url}/metrics").text
    return float(re.search(r"^aimd_dispatcher_stalled_seconds (.*)", metrics, re.MULTILINE)[1])


def test_work_that_nothing_moves_is_unhealthy_and_a_long_job_is_not(shared_testbed, tmp_path):
    bed = shared_testbed
    bed.worker("a", prefix="busy", handler=PLAIN, timeout=600)
    bed.worker("b", prefix="stuck")
    busy = bed.dispatcher(prefix="busy")
    ids = busy.client.submit_batch([{"gate": str(tmp_path / "never")}] * 5)
    eventually(lambda: busy.client.get(ids[0]).state == "running")
    stuck = bed.dispatcher(prefix="stuck", admission="tests.jobs.policies:AdmitsNothing")
    job_id = stuck.client.submit()

    eventually(lambda: httpx.get(f"{stuck.url}/healthz").status_code == 503)
    assert "a worker has room, and is given nothing" in httpx.get(f"{stuck.url}/healthz").text
    assert httpx.get(f"{stuck.url}/readyz").status_code == 200
    assert stalled_s(stuck) >= 10
    assert busy.client.state()["batch_queue"] == 4
    assert (httpx.get(f"{busy.url}/healthz").status_code, stalled_s(busy)) == (200, 0)

    stuck.client.cancel(job_id)
    assert httpx.get(f"{stuck.url}/healthz").status_code == 200


def test_workers_follow_a_new_policy_and_are_not_sent_a_whole_deep_queue(testbed, tmp_path):
    testbed.worker("a", handler=PLAIN, concurrency=2, timeout=600)
    first, gate = testbed.dispatcher(), tmp_path / "gate"
    running = first.client.submit({"gate": str(gate)})
    testbed.wait_for_state(running, "running")
    first.process.terminate()
    first.process.wait(PATIENCE_S)

    client = testbed.dispatcher(admission="round-robin").client
    eventually(lambda: client.state()["admission"] == "round-robin")
    for _ in range(8):
        client.submit_batch([{"sleep": 0.01}] * 1000)
    # γ = √(2 α w) under a policy with no cycles.
    state = eventually(lambda: (state := client.state())["workers"][0]["gamma"] > 500 and state)
    assert state["workers"][0]["w"] < 4000 < state["batch_queue"]
    gate.touch()
    job = client.get(running, wait=PATIENCE_S)
    assert (job.state, job.attempts) == ("done", 1)
