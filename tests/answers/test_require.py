"""`--require`: limits on a run's figures."""

import json
from dataclasses import replace
from math import inf, isnan

import numpy as np
import pytest
import tomlkit

from aimd_lab import api
from aimd_lab.analysis.figures import FIGURES
from aimd_lab.analysis.requirements import read_required
from aimd_lab.report.requirements import requirement_targets
from aimd_shared.errors import SettingError
from tests.answers.runs import FIT, SERVICE, aimd, settings, simulated


@pytest.fixture(scope="module")
def run():
    return simulated(scaling={"price": 3600.0})


def judged(run, **required):
    return {each.name: each for each in api.analyse(replace(run, required=required)).requirements}


def with_failures(run, count):
    outcomes = run.requests.outcome.copy()
    outcomes[:count] = "failed"
    return replace(run, requests=run.requests.with_columns(outcome=outcomes))


def test_a_limit_is_met_at_the_figure_and_missed_just_under_it(run):
    analysis = api.analyse(run)
    service, used = analysis.service, analysis.scaling
    figures = {name: getattr(service, f"{name}_s") for name in ("mean", "p50", "p95", "p99", "max")} | {
        "cost": used.replica_seconds,
        "replica_seconds": used.replica_seconds,
        "mean_replicas": used.mean_replicas,
        "capacity": service.capacity,
    }
    assert all(each.met for each in judged(run, **{n: v * (1 + 1e-12) for n, v in figures.items()}).values())
    assert judged(run, p99=service.p99_s, unserved=0)["p99"].met
    assert not any(each.met for each in judged(run, **{n: v * 0.9999 for n, v in figures.items()}).values())
    assert all(each.met for each in judged(run, **dict.fromkeys(FIGURES, 1e9) | {"unserved": 0}).values())


def test_a_fixed_count_has_replica_seconds_with_no_price():
    assert judged(simulated(), replica_seconds=70)["replica_seconds"].value == pytest.approx(60, rel=0.05)


