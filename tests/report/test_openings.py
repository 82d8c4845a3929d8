"""Each kind of run opens with the answer to its own question, and only a target has a colour."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from aimd_lab import api
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.over_time import response_times
from aimd_lab.report.document import PlotGrid
from aimd_lab.report.publish import publish
from aimd_lab.report.run_page import run_document
from tests.analysis.sample_runs import paper_run

WORKERS = [{"alpha": 20, "beta": 0.5, "max_rate": 10, "count": 2}]
SCALED = {
    "duration": 240,
    "load": {"kind": "steps", "steps": [[0, 2], [130, 30], [160, 2]], "spacing": "random"},
    "workers": WORKERS,
    "scaling": {"policy": "hpa", "startup": 20},
}
SERVICE = {
    "duration": 20,
    "load": {"kind": "poisson", "rate": 25},
    "service": {"slots": 2, "time": {"kind": "exponential", "mean": 0.08}},
    "workers": [{"count": 2}],
}
OVERLOADED = {"duration": 10, "load": {"rate": 40}, "workers": WORKERS, "client": {"timeout": 1}}
TIMELINE = {
    "duration": 40,
    "load": {"kind": "steps", "steps": [[0, 50], [20, 100]]},
    "workers": [{"alpha": 40, "beta": 0.5, "count": 2}],
}
SIX_FIGURES = [
    "Cycle period T(k)",
    "Admission rate u(k)",
    "The sawtooth u(t)",
    "Service rate γ beside u_av",
    "Worker queue w(t)",
    "Queueing time",
]


def document_of(scenario):
    run = api.simulate(api.parse_scenario(scenario))
    return run, run_document(run, api.analyse(run))


def page_in(folder):
    return (folder / "report.html").read_text("utf-8").partition("<main>")[2].partition("</main>")[0]


def test_an_autoscaled_run_with_long_waits_says_so_and_has_no_colour():
    run, document = document_of(SCALED)
    seconds = run.requests.finished - run.requests.scheduled
    minute = 60 * int(run.requests.scheduled[np.argmax(seconds)] // 60)
    assert seconds.max() > 10 and minute == 120
    first, second = document.findings[0].split(". ")
    assert first.startswith(f"p99 response time is {np.percentile(seconds, 99):.1f} s and the median is")
    assert first.endswith("replicas on average")
    slowest = f"{seconds.max():.1f} s"
    assert second == f"The worst minute began 120 s into the run, when requests took up to {slowest}."
    assert not document.targets
    assert [plot.title for plot in document.body[0].plots] == ["Response time", "Replicas"]


@pytest.mark.parametrize(
    ("scenario", "opening", "targets"),
    [
        (
            SERVICE,
            r"p99 response time is .* with the replicas at (4[5-9]|5[0-5])% of their capacity\. The slowest",
            [],
        ),
        (OVERLOADED, r"Of 40\.0 requests offered a second, .* the workers can serve 20\.0\. Of all", [False]),
        (SERVICE | {"client": {"timeout": 9}}, r"p99 response time is", [True]),
        (
            TIMELINE,
            r"In the run's 2 phases, mean latency after warm-up was .* ms, then .* always within",
            [True],
        ),
        (TIMELINE | {"load": {"kind": "poisson", "rate": 50}}, r"p99 response time is", []),
        (
            TIMELINE | {"load": {"rate": 50}, "scaling": {"price": 1}},
            r"Latency is .* paper's formula",
            [True],
        ),
    ],
    ids=["service", "overload", "deadline-met", "timeline", "random-load", "priced-paper-run"],
)
def test_a_run_opens_with_its_own_answer_and_then_a_picture(scenario, opening, targets):
    _, document = document_of(scenario)
    assert re.match(opening, document.findings[0])
    assert len(re.findall(r"\.( |$)", document.findings[0])) <= 2
    assert [target.met for target in document.targets] == targets
    assert isinstance(document.body[0], PlotGrid) and document.body[0].plots[0].drawing.data


def test_the_plotted_response_times_are_each_stretchs_own_percentiles():
    run = api.simulate(api.parse_scenario(SERVICE))
    seconds = run.requests.finished - run.requests.scheduled
    times = response_times(index_run(run), 2.0, origin_s=-0.5)
    assert len(times.starts_s) == 11
    for start_s, *found in zip(*times, strict=True):
        inside = (run.requests.scheduled >= start_s) & (run.requests.scheduled < start_s + 2)
        assert found == pytest.approx(np.percentile(seconds[inside], [50, 99, 100]))


def test_the_demo_names_the_paper_and_its_symbols_and_has_the_six_figures_before_any_table(tmp_path, capsys):
    page = page_in(publish(paper_run(), tmp_path))
    before_tables = page.partition("<table>")[0]
    assert re.findall("<b>([^<]*)</b><span>", before_tables)[1:] == SIX_FIGURES
    for shown in (before_tables, capsys.readouterr().out):
        assert "AIMD scheduling and resource allocation in distributed computing systems" in shown
    assert all(f"<li>{symbol} " in before_tables for symbol in "αβuγ")


def test_a_broken_law_is_red_and_faulty_records_are_not_green():
    run = paper_run()
    lawless = replace(run, cycles=run.cycles.with_columns(start_rate=1.5 * run.cycles.start_rate))
    assert [target.met for target in run_document(lawless, api.analyse(lawless)).targets] == [False]
    twice = replace(run, requests=run.requests.select(np.append(np.arange(len(run.requests)), 500)))
    document = run_document(twice, api.analyse(twice))
    assert document.findings[0].startswith("The records fail") and not document.targets


def test_a_users_limits_come_under_the_answer_in_the_page_the_terminal_and_a_notebook(tmp_path, capsys):
    result = api.run(SERVICE, require={"p99": 0.01, "p50": 5})
    page = page_in(publish(result.records, tmp_path))
    assert re.findall(r'<p class="(met|missed)"', page) == ["missed", "met"]
    for text in (capsys.readouterr().out, repr(result)):
        answer, missed, met = text.splitlines()[:3]
        assert (
            answer == result.findings[0] and missed.startswith("Missed: p99") and met.startswith("Met: p50")
        )


def test_a_dated_trace_keeps_its_dates_in_the_plots_and_names_its_own_worst_minute(tmp_path):
    start = datetime(2024, 4, 8, 13, 55, 30)
    counts = [300 if n == 10 else 20 for n in range(20)]
    rows = [f"{start + timedelta(seconds=30 * n)},{count}" for n, count in enumerate(counts)]
    (tmp_path / "t.csv").write_text("\n".join(["time,count", *rows]))
    load = {"kind": "trace", "path": str(tmp_path / "t.csv"), "speed": 10}
    scenario = {"load": load, "workers": WORKERS, "admission": "round-robin", "allocation": "static"}
    api.run(scenario, out=tmp_path / "run")
    (tmp_path / "t.csv").unlink()
    run = api.load_run(tmp_path / "run")
    document = run_document(run, api.analyse(run))
    assert re.search("The worst minute began at 14:0[01] UTC on Monday 8 April 2024,", document.findings[0])
    for plot in document.body[0].plots:
        assert plot.drawing.layout.xaxis.type == "date"
        assert plot.drawing.data[0].x[0].startswith("2024-04-08 13:55:3")
        assert plot.drawing.data[0].x[-1].startswith("2024-04-08 14:05:")


def test_a_sweeps_steady_means_share_no_row_with_figures_of_the_whole_run(tmp_path):
    result = api.sweep(
        TIMELINE | {"load": {"rate": 50}, "duration": 15}, "workers", [1, 2], jobs=1, out=tmp_path
    )
    assert result.findings[0].startswith("Mean latency after warm-up is lowest at workers = 2 (")
    headings = re.findall("<thead>.*?</thead>", (tmp_path / "sweep.html").read_text("utf-8"))
    assert [("formula" in row, "p99" in row) for row in headings] == [(True, False), (False, True)]
