"""What a newcomer does first: installing it elsewhere, and the README's commands."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
import zipfile
from importlib.metadata import version
from pathlib import Path

import httpx
import pytest
import typer

from aimd_lab.cli import app
from tests.harness import ROOT, aimd, example_service

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PACKAGES = ("shared", "dispatcher", "worker", "loadgen", "lab")


def run(*command, **more):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def commands_in(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    lines = [line for block in blocks for line in block.replace("\\\n", " ").splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("aimd ")]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    (path,) = folder.glob("*.whl")
    return path


def test_the_wheel_holds_every_file_of_the_packages_and_the_licence(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    for top in PACKAGES:
        files = [path for path in (ROOT / top).rglob("*") if path.is_file() and path.suffix != ".pyc"]
        assert {str(path.relative_to(ROOT / top)) for path in files} <= names
    assert any(name.endswith("licenses/LICENSE") for name in names)


def test_installed_from_the_wheel_the_demo_and_its_live_page_work_elsewhere(wheel, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # It borrows our dependencies. A path added this way brings no .pth files, and so not the checkout.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    found = run(python, "-c", "import aimd_lab; print(aimd_lab.__file__)", cwd=tmp_path)
    assert Path(found.strip()).is_relative_to(packages)

    command = [tmp_path / "env/bin/aimd", "demo", "--duration", "5"]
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


def test_the_readmes_profile_runs_against_the_example_service(tmp_path):
    ((_, _, *flags),) = [words for words in commands_in(PAGES[0]) if words[0] == "profile"]
    with example_service() as (url, _):
        result = aimd("profile", url, *flags, "--duration", 8, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "[service]" in (tmp_path / "service.toml").read_text()


# `aimd measure` needs the compose stack, and runs with its tests.
@pytest.mark.parametrize(
    "words", [w for w in commands_in(PAGES[0]) if w[0] not in ("measure", "profile")], ids=" ".join
)
def test_the_readmes_commands_run(tmp_path, words):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    # A whole comparison is a few hundred runs.
    brief = {"AIMD_DURATION": "2", "AIMD_TUNE": "1", "AIMD_JOBS": "1"} if words[0] == "compare" else {}
    result = aimd(*words, cwd=tmp_path, timeout=280, env=os.environ | brief)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_name_only_flags_that_exist(page):
    group = typer.main.get_command(app)
    for first, *rest in commands_in(page):
        command, words = (group, [first]) if first.startswith("-") else (group.commands[first], rest)
        command = getattr(command, "commands", {}).get(words[0] if words else None, command)
        known = {name for parameter in command.params for name in parameter.opts} | {"--help"}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_of_the_docs_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]
