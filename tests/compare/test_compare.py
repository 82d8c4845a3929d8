import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from aimd_lab.api import simulate
from aimd_lab.cli import app
from aimd_lab.experiments.compare.contenders import PRESETS, choose_contenders
from aimd_lab.experiments.compare.curves import CurvePoint, best_at_capacity, points_of
from aimd_lab.experiments.compare.output import comparison_table, warnings
from aimd_lab.experiments.compare.trials import plan_trials, result_of, run_trials
from aimd_shared.errors import SettingError
from aimd_shared.scenario import load_scenario, parse_scenario

STEPS = Path(__file__).parents[2] / "examples" / "compare-steps.toml"
POISSON = parse_scenario(
    {
        "duration": 10,
        "load": {"kind": "poisson", "rate": 40},
        "workers": [{"alpha": 10, "beta": 0.5, "count": 2}],
    }
)
FAULTY_POLICIES = """
from aimd_shared.control import Allocation, AllocationPolicy

class Asleep(AllocationPolicy):
    def decide(self, seen):
        return Allocation(0.0)

class Negative(AllocationPolicy):
    def decide(self, seen):
        return Allocation(-1.0)
"""


def plan(*texts, scenario=POISSON, seeds=1, peak_margin=None, live=False):
    return plan_trials(scenario, choose_contenders(scenario, texts, live=live), seeds, peak_margin)


def compare(folder, *arguments):
    return CliRunner().invoke(app, ["compare", str(STEPS), "--out", str(folder / "out"), *arguments])


def rows_of(folder):
    with (folder / "out" / "comparison.csv").open() as file:
        return list(csv.DictReader(file))


def test_every_policy_gets_the_same_arrivals_and_each_seed_its_own():
    runs = [simulate(trial.scenario) for trial in plan("paper", "two-choices/kpa", seeds=2)]
    first, second, first_again, second_again = (run.requests.scheduled.tolist() for run in runs)
    assert first == first_again != second == second_again
    assert [run.scenario.admission_options for run in runs[2:]] == [{"seed": 1}, {"seed": 2}]


def test_the_peak_margin_sets_equal_limits_from_the_busiest_second():
    (trial,) = plan("paper", peak_margin=1.2)
    busiest = np.bincount(simulate(POISSON).requests.scheduled.astype(int)).max()
    assert [spec.max_rate for spec in trial.scenario.worker_specs()] == pytest.approx([0.6 * busiest] * 2)


def test_listed_values_are_swept_and_single_ones_name_the_curve():
    trials = plan("aimd/kpa admission.guard=.2 metric=rps target=0.6,0.8", "hpa-fast target=0.7")
    assert [(t.policy, t.setting) for t in trials] == [
        ("aimd/kpa admission.guard=.2 metric=rps", "target=0.6"),
        ("aimd/kpa admission.guard=.2 metric=rps", "target=0.8"),
        ("hpa-fast", "target=0.7"),
    ]
    assert trials[1].scenario.admission_options == {"guard": 0.2}
    assert trials[1].scenario.allocation_options == {"metric": "rps", "target": 0.8}
    assert trials[2].scenario.allocation_options == {
        "metric": "busy",
        "period": 0.5,
        "window": 10,
        "target": 0.7,
    }


def test_the_usual_field_has_static_only_with_limits_and_a_scenarios_own_policy_if_new():
    def field(scenario):
        return {trial.policy for trial in plan(scenario=scenario)}

    assert field(load_scenario(STEPS)) == set(PRESETS)
    assert field(POISSON.with_changes(admission="round-robin")) == set(PRESETS) - {"static"} | {"scenario"}


def test_a_live_comparison_is_short():
    assert [trial.policy for trial in plan(live=True)] == ["paper", "adaptive", "hpa", "kpa"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("adaptiv", "did you mean 'adaptive'"),
        ("", "neither ADMISSION/ALLOCATION nor a preset"),
        ("kpa target", "must have the form option=value"),
        ("kpa target=0.5,", "must have the form option=value"),
        ("kpa targt=1", "did you mean 'target'"),
        ("kpa target=0.5,-1", "target must be between"),
        ("kpa target=nan", "target cannot be"),
        ("aimd/nowhere:Policy", "cannot import 'nowhere'"),
        ("static", "give every worker a max_rate"),
    ],
)
def test_a_bad_policy_is_refused_before_anything_runs(text, message):
    with pytest.raises(SettingError, match=message):
        plan("paper", text)


