"""A whole cluster backend in one class, and the three commands running on it."""

import csv
import itertools
import os
import signal
import threading

import pytest
from typer.testing import CliRunner

from aimd_lab.api import analyse, load_run
from aimd_lab.cli import app
from aimd_lab.clusters import connection
from aimd_lab.clusters.interface import Cluster, ClusterView
from tests.harness import eventually


class BedCluster(Cluster):
    """Starts workers on the tests' own store."""

    def __init__(self, testbed):
        self.testbed = testbed
        self.children = {}
        self.names = (f"own-{number}" for number in itertools.count(1))
        self.counts = []

    def observe(self):
        return ClusterView(len(self.children), list(self.children))

    def set_count(self, count, remove=()):
        self.counts.append(count)
        kept = [name for name in self.children if name not in remove][:count]
        for name in self.children.keys() - kept:
            self.children.pop(name).terminate()
        for name in itertools.islice(self.names, count - len(kept)):
            self.children[name] = self.testbed.worker(name)

    def replica_of(self, worker):
        return worker["name"]


@pytest.fixture
def cluster(bed, monkeypatch):
    backend = BedCluster(bed)
    monkeypatch.setattr(connection, "find_cluster", lambda *_: backend)
    backend.set_count(1)
    bed.wait_for_workers("own-1")
    return backend


def run(cluster, *arguments):
    result = CliRunner().invoke(
        app, [*map(str, arguments), "--url", cluster.testbed.url], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.output


def start_load(bed):
    bed.service("load", {"url": bed.url, "rate": 40, "duration": 200})
    eventually(lambda: bed.client.state()["jobs"]["done"])


def test_scale_counts_only_the_backends_workers(cluster, bed):
    bed.worker("stranger")
    bed.wait_for_workers("own-1", "stranger")
    assert run(cluster, "scale", 2) == "2 workers, and 1 started some other way.\n"
    assert set(bed.workers()) == {"own-1", "own-2", "stranger"}


def test_measure_goes_through_the_counts_and_restores_the_first(cluster, bed, tmp_path):
    start_load(bed)
    run(cluster, "measure", "--workers", 2, "--duration", 1, "--out", tmp_path)
    assert set(load_run(tmp_path / "workers-2").requests.worker) == {"own-1", "own-2"}
    assert cluster.counts == [1, 2, 1]
    assert set(bed.workers()) == {"own-1"}


def test_autoscale_adds_a_replica_and_drains_that_one(cluster, bed, tmp_path):
    def stop_once_drained():
        eventually(lambda: len(cluster.counts) > 2, timeout=120)
        os.kill(os.getpid(), signal.SIGINT)

    start_load(bed)
    threading.Thread(target=stop_once_drained, daemon=True).start()
    run(cluster, "autoscale", "--policy=tests.scaling.fleets:OneMoreForAMoment", "--out", tmp_path)
    with (tmp_path / "replicas.csv").open(encoding="utf-8-sig") as file:
        reasons = [row["reason"] for row in csv.DictReader(file)]
    assert reasons[1:] == ["one more", "replica own-2 is ready", "it has served", "replica own-2 has drained"]
    assert cluster.counts[:3] == [1, 2, 1]
    assert list(cluster.children) == ["own-1"]


def test_a_measurement_records_a_count_that_is_set_by_hand_and_keeps_its_phases(
    cluster, bed, background, tmp_path
):
    def wait_for_jobs(count):
        done = bed.client.state()["jobs"]["done"]
        eventually(lambda: bed.client.state()["jobs"]["done"] > done + count)

    start_load(bed)
    measure = background("measure", "--url", bed.url, "--duration", 200, "--out", tmp_path)
    measure.read_until("finished")
    wait_for_jobs(100)
    run(cluster, "scale", 2)
    wait_for_jobs(150)
    measure.process.terminate()
    measure.process.communicate(timeout=60)
    recorded = load_run(tmp_path)
    assert list(recorded.replicas.ready) == [1, 2]
    assert {len(phase.workers) for phase in analyse(recorded).phases} == {1, 2}
