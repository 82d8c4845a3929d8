import csv
from dataclasses import replace

import numpy as np
import pandas
import pytest
import tomlkit
from typer.testing import CliRunner

from aimd_lab import api
from aimd_lab.analysis import analyse
from aimd_lab.analysis.statistics import half_interval
from aimd_lab.api import simulate
from aimd_lab.cli import app
from aimd_lab.cli.sweeping import parse_axes
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.sweep import plan_sweep, run_sweep
from aimd_lab.scenarios.keys import with_settings
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError
from aimd_shared.scenario import parse_scenario

BASE = parse_scenario(
    {"duration": 40, "load": {"rate": 100}, "workers": [{"alpha": 10, "beta": 0.5, "count": 4}]}
)


@pytest.mark.parametrize(("count", "t"), [(2, 12.706), (3, 4.303), (10, 2.262), (100, 1.984)])
def test_the_interval_follows_students_table(count, t):
    samples = np.arange(count, dtype=float)
    assert half_interval(samples) == pytest.approx(t * samples.std(ddof=1) / count**0.5, rel=3e-4)


def test_more_workers_repeat_the_scenarios_own_in_turn():
    mixed = BASE.with_changes(workers=[{"alpha": 1, "beta": 0.5, "count": 2}, {"alpha": 7, "beta": 0.5}])
    few, many = plan_sweep(mixed, {"workers": [5, 1]})
    assert [worker.alpha for worker in few.scenario.worker_specs()] == [1]
    assert [worker.alpha for worker in many.scenario.worker_specs()] == [1, 1, 7, 1, 1]


@pytest.mark.parametrize(
    "load",
    [{"kind": "steps", "steps": [[0, 10], [20, 30]]}, {"kind": "bursts", "rate": 50, "on": 1, "off": 3}],
)
def test_a_varied_rate_is_the_mean_of_any_shape(load):
    (point,) = plan_sweep(BASE.with_changes(load=load), {"rate": [200]})
    assert make_plan(point.scenario).schedule.expected_requests == 8000


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("beta", 1, "at beta = 1: .*below 1"),
        ("workers", 2.5, "whole number"),
        ("rate", 1e8, "the limit is"),
        ("worker", 1, "did you mean 'workers'"),
    ],
)
def test_a_bad_value_is_refused_before_any_run(setting, value, message):
    with pytest.raises(SettingError, match=message):
        plan_sweep(BASE, {setting: [value]})


def test_replications_take_successive_seeds_and_give_an_interval():
    random = BASE.with_changes(load={"kind": "poisson", "rate": 100}, seed=5)
    (point,) = points = plan_sweep(random, {"alpha": [10]})
    run_sweep(points, 3, TaskRunner(jobs=1))
    means = [
        analyse(simulate(random.with_changes(seed=seed))).steady.latency.measured_s for seed in (5, 6, 7)
    ]
    assert point.mean["measured_s"] == pytest.approx(np.mean(means))
    assert point.mean["interval_s"] == pytest.approx(4.303 * np.std(means, ddof=1) / 3**0.5, rel=1e-3)


def test_a_run_without_randomness_is_not_passed_off_as_replications():
    (point,) = points = plan_sweep(BASE, {"beta": [0.5]})
    run_sweep(points, 5, TaskRunner(jobs=1))
    assert len(point.runs) == 1 and point.mean["interval_s"] > 0


