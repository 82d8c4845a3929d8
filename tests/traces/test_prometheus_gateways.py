"""What stands in front of Prometheus, or in its place: Mimir's tenants, rate limits and partial answers."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from typer.testing import CliRunner

from aimd_lab.cli.traces import app
from aimd_shared.errors import AimdError
from tests.traces.exports import COUNTS, EPOCH, RATES, matrix

ANSWER = json.loads(matrix(({}, [0, *RATES])))
BUSY = (429, "too many outstanding requests \x1b[2J")


@pytest.fixture
def gateway(tmp_path):
    """Fetches from a server that gives the scripted answers in turn, and then the last for ever."""
    script, seen = [], []

    class Scripted(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers)
            status, body = script[min(len(seen), len(script)) - 1]
            self.send_response(status)
            self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

        def log_message(self, *_):
            pass

    def fetch(answers, *flags, env=None):
        script[:] = answers
        words = ["--prometheus", f"127.0.0.1:{server.server_port}", "--query", "sum(rate(hits_total[1m]))"]
        words += ["--last", "14m", "--step", "1m", "--end", str(EPOCH[-1]), "--out", str(tmp_path / "t.csv")]
        result = CliRunner().invoke(app, [*words, "--json", *flags], catch_exceptions=False, env=env)
        return json.loads(result.stdout), seen

    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield fetch
        server.shutdown()


def test_headers_reach_the_server(gateway):
    _, seen = gateway([(200, ANSWER)], "--header", "X-Scope-OrgID: a|b", "--header", "X-Note:two words")
    assert (seen[0]["X-Scope-OrgID"], seen[0]["X-Note"]) == ("a|b", "two words")
    gateway([(200, ANSWER)], env={"AIMD_HEADER": "X-Scope-OrgID: shop"})
    assert seen[1]["X-Scope-OrgID"] == "shop"


def test_a_missing_tenant_names_the_flag(gateway):
    with pytest.raises(AimdError, match=r"no org id.*--header"):
        gateway([(401, "no org id\n")])


@pytest.mark.parametrize("header", ["secret", "A: b\r\nC: d", "A B: c", "A: é"])
def test_a_bad_header_is_refused(gateway, header):
    with pytest.raises(AimdError, match="takes 'Name: value'"):
        gateway([(200, ANSWER)], "--header", header)


def test_a_busy_server_is_asked_again(gateway):
    facts, seen = gateway([BUSY, (502, "<html>Bad Gateway"), BUSY, (200, ANSWER)])
    assert (facts["requests"], facts["warnings"], len(seen)) == (sum(COUNTS), [], 4)


def test_a_server_that_stays_busy_is_quoted_as_text(gateway):
    with pytest.raises(AimdError, match=r"429 to 6 tries.*too many outstanding") as raised:
        gateway([BUSY])
    assert str(raised.value).isprintable()


def test_a_partial_answer_is_a_warning_whether_fetched_or_saved(gateway, read):
    partial = ANSWER | {"isPartial": True}
    for warnings in (
        gateway([(200, partial)])[0]["warnings"],
        read(json.dumps(partial), count_kind="rate").warnings,
    ):
        assert len(warnings) == 1 and "partial" in warnings[0]
