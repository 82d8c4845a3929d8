"""A user's function behind a worker, plain and async."""

import pytest

from aimd_shared.client import JobFailed
from tests.harness import PATIENCE_S, ROOT, aimd, error_of, eventually
from tests.jobs.handlers import ASYNC, PLAIN, attempts_in

RETRY_DELAY_S = 0.1


@pytest.fixture(scope="module", params=[PLAIN, ASYNC], ids=["plain", "async"])
def bed(request, shared_dispatcher):
    bed = shared_dispatcher
    bed.start_afresh()
    bed.worker("a", handler=request.param, concurrency=3, retry_delay=RETRY_DELAY_S, max_result=100)
    return bed


def outcome(bed, **order):
    return bed.client.get(bed.client.submit(order), wait=PATIENCE_S)


def test_a_failing_job_is_tried_again_after_a_doubling_delay_until_it_succeeds(bed, tmp_path):
    job = outcome(bed, tally=str(tmp_path / "tally"), succeed_at=3, text="at last")
    assert (job.state, job.attempts, job.result, job.error) == ("done", 3, "at last", None)
    first, second, third = attempts_in(tmp_path / "tally")
    assert second - first >= RETRY_DELAY_S
    assert third - second >= 2 * RETRY_DELAY_S


def test_after_its_last_attempt_a_job_fails_and_keeps_its_error(bed, tmp_path):
    job_id = bed.client.submit(
        {"do": "raise", "text": "no\tgood\n" + "x" * 5000, "tally": str(tmp_path / "t")}
    )
    with pytest.raises(JobFailed, match=r"after 3 attempts: ValueError: \?no\tgood\n") as failure:
        bed.client.result(job_id, timeout=PATIENCE_S)
    assert (failure.value.job.result, len(failure.value.job.error)) == (None, 2000)
    assert len(attempts_in(tmp_path / "t")) == 3


@pytest.mark.parametrize(
    ("order", "attempts", "cause"),
    [
        ({"do": "return a set"}, 1, "the result is not JSON"),
        ({"do": "return NaN"}, 1, "the result is not JSON"),
        ({"text": "x" * 99}, 1, "100 bytes (--max-result)"),
        ({"do": "exit"}, 3, "SystemExit: 3"),
    ],
)
def test_a_failure_is_named_and_the_worker_goes_on(bed, order, attempts, cause):
    job = outcome(bed, **order)
    assert (job.state, job.attempts) == ("failed", attempts)
    assert cause in job.error
    assert outcome(bed, text="x" * 98).result == "x" * 98


def test_a_traceback_is_logged_with_its_time_job_and_worker(bed):
    bed.client.get(bed.client.submit({"do": "raise", "text": "oh"}, id="raises"), wait=PATIENCE_S)
    heading = r"\d\d:\d\d:\d\d,\d+ WARNING job 'raises' failed attempt 3 on worker a: ValueError: .oh"
    bed.wait_for_log(rf"{heading}\na: Traceback(.|\n)*handlers.py")


def test_a_job_that_crashes_its_process_fails_and_those_beside_it_do_not(bed):
    first, crasher, last = bed.client.submit_batch([{"sleep": 0.5}, {"do": "crash"}, {"sleep": 0.5}])
    job = bed.client.get(crasher, wait=PATIENCE_S)
    assert (job.state, job.attempts, job.error) == (
        "failed",
        3,
        "the handler's process was killed by signal 9",
    )
    assert [bed.client.get(job_id, wait=PATIENCE_S).state for job_id in (first, last)] == ["done", "done"]


def test_as_many_jobs_run_at_once_as_concurrency_allows(bed, tmp_path):
    gate, tally = tmp_path / "gate", tmp_path / "tally"
    ids = bed.client.submit_batch([{"gate": str(gate), "tally": str(tally)}] * 4)
    eventually(lambda: len(attempts_in(tally)) == 3)
    assert bed.client.get(ids[3], wait=0.3).started is None
    assert [bed.client.get(job_id).state for job_id in ids[:3]] == ["running"] * 3
    gate.touch()
    assert bed.client.get(ids[3], wait=PATIENCE_S).state == "done"


def test_a_wrapped_async_function_has_one_loop_for_all_its_jobs(shared_dispatcher):
    bed = shared_dispatcher
    bed.start_afresh()
    bed.worker("a", handler="tests.jobs.handlers:count_loops")
    assert [outcome(bed).result for _ in range(3)] == [1, 1, 1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--handler tests.jobs.handlers:absent", "has no 'absent'"),
        ("--handler tests.jobs.handlers:PLAIN", "is not a function"),
        (f"--handler {PLAIN} --concurrency 65", "at most 64"),
        (f"--handler {PLAIN} --upstream http://127.0.0.1:1", "at most one of"),
    ],
)
def test_an_unusable_handler_is_named_before_the_worker_joins(testbed, flags, cause):
    assert cause in error_of(aimd("worker", "--redis", testbed.redis_url, *flags.split(), cwd=ROOT))
    assert testbed.redis.keys() == []
