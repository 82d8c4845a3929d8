"""The same policies on real processes."""

import csv

from aimd_lab.api import load_run
from aimd_shared.client import Client
from tests.harness import ROOT, aimd, eventually

FOLLOWER = ("--policy", "tests.scaling.fleets:Follower", "--min", 0, "--max", 2)


def decisions(folder):
    with (folder / "replicas.csv").open(encoding="utf-8-sig") as file:
        return [(int(row["wanted"]), int(row["ready"])) for row in csv.DictReader(file)]


def test_a_local_run_wakes_from_zero_after_its_start_up_and_loses_nothing(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        "duration = 2\n[load]\nrate = 20\n[[workers]]\nalpha = 10\nbeta = 0.5\nmax_rate = 40\ncount = 0\n"
        '[scaling]\npolicy = "kpa"\nmax = 1\nstartup = 1.5\n'
    )
    result = aimd("run", file, "--out", tmp_path / "run")
    assert result.returncode == 0, result.stderr
    run = load_run(tmp_path / "run")
    assert decisions(tmp_path / "run") == [(0, 0), (1, 0), (1, 1)]
    assert list(run.requests.outcome) == ["done"] * 40
    assert run.requests.started.min() >= 1.4
    assert "concurrency" in result.stdout


def test_aimd_autoscale_takes_a_cluster_to_zero_and_back_and_can_be_stopped_in_an_outage(
    tmp_path, background
):
    cluster = background("up", "--workers", 1, "--port", 0, "--max-rate", 10, "--alpha", 100)
    url = cluster.read_until("Ready").split()[-1]
    command = background("autoscale", *FOLLOWER, "--url", url, "--out", tmp_path, cwd=ROOT)
    with Client(url) as client:
        command.read_until("replica 1 has drained")
        eventually(lambda: not client.state()["workers"])
        jobs = client.submit_batch([None] * 8)
        command.read_until("2 wanted, 0 ready: 8 unfinished; the maximum is 2")
        assert {(job.state, job.attempts) for job in (client.get(id, wait=40) for id in jobs)} == {
            ("done", 1)
        }
        command.read_until("0 wanted")
        eventually(lambda: not client.state()["workers"])
    cluster.end()
    command.process.terminate()
    assert "replica-seconds" in command.process.communicate(timeout=40)[0]
    assert command.process.returncode == 0
    assert decisions(tmp_path)[-1] == (0, 0)
