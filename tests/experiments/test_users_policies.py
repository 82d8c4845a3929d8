"""A user's own policy in an experiment: its code is in the key, it is seeded, and its errors are named."""

import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from aimd_lab import api
from aimd_shared.errors import AimdError

AIMD = Path(sys.executable).with_name("aimd")
STEADY = {"duration": 4, "load": {"rate": 20}, "workers": [{"alpha": 10, "beta": 0.5, "max_rate": 90}]}
QUIET = {"jobs": 1, "progress": False}
POLICY = """
import functools, importlib, os
from aimd_shared.control import Allocation, AllocationPolicy

@functools.cache
def cached():
    return RATE

class Own(AllocationPolicy):
    def decide(self, seen):
        if self.worker.alpha == 3 and os.path.exists("stop"):
            raise KeyboardInterrupt
        LOOK_UP
        return Allocation(rate)
"""
SCENARIO = """
duration = 4
admission = "round-robin"
allocation = "mine:Own"
load = {rate = 20}
workers = [{alpha = 1, beta = 0.5}]
"""


def aimd(folder, *arguments):
    # An edit within the same second must not be hidden by a stale .pyc.
    command = [sys.executable, "-B", AIMD, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module that only this test imports, and gives its name."""
    name = f"own_{tmp_path.name}"
    monkeypatch.syspath_prepend(tmp_path)

    def write(text):
        (tmp_path / f"{name}.py").write_text(f"from aimd_shared.control import *\n{text}")
        return name

    yield write
    sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("look_up", "edited", "reused"),
    [
        ("rate = cached()", "mine.py", False),
        ("import helper; rate = helper.rate", "helper.py", False),
        ("rate = importlib.import_module('helper').rate", "helper.py", False),
        ("rate = cached()", "helper.py", True),
    ],
)
def test_a_resumed_sweep_reuses_a_run_only_if_the_code_that_it_used_is_unchanged(
    tmp_path, look_up, edited, reused
):
    (tmp_path / "mine.py").write_text(POLICY.replace("LOOK_UP", look_up).replace("RATE", "40.0"))
    (tmp_path / "helper.py").write_text("rate = 40.0")
    (tmp_path / "s.toml").write_text(SCENARIO)
    (tmp_path / "stop").touch()
    sweep = ["sweep", "s.toml", "--vary", "alpha=1,2,3", "--replications=1", "--metric=p50", "--out=out"]
    assert aimd(tmp_path, *sweep, "--jobs=1").returncode == 130
    (tmp_path / "stop").unlink()
    (tmp_path / edited).write_text((tmp_path / edited).read_text().replace("40.0", "80.0"))
    resumed = aimd(tmp_path, *sweep, "--jobs=1")
    medians = np.genfromtxt(tmp_path / "out/runs.csv", delimiter=",", names=True)["p50_s"]
    assert list(medians) == pytest.approx([1 / 40 if reused else 1 / 80] * 3)
    assert ("2 of them reused" in resumed.stdout) == reused


def test_finished_runs_are_kept_when_the_report_cannot_be_written(tmp_path, monkeypatch, capsys):
    def full_disk():
        raise OSError(28, "No space left on device")

    for experiment in (
        lambda: api.sweep(STEADY, "alpha", [5, 6], replications=1, jobs=1, out=tmp_path / "sweep"),
        lambda: api.compare(STEADY, ["paper", "static"], seeds=1, tune=0, jobs=1, out=tmp_path / "compare"),
    ):
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr("aimd_lab.report.page.get_plotlyjs", full_disk)
            experiment()
        experiment()
        assert "2 of them reused" in capsys.readouterr().err


RANDOM = """
import random
import numpy as np
from random import choice
from numpy.random import rand

class Own(AllocationPolicy):
    def __init__(self, worker):
        super().__init__(worker)
        self.base = random.uniform(25, 30)

    def decide(self, seen):
        rate = self.base + choice(range(9)) + np.random.randint(9) + rand()
        return Allocation(rate, deadline=seen.now + 0.2)
"""


def test_the_seed_decides_a_policys_random_numbers_wherever_it_runs(module):
    scenario = STEADY | {"admission": "round-robin", "allocation": f"{module(RANDOM)}:Own"}

    def means(**where):
        return api.sweep(scenario, "alpha", [1, 2], progress=False, **where).runs["mean_s"]

    here = means(jobs=1)
    # This policy ignores alpha, so both points must repeat the same three seeds.
    assert here[:3] == here[3:] and len(set(here)) == 3
    assert here[1] == api.run(scenario, seed=2)["mean_s"][0]
    with ThreadPoolExecutor(2) as threads:
        assert means(executor=threads) == means(jobs=2) == here


def test_a_random_policy_gets_every_seed_even_if_the_arrivals_are_fixed(module):
    compared = api.compare(STEADY, [f"round-robin/{module(RANDOM)}:Own"], **QUIET)
    assert len(set(compared.runs["mean_s"])) == 3


def test_a_run_leaves_the_callers_random_numbers_alone(module):
    scenario = STEADY | {"allocation": f"{module(RANDOM)}:Own"}
    numpy_state, draws = np.random.get_state()[1].tolist(), set()
    for _ in range(2):
        api.simulate(api.parse_scenario(scenario))
        draws.add(random.random())
    assert len(draws) == 2 and np.random.get_state()[1].tolist() == numpy_state


RAISING = """import statistics

class Unpicklable(Exception):
    def __init__(self, what, where):
        super().__init__(f"{what} in {where}")

class Rate(AllocationPolicy):
    def decide(self, seen):
        if self.worker.alpha == 7:
            return Allocation(statistics.mean([]))
        if self.worker.alpha == 8:
            raise Unpicklable("trouble", "decide")
        if self.worker.alpha == 9:
            raise SystemExit(0)
        return None if self.worker.alpha == 6 else Allocation(50.0)

class Count(ScalingPolicy):
    def __init__(self, spec, count=1):
        super().__init__(spec)
        self.count = {1: 1, 2: 2}[count]

    def decide(self, seen):
        return Scale(1 // (2 - self.count), "always")
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_error_in_a_sweep_names_the_point_and_the_users_line(module, jobs):
    name = module(RAISING)
    for alpha, message in (
        (7, rf"StatisticsError: mean requires .* \(at {name}.py:11\), in `return Allocation"),
        (8, rf"trouble in decide \(at {name}.py:13\)"),
        (9, rf"SystemExit: 0 \(at {name}.py:15\)"),
        (6, rf"check what the methods of {name}:Rate return"),
    )[: 4 if jobs == 1 else 2]:
        with pytest.raises(AimdError, match=rf"^at alpha = {alpha}: .*{message}"):
            api.sweep(STEADY | {"allocation": f"{name}:Rate"}, "alpha", [5, alpha], jobs=jobs, progress=False)


def test_an_error_in_a_comparison_a_tuning_or_a_constructor_names_the_setting_and_the_line(module):
    name = module(RAISING)
    scaled = STEADY | {"scaling": {"policy": f"{name}:Count"}}
    divided = rf"count=2: .*ZeroDivisionError.* \(at {name}.py:24\)"
    with pytest.raises(AimdError, match=divided):
        api.compare(scaled, [f"{name}:Count count=1,2"], **QUIET)
    with pytest.raises(AimdError, match=divided):
        api.tune(scaled, latency=5, vary={"count": [1, 2]}, **QUIET)
    with pytest.raises(AimdError, match=rf"count = 3: .*KeyError: 3 \(at {name}.py:21\)"):
        api.sweep(scaled, "scaling.options.count", [1, 3], **QUIET)


def test_the_command_prints_a_policys_error_on_one_line(tmp_path):
    (tmp_path / "mine.py").write_text(POLICY.replace("LOOK_UP", "rate = 1 / 0"))
    (tmp_path / "s.toml").write_text(SCENARIO)
    done = aimd(tmp_path, "simulate", "s.toml")
    assert done.returncode == 1
    assert done.stderr == (
        "aimd: error: with seed 1, your policy raised ZeroDivisionError: division by zero "
        "(at mine.py:13), in `rate = 1 / 0`\n"
    )


def test_so_it_does_an_error_outside_any_run(tmp_path):
    hook = "    @classmethod\n    def search_ranges(cls, context):\n        return context.absent\n"
    (tmp_path / "mine.py").write_text(POLICY.replace("LOOK_UP", "rate = 50") + hook)
    (tmp_path / "s.toml").write_text(SCENARIO)
    done = aimd(tmp_path, "compare", "s.toml", "--policy=round-robin/mine:Own")
    assert done.stderr.count("\n") == 1 and "(at mine.py:17), in `return context.absent`" in done.stderr
