"""What a newcomer does first: installing it elsewhere. tests/manual runs the README's other commands."""

import os
import re
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

import httpx
import pytest

from tests.harness import ROOT, aimd
from tests.manual.pages import README, commands_in, section

FROM_GIT, FROM_A_WHEEL = commands_in(section(README, "Install it elsewhere"))
PACKAGES = ("shared", "dispatcher", "worker", "loadgen", "lab")


def run(*command, **more):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A clone of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("git")
    run("git", "init", "--bare", folder / "origin")
    git = ["git", "--git-dir", folder / "origin", "--work-tree", ROOT]
    run(*git, "add", "--all", cwd=ROOT)
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    run(*git, *settings, "commit", "--no-verify", "--message", "All", cwd=ROOT)
    run("git", "clone", folder / "origin", folder / "clone")
    return folder / "clone"


def install(command, clone, environment):
    """Into a new environment that borrows our dependencies, so that nothing is downloaded."""
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    # A path added this way brings no .pth files, and so not the checkout.
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_IGNORE_INSTALLED": "1"}
    pip = f'pip() {{ "{environment}/bin/python" -m pip "$@" --no-build-isolation; }}'
    run("bash", "-c", f"{pip}; {command}", cwd=clone, env=os.environ | offline)
    return packages


@pytest.mark.parametrize("installing", [FROM_GIT, FROM_A_WHEEL], ids=["git", "wheel"])
def test_installed_as_the_readme_says_the_demo_works_elsewhere(installing, clone, tmp_path):
    packages = install(installing, clone, tmp_path / "env")
    found = run(tmp_path / "env/bin/python", "-c", "import aimd_lab; print(aimd_lab.__file__)", cwd=tmp_path)
    assert Path(found.strip()).is_relative_to(packages)
    for top in PACKAGES:
        files = [path.relative_to(clone / top) for path in (clone / top).rglob("*") if path.is_file()]
        assert files
        assert [file for file in files if not (packages / file).exists()] == []
    assert list(packages.glob("aimd_testbed-*/licenses/LICENSE"))

    command = [tmp_path / "env/bin/aimd", "demo", "--duration", "4"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        url = next(line for line in demo.stdout if "Live page" in line).split()[-1]
        with httpx.Client(base_url=url) as http:
            assets = re.findall(r'(?:src|href)="/?(page/[^"]+)"', http.get("/").text)
            assert [http.get(asset).status_code for asset in assets] == [200, 200, 200]
        demo.communicate()
    assert demo.returncode == 0
    (report,) = tmp_path.glob("runs/*/report.html")
    assert "Plotly" in report.read_text()


def test_it_says_its_version():
    assert aimd("--version").stdout == f"aimd {version('aimd-testbed')}\n"


def test_the_shell_completes_commands_and_flags():
    def complete(words):
        asked = {"_AIMD_COMPLETE": "complete_bash", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
        return aimd(env=asked).stdout.split()

    assert complete("aimd sim") == ["simulate"]
    assert complete("aimd worker --al") == ["--alpha", "--allocation", "--allocation-option"]
