"""Workers that are killed, stopped, frozen or cut off."""

import signal
import time

import httpx

from aimd_shared.runtime.leases import HEARTBEAT_S, WORKER_LEASE_S
from benchmarks.reliability.proxy import Proxy
from tests.harness import PATIENCE_S, eventually, kill
from tests.jobs.handlers import ASYNC, PLAIN, attempts_in


def test_a_killed_workers_jobs_are_back_at_the_front_before_its_lease_could_lapse(bed, tmp_path):
    doomed = bed.worker("doomed", handler=PLAIN)
    client = bed.client
    ids = client.submit_batch([{"gate": str(tmp_path / "never")}] * 10)
    bed.wait_for_state(ids[0], "running")
    time.sleep(0.3)
    killed_at = time.monotonic()
    kill(doomed)
    ids += client.submit_batch([{}] * 10)
    eventually(lambda: client.state()["batch_queue"] == 20)
    assert time.monotonic() - killed_at < WORKER_LEASE_S - HEARTBEAT_S

    bed.worker("heir", max_rate=100)
    jobs = [client.get(job_id, wait=PATIENCE_S) for job_id in ids]
    assert [job.attempts for job in jobs] == [2] + [1] * 19
    assert sorted(jobs, key=lambda job: job.started) == jobs


def test_sigterm_finishes_what_runs_and_hands_back_the_rest_at_no_cost_in_attempts(bed, tmp_path):
    worker = bed.worker("leaving", handler=ASYNC, concurrency=2, drain=3)
    client, gate = bed.client, tmp_path / "gate"
    finishing, endless = client.submit_batch([{"gate": str(gate)}, {"gate": str(tmp_path / "never")}])
    bed.wait_for_state(endless, "running")
    waiting = client.submit_batch([{}] * 200)
    worker.process.terminate()
    eventually(lambda: bed.workers()["leaving"]["limit"] == 0)
    time.sleep(0.2)
    gate.touch()
    assert worker.process.wait(PATIENCE_S) == 0

    state = client.state()
    assert (state["workers"], client.get(finishing).state) == ([], "done")
    assert state["batch_queue"] == state["jobs"]["unfinished"] == 201
    assert {(job.state, job.attempts) for job in map(client.get, [endless, *waiting[::20]])} == {
        ("queued", 0)
    }


def test_a_job_that_hogs_the_cpu_for_longer_than_a_lease_keeps_its_worker(bed, tmp_path):
    bed.worker("a", handler=ASYNC)
    gate = tmp_path / "gate"
    job_id = bed.client.submit({"gate": str(gate), "spin": True})
    bed.wait_for_state(job_id, "running")
    time.sleep(WORKER_LEASE_S + 0.6)
    gate.touch()
    job = bed.client.get(job_id, wait=PATIENCE_S)
    assert (job.state, job.attempts, bed.client.state()["jobs"]["returned"]) == ("done", 1, 0)


def test_a_frozen_workers_late_result_is_refused_and_it_rejoins(bed, tmp_path):
    frozen = bed.worker("frozen", handler=PLAIN)
    client, gate, tally = bed.client, tmp_path / "gate", tmp_path / "tally"
    job_id = client.submit({"gate": str(gate), "tally": str(tally), "do": "name the worker"})
    eventually(lambda: attempts_in(tally))
    frozen.process.send_signal(signal.SIGSTOP)
    gate.touch()
    heir = bed.worker("heir", handler=PLAIN)
    job = client.get(job_id, wait=PATIENCE_S)
    assert (job.result, job.attempts) == (heir.process.pid, 2)

    frozen.process.send_signal(signal.SIGCONT)
    bed.wait_for_workers("frozen", "heir")
    assert (client.get(job_id), client.state()["jobs"]["done"]) == (job, 1)
    eventually(lambda: client.result(client.submit({"do": "name the worker"})) == frozen.process.pid)


def test_a_job_that_kills_each_worker_fails_for_good(bed):
    first = bed.worker("first", handler=PLAIN, max_attempts=2)
    poison, bystander = bed.client.submit_batch([{"do": "kill the worker"}, {}])
    first.process.wait(PATIENCE_S)
    bed.worker("second", handler=PLAIN, max_attempts=2)
    job = bed.client.get(poison, wait=PATIENCE_S)
    assert (job.state, job.error) == ("failed", "its worker was lost during attempt 2 of 2")
    assert bed.wait_for_state(bystander, "queued").attempts == 0


def test_a_worker_resumes_after_a_reset_and_is_unhealthy_while_cut_off(bed):
    with Proxy(bed.redis_port) as link, httpx.Client() as http:
        bed.worker("a", redis=f"redis://{link.address}")
        client, health = bed.client, f"{bed.monitoring_url('a')}/healthz"
        link.cut()
        link.heal()
        assert client.get(client.submit(), wait=PATIENCE_S).state == "done"
        eventually(lambda: http.get(health).status_code == 200)

        link.silence()
        job_id = client.submit()
        eventually(lambda: http.get(health).status_code == 503)
        link.heal()
        assert client.get(job_id, wait=PATIENCE_S).state == "done"
        eventually(lambda: http.get(health).status_code == 200)


def test_a_second_worker_cannot_take_a_live_ones_name(bed):
    first = bed.worker("twin")
    bed.monitoring_url("twin")
    second = bed.worker("twin")
    assert second.process.wait(PATIENCE_S) == 1
    assert "already named 'twin'" in str(second.failure())
    assert first.running
