"""The API takes numpy's and pandas' values wherever it takes Python's own."""

import json

import numpy as np
import pandas as pd
import pytest

from aimd_lab import api
from aimd_shared.errors import SettingError

WORKERS = [{"alpha": 10, "beta": 0.1, "count": 2, "max_rate": 30}]
PLAIN = {"duration": 3, "seed": 2, "load": {"kind": "poisson", "rate": 20}, "workers": WORKERS}
QUIET = {"jobs": np.int64(1), "progress": np.False_}


def test_a_scenario_is_the_same_in_either_kind_of_value():
    workers = pd.DataFrame(WORKERS).astype({"beta": "float32"})
    load = {"kind": np.str_("poisson"), "rate": np.int32(20)}
    given = {"duration": np.float32(3), "seed": np.uint8(2), "load": load, "workers": workers}
    scenario = api.parse_scenario(PLAIN)
    assert api.parse_scenario(given) == scenario
    assert scenario.with_changes(seed=np.int64(2), workers=[pd.DataFrame(WORKERS).iloc[0]]) == scenario
    steps = scenario.with_changes(load={"kind": "steps", "steps": np.array([[0, 5], [1, 9]])})
    assert steps == scenario.with_changes(load={"kind": "steps", "steps": [[0, 5], [1, 9]]})


def test_a_row_of_a_table_sets_a_run_and_its_folder_opens(tmp_path):
    table = pd.DataFrame({"seed": [5], "workers": [3], "rate": [25.5], "admission_options.guard": [0.2]})
    expected = api.run(PLAIN, {"seed": 5, "workers": 3, "rate": 25.5, "admission_options.guard": 0.2})
    for row in (table.iloc[0], dict(table.iloc[0]), table.iloc[0].to_dict()):
        assert api.run(PLAIN, row, target=np.float32(1), out=tmp_path)["mean_s"] == expected["mean_s"]
    assert api.load_run(tmp_path).scenario == expected.records.scenario
    assert api.run(PLAIN, seed=np.int64(5))["mean_s"] == api.run(PLAIN, {"seed": 5})["mean_s"]


def test_every_experiment_takes_them(tmp_path):
    named = pd.Series({"low": 10, "high": 20})
    swept = api.sweep(PLAIN, {"rate": named}, replications=np.float64(2), target=np.float64(1), **QUIET)
    assert (swept["rate"], swept["runs"]) == ([10, 20], [2, 2])

    impatient = PLAIN | {"client": {"timeout": np.float64(1)}}
    more = {"seeds": np.int8(1), "tune": np.int64(0), "target": np.float64(0.5), "loads": named / 10}
    api.compare(impatient, np.array(["none", "codel"]), out=tmp_path, **more, **QUIET)
    assert json.loads((tmp_path / "comparison.json").read_text())["target_s"] == 0.5

    scaled = PLAIN | {"scaling": {"policy": "hpa"}}
    vary = {"replicas": pd.Series([1, 2])}
    tuned = api.tune(scaled, latency=np.float32(9), policies=pd.Index(["fixed"]), vary=vary, **QUIET)
    assert "replicas = 1" in tuned.toml()
    assert len(api.solve(api.paper_example(), np.int64(2)).cycles) == 8


@pytest.mark.parametrize(
    "settings",
    [
        {"seed": np.float64(2.5)},
        {"seed": np.True_},
        {"duration": np.timedelta64(3, "ns")},
        {"duration": pd.NA},
    ],
)
def test_a_value_that_would_be_misread_is_refused(settings):
    with pytest.raises(SettingError, match=f"{next(iter(settings))} must be a"):
        api.run(PLAIN, settings)
