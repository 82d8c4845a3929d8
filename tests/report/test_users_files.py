"""No command, and no function of the API, replaces or deletes a file that aimd did not write."""

import os
import shutil
import time
import zipfile
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from aimd_lab import api
from aimd_lab.cli import app
from aimd_shared.errors import SettingError
from tests.background import Command
from tests.harness import ROOT
from tests.mock_server import MockServer

SMALL = {"duration": 1, "load": {"rate": 20}, "workers": [{"alpha": 50, "beta": 0.5, "max_rate": 40}]}
SCENARIO = "duration = 1\nload = {rate = 20}\nworkers = [{alpha = 50, beta = 0.5, max_rate = 40}]\n"
MINE = "time\n0\n0.5\n"
NOW = int(time.time()) // 60 * 60
# The arguments of a short, successful use of each command. `out` is a folder unless the case names a file.
CASES = {
    "simulate": ["s.toml"],
    "model": ["s.toml"],
    "plots": ["{report}", "--only=cycle"],
    "diff": ["{report}", "{report}"],
    "sweep": ["s.toml", "--vary=alpha=40,50", "--jobs=1"],
    "compare": ["s.toml", "--policy=paper", "--seeds=1", "--jobs=1"],
    "tune > tuned.toml": ["--rate=5", "--workers=1", "--latency=2"],
    "tune --tries=1 > tuned.yaml": ["scaled.toml", "--latency=9", "--seeds=1", "--jobs=1"],
    "trace > fetched.csv": [
        "--prometheus={prometheus}",
        "--query=rate(hits[1m])",
        "--last=1m",
        f"--end={NOW}",
    ],
    "profile > service.toml": ["{cluster}/livez", "--duration=3", "--max-rate=100"],
    "demo": ["--duration=0.5"],
    "run": ["s.toml"],
    "measure": ["--url={cluster}", "--duration=1"],
    "measure --workers=1": ["--url={cluster}", "--duration=1"],
    "autoscale": [
        "--url={cluster}",
        "--policy=fixed",
        "--option=replicas=1",
        "--capacity=50",
        "--duration=1",
    ],
}
# What a command writes or deletes only on other occasions than its case.
SOMETIMES = ["replicas.csv", "journal.jsonl", "tuning.csv", "loads.csv"]


