"""A modelled service on real processes."""

import pytest

from aimd_lab import api
from aimd_shared.records import CLOCK_SLACK_S
from tests.harness import aimd
from tests.service.scenarios import most_at_once

SCENARIO = """
duration = 3
load = { kind = "poisson", rate = 40 }
workers = [{ count = 2, alpha = 50, beta = 0.5 }]

[service]
slots = 3
time = { kind = "lognormal", mean = 0.1, sigma = 0.5 }
cpu = 0.01
cores = 0.5
"""


@pytest.mark.parametrize(
    "policies", ["", 'admission = "aimd"\nallocation = "tangent"'], ids=["no pace", "paced"]
)
def test_live_workers_serve_the_simulators_draws_in_their_slots(tmp_path, policies):
    path = tmp_path / "service.toml"
    path.write_text(policies + SCENARIO)
    result = aimd("run", path, "--out", tmp_path / "run")
    assert result.returncode == 0, result.stderr
    live = api.load_run(tmp_path / "run").requests
    simulated = api.simulate(api.load_scenario(path)).requests

    assert set(zip(live.outcome, live.attempts, strict=True)) == {("done", 1)}
    sizes = dict(zip(simulated.id, simulated.size, strict=True))
    assert dict(zip(live.id, live.size, strict=True)) == pytest.approx(sizes, abs=1e-5)
    assert (live.finished - live.admitted >= live.size * 0.1 - CLOCK_SLACK_S).all()
    for name in "12":
        own = live.select(live.worker == name)
        assert most_at_once(own.started, own.finished) == 3
