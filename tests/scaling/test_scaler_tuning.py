"""`aimd tune` for an autoscaler."""

from itertools import compress

import pytest
from typer.testing import CliRunner

from aimd_lab import api
from aimd_lab.cli import app
from aimd_shared.errors import AimdError, SettingError
from tests.harness import ROOT
from tests.scaling.fleets import scenario

STEP = [(0, 5), (20, 25), (50, 5)]
QUIET = {"jobs": 1, "progress": False}


def outcome(tuned):
    found = api.analyse(api.simulate(tuned))
    return found.service.p99_s, found.scaling.replica_seconds


def test_the_file_written_for_a_manifest_and_a_trace_meets_the_target_for_less(tmp_path):
    (tmp_path / "t.csv").write_text("time,count\n0,100\n20,500\n40,100\n60,100\n80,100\n")
    (tmp_path / "hpa.yaml").write_text((ROOT / "examples/manifests/hpa.yaml").read_text())
    (given := tmp_path / "s.toml").write_text(
        '[load]\nkind = "trace"\npath = "t.csv"\ntime_unit = "s"\n'
        "[[workers]]\nalpha = 1\nbeta = 0.5\nmax_rate = 10\ncount = 6\n"
        '[scaling]\nmanifest = "hpa.yaml"\nstartup = 5\n'
    )
    out = tmp_path / "tuned.toml"
    result = CliRunner().invoke(
        app,
        ["tune", str(given), "--latency=3", "--tries=8", "--jobs=1", f"--out={out}", f"--report={tmp_path}"],
    )
    assert result.exit_code == 0, result.output
    tuned = api.load_scenario(out)
    (p99_s, cost), (_, cost_before) = outcome(tuned), outcome(api.load_scenario(given))
    assert p99_s <= 3
    assert cost < 0.8 * cost_before
    assert tuned.scaling.min >= 2
    assert tuned.scaling.options["behavior"]["scaleDown"]["policies"][0]["value"] == 25


def test_it_finds_the_fewest_fixed_replicas_and_each_seed_meets_the_target():
    given = scenario({"policy": "hpa"}, [(0, 25)], 20, count=1, spacing="random")
    tuned = api.tune(given, latency=0.25, policies=["fixed"], **QUIET)
    count = tuned.scenario.scaling.options["replicas"]

    def worst(replicas):
        table = {"policy": "fixed", "options": {"replicas": replicas}}
        seeded = (scenario(table, [(0, 25)], 20, replicas, "random", seed=seed) for seed in (1, 2, 3))
        return max(outcome(each)[0] for each in seeded)

    assert worst(count) == pytest.approx(tuned["p99_s"][0])
    assert worst(count) <= 0.25 < worst(count - 1)
    assert tuned.figure.data


@pytest.mark.parametrize("policy", ["kpa", "keda", "adaptive", "smoothed"])
def test_each_built_in_scaler_has_knobs_that_reach_a_tight_target(policy):
    tuned = api.tune(
        scenario({"policy": policy, "startup": 10}, STEP, count=1), latency=0.8, tries=2, **QUIET
    )
    assert outcome(tuned.scenario)[0] <= 0.8


def test_a_policy_of_ones_own_is_tuned_over_the_options_named(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    given = scenario({"policy": "own_scaler:Backlog"}, STEP)
    tuned = api.tune(given, latency=30, vary={"seconds": [0.1, 50]}, **QUIET)
    assert set(tuned["setting"]) == {"as given", "seconds=0.1", "seconds=50"}
    assert outcome(tuned.scenario)[1] == pytest.approx(
        min(compress(tuned["replica_seconds"], tuned["meets"]))
    )
    with pytest.raises(SettingError, match="--vary"):
        api.tune(given, latency=30, **QUIET)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"latency": 0.05}, "a replica needs 100 ms"),
        ({"latency": 1, "tries": 2}, "the best gave .* raise the target or scaling.max"),
        ({"latency": 1, "vary": {"targt": "0.1..0.9"}}, "did you mean 'target'"),
        ({"latency": 1, "vary": {"target": "9..1"}}, "to a higher one"),
        ({"latency": 1, "policies": ["hap"]}, "did you mean 'hpa'"),
        ({"latency": 1, "beta": 0.5}, "--beta is for choosing"),
    ],
)
def test_what_cannot_be_tuned_says_why(arguments, message):
    with pytest.raises(AimdError, match=message):
        api.tune(scenario({"policy": "hpa", "max": 2}, STEP), **arguments, **QUIET)


def test_a_scenario_with_no_autoscaler_gets_alpha_and_beta():
    steady = {"load": {"rate": 20}, "workers": [{"alpha": 1, "beta": 0.5, "count": 2}]}
    tuned = api.tune(steady, latency=0.5)
    assert api.analyse(api.simulate(tuned.scenario)).service.mean_s <= 0.5
    assert tuned["count"] == [2]
    with pytest.raises(SettingError, match="has unequal sizes"):
        api.tune(steady | {"sizes": {"kind": "exponential"}}, latency=0.5)
