"""`--json` on every command that gives a result, and `--require` on those that run live."""

import json
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from aimd_lab.cli import app
from aimd_shared.client import Client
from tests import harness
from tests.answers.runs import aimd
from tests.background import Command
from tests.harness import ROOT, eventually
from tests.profiling.sample_logs import arrivals, in_slots, times, write_log

SCENARIO = """duration = 1
load = {rate = 20}
workers = [{alpha = 50, beta = 0.5, max_rate = 40}]
scaling = {price = 3600}
"""
WITHOUT_A_RESULT = {"up", "dispatcher", "worker", "scaler", "actuator"}
# For each command: the arguments of a short use, its exit status, and what must be true of its result.
CASES = {
    "simulate": ("s.toml --require=p99=1ms", 3, lambda r: r["results"]["service"]["p99_s"] > 0.001),
    "run": ("s.toml --require=cost=0.9", 3, lambda r: 1 <= r["results"]["scaling"]["cost"] < 20),
    "demo": ("--duration=0.5", 0, lambda r: r["mode"] == "live"),
    "model": ("s.toml", 0, lambda r: r["period_s"] == pytest.approx(20 / 75)),
    "report": ("run", 0, lambda r: r["results"]["outcomes"]["done"] == 20),
    "plots": (
        "run --only=cycle",
        0,
        lambda r: all(Path(file).is_file() for file in r["files"]) and r["files"],
    ),
    "diff": ("run run", 0, lambda r: r["differs"] == []),
    "sweep": ("s.toml --vary=alpha=40,50 --jobs=1", 0, lambda r: [x["alpha"] for x in r["rows"]] == [40, 50]),
    "compare": ("s.toml --policy=paper --seeds=1 --tune=0 --jobs=1", 0, lambda r: r["runs"][0]["p99_s"] > 0),
    "tune": ("--rate=5 --workers=1 --latency=2", 0, lambda r: r["rows"][0]["alpha"] > 0),
    "trace": ("log.csv", 0, lambda r: r["requests"] == 400),
    "profile": ("log.csv --slots=4", 0, lambda r: r["service"]["slots"] == 4),
    "measure": (
        "{url} --duration=1 --price=3600 --require=p99=30 --require=cost=40",
        0,
        lambda r: r["results"]["scaling"]["cost"] == pytest.approx(r["results"]["scaling"]["seconds"]),
    ),
    "measure --last=1": ("{url} --require=p50=0", 3, lambda r: r["mode"] == "measured"),
    "measure --workers=1": (
        "{url} --duration=1 --require=p99=0",
        3,
        lambda r: r["rows"][0]["workers"] == 1 and r["runs"][0]["required"] == {"p99": 0},
    ),
    "scale": ("1 {url}", 0, lambda r: r == {"workers": 1, "others": 0}),
    "autoscale": (
        "s.toml {url} --policy=fixed --duration=1",
        0,
        lambda r: r["results"]["scaling"]["cost"] >= 1,
    ),
    "load": ("{url} --rate=10 --duration=0.3", 0, lambda r: r["accepted"] == 3),
    "jobs list": ("{url} --limit=1", 0, lambda r: len(r["jobs"]) == 1),
    "jobs show": ("failed {url}", 0, lambda r: r["id"] == "failed"),
    "jobs retry": ("failed {url}", 0, lambda r: r["state"] == "queued"),
    "jobs cancel": ("held {url}", 0, lambda r: r["id"] == "held"),
}


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def commands(group, prefix=""):
    for name, command in group.commands.items():
        yield from commands(command, f"{name} ") if hasattr(command, "commands") else [prefix + name]


@pytest.fixture(scope="module")
def url():
    flags = "--workers=1 --port=0 --rate=20 --alpha=200 --concurrency=2 --max-attempts=1 --drain=0"
    cluster = Command("up", *flags.split(), "--handler=tests.answers.handler:serve", cwd=ROOT)
    try:
        yield cluster.read_until("Ready").split()[-1]
    finally:
        cluster.end()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("json")
    (folder / "s.toml").write_text(SCENARIO)
    arrived = arrivals(30, 400)
    write_log(folder / "log.csv", arrived, in_slots(4, arrived, times(0.08, 400)))
    aimd("simulate", folder / "s.toml", "--out", folder / "run")
    return folder


def test_every_command_has_a_case_or_is_a_service():
    assert set(commands(get_command(app))) == {case.split(" --")[0] for case in CASES} | WITHOUT_A_RESULT


@pytest.mark.parametrize("case", CASES)
def test_standard_output_is_the_result_alone(case, url, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr("logging.disable", lambda: None)
    arguments, status, is_right = CASES[case]
    if (job := arguments.split()[0]) in ("failed", "held"):
        with Client(url) as client:
            client.submit(job, id=job)
            eventually(lambda: client.get(job).state == ("failed" if job == "failed" else "running"))
    result = aimd(*case.split(), *arguments.format(url=f"--url={url}").split(), "--json")
    assert result.exit_code == status, (result.exception, result.stderr)
    assert is_right(strict(result.stdout))


def test_what_a_users_code_prints_goes_to_standard_error_even_from_a_child_process(tmp_path):
    (tmp_path / "noisy.py").write_text(
        "import subprocess\n"
        "from aimd_shared.control.scaling.fixed import FixedScaling\n"
        f"print('printed'); subprocess.run([{sys.executable!r}, '-c', 'print(\"by a child\")'])\n"
        "class Noisy(FixedScaling): pass\n"
    )
    (tmp_path / "s.toml").write_text(SCENARIO.replace("price = 3600", "policy = 'noisy:Noisy'"))
    result = harness.aimd("simulate", "s.toml", "--json", "--require=p99=0", cwd=tmp_path)
    assert result.returncode == 3 and strict(result.stdout)["results"]["requirements"][0]["met"] is False
    assert all(words in result.stderr for words in ("printed", "by a child", "Report: "))
    failed = harness.aimd("simulate", "missing.toml", "--json", cwd=tmp_path)
    assert failed.stdout == "" and "missing.toml" in harness.error_of(failed)
