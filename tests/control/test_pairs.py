"""Any admission policy works with any allocation policy, a user's own included."""

from pathlib import Path

import pytest

from aimd_lab.analysis import analyse
from aimd_lab.api import simulate
from aimd_shared.control.registry import ADMISSION_POLICIES, ALLOCATION_POLICIES, make_admission
from aimd_shared.errors import SettingError
from aimd_shared.scenario import load_scenario
from tests.control.driving import simulated

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("allocation", ALLOCATION_POLICIES)
@pytest.mark.parametrize("admission", ADMISSION_POLICIES)
def test_every_pair_serves_burst_idle_burst_through_a_crash(admission, allocation):
    run = simulated(
        {"kind": "steps", "steps": [[0, 40], [10, 0], [50, 40]], "spacing": "random"},
        60,
        max_rate=30,
        admission=admission,
        allocation=allocation,
        actuation_delay=0.1,
        events=[{"at": 5, "action": "crash", "worker": 2}, {"at": 52, "action": "join", "worker": 2}],
    )
    analysis = analyse(run)
    assert analysis.outcomes.done == analysis.outcomes.total > 700
    assert analysis.service.max_s < 15
    assert [check.passed for check in analysis.checks] == [True] * 3


def test_the_example_of_your_own_policies_runs(monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    monkeypatch.syspath_prepend(EXAMPLES)
    run = simulate(load_scenario("own-policy.toml"))
    steady = run.cycles.select((run.cycles.start > 10) & (run.cycles.start < 25))
    # The first worker with under 10 requests takes each one, and serves at its backlog over 0.2 s.
    assert set(run.requests.outcome) == {"done"}
    assert steady.admitted[steady.worker == "1"].sum() / 15 == pytest.approx(50, rel=0.1)
    assert steady.admitted[steady.worker == "3"].sum() == 0


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("round_robin", "did you mean 'round-robin'"),
        ("no_such_module:Policy", "cannot import"),
        ("json:JSONDecoder", "must be a subclass of aimd_shared.control.AdmissionPolicy"),
    ],
)
def test_a_policy_that_cannot_be_used_says_why(name, message):
    with pytest.raises(SettingError, match=message):
        make_admission(name)
