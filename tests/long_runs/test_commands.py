"""A long run as a user meets it: what is refused, its folder, its report and its progress."""

import json
import os
import re
import shutil
import subprocess
import sys
from datetime import datetime, timedelta

import pytest

from aimd_lab import api
from aimd_lab.drivers.simulated import progress, run_simulated
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError
from aimd_shared.scenario import parse_scenario
from tests.harness import aimd

SERVICE = {"slots": 4, "time": {"kind": "exponential", "mean": 0.08}}
WEEK = {"duration": 604_800, "load": {"kind": "poisson", "rate": 200}, "service": SERVICE}
SMALL = WEEK | {"duration": 600, "keep": "intervals", "workers": [{"count": 6}]}
DAY = """
keep = "intervals"
load = { kind = "trace", path = "day.csv", rate = 5 }
service = { slots = 2, time = { kind = "exponential", mean = 0.08 }, cpu = 0.01 }
scaling = { policy = "hpa", startup = 90, price = 0.1, options = { target = 0.5, request = 0.25 } }
"""


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A quiet day with one rush, from 14:00 to 14:03. Gives its folder and what the command printed."""
    folder = tmp_path_factory.mktemp("day")
    minutes = [datetime(2026, 3, 2) + timedelta(minutes=n) for n in range(1440)]
    rows = [f"{at},{6000 if 840 <= n < 843 else 600}" for n, at in enumerate(minutes)]
    (folder / "day.csv").write_text("\n".join(["time,requests", *rows]) + "\n")
    (folder / "day.toml").write_text(DAY)
    done = aimd("simulate", "day.toml", "--out", "run", cwd=folder, timeout=250)
    assert done.returncode == 0, done.stderr
    return folder / "run", done.stdout


def test_the_report_opens_with_the_answer_and_dates_the_worst_minute(day):
    folder, printed = day
    opening = printed.splitlines()[0]
    assert opening.startswith("p99 response time is ")
    assert any(f"began at 14:0{n} UTC on Monday 2 March 2026" in opening for n in range(3))
    assert "of the run's 1,440 minutes, over 1% of requests were not answered within 1.00 s" in printed
    assert "2026-03-02 14:00:00" in (folder / "report.html").read_text()


def test_the_folder_has_a_row_a_minute_and_the_usual_keys(day):
    folder, _ = day
    names = {path.name for path in folder.glob("[a-z]*")}
    assert names == {"summary.json", "report.html", "replicas.csv", "intervals.csv", "histograms.csv"}
    assert (
        (folder / "intervals.csv")
        .read_text()
        .splitlines()[841]
        .startswith("2026-03-02 14:00:00,50400.0,60.0,")
    )
    summary = json.loads((folder / "summary.json").read_text())
    usual = api.run(parse_scenario(WEEK | {"duration": 1})).as_json()
    assert summary.keys() > usual.keys()
    assert summary["results"].keys() > usual["results"].keys()
    assert summary["results"]["outcomes"]["done"] == 5 * 86_400
    assert summary["results"]["scaling"]["cost"] == pytest.approx(2.4, rel=0.1)


def test_the_folder_opens_again_with_the_same_results(day, tmp_path):
    folder = shutil.copytree(day[0], tmp_path / "run")
    table = folder / "intervals.csv"
    table.write_bytes(table.read_text().replace("\n", "\r\n").encode("utf-16"))
    again = aimd("report", "run", cwd=tmp_path)
    assert again.stdout == day[1]
    assert (folder / "summary.json").read_text() == (day[0] / "summary.json").read_text()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("intervals.csv", lambda lines: lines[:-5], "1,435 rows, but the run wrote 1,440"),
        ("intervals.csv", lambda lines: [lines[0], *reversed(lines[1:])], "in order of time"),
        ("histograms.csv", lambda lines: [*lines[:-1], lines[-1] + "0"], "one of them has been changed"),
        ("histograms.csv", lambda lines: [*lines[:-1], "9" + lines[-1]], "one of them has been changed"),
    ],
)
def test_a_damaged_table_is_refused(day, tmp_path, name, change, message):
    table = shutil.copytree(day[0], tmp_path / "run") / name
    table.write_text("\n".join(change(table.read_text().splitlines())) + "\n")
    with pytest.raises(SettingError, match=message):
        api.load_run(table.parent)


def test_each_kind_of_run_replaces_the_others_files(tmp_path):
    short = parse_scenario(WEEK | {"duration": 1})
    for scenario in (short, parse_scenario(SMALL), short):
        api.save_run(api.simulate(scenario), tmp_path)
        assert (tmp_path / "intervals.csv").exists() != (tmp_path / "requests.csv").exists()
        assert len(api.load_run(tmp_path).requests) == len(api.simulate(scenario).requests)


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"client": {"timeout": 1, "retries": 1}}, "remove client.retries"),
        ({"overload": {"policy": "codel"}, "client": {"timeout": 1}}, r"remove \[overload\]"),
        ({"allocation": "static"}, "remove the allocation 'static'"),
        ({"service": None, "workers": [{"alpha": 1, "beta": 0.5}]}, r"in a \[service\] table"),
    ],
)
def test_a_long_run_that_cannot_be_compiled_says_why_and_what_fits(changes, advice):
    with pytest.raises(SettingError, match=f"120,960,000 requests.*{advice}") as refusal:
        make_plan(parse_scenario(WEEK | changes))
    fits_s = int(re.search("a duration of ([0-9,]+) s would fit", str(refusal.value))[1].replace(",", ""))
    assert not make_plan(parse_scenario(WEEK | changes | {"duration": fits_s})).is_long
    with pytest.raises(SettingError):
        make_plan(parse_scenario(WEEK | changes | {"duration": 1.01 * fits_s}))


def test_what_needs_rows_refuses_a_long_run():
    for attempt in (
        lambda: make_plan(parse_scenario(WEEK), live=True),
        lambda: make_plan(parse_scenario(WEEK | {"keep": "requests"})),
        lambda: run_simulated(make_plan(parse_scenario(WEEK))),
    ):
        with pytest.raises(
            SettingError, match="keeps a row for each request; a duration of 50,000 s would fit"
        ):
            attempt()
    with pytest.raises(SettingError, match="the limit is 20,000,000,000"):
        make_plan(parse_scenario(WEEK | {"load": {"rate": 1e6}}))
    assert make_plan(parse_scenario(WEEK | {"duration": 6_048_000, "scaling": {"policy": "kpa"}})).is_long


def test_sweeps_and_comparisons_take_long_runs():
    scenario = parse_scenario(SMALL)
    swept = api.sweep(scenario, {"workers": [5, 8]}, jobs=1)
    assert swept["p99_s"][0] > 1.2 * swept["p99_s"][1]
    compared = api.compare(scenario, ["random", "pull"], seeds=2, jobs=1)
    p99_s = dict(zip(compared["policy"], compared["p99_s"], strict=True))
    assert p99_s["pull"] < p99_s["random"]
    with pytest.raises(SettingError, match="Name a few with --policy"):
        api.compare(scenario)


def test_a_profiled_service_is_repeated_three_times_for_its_interval():
    fit = {"requests": 2000, "mean_error": 0.03, "highest_rate": 45}
    result = api.run(parse_scenario(SMALL | {"service": SERVICE | {"fit": fit}}), require={"p99_high": 5})
    predicted = result.analysis.prediction
    assert predicted.runs == 3
    assert predicted.p99_s.low < result["p99_s"][0] < predicted.p99_s.high
    assert result.met
    assert len(result.intervals["p99_s"]) == 10


def test_a_bad_start_is_named_and_a_warmup_leaves_it_out():
    scaling = {"policy": "hpa", "startup": 30, "options": {"metric": "rps", "target": 30}}
    settings = SMALL | {"duration": 3600, "workers": [{"count": 2}], "scaling": scaling}
    cold, warm = (api.run(parse_scenario(settings | more)) for more in ({}, {"warmup": 240}))
    assert any("set warmup = 240" in warning for warning in cold.warnings)
    assert cold.analysis.worst_stretch.start_s < 240 <= warm.analysis.worst_stretch.start_s


@pytest.mark.parametrize("settings", [SMALL, WEEK | {"duration": 5}], ids=["compiled", "event loop"])
def test_progress_goes_to_standard_error(monkeypatch, capsys, settings):
    monkeypatch.setattr(progress, "_PLAIN_LINE_S", 0)
    api.simulate(parse_scenario(settings))
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("Simulated ") > 3


def test_only_a_compiled_run_imports_numba_and_it_finds_the_code_cached(day):
    script = f"""
import sys
from aimd_lab import api
api.run(api.parse_scenario({WEEK | {"duration": 1}}))
api.analyse(api.load_run({str(day[0])!r}))
assert "numba" not in sys.modules
api.simulate(api.parse_scenario({SMALL}))
from aimd_lab.drivers.simulated.compiled import steps
assert steps.run_until.stats.cache_hits and not steps.run_until.stats.cache_misses
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_with_no_folder_for_its_cache_the_code_still_runs(tmp_path):
    # Nothing can be made under a file, even by root.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "own.py").write_text(
        "from aimd_lab.drivers.simulated.compiled.jit import entry_point\n"
        "@entry_point\ndef double(x): return 2 * x\nprint(double(21))\n"
    )
    for home, is_cached in ((tmp_path / "home", True), (tmp_path / "own.py", False)):
        environment = {"PATH": os.environ["PATH"], "HOME": str(home)}
        done = subprocess.run(
            [sys.executable, "own.py"], cwd=tmp_path, env=environment, capture_output=True, timeout=120
        )
        assert done.stdout == b"42\n", done.stderr
        assert (home.is_dir() and any(home.rglob("*.nbi"))) == is_cached
