from math import inf
from random import Random

import numpy as np
import pytest
from typer.testing import CliRunner

from aimd_lab import api
from aimd_lab.api import simulate
from aimd_lab.cli import app
from aimd_lab.experiments.tuning import aimd as tuning
from aimd_lab.experiments.tuning import short_runs
from aimd_lab.experiments.tuning.aimd import METRICS, Goal, tune
from aimd_shared.errors import AimdError
from aimd_shared.scenario import load_scenario


def latencies(scenario):
    requests = simulate(scenario).requests
    return requests.finished - requests.arrived


def test_the_written_scenario_meets_the_target_without_going_far_under(tmp_path):
    file = tmp_path / "tuned.toml"
    arguments = ["tune", "--rate", "100", "--workers", "4", "--latency", "0.1", "--out", str(file)]
    CliRunner().invoke(app, arguments, catch_exceptions=False)
    scenario = load_scenario(file)
    assert len(scenario.worker_specs()) == 4
    assert 0.05 < latencies(scenario.with_changes(duration=120)).mean() <= 0.1


def test_tight_capacities_raise_beta_and_share_the_load_in_proportion():
    scenario = tune(Goal(100, [20, 40, 60], 0.3, "p99")).scenario
    small, _, large = scenario.workers
    assert large.alpha / small.alpha == pytest.approx(3, rel=0.01)
    assert 2 * 100 / (1 + small.beta) < 120
    assert np.percentile(latencies(scenario), 99) <= 0.3


def test_a_poisson_tuning_holds_on_seeds_that_the_search_never_saw():
    scenario = tune(Goal(100, [inf] * 2, 0.3, "p95", "poisson")).scenario
    fresh = np.concatenate([latencies(scenario.with_changes(seed=seed)) for seed in range(100, 105)])
    assert np.percentile(fresh, 95) <= 0.3


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        ((100, [40, 50], 1), "at most 90 requests a second"),
        ((10, [20, 20], 0.01), "needs 50.0 ms to serve one request"),
        ((100, [101], 0.0105, "p99", "poisson", 0.5), "the best gave .* add capacity"),
        ((100, [inf], 1, "p98"), "metric cannot be 'p98'"),
        ((100, [inf], float("nan")), "latency must be"),
        ((100, [50, -1], 1), "each capacity must be"),
    ],
)
def test_a_goal_that_cannot_be_met_says_why(goal, reason):
    with pytest.raises(AimdError, match=reason):
        tune(Goal(*goal))


@pytest.mark.parametrize(
    "goal", [(500, [inf] * 8, 0.005), (100, [inf] * 4, 0.015, "p50"), (100, [60, 60], 0.02, "p95", "poisson")]
)
def test_a_refusal_simulates_less_than_three_whole_runs(goal, monkeypatch):
    seconds, run = [], tuning.run_simulated

    def counted(*arguments, **more):
        result = run(*arguments, **more)
        seconds.append(result.duration_s)
        return result

    for module in (tuning, short_runs):
        monkeypatch.setattr(module, "run_simulated", counted)
    with pytest.raises(AimdError, match="the best gave"):
        tune(Goal(*goal))
    assert 0 < sum(seconds) < 3 * 60


@pytest.mark.parametrize("seed", range(8))
def test_a_target_that_a_tuning_only_just_meets_is_not_refused(seed, monkeypatch):
    random = Random(seed)
    rate, count = random.choice([5, 20, 40]), random.choice([1, 3, 8])
    capacities = [random.choice([inf, 1.5 * rate / count])] * count
    rest = METRICS[seed % 4], ("constant", "poisson")[seed // 4], random.choice([0.5, 0.8])
    period_s = random.uniform(5, 30) / rate
    monkeypatch.setattr(tuning, "_periods", lambda goal, beta: [period_s])
    reached_s = tune(Goal(rate, capacities, 1e6, *rest)).latency_s
    assert tune(Goal(rate, capacities, reached_s, *rest)).latency_s == reached_s


def test_an_autoscaler_is_tuned_on_every_seed_when_only_the_retries_are_random():
    scenario = {
        "duration": 3,
        "load": {"rate": 5},
        "workers": [{"alpha": 1, "beta": 0.5, "max_rate": 20}],
        "scaling": {"policy": "fixed", "options": {"replicas": 1}},
    }
    for jitter, seeds in ((0, 1), (1, 3)):
        client = {"timeout": 5, "retries": 1, "jitter": jitter}
        tuned = api.tune(scenario | {"client": client}, latency=1, tries=1, jobs=1, progress=False)
        assert tuned["seeds"][0] == seeds
