"""`[scaling] price`, and the cost that follows from it."""

import pickle

import numpy as np
import pytest

from aimd_lab import api
from aimd_shared.errors import SettingError
from tests.answers.runs import settings, simulated

PRICED = {"scaling": {"price": 0.36}}


def test_an_autoscalers_cost_is_its_replica_hours_times_the_price():
    scaling = {"policy": "fixed", "options": {"replicas": 5}, "startup": 3}
    assert api.analyse(simulated(scaling=scaling)).scaling.cost is None
    used = api.analyse(simulated(scaling=scaling | {"price": 7.2})).scaling
    assert used.cost == pytest.approx(5 * used.seconds * 0.002)


def test_a_price_alone_counts_every_worker_and_changes_nothing_else(tmp_path):
    events = [{"at": 2, "action": "leave", "worker": 4}, {"at": 3, "action": "join", "worker": 4}]
    plain = api.paper_example().with_changes(duration=5, events=events)
    without, priced = api.run(plain), api.run(plain.with_changes(**PRICED), out=tmp_path)
    assert np.array_equal(without.requests["finished"], priced.requests["finished"])
    assert without.analysis.verdict.headline == priced.analysis.verdict.headline
    assert without.analysis.scaling is None
    cost = (4 * priced.requests["finished"].max() - 1) * 0.0001
    assert priced.as_json()["results"]["scaling"]["cost"] == pytest.approx(cost)
    assert api.analyse(api.load_run(tmp_path)).scaling.cost == pytest.approx(cost)


def test_a_price_survives_every_way_of_copying_a_scenario():
    scenario = api.parse_scenario(settings(**PRICED))
    copies = scenario.with_changes(seed=2), pickle.loads(pickle.dumps(scenario))
    assert [copy.price for copy in copies] == [0.36, 0.36]
    assert api.parse_scenario(scenario.model_dump()) == scenario != api.parse_scenario(settings())


@pytest.mark.parametrize("price", [-1, "5", float("nan"), True])
@pytest.mark.parametrize("others", [{}, {"policy": "fixed"}])
def test_a_bad_price_is_refused(price, others):
    with pytest.raises(SettingError, match=r"^scaling\.price must be"):
        api.parse_scenario(settings(scaling={"price": price, **others}))


def test_a_sweep_can_vary_the_price_and_plot_the_cost():
    vary = {"workers": [2, 200], "scaling.price": [0, 3600]}
    swept = api.sweep(
        settings(rate=5, duration=4), vary, metric="cost", replications=1, jobs=1, progress=False
    )
    assert swept["cost"] == pytest.approx([0, 2 * 4, 0, 200 * 4], rel=0.1)
    with pytest.raises(SettingError, match="cost needs a price"):
        api.sweep(settings(), "workers", [2], metric="cost")
