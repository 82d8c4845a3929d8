"""`aimd diff`."""

import json
import zipfile
from dataclasses import replace
from itertools import combinations

import pytest

from aimd_lab import api
from aimd_shared.errors import SettingError
from tests.answers.runs import FIT, SERVICE, aimd, settings, simulated
from tests.harness import ROOT

HPA = {"policy": "hpa", "startup": 20, "options": {"metric": "rps", "target": 4}}


def measured(run):
    """As a recording would have it: with no scenario, so that it cannot be simulated again."""
    return replace(run, mode="measured", scenario=None, fixed_count=run.scenario.workers[0].count, repeats=())


def rows(result):
    return {row["figure"]: row for row in result.as_json()["rows"]}


@pytest.fixture(autouse=True)
def few_repeats(monkeypatch):
    monkeypatch.setattr("aimd_lab.drivers.simulated.repeats._MOST", 8)
    monkeypatch.setattr("aimd_lab.drivers.simulated.other_seeds._MOST", 6)


def test_it_says_what_differs_and_which_setting(tmp_path):
    for count in (2, 6):
        api.run(settings(count, rate=34, scaling={"price": 1.0}), out=tmp_path / f"with-{count}")
    shown = aimd(
        "diff", tmp_path / "with-2", tmp_path / "with-6/summary.json", "--json", "--out", tmp_path / "d"
    )
    answer = shown.stderr.splitlines()[0]
    assert answer.startswith("Compared with the first run, the second run has ")
    assert "% lower " in answer and " times the cost" in answer
    result = json.loads(shown.stdout)
    assert result["settings"] == {"workers[1].count": [2, 6]} and result["comparable"]
    assert {"mean", "cost"} <= set(result["differs"]) and "unserved" not in result["differs"]
    p99 = next(row for row in result["rows"] if row["figure"] == "p99")
    stored = json.loads((tmp_path / "with-6/summary.json").read_text())["results"]["service"]["p99_s"]
    assert (
        p99["second_low"] < p99["second"] == pytest.approx(stored, rel=1e-4) and stored < p99["second_high"]
    )
    assert answer in (tmp_path / "d/report.html").read_text()


def test_a_run_does_not_differ_from_itself():
    run = simulated()
    result = api.diff(run, run)
    assert result.findings == [
        "No figure differs beyond noise between the first run and the second run.",
        "No setting differs.",
    ]
    assert not result.differs and not result.warnings


def test_an_autoscalers_luck_is_not_taken_for_a_difference():
    runs = [simulated(2, rate=8, duration=120, scaling=HPA, seed=seed) for seed in range(1, 7)]
    runs.sort(key=lambda run: api.analyse(run).scaling.mean_replicas)
    repeated = api.diff(runs[0], runs[-1])
    assert rows(repeated)["mean_replicas"]["change"] > 0.1 and not repeated.differs
    recorded = api.diff(measured(runs[0]), measured(runs[-1]))
    assert any("may be much too narrow" in warning for warning in recorded.warnings)


def test_recordings_show_their_own_noise():
    alike = [measured(simulated(duration=60, seed=seed)) for seed in range(5)]
    results = [api.diff(*pair) for pair in combinations(alike, 2)]
    assert sum(bool(result.differs) for result in results) <= 1
    assert all(result.comparable for result in results)
    slower = measured(
        simulated(duration=60, seed=9, service=SERVICE | {"time": {"kind": "exponential", "mean": 0.15}})
    )
    assert all("mean" in api.diff(run, slower).differs for run in alike)


def test_a_measurement_is_judged_by_the_predictions_interval():
    prediction = simulated(service=SERVICE | {"fit": FIT})
    interval = api.analyse(prediction).prediction.p50_s
    near = api.diff(prediction, measured(simulated(seed=5)))
    assert (rows(near)["p50"]["first_low"], rows(near)["p50"]["first_high"]) == pytest.approx(
        (interval.low, interval.high)
    )
    assert not near.differs
    far = api.diff(prediction, measured(simulated(service=SERVICE | {"network": 0.3})))
    assert "p50" in far.differs and "simulated run, the measured run has" in far.findings[0]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"rate": 15}, "The traffic differs"),
        ({"load": {"kind": "steps", "steps": [[0, 5], [10, 55]]}}, "rises and falls differently"),
        ({"duration": 10}, "differ in length"),
        ({"scaling": {"price": 2.0}}, "different prices"),
    ],
)
def test_it_warns_of_runs_that_are_not_comparable(changes, said):
    priced = {"scaling": {"price": 1.0}}
    result = api.diff(simulated(**priced), simulated(**priced | changes))
    assert not result.comparable and said in result.warnings[0]
    if "duration" in changes:
        assert rows(result)["cost"]["differs"] is None


