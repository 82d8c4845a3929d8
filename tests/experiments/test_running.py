"""Wherever an experiment's runs are made, and however often it is stopped, its results are the same."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from random import Random

import psutil
import pytest

from aimd_lab import api
from aimd_lab.experiments.running import machine, runner
from aimd_lab.experiments.running.journal import JOURNAL
from aimd_lab.experiments.running.shipping import decode_and_simulate
from aimd_shared.errors import AimdError, SettingError

AIMD = Path(sys.executable).with_name("aimd")
HELPER = "def rate_for(backlog):\n    return min(5 + 4 * backlog, 40)\n"
POLICY = """
import contextlib, os
from aimd_shared.control import Allocation, AllocationPolicy
from travelling_helper import rate_for

HOME, FUSE = os.getpid(), os.path.abspath("fuse")

class Own(AllocationPolicy):
    def decide(self, seen):
        if 5 < seen.now < 6 and os.getpid() != HOME:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(FUSE)
                os.kill(os.getpid(), 9)
        return Allocation(rate_for(seen.backlog), deadline=seen.now + 0.5)
"""
MANIFEST = """
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: app}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: app}
  maxReplicas: 6
  metrics: [{type: Resource, resource: {name: cpu, target: {type: Utilization, averageUtilization: 40}}}]
"""
TRAVELLING = {
    "allocation": "travelling_policy:Own",
    "load": {"kind": "trace", "path": "trace.csv"},
    "sizes": {"kind": "exponential"},
    "workers": [{"alpha": 10, "beta": 0.5, "max_rate": 40}],
    "scaling": {"manifest": "hpa.yaml", "startup": 1},
}
SMALL = {"duration": 10, "load": {"kind": "poisson", "rate": 40}, "workers": [{"alpha": 10, "beta": 0.5}]}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The scenario names its files relative to here, where no Dask worker looks."""
    folder, random = tmp_path_factory.mktemp("home"), Random(1)
    times = sorted(random.uniform(0, 40) for _ in range(800))
    (folder / "trace.csv").write_text("time\n" + "".join(f"{at:.4f}\n" for at in times))
    for name, text in (
        ("travelling_helper.py", HELPER),
        ("travelling_policy.py", POLICY),
        ("hpa.yaml", MANIFEST),
    ):
        (folder / name).write_text(text)
    with contextlib.chdir(folder):
        yield folder


def sweep_at_home(**where):
    result = api.sweep(TRAVELLING, "rate", [20, 30, 40], replications=2, progress=False, **where)
    assert len(set(result.runs["p99_s"])) == 6 and min(result["scaling_changes"]) > 0
    return repr((dict(result), result.runs))


@pytest.fixture(scope="module")
def on_one_core(home):
    return sweep_at_home(jobs=1)


def test_two_cores_give_the_results_of_one_even_if_a_process_is_killed(home, on_one_core):
    (home / "fuse").touch()
    assert sweep_at_home(jobs=2) == on_one_core
    assert not (home / "fuse").exists()


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("spawn"))])
def test_any_executor_gives_them_too_and_is_left_open(on_one_core, pool):
    with pool(1) as executor:
        assert sweep_at_home(executor=executor) == on_one_core
        assert executor.submit(abs, -1).result() == 1


@pytest.fixture
def dask(tmp_path):
    file, processes = tmp_path / "scheduler.json", []

    def start(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", file]
        processes.append(subprocess.Popen(command, cwd=tmp_path))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path)
        from distributed import Client

        with Client(scheduler_file=str(file), set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_gives_them_too_even_if_a_worker_is_killed(home, on_one_core, dask):
    address, workers = dask
    assert sweep_at_home(scheduler=address) == on_one_core
    assert [worker.poll() for worker in workers] == [None, None]
    (home / "fuse").touch()
    assert sweep_at_home(scheduler=address) == on_one_core
    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}


def test_a_worker_with_other_code_refuses_the_run():
    with pytest.raises(AimdError, match="another version"):
        decode_and_simulate("another digest", "", b"")


def test_a_script_needs_no_main_guard_and_may_define_its_policy(tmp_path):
    (tmp_path / "script.py").write_text(f"""
from aimd_lab import api
from aimd_shared.control import Allocation, AllocationPolicy

class Fixed(AllocationPolicy):
    def decide(self, seen):
        return Allocation(80.0)

print("started")
scenario = {SMALL | {"allocation": "__main__:Fixed"}}
print(api.sweep(scenario, "rate", [10, 20], jobs=2, replications=1)["p50_s"])
""")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    started, medians = done.stdout.splitlines()
    assert started == "started" and min(json.loads(medians)) >= 1 / 80
    assert "2 runs in" in done.stderr and "on 2 cores" in done.stderr


