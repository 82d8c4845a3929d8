"""Fetching from a real Prometheus, which holds two days of made-up counters."""

import json
import os
import subprocess
import time
from itertools import accumulate

import httpx
import pytest
from typer.testing import CliRunner

from aimd_lab.cli.traces import app
from aimd_lab.runs.files import FILE_LIST, replacing
from aimd_lab.traces import read_trace
from aimd_shared.errors import AimdError
from benchmarks.compose_stack import docker, stand_ins
from tests.harness import ROOT, aimd, eventually

pytestmark = [pytest.mark.docker, pytest.mark.prometheus]

STEPS, RESTART = 11_520, 11_000
"""Two days of 15 s, which is more points than Prometheus gives in one answer."""
END = (int(time.time()) // 3600 - 4) * 3600
START = END - 15 * STEPS
SERVED = [20 + n * 7 % 31 + 200 * (n % 1000 < 40) for n in range(STEPS)]
FAILED = [n % 3 for n in range(STEPS)]
COUNTS = [served + failed for served, failed in zip(SERVED, FAILED, strict=True)]
STEADY = [
    ("slow_total", 60, 1),
    ("pods_total", 60, 2),
    ("odd_total", 20, 1),
    ("fast_total", 10, 1),
    ("gappy_total", 15, 1),
]
"""Counters that gain 10 a second: a name, the seconds between scrapes, and the pods that share the load."""


def history():
    totals = {
        "200": [*accumulate(SERVED[:RESTART], initial=5000), *accumulate(SERVED[RESTART:])],
        "500": accumulate(FAILED, initial=70),
    }
    lines = [
        f'hits_total{{code="{code}"}} {total} {START + 15 * n}\n'
        for code, values in totals.items()
        for n, total in enumerate(values)
    ]
    for name, scrape_s, pods in STEADY:
        for pod in range(pods):
            lines += [
                f'{name}{{pod="{pod}"}} {10 / pods * at + 5000} {END - 7200 + at}\n'
                for at in range(7 + 23 * pod, 7200, scrape_s)
                if not (name.startswith("gappy") and 5000 < at < 5600)
            ]
    return "".join(lines) + f"other_total 1 {END - 15}\n# EOF\n"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    (folder / "history").write_text(history())
    (folder / "empty.yml").write_text("{}")
    backfill = ["tsdb", "create-blocks-from", "--max-block-duration=200h", "openmetrics", "history", "data"]
    subprocess.run(["promtool", *backfill], cwd=folder, check=True, capture_output=True)
    official = (ROOT / "docker-compose.yml").read_text().partition("AIMD_PROMETHEUS_IMAGE:-")[2].split("}")[0]
    container = docker(
        *("run", "--detach", "--publish=127.0.0.1::9090", f"--user={os.getuid()}", f"--volume={folder}:/own"),
        stand_ins().get("AIMD_PROMETHEUS_IMAGE", official),
        *("--config.file=/own/empty.yml", "--storage.tsdb.path=/own/data", "--query.max-samples=15000"),
    )
    try:
        address = f"http://{docker('port', container, '9090')}"
        eventually(lambda: is_ready(address))
        yield address
    finally:
        docker("rm", "--force", "--volumes", container)


def is_ready(address):
    try:
        return httpx.get(f"{address}/-/ready").is_success
    except httpx.TransportError:
        return False


@pytest.fixture
def out(tmp_path):
    return tmp_path / "traffic.csv"


@pytest.fixture
def fetch(url, out):
    def run(query, *more, last="6h", page=""):
        words = ["--prometheus", url + page, "--query", query, "--last", last, "--end", END, "--out", out]
        result = CliRunner().invoke(app, [*map(str, words), "--json", *more], catch_exceptions=False)
        return json.loads(result.stdout)

    return run


@pytest.mark.parametrize("query", ["hits_total", "sum(irate(hits_total[1m]))"])
def test_more_points_than_one_answer_holds_come_whole(url, fetch, out, query):
    """With two series, a full page also passes this server's limit on samples."""
    at_once = {"query": query, "start": START, "end": END, "step": 15}
    assert "11,000 points" in httpx.get(f"{url}/api/v1/query_range", params=at_once).text
    facts = fetch(query, last="2d")
    assert (facts["requests"], facts["span_s"], facts["warnings"]) == (sum(COUNTS), 15 * STEPS, [])
    trace = read_trace(out)
    assert list(trace.counts) == pytest.approx(COUNTS)
    assert trace.start.timestamp() == START


@pytest.mark.parametrize("step", ["15s", "1m"])
@pytest.mark.parametrize(
    "query",
    ["sum(rate(hits_total[1m]))", "sum by (code) (increase(hits_total[5m]))", 'hits_total{code=~".+"}'],
)
def test_the_window_and_the_step_do_not_change_the_total(fetch, query, step):
    facts = fetch(query, "--step", step, page="/graph?g0.expr=up")
    assert facts["requests"] == pytest.approx(sum(COUNTS[-1440:]), rel=0.01)
    assert facts["span_s"] == 6 * 3600


def rates(path):
    trace = read_trace(path)
    return [count / trace.interval_s for count in trace.counts]


@pytest.mark.parametrize("name", ["slow_total", "pods_total", "odd_total", "fast_total"])
def test_a_steady_counter_is_steady_however_often_it_is_scraped(fetch, out, name):
    assert fetch(name, last="1h")["warnings"] == []
    assert rates(out) == pytest.approx([10] * 240)


def test_a_sum_of_counters_has_its_scrapes_told_from_its_changes(fetch, out):
    (warning,) = fetch("sum(slow_total)", last="1h")["warnings"]
    assert "only every 60 s" in warning and rates(out) == pytest.approx([10] * 240)


@pytest.mark.parametrize("query", ["gappy_total", "sum(gappy_total)", "sum(irate(gappy_total[1m]))"])
def test_a_gap_in_scraping_is_no_gap_in_traffic(fetch, out, query):
    (warning,) = fetch(query, last="1h")["warnings"]
    assert "gap" in warning and rates(out) == pytest.approx([10] * 240)


@pytest.mark.parametrize("name", ["slow_total", "gappy_total"])
def test_a_saved_answer_is_read_in_the_same_way(url, out, name):
    asked = {"query": name, "start": END - 3600, "end": END, "step": 15}
    out.write_text(httpx.get(f"{url}/api/v1/query_range", params=asked).text)
    assert rates(out) == pytest.approx([10] * 240)
    assert len(read_trace(out).warnings) == 1


def test_a_query_with_arithmetic_needs_its_kind(fetch):
    query = "sum(irate(hits_total[1m])) * 2"
    with pytest.raises(AimdError, match="--count-kind rate"):
        fetch(query)
    assert fetch(query, "--count-kind", "rate")["requests"] == 2 * sum(COUNTS[-1440:])


def test_a_history_shorter_than_asked_for_is_a_warning(fetch):
    (warning,) = fetch("hits_total", "--step", "5m", last="7d")["warnings"]
    assert "only 172,800 s" in warning


@pytest.mark.parametrize(
    ("query", "page", "problem"),
    [
        ("sum(rate(hits_total[1m])", "", "refused the query.*parse error"),
        ("misspelt_total", "", "no numbers"),
        ('{__name__=~".+_total"}', "", "several metrics"),
        ("-hits_total", "", "fewer than 0"),
        ("hits_total", "/elsewhere", "did not answer as Prometheus"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_the_old_file(fetch, out, query, page, problem):
    with replacing(out, "trace") as file:
        file.write("old")
    with pytest.raises(AimdError, match=problem):
        fetch(query, page=page)
    assert [path.read_text() for path in out.parent.iterdir() if path.name != FILE_LIST] == ["old"]


def test_a_scenario_plays_the_file_as_the_command_says(url, out):
    words = ["--prometheus", url, "--query", "hits_total", "--last", "2m", "--end", END, "--out", out]
    printed = aimd("trace", *words).stdout
    scenario = out.with_name("scenario.toml")
    scenario.write_text(printed[printed.index("[load]") :] + "[[workers]]\nalpha = 5\nbeta = 0.5\n")
    result = aimd("simulate", scenario, "--out", out.with_name("run"))
    assert result.returncode == 0, result.stderr
    assert read_trace(next(out.with_name("run").glob("requests.csv*"))).requests == sum(COUNTS[-8:])
