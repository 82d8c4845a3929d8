"""Start-up, draining, bounds and the results of a run, in virtual time."""

import csv
import json

import pytest

from aimd_lab import api
from aimd_shared.errors import AimdError, SettingError
from tests.harness import ROOT
from tests.scaling.fleets import changes, scenario, scripted


def test_a_replica_serves_after_its_start_up_and_is_paid_for_from_the_decision():
    run = api.simulate(scenario(scripted((10, 3), (40, 1), startup=7.5), [(0, 8)], count=1))
    rows = run.replicas
    assert list(zip(rows.time, rows.wanted, rows.ready, strict=True))[:5] == [
        (0, 1, 1), (10, 3, 1), (17.5, 3, 2), (17.5, 3, 3), (40, 1, 1)
    ]  # fmt: skip
    newer = run.requests.admitted[run.requests.worker != "1"]
    assert 17.5 <= newer.min() < 18
    assert 39.5 < newer.max() <= 40
    cost = api.analyse(run).scaling
    assert (cost.replica_seconds, cost.ready_seconds) == pytest.approx((60 + 2 * 30, 60 + 2 * 22.5), abs=0.2)
    assert (cost.changes, cost.started, cost.fewest, cost.most) == (2, 2, 1, 3)


def test_those_still_starting_go_first_and_the_bounds_hold():
    run = api.simulate(scenario(scripted((5, 99), (10, 0), min=2, max=4, startup=20)))
    assert changes(run) == [(5, 4), (10, 2)]
    assert set(run.requests.worker) == {"1", "2"}
    assert list(run.replicas.reason[1:]) == ["scripted; the maximum is 4", "scripted; the minimum is 2"]


@pytest.mark.parametrize(("drain", "gone_at", "returned"), [(300, 20, 0), (4, 14, 60)])
def test_a_draining_replica_finishes_what_it_holds_or_hands_it_back(drain, gone_at, returned):
    run = api.simulate(scenario(scripted((10, 1), drain=drain), [(0, 40), (10, 0)], admission="round-robin"))
    assert (run.replicas.time[-1], run.replicas.returned[-1]) == pytest.approx((gone_at, returned), abs=1)
    found = api.analyse(run)
    assert found.scaling.replica_seconds == pytest.approx(60 + gone_at, abs=0.2)
    assert (found.outcomes.done, found.outcomes.retried) == (400, 0)


def test_a_replica_that_crashes_is_replaced_and_other_groups_are_left_alone():
    workers = [{"alpha": 10, "beta": 0.5, "max_rate": 10, "count": 2}] * 2
    events = [{"at": 10, "action": "crash", "worker": 1}, {"at": 40, "action": "leave", "worker": 2}]
    run = api.simulate(scenario(scripted((30, 0), startup=5), workers=workers, events=events))
    assert list(run.replicas.reason[1:3]) == ["replica 1 was lost, and another starts", "replica 5 is ready"]
    assert set(run.requests.worker[run.requests.admitted > 30]) == {"3", "4"}
    assert set(run.requests.outcome) == {"done"}


@pytest.mark.parametrize(
    "policies",
    [
        {"admission": "aimd"},
        {"admission": "adaptive", "allocation": "adaptive"},
        {"admission": "two-choices"},
        {"admission": "pull", "admission_options": {"prefetch": 1}},
    ],
    ids=lambda policies: policies["admission"],
)
def test_the_ledger_holds_while_workers_come_and_go_and_still_finds_a_slow_one(policies):
    counts = scripted((5, 5), (20, 2), (30, 0), (35, 3), (50, 1), startup=2.3)
    run = api.simulate(
        scenario(counts, [(0, 12)], spacing="random", sizes={"kind": "exponential"}, **policies)
    )
    found = api.analyse(run)
    assert (found.verdict.explained, found.verdict.kind) == (True, "not-applicable")
    assert abs(found.steady.ledger.error) < 0.005
    assert abs(found.steady.littles_law.error) < 0.01
    late = run.requests.finished + (run.requests.worker == "6")
    slowed = type(run)(**vars(run) | {"requests": run.requests.with_columns(finished=late)})
    assert "6" in api.analyse(slowed).verdict.unexplained_workers


def test_a_run_reopens_whole_and_a_reason_stays_text(tmp_path):
    reason = '=1+1, "<script>alert(1)</script>"'
    api.save_run(api.simulate(scenario(scripted((3, 3), reason=reason), duration=8)), tmp_path)
    found = api.write_report(api.load_run(tmp_path), tmp_path)
    assert found.scaling.decisions[0].reason == reason
    with (tmp_path / "replicas.csv").open() as file:
        header, _, decision, *_ = csv.reader(file)
    assert (header[:4], decision[3]) == (["time", "wanted", "ready", "reason"], f"'{reason}")
    results = json.loads((tmp_path / "summary.json").read_text())["results"]
    assert results["scaling"]["replica_seconds"] == pytest.approx(21, abs=0.01)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert "<script>alert(1)" not in page
    (tmp_path / "replicas.csv").unlink()
    with pytest.raises(SettingError, match=r"replicas\.csv is missing"):
        api.load_run(tmp_path)


@pytest.mark.parametrize(
    ("scaling", "more", "message"),
    [
        ({"policy": "hpa"}, {"workers": [{"alpha": 1, "beta": 0.5}]}, "give the workers a max_rate"),
        ({"policy": "hap"}, {}, "did you mean 'hpa'"),
        ({"min": 2}, {}, "scaling.policy is missing"),
        ({"policy": "kpa", "min": 5, "max": 2}, {}, "scaling.min must be at most max"),
        ({"manifest": "a.yaml", "max": 2}, {}, "cannot go with a manifest"),
        ({"policy": "kpa", "startup": -1}, {}, "scaling.startup must be at least 0"),
        ({"policy": "kpa"}, {"events": [{"at": 1, "action": "join", "worker": 1}]}, "only the autoscaler"),
        (None, {"count": 0}, "count must be at least 1"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(scaling, more, message):
    with pytest.raises(SettingError, match=message):
        scenario(scaling, **more)


def test_a_policy_of_ones_own_runs_and_a_bad_decision_names_it(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    own = api.simulate(scenario({"policy": "own_scaler:Backlog"}, [(0, 15)], 15, count=1))
    assert changes(own) == [(10, 6)]
    with pytest.raises(AimdError, match="Returns must return Scale"):
        api.simulate(scenario({"policy": "tests.scaling.fleets:Returns", "options": {"value": 3}}))
