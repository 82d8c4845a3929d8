"""A user's HTTP service behind a worker."""

import contextlib
import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.harness import PATIENCE_S


class Obedient(BaseHTTPRequestHandler):
    """Answers as the payload says. Its `statuses` are for the first attempt, the second and so on."""

    def do_POST(self):
        order = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.seen.append((self.path, self.headers, order))
        status = order.get("statuses", [200] * 2)[len(self.server.seen) - 1]
        time.sleep(order.get("sleep", 0))
        if status:
            with contextlib.suppress(OSError):
                self.send_response(status)
                for name, value in order.get("headers", {}).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(order.get("body", "").encode("latin-1"))

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def service():
    with ThreadingHTTPServer(("127.0.0.1", 0), Obedient) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def bed(shared_testbed, service):
    upstream = f"http://user:hunter2@127.0.0.1:{service.server_port}/work?key=hunter2"
    shared_testbed.worker("a", upstream=upstream, timeout=2, max_attempts=2, retry_delay=0, max_result=100)
    shared_testbed.dispatcher()
    return shared_testbed


@pytest.fixture
def outcome(bed, service):
    service.seen = []
    return lambda id=None, **order: bed.client.get(bed.client.submit(order, id=id), wait=PATIENCE_S)


@pytest.mark.parametrize(
    ("order", "result"),
    [
        ({"body": '{\n\t"a": [1]\n}\n'}, {"a": [1]}),
        ({"body": '\xef\xbb\xbf"marked"'}, "marked"),
        ({"body": "plain text"}, "plain text"),
        ({"body": "caf\xe9", "headers": {"Content-Type": "text/plain; charset=latin-1"}}, "café"),
        ({"body": "\xc3\xa9\0", "headers": {"Content-Type": "text/plain; charset=unheard-of"}}, "é\0"),
        ({"body": "1", "headers": {"Set-Cookie": "x" * 9000}}, 1),
        ({"statuses": [204]}, None),
    ],
)
def test_the_answers_body_becomes_the_result(outcome, order, result):
    job = outcome(**order)
    assert (job.state, job.result) == ("done", result)


@pytest.mark.parametrize("status", [500, 503, 429, 408, None])
def test_a_passing_failure_is_retried_under_the_same_idempotency_key(outcome, service, status):
    job = outcome(id=f"é {status}", statuses=[status, 200], body="1")
    assert (job.state, job.attempts, job.result) == ("done", 2, 1)
    assert [headers["Idempotency-Key"] for _, headers, _ in service.seen] == [f"%C3%A9%20{status}"] * 2


@pytest.mark.parametrize(
    ("order", "attempts", "error"),
    [
        ({"statuses": [400], "body": "bad input"}, 1, "the upstream answered 400: bad input"),
        ({"statuses": [500, 502], "body": "down"}, 2, "the upstream answered 502: down"),
        ({"statuses": [None, None]}, 2, "the upstream did not answer"),
        ({"headers": {"Content-Length": "50"}, "body": "cut short"}, 2, "the upstream did not answer"),
        ({"statuses": [500, 200], "sleep": 2.5}, 2, "timed out after 2 s"),
        ({"body": "1" * 101}, 1, "(--max-result)"),
        ({"body": "\x89PNG\r\n", "headers": {"Content-Type": "image/png"}}, 1, "6 bytes of 'image/png'"),
        ({"body": '"caf\xe9"', "headers": {"Content-Type": "application/json"}}, 1, "not text in 'utf-8'"),
        ({"headers": {"Set-Cookie": "hunter2" * 10_000}}, 2, "a header of its answer is over the limit"),
        ({"body": "plain", "headers": {"Content-Encoding": "gzip"}}, 2, "cannot be decoded"),
    ],
)
def test_a_failure_is_kept_without_the_secrets_of_the_url(bed, outcome, order, attempts, error):
    job = outcome(**order)
    assert (job.state, job.attempts) == ("failed", attempts)
    assert error in job.error
    bed.wait_for_log(f"job '{job.id}' failed attempt {attempts} on worker a: .*{re.escape(error)}")
    assert "hunter2" not in job.error + "".join(bed.log)


def test_the_next_attempt_waits_as_long_as_a_busy_upstream_asks(outcome):
    job = outcome(statuses=[503, 200], headers={"Retry-After": "2"})
    assert (job.state, job.attempts) == ("done", 2)
    assert job.started - job.arrived >= 2


def test_neither_a_job_nor_an_answer_chooses_the_address(outcome, service):
    elsewhere = f"http://127.0.0.1:{service.server_port}/elsewhere"
    job = outcome(url=elsewhere, upstream=elsewhere, statuses=[307, 200], headers={"Location": elsewhere})
    assert (job.state, job.attempts) == ("failed", 1)
    ((path, headers, payload),) = service.seen
    assert (path, headers["Content-Type"], payload["url"]) == (
        "/work?key=hunter2",
        "application/json",
        elsewhere,
    )
    assert headers["Authorization"].startswith("Basic ")
