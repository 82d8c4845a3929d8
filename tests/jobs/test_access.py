"""Who may use the API."""

import functools
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from tests.harness import REBOUND

TOKEN = "s3cret-token"
JOB = {"payload": 1}
GUARDED = [
    ("POST", "/jobs", JOB, 202),
    ("POST", "/jobs/batch", {"jobs": [JOB]}, 202),
    ("GET", "/jobs/{id}", None, 404),
    ("GET", "/jobs", None, 200),
    ("DELETE", "/jobs/{id}", None, 404),
    ("POST", "/jobs/{id}/retry", None, 404),
    ("GET", "/records", None, 200),
    ("PUT", "/scale", {"workers": 1}, 409),
    ("PUT", "/scaling", {"wanted": 1, "ready": 1}, 200),
    ("DELETE", "/scaling", None, 200),
    ("POST", "/controls", {"rate": 1}, 403),
    ("POST", "/controls/preview", {"rate": 1}, 403),
    ("PUT", "/controls/generator", {"id": "a", "own": {}}, 403),
    ("POST", "/report", None, 403),
]
OPEN = {"/", "/state", "/clock", "/controls", "/history", "/metrics", "/healthz", "/readyz", "/livez"}


@pytest.fixture(scope="module")
def guarded(shared_testbed):
    return shared_testbed.dispatcher(token=TOKEN, prefix="guarded")


@pytest.fixture(scope="module")
def unguarded(shared_testbed):
    return shared_testbed.dispatcher(prefix="unguarded", controls=True, allowed_hosts="Lab.example.org")


@pytest.fixture(scope="module")
def http():
    with httpx.Client() as client:
        yield client


@pytest.mark.parametrize(("method", "path", "body", "status"), GUARDED)
def test_only_the_token_opens_a_guarded_route(guarded, http, method, path, body, status):
    def call(**more):
        return http.request(method, guarded.url + path, json=body, **more)

    before = guarded.client.state()["jobs"]
    for offer in (
        "",
        "Bearer",
        f"Bearer {TOKEN[:-1]}",
        f"Bearer {TOKEN}x",
        f"Basic {TOKEN}",
        TOKEN,
        "Bearer é",
    ):
        answer = call(headers={"Authorization": offer.encode()})
        assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert call(params={"token": TOKEN}, headers={"Cookie": f"token={TOKEN}"}).status_code == 401
    assert guarded.client.state()["jobs"] == before
    assert call(headers={"Authorization": f"bearer {TOKEN}"}).status_code == status


def test_every_other_route_only_reads_and_shows_neither_a_job_nor_the_token(guarded, http, shared_testbed):
    guarded.client.submit("private payload", id="private id")
    paths = http.get(f"{guarded.url}/openapi.json").json()["paths"]
    routes = {(method.upper(), path) for path in paths for method in paths[path]}
    assert routes == {route[:2] for route in GUARDED} | {("GET", path) for path in OPEN}
    for path in OPEN:
        text = http.get(guarded.url + path).raise_for_status().text
        assert "private" not in text and TOKEN not in text
    assert TOKEN not in "".join(shared_testbed.log)


@pytest.mark.parametrize(
    ("origin", "host", "status"),
    [
        ("http://127.0.0.1:{port}", "127.0.0.1:{port}", 202),
        ("http://localhost:{port}", "localhost:{port}", 202),
        ("http://127.0.0.1:1", "127.0.0.1:{port}", 403),
        ("null", "127.0.0.1:{port}", 403),
        ("http://rebound.example:{port}", "rebound.example:{port}", 403),
    ],
)
def test_with_no_token_only_the_dispatchers_own_pages_may_submit(unguarded, http, origin, host, status):
    port = urlsplit(unguarded.url).port
    headers = {"Origin": origin.format(port=port), "Host": host.format(port=port)}
    assert http.post(f"{unguarded.url}/jobs", json=JOB, headers=headers).status_code == status


BROWSER = {"User-Agent": "Mozilla/5.0", "Accept-Language": "en"}
PROXIED = {"X-Forwarded-For": "192.0.2.1"}


