"""Random scenarios that draw policies of every kind, clients, w0 and events together."""

from random import Random

import numpy as np
import pytest
from feature_mixes import under_capacity

from aimd_lab import api
from aimd_shared.control.registry import OVERLOAD_POLICIES


def mixed(seed):
    """Any overload policy, with or without clients, and sometimes too few workers or none at the start."""
    random = Random(seed)
    settings = under_capacity(seed, requests=250).model_dump(exclude_none=True)
    settings["overload"] = {"policy": random.choice(list(OVERLOAD_POLICIES))}
    if settings["overload"]["policy"] != "deadline" and random.random() < 0.4:
        del settings["client"]
    workers = settings["workers"][0]
    if "max_rate" in workers and random.random() < 0.3:
        workers["max_rate"] /= 3
    if "scaling" in settings and workers["count"] and random.random() < 0.5:
        action = random.choice(["leave", "crash"])
        settings["events"] = [{"at": settings["duration"] / 3, "action": action, "worker": 1}]
    return api.parse_scenario(settings)


def check_every_promise(scenario, folder):
    run = api.simulate(scenario)
    analysis, requests = api.analyse(run), run.requests
    assert [check for check in analysis.checks if not check.passed] == []
    allowed = {"done", "rejected", "expired"} if scenario.client else {"done", "rejected"}
    assert set(requests.outcome) <= allowed
    assert scenario.overload.policy != "none" or "rejected" not in set(requests.outcome)
    done = requests.select(requests.outcome == "done")
    assert ((done.admitted <= done.started) & (done.started <= done.finished)).all()
    if scenario.scaling:
        assert run.replicas.wanted.max() <= scenario.scaling.max
    assert analysis.verdict.laws is not False, analysis.verdict.detail
    assert analysis.verdict.explained is not False, analysis.verdict.detail

    api.save_run(run, folder)
    assert api.analyse(api.load_run(folder)).verdict.headline == analysis.verdict.headline
    np.testing.assert_array_equal(api.simulate(scenario).requests.finished, requests.finished)


@pytest.mark.parametrize("seed", range(60))
def test_every_request_ends_once_and_the_run_is_sound_repeatable_and_readable(seed, tmp_path):
    check_every_promise(mixed(seed), tmp_path)


def test_a_queue_is_served_after_adaptive_admission_has_gone_idle(tmp_path):
    """Refusals end the load while the workers are still behind, and the planned α falls to almost 0."""
    scenario = {
        "duration": 6,
        "seed": 35,
        "admission": "adaptive",
        "load": {"kind": "poisson", "rate": 60},
        "sizes": {"kind": "exponential"},
        "workers": [{"count": 2, "alpha": 20, "beta": 0.5, "max_rate": 15, "w0": 2}],
        "overload": {"policy": "codel"},
    }
    check_every_promise(api.parse_scenario(scenario), tmp_path)
