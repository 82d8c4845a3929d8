"""`aimd scale` where no container is involved."""

import os
import re
import subprocess
import sys

import pytest

from aimd_lab.drivers.local.embedded_store import free_port
from aimd_shared.client import Client
from tests.harness import aimd, error_of


def test_it_scales_a_local_cluster_and_returns_once_the_count_is_reached():
    command = [sys.executable, "-m", "aimd_lab", "up", "--workers=1", "--port=0", "--token=secret"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as cluster:
        try:
            url = re.search(r"http://\S+", next(line for line in cluster.stdout if "Ready" in line))[0]
            assert "401" in error_of(aimd("scale", 2, "--url", url))
            with Client(url) as client:
                for count, said in ((3, "3 workers.\n"), (1, "1 worker.\n")):
                    assert aimd("scale", count, "--url", url, "--token", "secret").stdout == said
                    assert len(client.state()["workers"]) == count
        finally:
            cluster.terminate()


@pytest.mark.parametrize("count", [-1, 257])
def test_a_count_out_of_range_is_refused(count):
    assert "N must be between 0 and 256" in error_of(aimd("scale", count, "--url", "http://127.0.0.1:1"))


def test_it_says_when_there_is_no_dispatcher():
    assert "no dispatcher at" in error_of(aimd("scale", 2, "--url", f"http://127.0.0.1:{free_port()}"))


def test_it_says_when_there_is_no_engine(testbed, tmp_path):
    env = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/none.sock"}
    assert "no Docker Engine answers" in error_of(
        aimd("scale", 2, "--url", testbed.dispatcher().url, env=env)
    )
    assert "no Docker Engine answers" in error_of(aimd("actuator", "--project", "none", env=env))


@pytest.mark.docker
def test_it_does_not_guess_the_project_of_a_dispatcher_started_by_hand(testbed):
    url = testbed.dispatcher().url
    assert "neither `aimd up` nor a Compose project" in error_of(aimd("scale", 2, "--url", url))
    assert "no worker container to copy" in error_of(aimd("scale", 2, "--url", url, "--project", "aimd-none"))
