from math import inf

import numpy as np
import pytest
from typer.testing import CliRunner

from aimd_lab.api import simulate
from aimd_lab.cli.experiments import app
from aimd_lab.experiments.tune import Goal, tune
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
