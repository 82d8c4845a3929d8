"""Who may use the API."""

import functools
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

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
]
OPEN = {"/", "/state", "/clock", "/metrics", "/healthz", "/readyz", "/livez"}


@pytest.fixture(scope="module")
def guarded(shared_testbed):
    return shared_testbed.dispatcher(token=TOKEN, prefix="guarded")


@pytest.fixture(scope="module")
def unguarded(shared_testbed):
    return shared_testbed.dispatcher(prefix="unguarded")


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


def test_services_listen_on_loopback_unless_told(unguarded, shared_testbed):
    worker = shared_testbed.worker("a", prefix="elsewhere")
    shared_testbed.monitoring_url("a")
    for service in (unguarded, worker):
        sockets = psutil.Process(service.process.pid).net_connections()
        assert {link.laddr.ip for link in sockets if link.status == "LISTEN"} == {"127.0.0.1"}
