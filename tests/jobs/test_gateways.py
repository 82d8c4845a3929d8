"""The client and the live page behind a real nginx."""

import asyncio
import contextlib
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from aimd_lab.drivers.local.embedded_store import free_port
from aimd_shared.client import AsyncClient, Client, Refused
from tests.browser import apply, sign_in
from tests.harness import PATIENCE_S, REBOUND, eventually

pytestmark = pytest.mark.skipif(not shutil.which("nginx"), reason="nginx is not installed")
TOKEN = "a-token"
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server {{ listen 127.0.0.1:{port}; location /aimd/ {{ proxy_pass {upstream}/; {more} }} }}
}}
"""


@contextlib.contextmanager
def nginx(folder, upstream, more=""):
    port = free_port()
    (folder / "nginx.conf").write_text(CONFIGURATION.format(port=port, upstream=upstream, more=more))
    url = f"http://127.0.0.1:{port}/aimd"

    def answers():
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"{url}/livez")

    with subprocess.Popen(["nginx", "-p", folder, "-e", "stderr", "-c", "nginx.conf"]) as process:
        try:
            eventually(answers)
            yield url
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def dispatcher(shared_testbed):
    return shared_testbed.dispatcher(token=TOKEN, controls=True)


def test_a_wait_outlasts_a_gateway_that_cuts_long_requests(dispatcher, shared_testbed, tmp_path):
    async def wait_async():
        async with AsyncClient(url, token=TOKEN, retry_for=0.1) as other:
            return await other.result(job_id, timeout=PATIENCE_S)

    with (
        nginx(tmp_path, dispatcher.url, "proxy_read_timeout 1500ms;") as url,
        Client(url, token=TOKEN, retry_for=0.1) as client,
        ThreadPoolExecutor() as threads,
    ):
        job_id, began = client.submit(), time.monotonic()
        results = [threads.submit(client.result, job_id), threads.submit(asyncio.run, wait_async())]
        unfinished = threads.submit(client.get, job_id, wait=3.5)
        with pytest.raises(TimeoutError):
            client.result(job_id, timeout=3.5)
        assert time.monotonic() - began >= 3.5
        assert unfinished.result().state == "queued"
        shared_testbed.worker("a")
        assert [result.result(PATIENCE_S) for result in results] == [None, None]


def test_a_gateway_with_no_dispatcher_behind_it_is_still_an_error(tmp_path):
    with nginx(tmp_path, f"http://127.0.0.1:{free_port()}") as url, pytest.raises(Refused, match="502"):
        Client(url, retry_for=0.3).result("job")


@pytest.mark.browser
@pytest.mark.parametrize(("host", "policy"), [("127.0.0.1", "round-robin"), (REBOUND, "pull")])
def test_apply_works_with_only_a_token(dispatcher, page, tmp_path, host, policy):
    """nginx rewrites Host. Of these two hosts, a browser sends Sec-Fetch-Site only to the first."""
    with nginx(tmp_path, dispatcher.url) as url:
        sign_in(page, url.replace("127.0.0.1", host) + "/", TOKEN)
        apply(page, admission=policy)
    eventually(lambda: dispatcher.client.state()["admission"] == policy)


@pytest.mark.parametrize("more", [{}, {"Sec-Fetch-Site": "cross-site", "X-Aimd-Page": "1"}])
def test_another_origin_is_refused_with_the_remedy_even_if_the_gateway_adds_the_token(
    dispatcher, tmp_path, more
):
    with nginx(tmp_path, dispatcher.url, f'proxy_set_header Authorization "Bearer {TOKEN}";') as url:
        answer = httpx.post(
            f"{url}/controls", json={"reset": True}, headers={"Origin": "http://a.test"} | more
        )
    assert answer.status_code == 403
    assert "--allowed-hosts" in answer.json()["detail"]