@pytest.fixture
def made(monkeypatch):
    """The seeds of the runs that were simulated. Ctrl-C comes before the third."""
    seeds, simulate, calls = [], runner.simulate, iter(range(1000))

    def counting(plan, *rest):
        if next(calls) == 2:
            raise KeyboardInterrupt
        seeds.append(plan.scenario.seed)
        return simulate(plan, *rest)

    monkeypatch.setattr(runner, "simulate", counting)
    return seeds


@pytest.mark.parametrize("has_folder", [True, False])
def test_an_interrupted_sweep_resumes_and_a_finished_one_starts_afresh(made, tmp_path, has_folder):
    def sweep():
        return api.sweep(SMALL, "alpha", [7], replications=4, out=tmp_path if has_folder else None).runs

    with pytest.raises(KeyboardInterrupt):
        sweep()
    if has_folder:
        with (tmp_path / JOURNAL).open("a") as journal:
            journal.write('\n{"key": "cut off in the mid')
    resumed = sweep()
    assert made == [1, 2, 3, 4]
    assert repr(sweep()) == repr(resumed) and made == [1, 2, 3, 4] * 2


@pytest.mark.parametrize("edited", ["trace", "policy"])
def test_a_run_is_not_reused_once_its_trace_or_policy_has_changed(made, tmp_path, monkeypatch, edited):
    name, trace = f"edited_{edited}", tmp_path / "trace.csv"
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / f"{name}.py").write_text(
        "from aimd_shared.control import Allocation, AllocationPolicy\nRATE = 50.0\n"
        "class Own(AllocationPolicy):\n    def decide(self, seen): return Allocation(RATE)\n"
    )
    trace.write_text("time\n0\n0.3\n1.1\n2.7\n")
    scenario = SMALL | {"load": {"kind": "trace", "path": str(trace)}, "allocation": f"{name}:Own"}
    with pytest.raises(KeyboardInterrupt):
        api.sweep(scenario, "seed", [1, 2, 3], out=tmp_path)
    if edited == "trace":
        trace.write_text("time\n0\n0.35\n1.1\n2.7\n")
    else:
        sys.modules[name].RATE = 60.0
    api.sweep(scenario, "seed", [1, 2, 3], out=tmp_path)
    assert made == [1, 2, 1, 2, 3]


def test_the_command_stops_cleanly_at_ctrl_c_and_the_same_command_resumes(tmp_path):
    (tmp_path / "s.toml").write_text(
        "duration = 60\nload = {rate = 100}\nworkers = [{alpha = 10, beta = 0.5}]"
    )
    command = [AIMD, "sweep", "s.toml", "--vary", "workers=1..12", "--replications", "1", "--jobs", "2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen(command, start_new_session=True, **pipes) as first:
        while not any(path.stat().st_size for path in tmp_path.glob(f"runs/*/{JOURNAL}")):
            assert first.poll() is None
            time.sleep(0.01)
        children = psutil.Process(first.pid).children()
        os.killpg(first.pid, signal.SIGINT)
        _, said = first.communicate(timeout=60)
    assert first.returncode == 130 and "Traceback" not in said
    _, alive = psutil.wait_procs(children, timeout=10)
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    second = subprocess.run([*command[:-1], "1"], **pipes)
    assert "12 runs in" in second.stdout and "reused from an earlier start" in second.stdout
    assert not list(tmp_path.glob(f"runs/*/{JOURNAL}"))


def test_ctrl_c_cannot_reach_the_first_process_of_the_first_pool():
    program = (
        "import signal; from aimd_lab.experiments.running.executors import LocalPool; pool = LocalPool(1); "
        "print(signal.SIGINT in pool.submit(signal.pthread_sigmask, signal.SIG_BLOCK, ()).result())"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "True\n"


def test_a_failing_run_is_named_by_its_point(monkeypatch):
    monkeypatch.setattr("aimd_lab.drivers.simulated.log._ROWS_AT_ONCE", 10)
    monkeypatch.setattr("aimd_lab.drivers.simulated.log.MAX_CYCLE_ROWS", 20)
    with ThreadPoolExecutor(1) as executor, pytest.raises(SettingError, match=r"at alpha = 900: .*cycles"):
        api.sweep(SMALL, "alpha", [1, 900], executor=executor)


def test_a_containers_limits_bound_the_cores_and_the_memory(tmp_path):
    files = {
        "proc/self/cgroup": "0::/outer/inner",
        "proc/meminfo": "MemAvailable: 64000000 kB",
        "sys/fs/cgroup/outer/inner/cpu.max": "max 100000",
        "sys/fs/cgroup/outer/cpu.max": "50000 100000",
        "sys/fs/cgroup/outer/memory.max": "1000000",
        "sys/fs/cgroup/outer/memory.stat": "anon 300000\nfile 600000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (machine.usable_cores(tmp_path), machine.free_memory(tmp_path)) == (1, 700_000)
