import csv
import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from aimd_lab import api
from aimd_lab.cli import app
from aimd_lab.experiments.compare.comparison import ENOUGH_TRIES, Comparison
from aimd_lab.experiments.compare.fairness import FAIR_DURATION_S
from aimd_lab.experiments.compare.foresight import smoothest_service
from aimd_lab.experiments.compare.standings import ScoredSetting, Standings, ratio_of
from aimd_lab.experiments.running.tasks import RunSummary, summarise
from aimd_lab.experiments.seeds import Replications
from aimd_lab.report.many_runs.comparison_findings import fair_findings
from aimd_lab.report.many_runs.comparison_tables import settings_table
from aimd_lab.scenarios.plan import make_plan
from tests.compare.scenarios import OVERLOADED, POISSON, SCALED

STEPS = Path(__file__).parents[2] / "examples" / "compare-live.toml"
OWN_POLICIES = """
from aimd_shared.control import OverloadPolicy, Scale, ScalingPolicy

class Count(ScalingPolicy):
    def __init__(self, spec, count):
        super().__init__(spec)
        self.count = count

    def decide(self, seen):
        return Scale(self.count, "always")

class Shut(OverloadPolicy):
    def decide(self, seen, offer):
        return 0.0
"""
FAULTY_POLICIES = """
from aimd_shared.control import Allocation, AllocationPolicy

class Asleep(AllocationPolicy):
    def decide(self, seen):
        return Allocation(0.0)

class Negative(AllocationPolicy):
    def decide(self, seen):
        return Allocation(-1.0)
"""


def rows(table):
    return [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]


def compared(scenario, *policies, **settings):
    return api.compare(scenario, policies, **({"jobs": 1, "progress": False} | settings))


def made_up(name, *tails, capacity=1.2, changes=1.0, unserved=0):
    comparison = Comparison(POISSON, [name], seeds=1, tune=0, peak_margin=2)
    costs = {"capacity": capacity, "rate_changes_per_worker_s": changes, "unserved": unserved}
    figures = dict.fromkeys(comparison.kind.columns, 0.0) | costs
    runs = {seed: RunSummary(figures | {"p99_s": tail}) for seed, tail in enumerate(tails)}
    return ScoredSetting(comparison.listed[0], Replications(runs))


@pytest.fixture
def own_policies(tmp_path, monkeypatch):
    (tmp_path / "contending.py").write_text(OWN_POLICIES)
    monkeypatch.syspath_prepend(tmp_path)


def compare(folder, *arguments):
    return CliRunner().invoke(app, ["compare", str(STEPS), "--out", str(folder / "out"), *arguments])


def page_in(folder):
    """Without plotly's own script."""
    return (folder / "report.html").read_text().partition("</main>")[0]


