"""Restarts and standbys."""

import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from aimd_lab.drivers.recorder import Recorder
from tests.harness import PATIENCE_S, eventually, kill


def test_a_restarted_dispatcher_resumes_its_cycle(testbed):
    """The backlog outlasts the test, so the cycle never ends and its rate only climbs."""
    testbed.worker("a", alpha=10)
    first = testbed.dispatcher()
    first.client.result(first.client.submit(), timeout=PATIENCE_S)
    eventually(lambda: first.client.state()["cycle"]["k"] > 0)
    for _ in range(20):
        first.client.submit_batch(range(1000))
    eventually(lambda: testbed.workers()["a"]["u"] > 20)
    before = first.client.state()
    kill(first)

    second = testbed.dispatcher().client
    after = eventually(
        lambda: (state := second.state())["role"] == "leader" and state["workers"][0]["u"] and state
    )
    assert after["cycle"] == before["cycle"]
    # The stored rate is a quarter of a second old at most, and the outage of 2 s or more earns none.
    rate_before, rate_after = (state["workers"][0]["u"] for state in (before, after))
    assert rate_before - 10 < rate_after < rate_before + 10 * (after["now"] - before["now"] - 1)
    eventually(lambda: second.state()["batch_queue"] < after["batch_queue"] - 10)


def test_a_standby_takes_jobs_then_takes_over_and_the_old_leader_admits_no_more(testbed):
    testbed.worker("a")
    old = testbed.dispatcher()
    eventually(lambda: old.client.state()["role"] == "leader")
    new = testbed.dispatcher()
    recorder = Recorder(new.client)
    ids = new.client.submit_batch(range(50))
    assert new.client.get(ids[-1], wait=PATIENCE_S).state == "done"
    assert new.client.state()["role"] == "standby"

    ids += old.client.submit_batch(range(200))
    old.process.send_signal(signal.SIGSTOP)
    eventually(lambda: new.client.state()["role"] == "leader")
    ids += new.client.submit_batch(range(200))
    old.process.send_signal(signal.SIGCONT)
    eventually(lambda: old.client.state()["role"] == "standby")
    ids += old.client.submit_batch(range(50))

    eventually(lambda: new.client.state()["jobs"]["unfinished"] == 0)
    recorder.poll()
    assert [record.id for record in recorder.requests()] == ids
    cycles = list(recorder.tables(0, [])["cycles"].k)
    assert cycles == sorted(cycles)


def test_sigterm_answers_those_who_wait_and_gives_up_the_lead(testbed):
    dispatcher = testbed.dispatcher()
    job_id = dispatcher.client.submit()
    eventually(lambda: testbed.redis.exists("aimd:v1:leader"))
    with ThreadPoolExecutor() as threads, testbed.redis.monitor() as commands:
        waiting = threads.submit(dispatcher.client.get, job_id, wait=60)
        while job_id not in commands.next_command()["command"]:
            pass
        dispatcher.process.terminate()
        assert waiting.result(PATIENCE_S).state == "queued"
    assert dispatcher.process.wait(PATIENCE_S) == 0
    assert not testbed.redis.exists("aimd:v1:leader")


def test_a_request_that_outlasts_a_shutdown_is_told_to_try_again(testbed):
    dispatcher = testbed.dispatcher()
    with socket.create_connection(("127.0.0.1", urlsplit(dispatcher.url).port), PATIENCE_S) as link:
        link.sendall(b"POST /jobs HTTP/1.1\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n")
        assert b" 100 " in link.recv(1000)
        dispatcher.process.terminate()
        assert link.recv(1000).startswith(b"HTTP/1.1 503 ")
