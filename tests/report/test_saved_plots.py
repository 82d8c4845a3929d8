"""Plots saved as SVG and PDF: from the command line, from Python and from the page."""

import re
from html import unescape
from xml.etree import ElementTree

import plotly.graph_objects as go
import pytest
from typer.testing import CliRunner

from aimd_lab import api
from aimd_lab.cli import app
from aimd_lab.report.publish import publish
from aimd_shared.errors import SettingError
from tests.analysis.sample_runs import paper_run, renamed
from tests.compare.scenarios import OVERLOADED, POISSON, SCALED

LONG_NAME = "eu-west-1 $checkout$ <b>&amp; 100% of a long worker name"
QUIET = {"jobs": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def plots(*arguments):
    return CliRunner().invoke(app, ["plots", *map(str, arguments)], catch_exceptions=False).stdout.split()


def texts_of(svg):
    return [" ".join(text.itertext()) for text in ElementTree.parse(svg).iterfind(".//{*}text")]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return publish(renamed(paper_run(), {"1": LONG_NAME}), tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="module")
def figures():
    """One or more of every kind of mark that a report draws."""
    random = POISSON.with_changes(duration=4)
    results = [
        api.run(api.paper_example().with_changes(duration=25)),
        api.run(SCALED.with_changes(duration=60, client={"timeout": 2})),
        api.compare(random, ["paper", "drain", "kpa-fast"], tune=2, seeds=2, **QUIET),
        api.compare(
            OVERLOADED.with_changes(duration=3), ["none", "codel"], tune=0, seeds=2, loads=[2], **QUIET
        ),
        api.sweep(random, "workers", [1, 2], replications=2, **QUIET),
        api.sweep(random, {"alpha": [10, 20], "beta": [0.5]}, metric="p99", replications=2, **QUIET),
    ]
    return {title: figure for result in reversed(results) for title, figure in result.figures.items()}


def test_every_mark_has_a_key(figures):
    for title, figure in figures.items():
        lines = [trace for trace in figure.data if trace.type == "scatter"]
        keys = {trace.name for trace in lines if trace.showlegend is not False}
        keys |= {shape.name for shape in figure.layout.shapes if shape.showlegend}
        assert {mark.name for mark in (*lines, *figure.layout.shapes)} <= keys, title
        bars = [
            bar.array for trace in lines for bar in (trace.error_x, trace.error_y) if bar.visible is not False
        ]
        if any(width > 0 for widths in bars if widths is not None for width in widths):
            assert any("95% interval" in unescape(key) for key in keys), title


def test_a_saved_plot_has_its_axes_titles_and_every_key_of_its_legend(figures, tmp_path):
    assert len(figures) > 18
    for title, figure in figures.items():
        api.save_plot(figure, tmp_path / "plot.svg")
        saved = " ".join(texts_of(tmp_path / "plot.svg"))
        names = [figure.layout.xaxis.title.text, figure.layout.yaxis.title.text]
        if figure.layout.showlegend is not False:
            names += [trace.name for trace in figure.data if trace.name and trace.showlegend is not False]
            names += [shape.name for shape in figure.layout.shapes]
        assert [name for name in names if unescape(name) not in saved] == [], title


def test_points_and_intervals_are_drawn_where_the_figures_put_them(tmp_path):
    trace = {"x": [1, 2], "y": [10, 1000], "error_y": {"array": [0, 900]}, "line_color": "#123456"}
    api.save_plot(go.Figure(go.Scatter(mode="lines", **trace), {"yaxis_type": "log"}), tmp_path / "p.svg")
    paths = [
        [float(number) for number in re.findall(r"[\d.]+", path.get("d"))]
        for path in ElementTree.parse(tmp_path / "p.svg").iterfind(".//{*}path[@d]")
        if "#123456" in path.get("style", "") and path.get("clip-path")
    ]
    (left, at_10, right, at_1000), (bar_x, at_100, _, _) = sorted(filter(None, paths))
    assert left < right == bar_x
    assert at_100 == pytest.approx((at_10 + at_1000) / 2)


def test_a_time_axis_names_each_day_that_it_covers(tmp_path):
    line = go.Scatter(x=["2026-03-07 23:10", "2026-03-08 00:40"], y=[1, 2])
    api.save_plot(go.Figure(line, {"xaxis_type": "date"}), tmp_path / "p.svg")
    texts = texts_of(tmp_path / "p.svg")
    assert texts.count("7 Mar 2026") == 1 and texts[texts.index("00:00") + 1] == "8 Mar 2026"


def test_the_command_saves_a_reports_plots_with_whole_names(report, tmp_path):
    (svg,) = plots(report, "--format=svg", "--only=admission rate", "--out", tmp_path)
    assert svg == str(tmp_path / "admission-rate-u-k.svg") and LONG_NAME in texts_of(svg)
    plots(report / "report.html", "--only=γ", "--width=3.4")
    pdf = (report / "plots/service-rate-gamma-beside-u-av.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/MediaBox [ 0 0 244.8 " in pdf
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_page_that_an_editor_saved_again_gives_the_same_file(report, tmp_path, encoding):
    page = (report / "report.html").read_text("utf-8").partition("</main>")[0]
    (tmp_path / "copy.html").write_text(page, encoding, newline="\r\n")
    plots(tmp_path, "--only=cycle")
    plots(report, "--only=cycle", "--out", tmp_path / "first")
    first, second = (tmp_path / folder / "cycle-period-t-k.pdf" for folder in ("first", "plots"))
    assert first.read_bytes() == second.read_bytes()


def test_bad_input_is_named_and_a_users_file_is_kept(report, tmp_path):
    damaged = tmp_path / "damaged.html"
    damaged.write_text(
        '<figcaption><b>Mine</b></figcaption><script type="application/json">{"data": 3}</script>'
    )
    for arguments, message in (
        ([tmp_path / "absent"], "no such report"),
        ([report / "requests.csv"], "has no plots"),
        ([report, "--format=png"], "must be pdf or svg"),
        ([report, "--only=nothing"], "the report has .*Queueing time"),
        ([report, "--width=0"], "width in inches"),
        ([damaged], "cannot save the plot 'Mine': it is damaged"),
    ):
        with pytest.raises(SettingError, match=message):
            plots(*arguments)
    (tmp_path / "mine.pdf").write_text("my own")
    line = go.Figure(go.Scatter(y=[1, 2]))
    for figure, name, message in (
        (line, "mine.pdf", "not a file that aimd wrote"),
        (line, "plot.png", "must end in .pdf or .svg"),
        (go.Figure(go.Pie(values=[1])), "pie.pdf", "a pie trace cannot be saved"),
    ):
        with pytest.raises(SettingError, match=message):
            api.save_plot(figure, tmp_path / name)
    assert (tmp_path / "mine.pdf").read_text() == "my own"


@pytest.mark.browser
def test_the_pages_buttons_save_one_plot_as_svg_and_print_it_alone(report, page):
    page.goto((report / "report.html").as_uri())
    figure = page.locator("figure", has_text="Admission rate u(k)")
    with page.expect_download() as download:
        figure.get_by_role("button", name="SVG").click()
    assert download.value.suggested_filename == "admission-rate-u-k.svg"
    assert {LONG_NAME, "warm-up or end"} <= set(texts_of(download.value.path()))

    page.evaluate("window.print = () => {}")
    figure.get_by_role("button", name="PDF").click()
    page.wait_for_selector("#printed", state="attached")
    pdf = page.pdf(prefer_css_page_size=True)
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 1
    assert b"/MediaBox [0 0 540 " in pdf and b"/Subtype /Image" not in pdf
    page.wait_for_selector("#printed", state="detached")
