"""The simulator against live runs, while workers come and go."""

from aimd_lab.api import simulate
from aimd_shared.control.admission.round_robin import RoundRobinAdmission
from benchmarks.random_timelines import both_runs, random_timeline, share_apart


def test_both_drivers_give_late_workers_with_a_max_rate_the_same_share():
    scenario = random_timeline(0, "round-robin")
    assert [spec.max_rate for spec in scenario.initial_workers()] == [None]
    assert share_apart(*both_runs(scenario)) < 0.12


def test_a_policy_that_watches_queues_only_at_times_is_told_as_much_as_one_that_always_does(monkeypatch):
    scenarios = [random_timeline(seed, "round-robin") for seed in range(12)]
    at_times = [list(simulate(scenario).requests.worker) for scenario in scenarios]
    monkeypatch.setattr(RoundRobinAdmission, "chooses_by_length", True)
    assert at_times == [list(simulate(scenario).requests.worker) for scenario in scenarios]