def test_the_command_shows_where_the_fluid_model_stops(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text(tomlkit.dumps(BASE.model_dump()))
    arguments = ["sweep", str(file), "--vary", "workers", "--values", "3..4,16,24,32", "--out", str(tmp_path)]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert "does not apply at workers = 16 to 32." in result.output
    with (tmp_path / "sweep.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    for row, count in zip(rows, (3, 4, 16, 24, 32), strict=True):
        assert float(row["period_s"]) == pytest.approx(100 / (15 * count), rel=0.03)
        assert bool(row["caveats"]) == (count >= 16)
    assert "predicted band" in (tmp_path / "sweep.html").read_text("utf-8")


def test_a_live_sweep_that_breaks_off_says_why_and_keeps_its_records(tmp_path, monkeypatch):
    def run_live(plan, redis, progress):
        scenario = plan.scenario
        broken = {"interrupted": True, "warnings": ["The run broke off: worker 2 died."]}
        return replace(simulate(scenario), mode="live", **broken if scenario.workers[0].beta > 0.5 else {})

    monkeypatch.setattr("aimd_lab.drivers.local.live.run_live", run_live)
    file = tmp_path / "s.toml"
    file.write_text(tomlkit.dumps(BASE.model_dump()))
    arguments = [
        "sweep",
        str(file),
        "--live",
        "--vary",
        "beta",
        "--values",
        "0.5,0.6",
        "--out",
        str(tmp_path),
    ]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 130
    assert "Stopped in beta-0.6-seed-1. The run broke off: worker 2 died." in result.output
    assert len((tmp_path / "sweep.csv").read_text("utf-8").splitlines()) == 2
    assert (tmp_path / "beta-0.6-seed-1/requests.csv").exists()


SHORT = BASE.with_changes(duration=6, workers=[{"alpha": 50, "beta": 0.5, "max_rate": 25, "count": 2}])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1..3, 0.5", [1, 2, 3, 0.5]),
        ("hpa,my.module:Own", ["hpa", "my.module:Own"]),
        ("true,null", [True, None]),
        ('[0, 5], {kind = "poisson"}, "a, b"', [[0, 5], {"kind": "poisson"}, "a, b"]),
    ],
)
def test_values_are_numbers_ranges_words_or_toml(text, values):
    assert parse_axes(["key"], [text]) == parse_axes([f"key={text}"], []) == {"key": values}


def test_any_key_can_be_set_and_options_stay_with_their_policy():
    groups = [{"alpha": 1, "beta": 0.5}, {"alpha": 2, "beta": 0.5}]
    given = BASE.with_changes(workers=groups, allocation="static", allocation_options={"rate": 60})
    changed = with_settings(given, {"workers[2].alpha": 9, "beta": 0.7, "client.timeout": 2})
    assert [(group.alpha, group.beta) for group in changed.workers] == [(1, 0.7), (9, 0.7)]
    assert changed.client.timeout == 2
    own, other = plan_sweep(given, {"allocation": ["static", "tangent"]})
    assert (own.scenario.allocation_options, other.scenario.allocation_options) == ({"rate": 60}, {})


def test_two_keys_that_set_one_thing_are_refused():
    with pytest.raises(SettingError, match=r"every value of load\.rate gives the same"):
        plan_sweep(BASE, {"load.rate": [5, 6], "rate": [10]})


def test_each_cell_of_the_heat_map_is_the_run_at_its_two_values():
    result = api.sweep(
        SHORT, {"rate": np.array([30, 20, 10]), "beta": [0.5, 0.8]}, metric="mean", replications=1
    )
    table = pandas.DataFrame(result).set_index(["rate", "beta"])
    alone = api.run(SHORT, {"load.rate": 30, "beta": 0.5})
    assert table.mean_s[30, 0.5] == alone["mean_s"][0] == alone.analysis.service.mean_s
    assert result.figure.data[0].text[0][2] == f"{1000 * alone['mean_s'][0]:,.1f}"
    assert result.figure.layout.xaxis.labelalias == {"0": "10", "1": "20", "2": "30"}
    assert table.mean_s.nunique() == 6 and len(pandas.DataFrame(alone.requests)) == 180


def test_a_sweep_of_the_load_draws_goodput_against_offered_load():
    impatient = SHORT.with_changes(client={"timeout": 0.5})
    result = api.sweep(
        impatient, {"overload.policy": ["none", "deadline"], "rate": [20, 200]}, replications=1
    )
    none, deadline, ideal = result.figures["Goodput against offered load"].data
    assert none.x == deadline.x == (20, 200) and list(ideal.y) == [0, 50, 50]
    assert none.y[1] < 10 and 35 < deadline.y[1] <= 50
    assert not result.warnings


def test_an_autoscaled_sweep_gives_replica_seconds():
    scaled = SHORT.with_changes(load={"rate": 1}, scaling={"policy": "hpa", "max": 9})
    result = api.sweep(scaled, {"scaling.min": [2], "workers": [2, 5]}, replications=1)
    assert result["replica_seconds"][0] == pytest.approx(12, rel=0.05)
    assert "Heat map of replica-seconds" in result.figures


def test_a_users_text_stays_text_in_a_notebook():
    result = api.sweep(SHORT.with_changes(duration=1), "alpha", [50], replications=1)
    result.warnings += ["<script>"] * 7
    assert "<script>" not in result._repr_html_() and result._repr_html_().count("&lt;script&gt;") == 7
