"""Each bound lets its own value through, and refuses the next by name."""

import json
import socket
import time
from urllib.parse import urlsplit

import pytest

from aimd_shared.client import Client, QueueFull, Refused
from tests.harness import PATIENCE_S, eventually

MAX_BODY, MAX_DEPTH, MAX_BATCH, MAX_QUEUE = 50_000, 5, 10, 25


@pytest.fixture(scope="module")
def running(shared_testbed):
    limits = {"max_body": MAX_BODY, "max_depth": MAX_DEPTH, "max_batch": MAX_BATCH, "max_queue": MAX_QUEUE}
    shared_testbed.dispatcher(**limits)
    return shared_testbed


@pytest.fixture
def bed(running):
    """An empty queue, and no worker."""
    running.redis.flushall()
    return running


def answer_to(bed, request):
    """The first answer to raw bytes, which need not make a whole request."""
    with socket.create_connection(("127.0.0.1", urlsplit(bed.url).port), PATIENCE_S) as link:
        link.sendall(request)
        answer = b""
        while not answer.partition(b"\r\n\r\n")[2] and (more := link.recv(4096)):
            answer += more
        return answer.decode()


def post(header, body=b""):
    return b"POST /jobs HTTP/1.1\r\nHost: localhost\r\n%s\r\n\r\n%s" % (header.encode(), body)


def nested(depth, core=0):
    return [nested(depth - 1, core)] if depth else core


def test_a_body_of_the_largest_size_is_taken(bed):
    body = b'{"payload": 1}'.ljust(MAX_BODY)
    assert " 202 " in answer_to(bed, post(f"Content-Length: {MAX_BODY}", body))


@pytest.mark.parametrize(
    "request_start",
    [
        post(f"Content-Length: {MAX_BODY + 1}"),
        post("Transfer-Encoding: chunked", b"%x\r\n%s\r\n" % (MAX_BODY + 1, b" " * (MAX_BODY + 1))),
    ],
    ids=["declared", "chunked"],
)
def test_a_larger_body_is_refused_before_it_has_all_been_sent(bed, request_start):
    answer = answer_to(bed, request_start)
    assert " 413 " in answer
    assert "50,000 bytes (--max-body)" in answer


def test_a_client_that_sends_far_too_much_still_hears_why(bed):
    with Client(bed.url, retry_for=0) as client, pytest.raises(Refused, match=r"413.*--max-body"):
        client.submit("x" * 20_000_000)


def test_headers_that_never_end_are_refused(bed):
    assert "headers are over" in answer_to(bed, b"GET /state HTTP/1.1\r\nX-Long: " + b"x" * 66_000)


def test_depth_counts_brackets_but_not_those_in_strings(bed):
    bed.client.submit_batch([nested(MAX_DEPTH, '\\"[[[{{{' * 5), [[]] * 20])
    with pytest.raises(Refused, match=r"422.*--max-depth"):
        bed.client.submit(nested(MAX_DEPTH + 1))
    body = b'{"payload": %s%s}' % (b"[" * 20_000, b"]" * 20_000)
    assert "--max-depth" in answer_to(bed, post(f"Content-Length: {len(body)}", body))


def test_a_batch_has_a_largest_size(bed):
    assert len(bed.client.submit_batch(range(MAX_BATCH))) == MAX_BATCH
    with pytest.raises(Refused, match="413: the batch has 11 jobs; the limit is 10"):
        bed.client.submit_batch(range(MAX_BATCH + 1))


def test_a_full_queue_takes_no_part_of_a_batch_and_says_when_to_try_again(bed):
    with Client(bed.url, retry_for=0) as client:
        ids = client.submit_batch(range(10)) + client.submit_batch(range(10))
        with pytest.raises(QueueFull, match="--max-queue"):
            client.submit_batch(range(6))
        assert client.state()["jobs"]["accepted"] == 20
        client.submit_batch(range(5))
        assert client.submit(id=ids[0]) == ids[0]
    body = json.dumps({"payload": 1}).encode()
    answer = answer_to(bed, post(f"Content-Length: {len(body)}", body))
    assert " 429 " in answer
    assert "retry-after: 1\r\n" in answer


def test_with_no_workers_a_job_waits_and_so_does_its_reader(bed):
    job_id, began = bed.client.submit(), time.monotonic()
    job = bed.client.get(job_id, wait=0.3)
    assert time.monotonic() - began >= 0.29
    assert (job.state, job.worker, job.attempts, job.admitted) == ("queued", None, 0, None)
    with pytest.raises(TimeoutError, match="still queued"):
        bed.client.result(job_id, timeout=0.05)


def test_the_client_waits_for_room_and_finished_work_is_forgotten_without_trace(testbed):
    testbed.worker("a", alpha=4000)
    testbed.dispatcher(max_queue=100, result_ttl=1, record_ttl=1)
    with pytest.raises(Refused, match=r"413.*--max-queue"):
        testbed.client.submit_batch(range(101))
    ids = [job_id for _ in range(3) for job_id in testbed.client.submit_batch(range(100))]
    eventually(lambda: testbed.client.state()["jobs"]["done"] == 300)

    def stored():
        keys, store = set(testbed.redis.keys()), testbed.redis
        entries = sum(store.xlen(key) for key in keys if store.type(key) == "stream")
        return {key.split(":")[2] for key in keys - {"aimd:format"}}, entries <= 1

    always_there = {"meta", "leader", "attendants", "leases", "names", "worker", "inbox", "records"}
    eventually(lambda: stored() == (always_there, True))
    with pytest.raises(Refused, match="404"):
        testbed.client.get(ids[0])
