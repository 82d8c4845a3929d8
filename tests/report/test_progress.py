import pytest

from aimd_lab.drivers import progress


def state(policy, requests):
    latency = {
        "measured_s": 0.2 * requests,
        "measured_requests": requests,
        "formula_s": 0.1 * requests,
        "formula_requests": requests,
    }
    workers = [{"name": "1", "allocation": policy, "latency": latency}]
    follows_paper = policy == "tangent"
    return {
        "follows_paper": follows_paper,
        "batch_queue": 0,
        "cycle": {"last_period": None},
        "workers": workers,
    }


@pytest.mark.parametrize(("policy", "formula"), [("tangent", "100 ms"), ("adaptive", "-")])
def test_the_formula_is_shown_only_for_the_policy_that_it_describes(capsys, monkeypatch, policy, formula):
    monkeypatch.setattr(progress, "_PLAIN_LINE_S", 0)
    with progress.Progress(10) as display:
        display.show(1, state(policy, 0), 0)
        display.show(2, state(policy, 50), 50)
    assert capsys.readouterr().out.endswith(f"latency 200 ms, formula {formula}\n")
