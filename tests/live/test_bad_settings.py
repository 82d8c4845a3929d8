"""Each bad setting gets one line that names its cause, and no traceback."""

import socket

import pytest

from aimd_lab.drivers.local.embedded_store import free_port
from tests.harness import aimd, error_of


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("worker --beta 1", "beta must be above 0 and below 1"),
        ("worker --beta nan", "beta"),
        ("worker --alpha 0", "alpha must be a finite number above 0"),
        ("worker --alpha many", "--alpha"),
        ("worker --alhpa 1", "--alpha"),
        ("worker --allocation tangnet", "did you mean 'tangent'"),
        ("worker --redis localhost", "Redis URL"),
        ("dispatcher --port 70000", "port"),
        ("dispatcher --port 0 --admission-option gaurd=1", "did you mean 'guard'"),
        ("load --rate -5", "--rate"),
        ("load --rate nan", "--rate"),
        ("load --payload {", "--payload must be JSON"),
        ("load --url nowhere", "--url"),
        ("up --workers 0", "--workers"),
        ("up --port 0 --workers 1 --beta 2", "beta"),
        ("up --port 0 --workers 1 --handler absent:work", "cannot import 'absent'"),
        ("demo --duration 0", "duration"),
        ("run absent.toml", "absent.toml"),
    ],
)
def test_a_bad_flag_is_named(tmp_path, arguments, cause):
    assert cause in error_of(aimd(*arguments.split(), cwd=tmp_path))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("command", ["dispatcher", "up"])
def test_a_busy_port_is_named(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} on 127.0.0.1 is already in use" in error_of(aimd(command, "--port", port))


@pytest.mark.parametrize(
    "arguments", ["dispatcher --port 0 --wait-for-redis 0", "worker --wait-for-redis 0", "demo"]
)
def test_an_absent_redis_is_named_without_its_password(tmp_path, arguments):
    address = f"127.0.0.1:{free_port()}"
    result = aimd(*arguments.split(), "--redis", f"redis://:hunter2@{address}", cwd=tmp_path)
    assert f"no Redis at redis://{address}" in error_of(result)
    assert "hunter2" not in result.stdout + result.stderr
    assert list(tmp_path.glob("runs/*")) == []


@pytest.mark.parametrize("arguments", ["load --wait-for-dispatcher 0", "measure"])
def test_an_absent_dispatcher_is_named(tmp_path, arguments):
    url = f"http://127.0.0.1:{free_port()}"
    assert f"no dispatcher at {url}" in error_of(aimd(*arguments.split(), "--url", url, cwd=tmp_path))
