import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import aimd_lab
from aimd_lab import api
from aimd_lab.cli import app
from aimd_shared.errors import SettingError

PAPER = Path(aimd_lab.__file__).with_name("paper.toml")
DOCS = Path(__file__).parents[2] / "docs"


def aimd(*arguments):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_report_rebuilds_exactly_what_simulate_wrote(tmp_path):
    printed = aimd("simulate", PAPER, "--duration", 30, "--seed", 5, "--out", tmp_path)
    written = {path: path.read_bytes() for path in tmp_path.iterdir()}
    (tmp_path / "report.html").unlink()
    before_the_run, after_it = printed.split("\n", 1)
    assert before_the_run.startswith("Expected mean latency")
    assert aimd("report", tmp_path) == after_it
    assert all(path.read_bytes() == content for path, content in written.items())
    scenario = api.load_run(tmp_path).scenario
    assert (scenario.duration, scenario.seed) == (30, 5)


def test_model_writes_the_fluid_cycles_and_six_figures(tmp_path):
    assert "T* = 1.33 s" in aimd("model", PAPER, "--cycles", 3, "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / "cycles.csv").read_text().splitlines()))
    assert [float(row["period"]) for row in rows[::4]] == pytest.approx([3.4, 0.3, 1.85])
    assert [float(row["u"]) for row in rows[4:8]] == [17, 36.5, 56, 75.5]
    assert (tmp_path / "report.html").read_text("utf-8").count("<figure>") == 6


def test_model_leaves_the_records_of_a_run_alone(tmp_path):
    api.save_run(api.simulate(api.paper_example().with_changes(duration=1)), tmp_path)
    with pytest.raises(SettingError, match="holds a run"):
        aimd("model", PAPER, "--out", tmp_path)


def test_model_names_what_it_cannot_represent():
    paper = api.paper_example()
    assert api.solve(paper.with_changes(actuation_delay=1)).ignored == ("actuation_delay",)
    with pytest.raises(SettingError, match="a steps load has none"):
        api.solve(paper.with_changes(load={"kind": "steps", "steps": [[0, 10]]}))
    with pytest.raises(SettingError, match="cycles must be between 1 and"):
        api.solve(paper, cycles=0)


def test_report_says_when_a_folder_is_not_a_run(tmp_path):
    with pytest.raises(SettingError, match="is not a run's folder"):
        aimd("report", tmp_path)


def test_importing_the_api_loads_no_heavy_library():
    code = "import sys, aimd_lab.api; print(sorted({'numpy', 'plotly', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
    assert all(callable(getattr(api, name)) for name in api.__all__)


def test_the_documented_example_prints_what_the_page_says(tmp_path, monkeypatch, capsys):
    text = (DOCS / "experiments.md").read_text("utf-8")
    code, printed = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", text, re.DOTALL).groups()
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out == printed
    assert (tmp_path / "runs/doubled/report.html").exists()
