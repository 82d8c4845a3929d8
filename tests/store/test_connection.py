"""Which servers and which data the services will work with, and what they say of the rest."""

import asyncio
import subprocess
from urllib.parse import quote

import pytest

from aimd_lab.drivers.local.embedded_store import free_port
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.store.connection import Store, StoreRefused
from tests.harness import PATIENCE_S, aimd, error_of, eventually, kill

PASSWORD = "hunter2/@:#?"


def open_store(url, wait_s=0):
    async def main():
        store = Store(url)
        try:
            await store.open(wait_s)
        finally:
            await store.close()

    asyncio.run(main())


def refusal_of(url, kind=AimdError, wait_s=0):
    with pytest.raises(kind) as refusal:
        open_store(url, wait_s)
    assert "hunter2" not in str(refusal.value)
    return str(refusal.value)


@pytest.mark.tls
def test_a_password_and_tls_work_and_are_never_logged(testbed, tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    settings = ["--port", "0", "--tls-port", str(port), "--tls-auth-clients", "no", "--requirepass", PASSWORD]
    settings += ["--tls-cert-file", str(certificate), "--tls-key-file", str(key)]
    settings += ["--bind", "127.0.0.1", "--dir", str(tmp_path), "--save", ""]
    kill(testbed.store)
    testbed.start_store(*settings, program="redis-server")

    untrusted = f"rediss://:{quote(PASSWORD, safe='')}@127.0.0.1:{port}"
    assert "certificate verify failed" in refusal_of(untrusted)
    testbed.redis_url = f"{untrusted}?ssl_ca_certs={certificate}"
    testbed.worker("a")
    client = testbed.dispatcher().client
    assert client.get(client.submit(), wait=PATIENCE_S).state == "done"

    kill(testbed.store)
    testbed.wait_for_log(rf"a: .*no Redis at rediss://127.0.0.1:{port}")
    testbed.wait_for_log(rf"dispatcher: .*no Redis at rediss://127.0.0.1:{port}")
    testbed.start_store(*settings, program="redis-server")
    assert client.get(client.submit(), wait=PATIENCE_S).state == "done"
    assert "hunter2" not in "".join(testbed.log) + str(client.state())


def test_a_wrong_or_missing_password_is_named_without_waiting(testbed):
    address = f"127.0.0.1:{testbed.redis_port}"
    assert "password" in refusal_of(f"redis://:hunter2@{address}", StoreRefused, 600)
    testbed.redis.config_set("requirepass", PASSWORD)
    open_store(f"redis://default:{quote(PASSWORD, safe='')}@{address}/3")
    for credentials in ("", ":hunter2@", "nobody:hunter2@"):
        assert "password" in refusal_of(f"redis://{credentials}{address}", StoreRefused, 600)


@pytest.mark.parametrize(
    "url",
    [
        "127.0.0.1:1",
        "http://:hunter2@127.0.0.1:1",
        "redis://:hunter2@127.0.0.1:port",
        "redis://:hunter2@127.0.0.1:1?no_such_option=1",
        "redis://:hunter2/x@127.0.0.1:1",
        "redis://127.0.0.1:1/hunter2@127.0.0.1:1",
        "redis://127.0.0.1:1#hunter2@127.0.0.1:1",
        "redis://127.0.0.1:1?hunter2@127.0.0.1:1",
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(SettingError, match="the Redis URL is not valid") as refusal:
        Store(url)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("prefix", ["", "a:v1", "a*", "x" * 65])
def test_a_prefix_that_could_reach_into_anothers_keys_is_refused(prefix):
    with pytest.raises(SettingError, match="prefix must be"):
        Store("redis://127.0.0.1:1", prefix)


@pytest.mark.parametrize("service", ["dispatcher --port 0", "worker"])
def test_an_unknown_format_is_refused_by_name_and_left_alone(testbed, service):
    testbed.redis.set("aimd:format", "7")
    error = error_of(aimd(*service.split(), "--redis", testbed.redis_url))
    assert "has format version 7, and this release reads only version 1" in error
    assert testbed.redis.keys() == ["aimd:format"]


@pytest.mark.tls
def test_a_sentinel_is_named_as_unsupported_with_the_primarys_address(testbed, tmp_path):
    port, file = free_port(), tmp_path / "sentinel.conf"
    file.write_text(f"bind 127.0.0.1\nport {port}\nsentinel monitor jobs 127.0.0.1 {testbed.redis_port} 1\n")
    with subprocess.Popen(["redis-server", file, "--sentinel"], stdout=subprocess.DEVNULL) as sentinel:
        try:
            refusal = refusal_of(f"redis://127.0.0.1:{port}", StoreRefused, PATIENCE_S)
        finally:
            sentinel.terminate()
    assert "Sentinel is not supported" in refusal and testbed.redis_url in refusal
    for scheme in ("redis+sentinel", "sentinel"):
        assert "Sentinel is not supported" in refusal_of(f"{scheme}://:hunter2@127.0.0.1:{port}/jobs")


def test_a_server_that_would_evict_jobs_is_refused(testbed):
    testbed.redis.config_set("maxmemory", "100mb", "maxmemory-policy", "allkeys-lru")
    assert "set it to noeviction" in refusal_of(testbed.redis_url, StoreRefused)


def test_two_testbeds_share_one_redis_and_nothing_else(testbed):
    """They use the same worker name and job ids, and one prefix begins the other."""
    for prefix, handler in (("team", "builtins:len"), ("team-b", "builtins:str")):
        testbed.worker("w", prefix=prefix, handler=handler)
    one, other = (testbed.dispatcher(prefix=prefix).client for prefix in ("team", "team-b"))
    one.submit([7], id="x")
    other.submit_batch([[8], [9]], ids=["x", "y"])

    assert (one.result("x", timeout=PATIENCE_S), other.result("x", timeout=PATIENCE_S)) == (1, "[8]")
    eventually(lambda: other.state()["jobs"]["done"] == 2)
    states = [client.state() for client in (one, other)]
    assert [(s["role"], s["jobs"]["accepted"], len(s["workers"])) for s in states] == [
        ("leader", 1, 1),
        ("leader", 2, 1),
    ]
    assert {key.partition(":")[0] for key in testbed.redis.keys("*")} == {"team", "team-b"}
    assert {name.partition(":")[0] for name in testbed.redis.pubsub_channels()} == {"team", "team-b"}
