"""What users stored with a release opens whole."""

import dataclasses
import json
import re

import httpx
import numpy as np
import pytest

from aimd_lab import api
from tests.harness import eventually
from tests.promises import stored
from tests.promises.listing import RELEASES, leaves, read_json

# Judgements and their wording may be corrected. What was measured may not.
JUDGEMENTS = re.compile(r"results\.(verdict|warnings|checks)|.*\.caveats|.*interval_s$")
# 941691b counted a live run's shutdown as capacity. These are what its own `aimd compare` gave instead.
CORRECTED = {
    ("941691b", "live"): {
        "results.service.capacity": 1.0440115529550367,
        "results.service.rate_changes_per_worker_s": 2.4733442427189645,
    }
}


def each_scenario(section):
    return [
        pytest.param(release, name, expected, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, expected in read_json(release / "scenarios.json")[section].items()
    ]


EACH_RUN = [
    pytest.param(release, name, id=f"{release.name}-{name}")
    for release in RELEASES
    for name in stored.run_names(release)
]


def among(today, released):
    """Today's values for the released names alone, since more may have been added."""
    return {name: today.get(name, "absent") for name in released}


def figures_in(summary):
    return {path: value for path, value in leaves(summary).items() if not JUDGEMENTS.match(path)}


def to_rounding(figures):
    return {
        path: pytest.approx(value, rel=1e-9) if isinstance(value, float) else value
        for path, value in figures.items()
    }


def follow(value, path):
    for name, index in re.findall(r"(\w+)|\[(\d+)\]", path):
        if not name:
            value = value[int(index)]
        else:
            value = value[name] if isinstance(value, dict) else getattr(value, name)
    return None if value != value else value


def test_every_job_reads_whole_and_the_unfinished_ones_run_once(release, testbed, tmp_path):
    jobs = stored.load_store(testbed.redis, release, old_leader_lives=True)
    testbed.dispatcher(result_ttl=stored.KEEP_RESULTS_S)
    with httpx.Client(base_url=testbed.url, trust_env=False) as http:
        for job_id, job in jobs.items():
            assert among(http.get(f"/jobs/{job_id}").json(), job["view"]) == job["view"]

    stored.end_old_leader(testbed.redis, release)
    testbed.worker("new", handler="tests.promises.handlers:tally", env={"TALLY": str(tmp_path / "tally")})
    # A known id makes no second job.
    testbed.client.submit_batch(["again"] * len(jobs), ids=list(jobs))
    eventually(lambda: testbed.client.state()["jobs"]["unfinished"] == 0)

    due = []
    for job_id, job in jobs.items():
        expected = view = job["view"]
        if view["state"] not in ("done", "failed"):
            due.append(json.dumps(job["payload"]))
            expected = {"state": "done", "worker": "new", "result": job["payload"], "error": None}
            expected |= {"id": job_id, "arrived": view["arrived"], "attempts": view["attempts"] + 1}
        assert among(dataclasses.asdict(testbed.client.get(job_id)), expected) == expected
    assert sorted((tmp_path / "tally").read_text().splitlines()) == sorted(due)
    failed = sum(job["view"]["state"] == "failed" for job in jobs.values())
    counts = {"accepted": len(jobs), "done": len(jobs) - failed, "failed": failed}
    assert among(testbed.client.state()["jobs"], counts) == counts


@pytest.mark.parametrize(
    "folder", [one for one in RELEASES if (one / stored.CONTROLLED_STORE).exists()], ids=lambda one: one.name
)
def test_stored_controls_deadlines_and_cancellations_still_hold(folder, testbed):
    jobs = stored.load_store(testbed.redis, folder, dump=stored.CONTROLLED_STORE)
    testbed.dispatcher(controls=True, result_ttl=stored.KEEP_RESULTS_S)
    testbed.worker("steered", handler="tests.promises.handlers:obey")
    eventually(lambda: testbed.client.state()["jobs"]["unfinished"] == 0)

    for job_id in ("done", "expired", "cancelled"):
        view = jobs[job_id]["view"]
        assert among(testbed.client.request("GET", f"/jobs/{job_id}"), view) == view
    assert testbed.client.get("overdue").error == jobs["expired"]["view"]["error"].replace("0.05", "30")
    assert testbed.client.result("patient") == "patient"
    eventually(lambda: testbed.workers()["steered"]["alpha"] == stored.CONTROLS["alpha"])
    assert testbed.workers()["steered"]["beta"] == stored.CONTROLS["beta"]
    assert testbed.client.state()["admission"] == stored.CONTROLS["admission"]
    testbed.client.retry("cancelled")
    assert testbed.client.result("cancelled") == "cancelled"


def test_aimd_report_gives_the_released_figures(release, rebuilt_runs, tmp_path):
    for name, rebuilt in rebuilt_runs.items():
        released = figures_in(read_json(stored.unpack_run(release, name, tmp_path / name) / "summary.json"))
        del released["format_version"]
        released |= CORRECTED.get((release.name, name), {})
        assert among(leaves(read_json(rebuilt / "summary.json")), released) == to_rounding(released), name
        assert (rebuilt / "report.html").stat().st_size


@pytest.mark.parametrize(("folder", "name"), EACH_RUN)
def test_the_python_api_gives_the_released_records_and_figures(folder, name, tmp_path):
    run = api.load_run(stored.unpack_run(folder, name, tmp_path))
    for table in tmp_path.glob("*.csv"):
        for column, cells in stored.read_columns(table).items():
            loaded = getattr(getattr(run, table.stem), column)
            expected = [float(cell or "nan") for cell in cells] if loaded.dtype.kind in "fi" else cells
            np.testing.assert_array_equal(loaded, expected, err_msg=f"{table} {column}")
    summary = read_json(tmp_path / "summary.json")
    released, analysis = figures_in({"results": summary["results"]}), api.analyse(run)
    released |= CORRECTED.get((folder.name, name), {})
    today = {path: follow(analysis, path.removeprefix("results.")) for path in released}
    assert today == to_rounding(released)
    if summary["scenario"]:
        settings = leaves(summary["scenario"])
        scenario = api.parse_scenario(summary["scenario"])
        assert among(leaves(scenario.model_dump(mode="json")), settings) == settings


@pytest.mark.parametrize(("folder", "name", "settings"), each_scenario("settings"))
def test_a_scenario_loads_with_the_same_settings(folder, name, settings):
    assert among(leaves(stored.settings_of(folder, name)), leaves(settings)) == leaves(settings)


@pytest.mark.parametrize(("folder", "name", "digests"), each_scenario("digests"))
def test_a_scenario_simulates_to_the_same_records(folder, name, digests, tmp_path):
    assert among(stored.simulated_digests(folder, name, tmp_path), digests) == digests
