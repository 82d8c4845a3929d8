"""What holds a worker back: γ, max_rate, a time-out, and a handler that is slow or hung."""

from collections import Counter

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from aimd_lab.analysis import analyse
from aimd_lab.drivers.measured import measure
from tests.harness import PATIENCE_S, eventually
from tests.jobs.handlers import ASYNC, PLAIN


def metric(bed, worker, name):
    families = text_string_to_metric_families(httpx.get(f"{bed.monitoring_url(worker)}/metrics").text)
    return next(sample.value for family in families for sample in family.samples if sample.name == name)


@pytest.mark.parametrize("handler", [PLAIN, ASYNC], ids=["plain", "async"])
def test_a_job_is_stopped_at_its_time_out_even_if_it_never_yields(bed, tmp_path, handler):
    bed.worker("a", handler=handler, timeout=0.5, max_attempts=1)
    for spin in (False, True):
        job = bed.client.get(
            bed.client.submit({"gate": str(tmp_path / "never"), "spin": spin}), wait=PATIENCE_S
        )
        assert (job.state, job.error) == ("failed", "timed out after 0.5 s")
        assert job.finished - job.started >= 0.49
    assert bed.client.result(bed.client.submit({"text": "well"}), timeout=PATIENCE_S) == "well"


def test_jobs_start_no_faster_than_gamma_however_quick_the_handler(bed):
    bed.worker("a", handler=ASYNC, concurrency=50, allocation="static", allocation_option="rate=20")
    jobs = [bed.client.get(job_id, wait=PATIENCE_S) for job_id in bed.client.submit_batch([{}] * 20)]
    for number, job in enumerate(jobs):
        assert job.started - jobs[0].admitted > (number - 1) / 20


def test_max_rate_caps_a_worker_and_the_metrics_and_the_report_say_so(bed):
    bed.worker("capped", max_rate=10)
    bed.worker("free")
    bed.wait_for_workers("capped", "free")
    bed.service("load", {"url": bed.url, "rate": 200, "duration": 60})
    eventually(lambda: bed.client.state()["jobs"]["done"] > 100)
    run = measure(bed.client, 3)

    served = Counter(run.requests.worker)
    assert 0 < served["capped"] <= 10 * 3 + 10 < served["free"] / 2
    assert metric(bed, "capped", "aimd_worker_saturated_seconds_total") > 0
    assert metric(bed, "free", "aimd_worker_saturated_seconds_total") == 0
    analysis = analyse(run)
    (notice,) = [warning for warning in analysis.warnings if "saturated" in warning.lower()]
    assert "capped" in notice and "free" not in notice


def test_a_slow_handler_is_given_about_what_it_can_do(bed):
    """The other worker has no handler, so the same jobs take it no time."""
    bed.worker("slow", handler=PLAIN)
    bed.worker("quick")
    bed.wait_for_workers("slow", "quick")
    bed.service("load", {"url": bed.url, "rate": 100, "duration": 60, "payload": '{"sleep": 0.2}'})
    eventually(lambda: 0 < (bed.workers()["slow"]["limit"] or 0) <= 1 / 0.2)
    assert metric(bed, "slow", "aimd_worker_saturated_seconds_total") > 0

    eventually(lambda: bed.client.state()["jobs"]["accepted"] > 500)
    # With an equal share it would by now hold over 200, and gain 45 more each second.
    eventually(lambda: bed.workers()["slow"]["w"] < 20, timeout=10)
    assert bed.workers()["slow"]["served"] > 0


@pytest.mark.parametrize("admission", ["aimd", "round-robin"])
def test_a_hung_worker_keeps_only_the_job_that_hangs_it_and_later_recovers(request, tmp_path, admission):
    bed = request.getfixturevalue("bed" if admission == "aimd" else "testbed")
    if bed.client is None:
        bed.dispatcher(admission=admission)
    bed.worker("hung", handler=PLAIN)
    client, gate = bed.client, tmp_path / "gate"
    stuck, *behind = client.submit_batch([{"gate": str(gate)}] + [{}] * 30)
    bed.wait_for_state(stuck, "running")
    bed.worker("well")
    eventually(lambda: bed.workers()["hung"]["limit"] == 0)
    assert metric(bed, "hung", "aimd_worker_saturated") == 1

    others = [client.get(job_id, wait=PATIENCE_S) for job_id in behind + client.submit_batch([{}] * 30)]
    assert {(job.state, job.worker, job.attempts) for job in others} == {("done", "well", 1)}
    assert bed.workers()["hung"]["w"] == 1

    gate.touch()
    assert client.get(stuck, wait=PATIENCE_S).worker == "hung"
    eventually(lambda: client.get(client.submit({}), wait=PATIENCE_S).worker == "hung")
    eventually(lambda: not bed.workers()["hung"]["saturated"])