def rows_of(folder):
    with (folder / "out" / "comparison.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_row_is_the_mean_and_the_interval_of_its_seeds():
    runs = [api.simulate(POISSON.with_changes(seed=seed)) for seed in (1, 2, 3)]
    tails = [np.percentile(run.requests.finished - run.requests.scheduled, 99) for run in runs]
    capacities = [(run.cycles.gamma * run.cycles.period).sum() / len(run.requests) for run in runs]
    (row,) = rows(compared(POISSON, "paper"))
    names = ("lowest_p99_s", "p99_s", "highest_p99_s", "p99_s_interval", "capacity")
    assert [row[name] for name in names] == pytest.approx(
        [min(tails), np.mean(tails), max(tails), 4.303 * np.std(tails, ddof=1) / 3**0.5, np.mean(capacities)]
    )


def test_all_are_tuned_alike_on_other_seeds_and_keep_to_our_cost_there():
    result = compared(POISSON, "smoothed", "adaptive", "kpa-rps target=0.3..1 window=2..9", tune=6, seeds=2)
    tuning = [run for run in rows(result.runs) if run["stage"] == "tuning"]
    assert sorted(run["policy"].split()[0] for run in tuning) == sorted(
        ["adaptive", "smoothed", "kpa-rps"] * 6
    )
    assert {run["seed"] for run in tuning} == {1001}
    assert {run["seed"] for run in rows(result.runs) if run["stage"] != "tuning"} == {1, 2}
    budget, *ours = (run for run in tuning if run["policy"] == "adaptive")
    within = [
        run
        for run in (budget, *ours)
        if run["capacity"] <= 1.01 * budget["capacity"]
        and run["rate_changes_per_worker_s"] <= 1.1 * budget["rate_changes_per_worker_s"]
    ]
    assert result["setting"][:2] == [
        "headroom=0.15",
        "tuned: " + min(within, key=lambda r: r["p99_s"])["setting"],
    ]


def test_any_executor_gives_the_same_result():
    with ThreadPoolExecutor(2) as threads:
        spread = compared(POISSON, "adaptive", "foresight", tune=2, seeds=1, jobs=None, executor=threads)
    assert repr(spread) == repr(compared(POISSON, "adaptive", "foresight", tune=2, seeds=1))


def test_the_best_rival_is_the_best_that_serves_all_at_our_cost_and_a_loss_is_said():
    ours = made_up("adaptive", 0.20, 0.21, 0.22)
    field = [
        made_up("smoothed", 0.10, 0.11, 0.11),
        made_up("paper", 5, 5, 5, capacity=1.0),
        made_up("static", 0.01, 0.01, 0.01, capacity=3.0),
        made_up("drain", 0.05, 0.05, 0.05, changes=10),
        made_up("hpa", 0.02, 0.02, 0.02, unserved=1),
        made_up("foresight", 0.03, 0.03, 0.03),
    ]
    kind = Comparison(POISSON, ["paper"]).kind
    answer, ratio, dearer, bound = fair_findings(Standings(kind, [ours, *field], ours))
    assert answer == (
        "adaptive (headroom=0.0) has a p99 response time of 210 ms, and pays for 1.20 times the capacity "
        "that it uses. The best of the others, smoothed, does better: 107 ms, at the same cost."
    )
    assert "has 1.97 times the p99 of smoothed" in ratio
    assert (
        dearer == "Spending more can beat both. For example, static has 10.0 ms, with 2.5 times the capacity."
    )
    assert "foresight knows" in bound and "30.0 ms" in bound


@pytest.mark.parametrize(
    ("capacity", "tail", "judgement"),
    [
        (1.2, 0.4, "does better: 200 ms, at the same cost."),
        (1.0, 0.4, "does better but costs more: 200 ms, with 20% more capacity."),
        (1.2, 0.1, "does worse: 200 ms, at the same cost."),
        (1.5, 0.1, "does worse but costs less: 200 ms, with 20% less capacity."),
        (1.2, 0.201, "is too close to call: 200 ms, at the same cost."),
    ],
)
def test_the_users_policy_is_set_against_the_best_other_with_the_gap_in_cost(capacity, tail, judgement):
    reference = made_up("smoothed", 0.2)
    field = [reference, made_up("paper", tail, capacity=capacity), made_up("drain", 0.3, capacity=1.0)]
    answer, *details = fair_findings(
        Standings(Comparison(POISSON, ["paper"]).kind, field, reference, "paper")
    )
    assert answer.startswith("Your policy, paper, has a p99")
    assert answer.endswith(f"The best of the others, smoothed, {judgement}")
    assert any("no more than your policy, the best is drain" in line for line in details) == (capacity == 1)


def test_a_users_class_is_the_subject_and_the_rows_for_programs_stay_as_they_were(own_policies, tmp_path):
    result = compared(OVERLOADED, "deadline", "codel", "contending:Shut", seeds=1, loads=[], out=tmp_path)
    assert result.findings[0].startswith("Your policy, contending:Shut, has a goodput")
    assert "does better" in result.findings[0] and not result.warnings
    assert [(run["policy"], run["stage"]) for run in rows(result.runs)].count(("codel", "tuning")) == 20
    assert (result["policy"][0], result["role"][0], result["reference"][0]) == ("deadline", "ours", True)
    summary = json.loads((tmp_path / "comparison.json").read_text())
    assert (summary["fair"], summary["users_policy"]) == (True, "contending:Shut")
    assert not re.search(r"\bours?\b", page_in(tmp_path), re.IGNORECASE)
    assert re.search(r"<tbody><tr><td[^>]*>contending:Shut</td><td[^>]*>your policy<", page_in(tmp_path))


@pytest.mark.parametrize(
    ("scenario", "policies", "reason"),
    [
        (SCALED.with_changes(duration=20), ["hpa", "fixed"], "the load is too short for an autoscaler"),
        (POISSON.with_changes(load={"rate": 40}), ["paper", "drain"], "tuned on the run that judges them"),
        (POISSON, ["paper", "drain"], "too few settings were tried"),
        (SCALED.with_changes(duration=20), ["fixed", "contending:Count count=2"], "count=2 was not"),
    ],
)
def test_an_unfair_comparison_says_why_and_names_no_winner(
    own_policies, tmp_path, scenario, policies, reason
):
    result = compared(scenario, *policies, tune=2, seeds=1, out=tmp_path)
    (answer,) = result.findings
    assert answer.startswith("This comparison is not fair, so it names no winner") and reason in answer
    assert not re.search(
        "best of the others|does better|does worse|p99 ratio", repr(result) + page_in(tmp_path)
    )
    assert json.loads((tmp_path / "comparison.json").read_text())["fair"] is False


@pytest.mark.parametrize("example", ["compare-steps.toml", "compare-scalers.toml"])
def test_the_examples_are_fair_with_no_flags(example):
    comparison = Comparison(api.load_scenario(STEPS.with_name(example)))
    assert comparison.scenario.duration >= FAIR_DURATION_S and comparison.tries >= ENOUGH_TRIES
    assert comparison.trial_maker.has_random_workload and comparison.users


def test_goodput_after_a_warm_up_shares_no_row_with_the_whole_runs_latency(tmp_path):
    compared(OVERLOADED.with_changes(warmup=3), "deadline", "none", tune=0, seeds=1, loads=[], out=tmp_path)
    headings = re.findall("<thead>.*?</thead>", page_in(tmp_path))
    found = {("goodput/s" in row, "p99 ms" in row) for row in headings}
    assert found == {(True, False), (False, True), (False, False)}


def test_a_ratio_is_judged_seed_by_seed():
    ours, twice, mixed = (made_up("paper", *tails) for tails in ((1, 5, 9), (2, 10, 18), (2, 4, 9)))
    assert ratio_of(twice, ours, "p99_s") == pytest.approx((2, 2, 2))
    standings = Standings(
        Comparison(POISSON, ["paper"]).kind, [ours, replace(mixed, trial=made_up("drain").trial)], ours
    )
    assert "is too close to call" in fair_findings(standings)[0]


def test_scalers_are_held_to_our_replica_seconds_and_foresight_beats_them(own_policies):
    result = compared(SCALED, "adaptive", "contending:Count count=1..8", "foresight", tune=5, seeds=1)
    ours, _, own, bound = rows(result)
    count = int(own["setting"].rpartition("=")[2])
    assert count * 120 <= own["replica_seconds"] <= 1.03 * ours["replica_seconds"] < (count + 1) * 120
    assert own["best_rival"]
    assert bound["equal_cost"]
    assert bound["p99_s"] < ours["p99_s"] / 2
    assert any("20 minutes" in warning for warning in result.warnings)


def test_overload_policies_are_ranked_by_goodput_and_plotted_against_load(own_policies):
    result = compared(OVERLOADED, "none", "deadline", "contending:Shut", tune=0, seeds=1, loads=[0.5, 3])
    deadline, none, shut = rows(result)
    assert 30 < deadline["goodput"] <= 40
    assert shut["goodput"] == 0 < none["goodput"] < 20
    assert (shut["refused_share"], none["refused_share"]) == (1, 0)
    assert none["wasted_work_share"] > 0.5 > deadline["wasted_work_share"]
    curves = {trace.name: trace for trace in result.figures["Goodput against offered load"].data}
    assert list(curves["deadline"].x) == pytest.approx([20, 120], rel=0.15)
    assert result.warnings == []


@pytest.mark.parametrize("wait_s", [0.2, 5.0])
def test_foresights_plan_serves_nothing_early_and_nothing_late(wait_s):
    schedule = make_plan(SCALED).schedule
    arrivals = np.array([at for at, _ in schedule])
    starts, rates = smoothest_service(schedule, wait_s)
    served = np.append(0, np.cumsum(np.diff(starts) * rates[:-1]))
    ended = np.interp(np.arange(len(arrivals)) + 0.5, served, starts)
    assert served[-1] == pytest.approx(len(arrivals))
    # The plan is made on a grid of a quarter of the wait.
    assert -wait_s / 4 <= (ended - arrivals).min() < (ended - arrivals).max() <= 1.25 * wait_s


def test_a_live_run_is_set_against_its_simulated_twin():
    simulated, live = made_up("paper", 0.4), made_up("paper", 0.5)
    live = replace(live, trial=replace(live.trial, mode="live"))
    kind = Comparison(POISSON, ["paper"]).kind
    assert settings_table(kind, [simulated, live], kind.columns).rows[1][-2:] == [
        "+25.0%",
        "+0.0%",
    ]


def test_a_live_run_is_not_charged_for_the_time_that_its_workers_take_to_stop():
    run = api.simulate(Comparison(POISSON, ["round-robin/static rate=50"]).listed[0].scenario)
    lingering = replace(run, mode="live", cycles=replace(run.cycles, period=run.cycles.period + 5))
    assert summarise(lingering, 1.0).figures["capacity"] == pytest.approx(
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