def aimd(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def commands_with_out(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands_with_out(command, f"{prefix}{name} ")
        elif any("--out" in parameter.opts for parameter in command.params):
            yield prefix + name


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    report = tmp_path_factory.mktemp("report")
    api.run(SMALL, out=report)
    values = [[NOW - 15 * step, "2"] for step in range(4, -1, -1)]
    answer = {"resultType": "matrix", "result": [{"metric": {}, "values": values}]}
    cluster = Command("up", "--workers=1", "--port=0", "--rate=20", "--alpha=200")
    try:
        with MockServer({"status": "success", "data": answer}) as prometheus:
            yield {
                "cluster": cluster.read_until("Ready").split()[-1],
                "prometheus": prometheus.url,
                "report": report,
            }
    finally:
        cluster.end()


@pytest.fixture(autouse=True)
def in_a_users_folder(tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text(SCENARIO)
    (tmp_path / "scaled.toml").write_text(f'{SCENARIO}scaling = {{manifest = "hpa.yaml"}}\n')
    shutil.copy(ROOT / "examples/manifests/hpa.yaml", tmp_path)
    monkeypatch.chdir(tmp_path)


def test_every_command_that_takes_out_has_a_case():
    assert set(commands_with_out(get_command(app))) == {case.split()[0] for case in CASES}


@pytest.mark.parametrize("case", CASES)
def test_a_command_replaces_its_own_output_and_nothing_else(case, servers):
    words, _, file = case.partition(" > ")
    arguments = [*words.split(), *(argument.format(**servers) for argument in CASES[case])]

    def run_into(folder):
        return aimd(*arguments, "--out", folder / file)

    (own := Path("own")).mkdir()
    first = run_into(own)
    assert first.exit_code == 0, first.exception
    written = list(contents(own))

    for number, name in enumerate(written):
        (theirs := Path(f"theirs-{number}", name)).parent.mkdir(parents=True)
        theirs.write_text(MINE)
        refused = run_into(Path(f"theirs-{number}"))
        assert isinstance(refused.exception, SettingError) and str(theirs) in str(refused.exception)
        assert contents(Path(f"theirs-{number}")) == {name: MINE.encode()}

    if case == "demo":
        return  # It is `run` with a scenario of its own, and a second cluster would only cost time.

    # Each of the user's files either stops the command, or is still there when it has run again.
    mine = {name: own / name for name in ["notes.txt", *SOMETIMES] if name not in written}
    for path in mine.values():
        path.write_text(MINE)
    while (again := run_into(own)).exit_code:
        assert all(path.read_text() == MINE for path in mine.values())
        (in_the_way,) = (name for name, path in mine.items() if str(path) in str(again.exception))
        mine.pop(in_the_way).unlink()
    assert "notes.txt" in mine and all(path.read_text() == MINE for path in mine.values())


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda: api.run(SMALL, out="."), "replicas.csv"),
        (lambda: api.sweep(SMALL, "alpha", [5], out="."), "runs.csv"),
        (lambda: api.sweep(SMALL, "alpha", [5], live=True, out="."), "alpha-5-seed-1/cycles.csv"),
        (lambda: api.compare(SMALL, ["paper"], out="."), "loads.csv"),
        (lambda: api.compare(SMALL, ["paper"], live=True, out="."), "live/1/summary.json"),
        (lambda: api.tune("scaled.toml", latency=9, report="."), "settings.csv"),
        (lambda: api.save_run(api.simulate(api.parse_scenario(SMALL)), "."), "requests.csv"),
        (lambda: api.write_report(api.simulate(api.parse_scenario(SMALL)), "."), "summary.json"),
        (lambda: api.write_report(api.simulate(api.parse_scenario(SMALL)), "."), "report.html"),
    ],
)
def test_the_api_refuses_too_before_it_writes_anything(write, name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text('{"format_version": 1}')
    before = contents(Path())
    with pytest.raises(SettingError, match=f"{name} is not a file that aimd wrote"):
        write()
    assert contents(Path()) == before


def test_an_output_that_was_edited_linked_or_is_an_input_is_the_users():
    api.run(SMALL, out="run")
    played = SMALL | {"load": {"kind": "trace", "path": "run/requests.csv", "time_column": "arrived"}}
    with pytest.raises(SettingError, match="would overwrite the input"):
        api.run(played, out="run")
    Path("linked").mkdir()
    Path("linked/report.html").symlink_to("../run/report.html")
    with pytest.raises(SettingError, match="is a link"):
        api.run(SMALL, out="linked")
    edited = Path("run/cycles.csv").read_text().replace("0.5", "0.6")
    Path("run/cycles.csv").write_text(edited)
    with pytest.raises(SettingError, match="has been changed since aimd wrote it"):
        api.run(SMALL, out="run")
    assert Path("run/cycles.csv").read_text() == edited


def test_one_kind_of_result_does_not_replace_another():
    api.run(SMALL, out="run")
    with pytest.raises(SettingError, match="holds a run, not a comparison"):
        api.compare(SMALL, ["paper"], out="run")


def test_an_empty_file_or_a_device_has_nothing_to_lose():
    Path("empty").touch()
    for out in ("empty", os.devnull):
        assert aimd("tune", *CASES["tune > tuned.toml"], "--out", out).exit_code == 0
    assert api.load_scenario("empty").load.rate == 5 and Path(os.devnull).is_char_device()


@pytest.mark.parametrize(("release", "gap"), [("941691b", ""), ("87a1ce9", "\n")])
def test_a_released_run_folder_is_rebuilt_and_written_over_but_a_copied_table_is_not(release, gap):
    with zipfile.ZipFile(ROOT / f"tests/promises/releases/{release}/run-folders/simulated.zip") as archive:
        archive.extractall("old")
    # The archives leave out the page, so this is how each release began it.
    Path("old/report.html").write_text(
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">{gap}'
        f"""<meta http-equiv="Content-Security-Policy" content="default-src 'none'">{gap}"""
        "<title>AIMD testbed: simulated run</title>"
    )
    shutil.copy("old/requests.csv", ".")
    assert "requests.csv is not a file" in str(aimd("simulate", "s.toml", "--out", ".").exception)
    assert aimd("report", "old").exit_code == aimd("report", "old").exit_code == 0
    assert aimd("simulate", "s.toml", "--out", "old").exit_code == 0
    assert len(api.load_run("old").requests) == 20


def test_results_that_lost_their_list_of_files_are_still_recognised():
    for name in ("simulate", "model", "sweep", "compare"):
        assert aimd(name, *CASES[name], "--out", name).exit_code == 0
        Path(name, ".aimd-files").unlink()
        assert aimd(name, *CASES[name], "--out", name).exit_code == 0