def test_unserved_requests_count_as_slower_than_any_limit(run):
    failing = with_failures(run, len(run.requests) * 3 // 100)
    times = failing.requests.finished - failing.requests.scheduled
    times[failing.requests.outcome == "failed"] = 1e6
    found = judged(failing, p95=100, p99=100, mean=100, max=100)
    assert found["p95"].met and found["p95"].value == pytest.approx(np.percentile(times, 95), rel=0.02)
    assert found["p95"].value > 1.1 * api.analyse(failing).service.p95_s
    assert [(found[name].value, found[name].met) for name in ("p99", "mean", "max")] == [(inf, False)] * 3


def test_a_limit_on_unserved_requests_judges_them_alone(run):
    failing = with_failures(run, len(run.requests) * 3 // 100)
    assert [each.met for each in judged(failing, p99=100, unserved=0.05).values()] == [True, True]
    assert [each.met for each in judged(failing, p99=100, unserved=0.02).values()] == [True, False]


def test_a_run_cannot_be_cheap_by_serving_less(run):
    assert list(judged(run, cost=1000)) == ["cost"]
    assert not judged(with_failures(run, 1), cost=1000)["unserved"].met


@pytest.mark.parametrize(
    "more", [{"client": {"timeout": 0.3}}, {"overload": {"policy": "queue-limit", "options": {"limit": 4}}}]
)
def test_time_outs_and_refusals_do_not_make_an_overloaded_run_fast(more):
    overloaded = simulated(count=1, rate=60, duration=5, **more)
    assert api.analyse(overloaded).service.p99_s < 2
    assert not judged(overloaded, p99=2)["p99"].met


def test_an_answer_after_its_time_out_is_unserved():
    late = simulated(count=20, rate=5, client={"timeout": 0.1}, admission="shortest-queue")
    assert set(late.requests.outcome) == {"done"}
    assert judged(late, unserved=1)["unserved"].value == pytest.approx(np.exp(-1), abs=0.12)


def test_a_long_runs_time_outs_count_as_an_ordinary_runs_do():
    overloaded = {"count": 1, "rate": 25, "duration": 200, "client": {"timeout": 0.5}}
    long, ordinary = (
        judged(simulated(**overloaded, **more), p99=5, p50=5) for more in ({"keep": "intervals"}, {})
    )
    assert not long["p99"].met and not ordinary["p99"].met
    assert long["p50"].value == pytest.approx(ordinary["p50"].value, rel=0.1) and long["p50"].note


@pytest.mark.parametrize("keep", ["requests", "intervals"])
def test_a_bad_minute_that_the_whole_runs_p99_hides_is_a_slow_minute(keep):
    # The burst is 0.7% of the requests, and all of it arrives in one minute of the twenty.
    load = {"kind": "steps", "steps": [[0, 5], [630, 400], [630.1, 5]]}
    service = {"slots": 2, "time": {"kind": "lognormal", "mean": 0.1, "sigma": 0.01}}
    given = settings(count=1, duration=1200, load=load, service=service, keep=keep)
    result = api.run(given, require=["p99=0.7", "slow_minutes=1%"])
    assert [each.met for each in result.requirements] == [True, False]
    assert result.requirements[1].value == 1 / 20
    assert "Missed: share of minutes with p99 over its limit at most 1" in repr(result)
    assert api.run(given, require={"p99": 0.7, "slow_minutes": 0.05}).met


def test_requests_that_a_measurement_left_unfinished_count(run):
    assert not judged(replace(run, unrecorded=50), p99=100)["p99"].met


def test_what_was_not_measured_never_passes(run):
    for broken in (with_failures(run, len(run.requests)), replace(run, interrupted=True)):
        found = judged(broken, p50=1e9, cost=1e9, unserved=1).values()
        assert all(not each.met and isnan(each.value) and each.note for each in found)
    assert not judged(simulated(), cost=1e9)["cost"].met


def test_a_pass_that_the_real_service_may_miss_says_so(monkeypatch):
    monkeypatch.setattr("aimd_lab.drivers.simulated.repeats._MOST", 6)
    fitted = simulated(service=SERVICE | {"fit": FIT})
    analysis = api.analyse(fitted)
    value, high = analysis.service.p99_s, analysis.prediction.p99_s.high
    between = (value + high) / 2
    found = judged(fitted, p99=between, p99_high=between)
    assert (found["p99"].met, found["p99"].sure, found["p99"].high) == (True, False, high)
    assert (found["p99_high"].met, found["p99_high"].value) == (False, high)
    assert "the real service may give up to" in requirement_targets([found["p99"]])[0].text
    assert judged(fitted, p99=high)["p99"].sure


def test_limits_may_have_units_and_the_lower_of_two_holds():
    given = ["p99=500ms", " P50_s = .1s", "unserved=0.7%", "p99=2", "cost=1e3"]
    assert read_required(given) == {"p99": 0.5, "p50": 0.1, "unserved": 0.007, "cost": 1000}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "s.toml").write_text(tomlkit.dumps(settings(duration=3)))
    return tmp_path / "s.toml"


@pytest.mark.parametrize(
    ("command", "given", "said"),
    [
        ("simulate", "p98=1", "the names are mean, p50, p95, p99, max, unserved, cost"),
        ("simulate", "p99", "NAME=LIMIT"),
        ("simulate", "p99<=1", "NAME=LIMIT"),
        *(("simulate", f"p99={bad}", "a time such as") for bad in ("", "nan", "inf", "-1", "5%", "0,5")),
        ("simulate", "unserved=5", "a share from 0 to 1"),
        ("simulate", "slow_minutes=5", "a share from 0 to 1"),
        ("simulate", "slow_minutes=1%", "give that too"),
        ("simulate", "cost=5", "add price"),
        ("simulate", "p99_high=1", "aimd profile"),
        ("run", "cost=5", "add price"),
        ("measure", "cost=5", "give --price"),
        ("measure --last=5", "replica_seconds=5", "--last cannot"),
        ("measure --workers=2", "p9=1", "the names are"),
    ],
)
def test_a_limit_that_cannot_be_judged_is_refused_before_the_run(file, command, given, said):
    where = ["--url=http://127.0.0.1:1"] if command.startswith("measure") else [file]
    result = aimd(*command.split(), *where, "--require", given, "--out", file.parent / "out")
    assert isinstance(result.exception, SettingError) and said in str(result.exception)
    assert not (file.parent / "out").exists()


def test_a_miss_exits_with_3_and_stays_in_the_runs_folder(file):
    out = file.parent / "out"
    assert aimd("simulate", file, "--require=p99=10", "--out", out).exit_code == 0
    missed = aimd("simulate", file, "--require=p99=10", "--require=p50=1ms", "--out", out)
    assert missed.exit_code == 3
    for said in (missed.stdout, aimd("report", out).stdout):
        opening = "\n".join(said.splitlines()[:3])
        assert "Met: p99 response time at most 10.0 s" in opening and "Missed: p50" in opening
    kept = json.loads((out / "summary.json").read_text())["results"]["requirements"]
    assert [(each["name"], each["limit"], each["met"]) for each in kept] == [
        ("p99", 10, True),
        ("p50", 0.001, False),
    ]
    assert "p50 response time at most 1.00 ms" in (out / "report.html").read_text()


def test_python_takes_the_same_limits():
    assert api.run(settings(duration=3), require={"p99": np.float32(10)}).met
    missed = api.run(settings(duration=3), require="p99=1ms")
    assert not missed.met and "Missed: p99" in repr(missed)
    assert json.loads(json.dumps(missed.as_json(), allow_nan=False))["required"] == {"p99": 0.001}
    with pytest.raises(SettingError, match="must be a dict"):
        api.run(settings(), require=0.5)