def test_a_point_is_the_mean_and_the_range_of_its_seeds():
    trials = plan("paper", seeds=3)
    runs = [simulate(trial.scenario) for trial in trials]
    tails = [np.percentile(run.requests.finished - run.requests.scheduled, 99) for run in runs]
    capacities = [(run.cycles.gamma * run.cycles.period).sum() / len(run.requests) for run in runs]
    (point,) = points_of(run_trials(trials))
    assert (point.lowest_p99_s, point.p99_s, point.highest_p99_s, point.capacity) == pytest.approx(
        (min(tails), np.mean(tails), max(tails), np.mean(capacities))
    )


def test_matching_capacity_favours_the_curve_and_never_extrapolates():
    curve = [
        CurvePoint("p", "", "simulated", 1, 0, p99, p99, p99, capacity, 0, complete)
        for capacity, p99, complete in [(1.1, 5, True), (1.2, 0.1, False), (1.3, 2, True), (1.5, 3, True)]
    ]
    assert [best_at_capacity(curve, c).p99_s for c in (1.0, 1.15, 1.4)] == [5, 2, 2]
    assert best_at_capacity(curve, 1.6) is None


def test_a_live_run_is_set_against_its_simulated_twin():
    trials = plan("paper")
    (simulated,) = run_trials(trials)
    live = replace(
        simulated, mode="live", service=replace(simulated.service, p99_s=1.25 * simulated.service.p99_s)
    )
    assert comparison_table(points_of([simulated, live])).rows[1][-2:] == ["+25.0%", "+0.0%"]
    assert warnings(trials, [simulated, live]) == []


def test_a_live_run_is_not_charged_for_the_time_that_its_workers_take_to_stop():
    (trial,) = plan("round-robin/static rate=50")
    run = simulate(trial.scenario)
    lingering = replace(run, mode="live", cycles=replace(run.cycles, period=run.cycles.period + 5))
    assert result_of(trial, lingering).service.capacity == pytest.approx(
        2 * 50 * 10 / len(run.requests), 0.02
    )


def test_the_command_writes_a_table_a_page_and_the_figures(tmp_path):
    done = compare(tmp_path, "--duration", "5", "--seeds", "2", "--policy", "round-robin/static rate=50,80")
    assert done.exit_code == 0, done.exception
    rows = rows_of(tmp_path)
    assert [(row["setting"], row["seed"]) for row in rows] == [
        (f"rate={r}", s) for r in (50, 80) for s in "12"
    ]
    assert [float(row["p50_s"]) for row in rows] == pytest.approx([1 / 50] * 2 + [1 / 80] * 2)
    points = json.loads((tmp_path / "out" / "comparison.json").read_text())["points"]
    assert [point["capacity"] for point in points] == pytest.approx([2, 3.2], rel=0.03)
    assert "12.5" in done.stdout
    assert "p99 latency against capacity" in (tmp_path / "out" / "report.html").read_text()


def test_stranded_requests_are_flagged_and_a_failing_policy_keeps_the_runs_before_it(tmp_path, monkeypatch):
    (tmp_path / "faulty.py").write_text(FAULTY_POLICIES)
    monkeypatch.syspath_prepend(tmp_path)
    policies = ["--policy", "round-robin/faulty:Asleep", "--policy", "round-robin/faulty:Negative"]
    done = compare(tmp_path, "--duration", "1", "--seeds", "1", *policies)
    assert "Negative must give a finite rate" in str(done.exception)
    assert [row["unserved"] for row in rows_of(tmp_path)] == ["100"]
    assert "(incomplete)" in done.stdout
    assert "stopped after 1 of 2 runs" in done.stdout


def test_the_page_says_what_each_name_stands_for(tmp_path):
    done = compare(tmp_path, "--duration", "1", "--seeds", "1", "--policy", "kpa-rps-fast target=0.5,1")
    assert done.exit_code == 0, done.exception
    page = (tmp_path / "out" / "report.html").read_text()
    assert ">metric=rps period=0.5 window=15.0</td>" in page
    assert "Bars span the seeds" not in page
