"""`aimd profile` on real servers."""

import contextlib
import json
import os
import threading
import time
import tomllib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from aimd_lab.profiling.cpu import ProcessMeter
from aimd_lab.profiling.measuring import measure_service
from aimd_lab.profiling.observations import Known
from aimd_lab.profiling.target import make_target
from tests.harness import aimd, error_of, example_service
from tests.profiling.sample_logs import arrivals, in_slots, times, write_log


@contextlib.contextmanager
def server(answer):
    """Yields its address and the requests that it got. `answer` gets their number, and gives a status."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            seen.append((self.command, self.path, self.headers.get("X-Key"), body))
            self.send_response(answer(len(seen)))
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        do_GET = do_PUT = respond

        def log_message(self, *_): ...

    class Server(ThreadingHTTPServer):
        request_queue_size = 200

    with Server(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{running.server_port}", seen
        finally:
            running.shutdown()


def test_the_guides_service_is_profiled_and_its_scenario_runs_as_it_is(tmp_path):
    out = tmp_path / "service.toml"
    with example_service() as (url, pid):
        result = aimd("profile", url, "--pid", pid, "--duration", 20, "--out", out)
    assert result.returncode == 0, result.stderr
    assert "the service saturated" in result.stdout
    assert "that the fit did not see" in result.stdout
    service = tomllib.loads(out.read_text())["service"]
    # The example waits 50 ms on average. The bounds are wide, since the tests share the machine.
    assert service["slots"] / service["time"]["mean"] > 15 or not service["fit"]["slots_known"]
    assert 0.04 < service["time"]["mean"] + service.get("network", 0) < 0.15
    assert 0 < service["cpu"] < 0.03
    assert "Response time against load" in (tmp_path / "service.html").read_text()

    assert aimd("simulate", out, "--duration", 10, "--out", tmp_path / "run").returncode == 0
    p99 = json.loads((tmp_path / "run/summary.json").read_text())["results"]["prediction"]["p99_s"]
    assert p99["low"] < p99["middle"] < p99["high"]
    again = aimd("profile", tmp_path / "service-requests.csv", "--out", tmp_path / "again.toml")
    assert again.returncode == 0, again.stderr


def test_it_sends_what_it_is_given_within_its_bounds_and_writes_down_no_secret(tmp_path):
    (tmp_path / "body").write_bytes(b"\x00\xff")
    flags = ["-X", "put", "-H", "X-Key: hush", "--body", f"@{tmp_path / 'body'}", "--max-rate", 50]
    with server(lambda _: 200) as (url, seen):
        result = aimd("profile", f"{url}/a?key=hush", *flags, "--duration", 5, "--out", tmp_path / "s.toml")
    assert result.returncode == 0, result.stderr
    assert set(seen) == {("PUT", "/a?key=hush", "hush", b"\x00\xff")}
    assert len(seen) <= 50 * 5
    assert "did not saturate at --max-rate" in result.stdout
    assert "hush" not in result.stdout + "".join(path.read_text() for path in tmp_path.glob("s*"))


@pytest.mark.parametrize(("status", "cause"), [(404, "status 404 Not Found"), (302, "a redirect")])
def test_a_service_that_fails_gets_one_request(tmp_path, status, cause):
    with server(lambda _: status) as (url, seen):
        assert cause in error_of(aimd("profile", url, "--out", tmp_path / "s.toml"))
    assert len(seen) == 1
    assert not (tmp_path / "s.toml").exists()


def test_errors_stop_the_profile_and_what_came_before_is_kept(tmp_path):
    with server(lambda count: 200 if count < 400 else 503) as (url, seen):
        result = aimd("profile", url, "--duration", 30, "--max-rate", 100, "--out", tmp_path / "s.toml")
    assert result.returncode == 0, result.stderr
    assert "status 503" in result.stdout
    assert len(seen) < 500


def test_a_service_that_never_answers_ends_it_at_its_duration(tmp_path):
    with server(lambda _: time.sleep(20) or 200) as (url, _):
        assert "did not answer in 2 s" in error_of(
            aimd("profile", url, "--duration", 2, "--out", tmp_path / "s")
        )


@pytest.mark.parametrize(("percent", "warned"), [(95.0, True), (30.0, False)])
def test_a_busy_machine_is_warned_of(percent, warned, monkeypatch):
    monkeypatch.setattr("psutil.cpu_percent", lambda: percent)
    monkeypatch.setattr("psutil.cpu_count", lambda: 64)
    with server(lambda _: 200) as (url, _):
        target = make_target(url, None, (), None, 100)
        seen, _ = measure_service(target, 4, 1, Known(), ProcessMeter(os.getpid()), lambda *_: None)
    assert any("Other programs used" in warning for warning in seen.warnings) == warned


def test_the_table_of_a_log_can_be_pasted_into_another_scenario(tmp_path):
    arrived = arrivals(30, 1500)
    log = write_log(tmp_path / "log.csv", arrived, in_slots(4, arrived, times(0.08, 1500)))
    result = aimd("profile", log, "--cpu", 0.003, "--out", tmp_path / "s.toml")
    assert "It serves 4 requests at once" in result.stdout
    table = "[service]" + (tmp_path / "s.toml").read_text().rpartition("[service]")[2]
    other = tmp_path / "other.toml"
    other.write_text(
        f'duration = 5\n[load]\nrate = 9\n[[workers]]\ncount = 2\n[scaling]\npolicy = "hpa"\n{table}'
    )
    assert "Expect the real service" in aimd("simulate", other, "--out", tmp_path / "run").stdout
    assert "is for a URL, not for a log" in error_of(
        aimd("profile", log, "--pid", 1, "--out", tmp_path / "t")
    )
