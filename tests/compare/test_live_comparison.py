import csv
from pathlib import Path

from typer.testing import CliRunner

from aimd_lab.cli import app
from aimd_lab.runs.folder import load_run

EXAMPLES = Path(__file__).parents[2] / "examples"
SCENARIO = """
duration = 2
load = { kind = "constant", rate = 40 }
workers = [{ alpha = 10, beta = 0.5 }, { alpha = 30, beta = 0.5 }]
"""
POLICIES = [
    "adaptive",
    "round-robin/static rate=50",
    "own_policy:FirstFit/own_policy:DrainIn admission.depth=100",
]


def test_adaptive_a_baseline_and_a_users_classes_each_govern_a_live_run(tmp_path, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    monkeypatch.syspath_prepend(EXAMPLES)
    (tmp_path / "two.toml").write_text(SCENARIO)
    arguments = ["compare", str(tmp_path / "two.toml"), "--live", "--out", str(tmp_path)]
    done = CliRunner().invoke(app, arguments + [f"--policy={policy}" for policy in POLICIES])
    assert done.exit_code == 0, done.exception
    with (tmp_path / "comparison.csv").open() as file:
        rows = [(row["mode"], row["requests"], row["unserved"]) for row in csv.DictReader(file)]
    assert rows == [("simulated", "80", "0"), ("live", "80", "0")] * 3

    adaptive, baseline, own = (load_run(tmp_path / "live" / number) for number in "123")
    assert 15 <= (adaptive.requests.worker == "1").sum() <= 25
    assert adaptive.cycles.alpha.max() > 30
    assert (baseline.requests.worker == "1").sum() == 40
    assert baseline.cycles.gamma.round(3).max() == 50
    assert len(set(own.requests.worker)) == 1
