"""A policy is known by what it declares, so an empty subclass of a built-in one is treated as its parent."""

import json
import sys

import pytest

from aimd_lab import api
from aimd_lab.experiments.compare.kinds import choose_contenders, kind_of
from aimd_lab.report.publish import write_report
from aimd_lab.runs.folder import load_run, save_run
from aimd_shared.control import registry
from aimd_shared.errors import SettingError
from aimd_shared.scenario import parse_scenario
from tests.harness import eventually

MODULE, OWN = "own_policies", "own_policies:Own"
BUILT_IN = {
    "admission": registry.ADMISSION_POLICIES,
    "allocation": registry.ALLOCATION_POLICIES,
    "overload": registry.OVERLOAD_POLICIES,
    "scaling": registry.SCALING_POLICIES,
}
WORKERS = [{"alpha": 20, "beta": 0.5, "max_rate": 60, "count": 2}]
BASE = {"duration": 12, "load": {"rate": 40}, "workers": WORKERS}


@pytest.fixture
def subclass(tmp_path, monkeypatch):
    """Writes a module whose class `Own` extends a built-in policy, and returns its file."""

    def write(kind, name, body="pass"):
        module, parent = BUILT_IN[kind][name].split(":")
        file = tmp_path / f"{MODULE}.py"
        imports = f"from aimd_shared.control import *\nfrom {module} import {parent}"
        file.write_text(f"{imports}\nclass Own({parent}):\n    {body}\n")
        return file

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    sys.modules.pop(MODULE, None)


def scenario_with(kind, name):
    if kind == "overload":
        return BASE | {"load": {"rate": 130}, "client": {"timeout": 1}, "overload": {"policy": name}}
    return BASE | {kind: {"policy": name, "max": 4} if kind == "scaling" else name}


def rebuilt_results(folder):
    write_report(load_run(folder), folder)
    return json.loads((folder / "summary.json").read_text())["results"]


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in BUILT_IN for name in BUILT_IN[kind]])
def test_an_empty_subclass_gets_its_parents_report_even_once_its_module_is_gone(
    subclass, tmp_path, kind, name
):
    file = subclass(kind, name)
    for folder, policy in (("parent", name), ("own", OWN)):
        save_run(api.simulate(parse_scenario(scenario_with(kind, policy))), tmp_path / folder)
    file.unlink()
    del sys.modules[MODULE]
    own = json.loads(json.dumps(rebuilt_results(tmp_path / "own")).replace(OWN, name))
    assert own == rebuilt_results(tmp_path / "parent")
    assert (tmp_path / "own/requests.csv").read_bytes() == (tmp_path / "parent/requests.csv").read_bytes()


@pytest.mark.parametrize(
    ("kind", "name"), [("overload", "codel"), ("scaling", "kpa"), ("scaling", "smoothed")]
)
def test_a_subclass_is_tuned_in_its_parents_ranges(subclass, kind, name):
    subclass(kind, name)
    scenario = parse_scenario(scenario_with(kind, name))
    parent, own = choose_contenders(scenario, kind_of(scenario, kind), [name, OWN])
    assert own.knobs == parent.knobs != {}


def test_a_subclass_does_not_inherit_the_range_of_an_option_that_it_lacks(subclass):
    subclass(
        "allocation", "drain", "def __init__(self, worker, period=1): super().__init__(worker, 1, period)"
    )
    assert list(registry.search_ranges("allocation", OWN)) == ["period"]


def test_a_pair_is_tuned_in_the_ranges_that_the_user_declares(subclass):
    subclass("allocation", "drain", "search_ranges = classmethod(lambda *_: {'seconds': Range(1, 3)})")
    scenario = parse_scenario(BASE)
    [own] = choose_contenders(scenario, kind_of(scenario, None), [f"aimd/{OWN}"])
    assert {option: str(values) for option, values in own.knobs.items()} == {"seconds": "1..3"}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("traits = {'law': 'tangent'}", "traits must be an aimd_shared.control.AllocationTraits"),
        ("search_ranges = classmethod(lambda *_: {'period': (1, 2)})", "must return a Range or a Choice"),
    ],
)
def test_a_declaration_of_the_wrong_type_is_named(subclass, body, message):
    subclass("allocation", "drain", body)
    with pytest.raises(SettingError, match=message):
        registry.search_ranges("allocation", OWN)


def test_a_subclass_that_needs_deadlines_is_refused_without_them(subclass):
    subclass("overload", "deadline")
    with pytest.raises(SettingError, match="needs deadlines"):
        api.simulate(parse_scenario(BASE | {"overload": {"policy": OWN}}))


def test_a_live_dispatcher_learns_the_traits_of_a_class_that_only_the_worker_can_import(subclass, testbed):
    file = subclass("allocation", "tangent")
    testbed.dispatcher()
    testbed.worker("a", allocation=OWN, env={"PYTHONPATH": str(file.parent)})
    testbed.wait_for_workers("a")
    eventually(lambda: testbed.client.state()["admitting"])
    state = testbed.client.state()
    assert (state["workers"][0]["allocation"], state["follows_paper"]) == (OWN, True)
