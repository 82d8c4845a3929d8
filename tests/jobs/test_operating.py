"""Listing, cancelling and retrying jobs, through the client and `aimd jobs`."""

import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from aimd_lab.analysis import analyse
from aimd_lab.drivers.measured import measure
from aimd_shared.client import Refused
from tests.harness import PATIENCE_S, aimd, error_of, eventually, kill
from tests.jobs.handlers import PLAIN, attempts_in
from tests.promises import stored
from tests.promises.listing import RELEASES

STATES = ("queued", "admitted", "running", "done", "failed")


def listed(client, state=None, limit=100):
    jobs, after = [], None
    while True:
        page = client.list_jobs(state, limit=limit, after=after)
        assert len(page.jobs) <= limit
        jobs += page.jobs
        if (after := page.next) is None:
            return jobs


def test_pages_give_each_job_once_and_in_order_while_others_come_and_go(bed):
    client = bed.client
    ids = client.submit_batch(range(1000)) + client.submit_batch(range(200))
    first = client.list_jobs("queued", limit=700)
    for job_id in (ids[0], ids[699], ids[1100]):
        client.cancel(job_id)
    late = client.submit()
    second = client.list_jobs("queued", limit=500, after=first.next)
    assert [job.id for job in first.jobs + second.jobs] == [*ids[:1100], *ids[1101:], late]
    assert second.next is None
    assert [job.id for job in listed(client, "failed", limit=2)] == [ids[0], ids[699], ids[1100]]
    assert client.state()["batch_queue"] == 1198
    for query in ("state=lost", "limit=0", "limit=1001", "after=x"):
        assert httpx.get(f"{bed.url}/jobs?{query}").status_code == 422


def test_a_cancelled_job_stops_or_never_starts_and_a_failed_one_runs_again(bed, tmp_path):
    client, tally = bed.client, str(tmp_path / "tally")
    bed.worker("a", handler=PLAIN, max_attempts=1, timeout=600)
    bed.wait_for_workers("a")
    with ThreadPoolExecutor() as threads, bed.redis.monitor() as commands:
        recording = threads.submit(measure, client, 2, progress=False)
        while '"after":"' not in commands.next_command()["command"].replace("\\", ""):
            pass
        orders = [
            {"gate": str(tmp_path / "never")},
            {"tally": str(tmp_path / "unwanted")},
            {"tally": tally, "succeed_at": 2, "text": "mended"},
        ]
        hung, unwanted, flaky = client.submit_batch(orders, ids=["hung", "un/wanted", "flaky/retry"])
        bed.wait_for_state(hung, "running")
        never_started, stopped = client.cancel(unwanted), client.cancel(hung)
        assert (never_started.state, never_started.error, never_started.attempts) == (
            "failed",
            "cancelled",
            0,
        )
        assert stopped == client.cancel(hung) == client.get(hung)

        assert client.get(flaky, wait=PATIENCE_S).error == "ConnectionError: not yet"
        again = client.retry(flaky)
        assert (again.state, again.error, again.attempts) == ("queued", None, 0)
        assert client.result(flaky, timeout=PATIENCE_S) == "mended"
        run = recording.result(PATIENCE_S)

    assert not attempts_in(tmp_path / "unwanted")
    for change in (client.cancel, client.retry):
        with pytest.raises(Refused, match=r"409.*done"):
            change(flaky)
    counts = {"accepted": 4, "unfinished": 0, "done": 1, "failed": 3, "cancelled": 2, "retried": 1}
    assert client.state()["jobs"].items() >= counts.items()
    eventually(lambda: bed.workers()["a"]["w"] == 0)
    assert {hung, unwanted, flaky} <= set(run.requests.id)
    assert all(check.passed for check in analyse(run).checks)


def test_the_command_lists_shows_cancels_and_retries_and_users_text_stays_text(bed):
    def jobs(*arguments):
        return aimd("jobs", *arguments, "--url", bed.url)

    bed.worker("a", handler=PLAIN, max_attempts=1)
    name = "evil\x9b2J\u202e"
    bed.client.get(bed.client.submit({"do": "raise", "text": "\x1b[2J\rone\ntwo"}, id=name), wait=PATIENCE_S)
    bed.client.submit({"sleep": 50}, id="slow")

    table, whole = jobs("list", "--limit", 1).stdout, jobs("show", name).stdout
    assert r"evil\x9b2J\u202e  failed" in table and r"\x1b[2J\rone\ntwo" in table and "--after" in table
    assert "one\n          two" in whole and whole.isascii() and "\x1b" not in whole
    refused = jobs("cancel", "unknown", "slow")
    assert "unknown: the dispatcher answered 404" in error_of(refused)
    assert refused.stdout == "slow: cancelled\n"
    assert json.loads(jobs("retry", "slow", "--json").stdout)["state"] == "queued"


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
@pytest.mark.parametrize("server", ["embedded", pytest.param("redis-server", marks=pytest.mark.tls)])
def test_the_jobs_that_a_release_stored_are_listed_and_can_be_cancelled(testbed, release, server):
    """The system's Redis may be too old to scan a hash without its values."""
    if server != "embedded":
        kill(testbed.store)
        testbed.start_store(
            "--port",
            str(testbed.redis_port),
            "--bind",
            "127.0.0.1",
            "--dir",
            str(testbed.folder),
            program=server,
        )
    jobs = stored.load_store(testbed.redis, release, old_leader_lives=True)
    client = testbed.dispatcher(result_ttl=stored.KEEP_RESULTS_S).client
    states = {job_id: job["view"]["state"] for job_id, job in jobs.items()}
    client.cancel("retrying")
    states["retrying"] = "failed"
    for state in (*STATES, None):
        expected = sorted(job_id for job_id in states if state in (None, states[job_id]))
        assert sorted(job.id for job in listed(client, state, limit=3)) == expected
    assert client.retry("retrying").state == "queued"
    if release.name == "941691b":
        with pytest.raises(Refused, match=r"409.*did not keep its payload"):
            client.retry("failed")
    else:
        assert client.retry("failed").state == "queued"
