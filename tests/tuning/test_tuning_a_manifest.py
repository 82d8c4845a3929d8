"""`aimd tune` from a manifest to a manifest. Its claims are checked by simulating the file that it wrote."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from typer.testing import CliRunner

from aimd_lab import api
from aimd_lab.cli import app
from aimd_lab.drivers.simulated.compiled import with_intervals
from aimd_lab.experiments.tuning import traffic
from aimd_lab.scenarios.fit_error import cautious_fit
from aimd_shared.errors import AimdError, SettingError
from tests.harness import ROOT
from tests.tuning.manifests import CASES, SERVICE, before

QUIET = {"jobs": 1, "progress": False}
SHOP = (ROOT / "examples/manifests/shop.yaml").read_text()
CPU_SERVICE = SERVICE | {"cpu": 0.004}


@pytest.fixture(autouse=True)
def in_a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("given.yaml").write_text(SHOP)


def scenario(manifest="given.yaml", steps=((0, 60),), duration=240, count=3, scaling=(), **more):
    return {
        "duration": duration,
        "load": {"kind": "steps", "steps": [list(step) for step in steps], "spacing": "random"},
        "service": CPU_SERVICE,
        "workers": [{"count": count}],
        "scaling": {"manifest": manifest, "startup": 20, "price": 3.6, **dict(scaling)},
    } | more


def aimd_tune(given, *flags):
    Path("s.toml").write_text(tomlkit.dumps(given))
    return CliRunner().invoke(app, ["tune", "s.toml", "--jobs=1", "--seeds=1", *flags])


def simulated(given):
    return api.simulate(api.parse_scenario(given))


def test_the_manifest_that_comes_back_gives_the_figures_and_the_saving_that_were_claimed():
    done = aimd_tune(scenario(count=6), "--latency=0.8", "--tries=6", "--out=tuned.yaml", "--json")
    assert done.exit_code == 0, done.output
    result = json.loads(done.stdout)
    given, tuned = (api.analyse(simulated(scenario(name, count=6))) for name in ("given.yaml", "tuned.yaml"))
    assert result["rows"][0]["p99_s"] == pytest.approx(tuned.service.p99_s)
    assert tuned.service.p99_s <= 0.8
    assert result["saving"]["money"] == pytest.approx(given.scaling.cost - tuned.scaling.cost)
    assert result["saving"]["share"] > 0.1
    assert (
        f"cost {result['saving']['share']:.0%} less than yours: at your price, a saving of"
        in result["findings"][0]
    )
    assert "They set " in result["findings"][0] and "averageUtilization" in result["findings"][0]
    assert result["manifest"] == Path("tuned.yaml").read_text()
    assert "# one in each zone" in result["manifest"] and Path("given.yaml").read_text() == SHOP
    assert "+++ b/given.yaml" in result["diff"] and "+++ b/given.yaml" in done.stderr
    assert "Latency against cost" in Path(result["report"]).read_text()


@pytest.mark.parametrize("case", ["keda", "knative", "json", "version 1"])
def test_each_kind_of_manifest_reads_back_as_what_was_judged(case):
    suffix = "json" if case == "json" else "yml"
    Path("theirs").write_text(before(CASES[case][0]))
    given = scenario("theirs", [(0, 20), (20, 120)], 40, count=1)

    tighter = 0.9 * api.analyse(simulated(given)).service.p99_s
    tuned = api.tune(given, latency=tighter, tries=3, seeds=1, out=f"t.{suffix}", **QUIET)
    assert tuned.changes and tuned.findings[0].startswith("Your settings miss the target.")
    run = simulated(scenario(f"t.{suffix}", [(0, 20), (20, 120)], 40, count=1))
    assert run.scenario == tuned.scenario
    assert any("was not tuned" in warning for warning in tuned.warnings) == (case == "version 1")


def test_a_bad_minute_that_the_whole_hides_fails_an_interval_target():
    given = scenario(steps=[(0, 20), (600, 130), (604, 20)], duration=1200, count=2)
    asked = {"latency": 0.6, "vary": {"min": [2, 5]}, "seeds": 1, **QUIET}

    def worst_s(tuned):
        requests = api.simulate(tuned.scenario).requests
        latencies_s = requests.finished - requests.arrived
        return max(np.percentile(latencies_s[requests.arrived // 20 == n], 99) for n in range(60))

    by_whole, by_interval = api.tune(given, **asked), api.tune(given, interval=20, **asked)
    assert by_whole.findings[0].startswith("Keep your settings") and by_whole.diff == ""
    assert worst_s(by_interval) <= 0.6 < worst_s(by_whole)
    assert api.tune(given, interval=20, outside=0.1, **asked).diff == ""


def test_the_held_out_part_does_not_steer_the_search_and_a_miss_there_is_said_first():
    flags = ("--latency=0.8", "--tries=4", "--hold-out=0.25", "--out=tuned.yaml", "--json")
    calm, stormy = (aimd_tune(scenario(steps=[(0, 60), (200, rate)], count=6), *flags) for rate in (60, 200))
    assert (calm.exit_code, stormy.exit_code) == (0, 3)
    calm, stormy = json.loads(calm.stdout), json.loads(stormy.stdout)
    assert calm["diff"] == stormy["diff"] != ""
    assert stormy["findings"][0].startswith("The tuned settings miss the target on the last 1 minute")
    assert calm["met"] and not stormy["met"]


def test_a_fitted_service_gets_settings_that_hold_at_the_bad_end_of_its_error():
    def tuned(**fit):
        given = scenario(duration=100, service=CPU_SERVICE | fit)
        del given["scaling"]
        return api.tune(given | {"admission": "pull", "load": {"rate": 90}}, latency=0.6, seeds=1, **QUIET)

    exact = tuned().scenario
    careful = tuned(fit={"requests": 1000, "mean_error": 0.1, "highest_rate": 50}).scenario
    slower = cautious_fit(careful.service).model_dump() | {"fit": None}
    p99_s = [
        api.analyse(api.simulate(each.with_changes(service=slower))).service.p99_s
        for each in (careful, exact)
    ]
    assert p99_s[0] <= 0.6 < p99_s[1]


def test_a_minimum_that_decides_the_count_is_named_with_a_flag_that_lowers_it():
    Path("given.yaml").write_text(SHOP.replace("minReplicas: 2", "minReplicas: 4"))
    fit = {"requests": 1000, "mean_error": 0.05, "highest_rate": 50}
    quiet = scenario(steps=[(0, 5)], duration=400, count=4, service=CPU_SERVICE | {"fit": fit})
    kept = api.tune(quiet, latency=2, tries=1, seeds=1, **QUIET)
    assert "your minimum of 4 replicas" in kept.findings[-1] and "--vary min=1..4" in kept.findings[-1]
    assert "Met: a p99 response time of 2.00 s, with the margin" in repr(kept)
    lowered = api.tune(quiet, latency=2, vary={"min": "1..4"}, tries=2, seeds=1, **QUIET)
    assert "+  minReplicas: 1" in lowered.diff and "your minimum" not in lowered.findings[-1]


def test_when_nothing_meets_the_target_there_is_a_report_and_no_manifest():
    done = aimd_tune(scenario(duration=30), "--latency=0.1", "--tries=2", "--out=t.yaml", "--report=r")
    assert isinstance(done.exception, AimdError)
    assert str(done.exception).startswith("no setting tried gives a p99 response time of 100 ms: the best")
    assert "No setting tried gives" in Path("r/report.html").read_text() and not Path("t.yaml").exists()


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"scaling": {"policy": "hpa"}}, {"out": "t.yaml"}, "the scenario names none"),
        ({}, {"out": "t.json"}, "given.yaml is YAML"),
        ({}, {"out": "given.yaml"}, "would overwrite the input"),
        ({}, {"out": "t.yaml", "policies": ["kpa"]}, "--policy kpa cannot be written"),
        ({}, {"out": "t.yaml", "vary": {"period": "5..15"}}, "cannot tune period, since given.yaml has no"),
        ({}, {"outside": 0.01}, "give their length with --interval"),
        ({}, {"interval": 60, "outside": 5}, "--outside is a share from 0 to 0.5"),
        ({}, {"hold_out": 30}, "--hold-out is a share"),
        ({}, {"hold_out": 0.3, "interval": 600}, "too little to hold part of it out"),
        ({"duration": 200_000}, {"interval": 1}, "more than 100,000 intervals"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_search(changes, arguments, message):
    class NoRuns(ThreadPoolExecutor):
        def submit(self, *_):
            raise AssertionError("the search began")

    with pytest.raises(SettingError, match=message):
        api.tune(scenario() | changes, latency=1, executor=NoRuns(), progress=False, **arguments)


def test_long_traffic_is_sampled_and_a_miss_in_full_makes_the_sample_harder(monkeypatch):
    # Windows of two minutes, none of them chosen for being hard, so that the sample lacks the one peak.
    for name, value in {"_WINDOW_S": 120, "_SETTLING_S": 60, "_HARD_WINDOWS_OF_A_KIND": 0}.items():
        monkeypatch.setattr(traffic, name, value)
    steps = [(0, 60), (3000, 150), (3100, 60)]

    def given(manifest):
        return scenario(manifest, steps, 9000, keep="intervals")

    asked = {"latency": 1.0, "interval": 60, "tries": 8, "vary": {"target": "0.2..0.9"}, "progress": False}
    tuned = api.tune(given("given.yaml"), jobs=1, out="tuned.yaml", **asked)
    run = simulated(given("tuned.yaml"))
    assert run.intervals.p99_s.max() == pytest.approx(tuned["judged_s"][0]) and tuned["judged_s"][0] <= 1
    in_full = [meets for meets, seeds in zip(tuned["meets"], tuned["seeds"], strict=True) if seeds]
    assert False in in_full and len(in_full) < len(tuned["meets"])
    with ThreadPoolExecutor(2) as elsewhere:
        assert api.tune(given("given.yaml"), executor=elsewhere, **asked)["judged_s"] == tuned["judged_s"]


def test_a_run_that_was_stopped_for_its_backlog_is_a_miss_with_no_cost(monkeypatch):
    monkeypatch.setattr(with_intervals, "MOST_HELD", 100_000)
    given = scenario(steps=[(0, 60), (900, 5000)], duration=1000, keep="intervals")
    tuned = api.tune(given, latency=1, vary={"target": [0.7]}, hold_out=0.1, **QUIET)
    assert tuned["meets"][0] and not tuned.met and tuned.as_json()["saving"]["money"] is None
    assert "cannot be compared with yours in cost" in tuned.findings[0]


def test_a_fixed_count_on_long_traffic_is_the_baseline_as_it_was_given():
    given = scenario(steps=[(0, 90)], duration=100, count=2, keep="intervals")
    tuned = api.tune(given | {"scaling": {"price": 3.6}}, latency=0.6, **QUIET)
    assert tuned["mean_replicas"][tuned["setting"].index("as given")] == pytest.approx(2)
    assert tuned.saving["money"] == pytest.approx(-0.1) and "a rise of 0.100 in 100 s" in tuned.findings[0]


def test_choosing_alpha_and_beta_names_what_it_does_not_keep():
    steady = {
        "seed": 7,
        "load": {"rate": 20},
        "workers": [{"alpha": 1, "beta": 0.5}],
        "scaling": {"price": 1},
    }
    assert (
        api.tune(steady, latency=0.5).warnings[0]
        == "The tuned scenario does not keep your seed, scaling.price."
    )
