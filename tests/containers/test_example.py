"""examples/complexity, through its compose override, from a checkout that only its owner may read."""

import subprocess
import sys

import pytest

from tests.containers.checks import private_checkout, scale
from tests.harness import ROOT

pytestmark = pytest.mark.docker
SOURCE = """\
def plain():
    return 1

def tangled(rows):
    for row in rows:
        if row and row[0] or rows:
            yield [cell for cell in row if cell]
"""


@pytest.fixture(scope="module")
def stack(new_stack, tmp_path_factory):
    with new_stack("examples/complexity/compose.yml", workers=1, fsync="always") as stack:
        stack.checkout = private_checkout(tmp_path_factory.mktemp("checkout"))
        stack.up("loadgen", workers=1)
        yield stack


def test_the_survey_ranks_functions_and_names_the_file_that_does_not_parse(stack, tmp_path):
    (tmp_path / "good.py").write_text(SOURCE)
    (tmp_path / "broken.py").write_text("def (")
    command = [sys.executable, ROOT / "examples/complexity/survey.py", tmp_path, "--url", stack.url]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.stdout.splitlines() == [
        f"   7 {tmp_path}/good.py:4 tangled",
        f"   1 {tmp_path}/good.py:1 plain",
    ]
    assert result.stderr.startswith(f"{tmp_path}/broken.py: SyntaxError")
    assert result.returncode == 1
    assert stack.client.state()["jobs"]["accepted"] == 2


def test_a_job_waits_in_the_volume_through_no_workers_and_a_new_redis(stack):
    assert scale(stack, 0) == "0 workers.\n"
    job = stack.client.submit({"path": "a.py", "source": "def f(): pass"})
    assert (
        stack.compose("exec", "-T", "redis", "redis-cli", "config", "get", "appendfsync").split()[1]
        == "always"
    )
    stack.compose("up", "--detach", "--no-deps", "--force-recreate", "redis")
    assert stack.client.get(job).state == "queued"
    assert scale(stack, 2) == "2 workers.\n"
    assert stack.client.result(job, timeout=60) == [{"function": "f", "line": 1, "complexity": 1}]