@pytest.mark.parametrize(
    ("host", "headers", "reads", "steers"),
    [
        ("localhost:8000", BROWSER, True, True),
        ("[::1]:8000", BROWSER | {"Origin": "http://[::1]:8000"}, True, True),
        ("localhost:8000", BROWSER | {"Origin": "http://localhost:3000"}, False, False),
        ("rebound.example:8000", BROWSER, False, False),
        ("rebound.example:8000", BROWSER | PROXIED, False, False),
        ("rebound.example:8000", {"User-Agent": "curl/8", "Accept-Language": ""}, False, False),
        ("rebound.local", BROWSER, False, False),
        ("127.0.0.1.rebound.example", BROWSER, False, False),
        ("lab.example.org.rebound.example", BROWSER, False, False),
        ("lab.example.org", BROWSER | {"Origin": "https://lab.example.org"}, True, True),
        ("dispatcher:8000", BROWSER | {"Origin": "https://lab.example.org", "Host": "127.0.0.1"}, True, True),
        ("dispatcher:8000", {}, True, True),
        ("jobs.example.com", {}, True, False),
        (
            "jobs.example.com",
            {"User-Agent": "node", "Accept-Language": "*", "Sec-Fetch-Mode": "cors"},
            True,
            False,
        ),
        ("jobs.example.com", BROWSER | PROXIED | {"Sec-Fetch-Mode": "cors"}, True, False),
    ],
)
def test_with_no_token_a_browser_needs_a_known_host_and_so_do_the_controls(
    unguarded, http, host, headers, reads, steers
):
    headers = {"Host": host} | headers
    for path in ("/jobs", "/records"):
        assert http.get(unguarded.url + path, headers=headers).status_code == (200 if reads else 403)
    answer = http.post(f"{unguarded.url}/controls", json={"reset": True}, headers=headers)
    assert answer.status_code == (200 if steers else 403)


def test_with_the_token_a_browser_may_come_by_any_name(guarded, http):
    headers = BROWSER | {
        "Host": "a.example",
        "Origin": "https://a.example",
        "Authorization": f"Bearer {TOKEN}",
    }
    assert http.get(f"{guarded.url}/jobs", headers=headers).status_code == 200


@pytest.mark.browser
def test_a_page_of_another_origin_cannot_submit_in_a_real_browser(guarded, unguarded, http, page, tmp_path):
    attempts = """async ([url, token]) => {
        const post = more => fetch(url + "/jobs", {method: "POST", body: '{"payload": 1}', ...more});
        await post({mode: "no-cors", credentials: "include"});
        const headers = {Authorization: "Bearer " + token};
        return post({headers}).then(answer => answer.status, () => "blocked");
    }"""
    with HTTPServer(
        ("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as site:
        threading.Thread(target=site.serve_forever, args=[0.05], daemon=True).start()
        page.goto(f"http://127.0.0.1:{site.server_port}")
        site.shutdown()
    for dispatcher in (guarded, unguarded):
        before = dispatcher.client.state()["jobs"]
        assert page.evaluate(attempts, [dispatcher.url, TOKEN]) == "blocked"
        assert dispatcher.client.state()["jobs"] == before
    page.goto(f"{guarded.url}/livez")
    assert page.evaluate(attempts, [guarded.url, TOKEN]) == 202

    page.goto(f"{unguarded.url}/livez".replace("127.0.0.1", REBOUND))
    rebound = """() => Promise.all([["GET", "/jobs"], ["GET", "/records"], ["POST", "/controls"]].map(
        ([method, path]) => fetch(path, {method, referrerPolicy: "no-referrer", headers: {
            "User-Agent": "curl/8", "Accept-Language": "", "X-Forwarded-For": "::1", "Sec-Fetch-Mode": "cors",
        }}).then(answer => answer.status)))"""
    assert page.evaluate(rebound) == [403] * 3


def test_services_listen_on_loopback_unless_told(unguarded, shared_testbed):
    worker = shared_testbed.worker("a", prefix="elsewhere")
    shared_testbed.monitoring_url("a")
    for service in (unguarded, worker):
        sockets = psutil.Process(service.process.pid).net_connections()
        assert {link.laddr.ip for link in sockets if link.status == "LISTEN"} == {"127.0.0.1"}