def test_a_run_that_looks_fast_by_dropping_requests_is_shown_up():
    result = api.diff(simulated(1, duration=10), simulated(1, duration=10, client={"timeout": 0.3}))
    assert "a higher share of requests unserved" in result.findings[0]
    assert any("makes it look faster" in warning for warning in result.warnings)


def test_runs_with_too_little_in_them_get_no_verdict():
    few = measured(simulated(duration=1, rate=10))
    assert "too few requests" in api.diff(few, few).findings[0]
    empty = replace(few, requests=few.requests.select([]))
    assert "No request finished in the second run" in api.diff(few, empty).findings[0]


def test_a_run_whose_trace_is_gone_or_whose_policy_is_the_users_is_not_simulated_again(tmp_path):
    (trace := tmp_path / "t.csv").write_text("time\n" + "".join(f"{n / 20}\n" for n in range(200)))
    replay = simulated(load={"kind": "trace", "path": str(trace)}, duration=9)
    trace.unlink()
    own = replace(replay, scenario=replay.scenario.with_changes(admission="no_such_module:Policy"))
    result = api.diff(replay, own)
    assert rows(result)["mean"]["differs"] is False and "admission" in result.settings


def test_released_folders_can_be_compared(tmp_path):
    folders = []
    for path in sorted(ROOT.glob("tests/promises/releases/*/run-folders/*.zip")):
        folders.append(tmp_path / path.parents[1].name / path.stem)
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folders[-1])
    assert len(folders) > 10
    for pair in zip(folders[::2], [*folders[1::2], folders[0]], strict=False):
        found = rows(api.diff(*pair))["p99"]
        stored = [json.loads((f / "summary.json").read_text())["results"]["service"]["p99_s"] for f in pair]
        assert [found["first"], found["second"]] == pytest.approx(stored, rel=1e-3)


def test_what_is_not_a_run_is_refused_and_a_run_is_not_written_over(tmp_path):
    api.run(settings(duration=1), out=tmp_path / "run")
    refused = aimd("diff", tmp_path / "run", tmp_path / "none", "--out", tmp_path / "out")
    assert "is not a run's folder" in str(refused.exception) and not (tmp_path / "out").exists()
    with pytest.raises(SettingError, match="holds a run"):
        api.diff(tmp_path / "run", tmp_path / "run", out=tmp_path / "run")
    with pytest.raises(SettingError, match="got a dict"):
        api.diff(settings(), settings())


def test_long_runs_are_compared_with_each_other_and_with_ordinary_ones(tmp_path, monkeypatch):
    # As for a week, which is too long to simulate again.
    monkeypatch.setattr("aimd_lab.drivers.simulated.other_seeds._SECONDS_IN_ALL", 0)
    load = {"kind": "sine", "rate": 8, "amplitude": 5, "period": 1200}
    hour = {"duration": 3600, "load": load, "scaling": {"price": 1.0}}
    for count in (1, 2):
        long = api.run(settings(count, keep="intervals", **hour), require="p50=1", out=tmp_path / str(count))
        assert long.met and not (tmp_path / str(count) / "requests.csv").exists()
    assert {"p95", "p99", "cost"} <= set(api.diff(tmp_path / "1", tmp_path / "2", out=tmp_path / "d").differs)
    mixed = api.diff(tmp_path / "2", simulated(2, **hour))
    assert mixed.comparable and not mixed.differs
    p99 = rows(mixed)["p99"]
    widths = [p99[f"{side}_high"] - p99[f"{side}_low"] for side in ("first", "second")]
    assert 0.4 < widths[0] / widths[1] < 2.5


def test_a_long_run_with_few_intervals_gets_its_noise_from_other_seeds(monkeypatch):
    monkeypatch.setattr("aimd_lab.drivers.simulated.other_seeds._REQUESTS_IN_ALL", 0)
    few, more = (api.run(settings(count, keep="intervals", duration=120)) for count in (2, 6))
    assert {"mean", "p95"} <= set(api.diff(few, more).differs)
