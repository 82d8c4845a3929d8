import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from aimd_lab.report import curves
from aimd_lab.report.publish import prepare_folder, publish
from aimd_lab.runs.folder import load_run
from aimd_shared.errors import SettingError
from tests.analysis.sample_runs import equal_workers, measured_window, paper_run, renamed, simulated

HOSTILE = {"1": "</script><img src=x onerror=alert(1)>", "2": "[bold red]%{y}<b>x", "3": "\x1b[2Jgone"}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def test_the_folder_and_the_terminal_hold_the_same_results_with_the_answer_on_top(tmp_path, capsys):
    folder = publish(replace(paper_run(), warnings=["Mind the gap."], serving="handler"), tmp_path / "new")
    assert sorted(p.name for p in folder.iterdir()) == [
        ".aimd-files",
        "cycles.csv",
        "probes.csv",
        "rates.csv",
        "report.html",
        "requests.csv",
        "summary.json",
    ]
    summary, lines = strict_json(folder / "summary.json"), capsys.readouterr().out.splitlines()
    assert (summary["format_version"], summary["scenario"]["load"]["rate"]) == (1, 100)
    assert lines[0] == summary["results"]["verdict"]["headline"]
    assert lines[1].startswith("Met: the paper's laws.") and lines[2] == "Warning: Mind the gap."
    latency = summary["results"]["phases"][0]["workers"][0]["latency"]
    row = next(line.split() for line in lines if line.startswith("1 "))
    assert [row[1], row[2], row[5]] == [
        f"{1000 * latency[key]:.1f}" for key in ("sojourn_s", "measured_s", "formula_s")
    ]
    assert row[6] == f"{1000 * summary['results']['phases'][0]['workers'][0]['ledger']['predicted_s']:.1f}"
    page = (folder / "report.html").read_text("utf-8")
    assert page.index("Mind the gap.") < page.index("Machine kept up?") < page.index(f"{row[2]} ±")
    assert "to the middle of service" in page


def test_a_failing_report_loses_no_record(tmp_path, monkeypatch):
    monkeypatch.setattr("aimd_lab.report.page.get_plotlyjs", lambda: open(tmp_path / "absent").read())  # noqa: SIM115
    with pytest.raises(OSError):
        publish(paper_run(), tmp_path)
    assert len(load_run(tmp_path).requests) == len(paper_run().requests)


def test_each_run_gets_a_new_folder_and_an_unusable_one_fails_at_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {prepare_folder(None, "demo") for _ in range(3)}
    assert len(folders) == 3 and all(folder.is_dir() and folder.parent == Path("runs") for folder in folders)
    Path("file").touch()
    for out in (Path("file"), Path("file/below")):
        with pytest.raises(SettingError, match=f"cannot write results to {out}"):
            prepare_folder(out, "demo")


def test_an_empty_run_says_that_nothing_was_served(tmp_path):
    publish(measured_window(paper_run(), 100, 110), tmp_path)
    assert strict_json(tmp_path / "summary.json")["results"]["verdict"]["kind"] == "no-data"


@pytest.mark.parametrize(
    ("requests", "cycles"), [(0, 1), (1, 0), (0.001, 1), (1, 0.02), (0.5, 0.5), (1, 0.95)]
)
def test_any_share_of_the_records_makes_a_report(tmp_path, requests, cycles):
    run, random = replace(paper_run(), interrupted=True, serving="cpu"), np.random.default_rng(3)
    kept = run.requests.select(random.random(len(run.requests)) < requests)
    publish(
        replace(run, requests=kept, cycles=run.cycles.select(random.random(len(run.cycles)) < cycles)),
        tmp_path,
    )
    assert strict_json(tmp_path / "summary.json")["results"]["outcomes"]["done"] == len(kept)


def test_many_workers_keep_the_terminal_short_and_the_page_small(tmp_path, capsys):
    publish(
        simulated(duration=20, load={"rate": 1000}, workers=equal_workers(200, alpha=0.2)), tmp_path / "big"
    )
    assert len(capsys.readouterr().out.splitlines()) < 30
    publish(paper_run(), tmp_path / "small")
    big, small = ((tmp_path / name / "report.html").stat().st_size for name in ("big", "small"))
    assert big - small < 200_000


def test_names_stay_text_in_the_terminal(tmp_path, capsys):
    publish(renamed(paper_run(), HOSTILE), tmp_path)
    printed = capsys.readouterr().out
    assert "\x1b" not in printed and "\\x1b[2Jgone" in printed and HOSTILE["2"] in printed


def test_the_drawn_queue_and_sawtooth_pass_through_the_recorded_values():
    run = paper_run()
    rows = run.cycles.select((run.cycles.worker == "4") & (run.cycles.k >= 8) & (run.cycles.k < 12))
    served = run.requests.select(run.requests.worker == "4")
    drawn = [curves.measured_queue(served, start + 1e-9, start + 1)[1][0] for start in rows.start]
    assert drawn == pytest.approx(rows.w, abs=0.3)
    rates = curves.sawtooth(rows)[1].reshape(-1, 3)
    assert rates[:, 0] == pytest.approx(rows.beta * rows.u)
    assert rates[:-1, 2] == pytest.approx(rows.u[1:])


@pytest.mark.browser
def test_the_page_draws_every_figure_offline_and_shows_names_as_text(tmp_path, page):
    report = publish(renamed(paper_run(), HOSTILE), tmp_path) / "report.html"
    trouble = []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog))
    page.on("request", lambda request: request.url == report.as_uri() or trouble.append(request.url))
    page.goto(report.as_uri())
    assert page.locator(".banner").bounding_box()["y"] < 200
    assert page.locator(".banner strong").inner_text().startswith("Latency is 135 ms, 4.6% above")
    assert page.locator(".plot").count() == 10
    for plot in page.locator(".plot").all():
        plot.scroll_into_view_if_needed()
        plot.locator(".trace path").first.wait_for(state="attached")
    assert HOSTILE["1"] in page.locator("td.label").all_inner_texts()
    assert HOSTILE["2"] in page.locator(".legendtext").all_text_contents()
    assert page.locator("img").count() == 0
    assert trouble == []


@pytest.mark.browser
def test_a_narrow_window_fits_the_page_and_shows_why_a_phase_is_not_judged(tmp_path, page):
    publish(simulated(duration=40, load={"kind": "steps", "steps": [[0, 100], [25, 200]]}), tmp_path)
    page.set_viewport_size({"width": 380, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    assert page.get_by_text("From 25 s: The warm-up leaves").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
