"""The live autoscaler's bookkeeping in virtual time, on a cluster in memory with random faults."""

import itertools
import random

import pytest

from aimd_lab.clusters.interface import Cluster, ClusterView
from aimd_lab.drivers.autoscaling.reconciler import Reconciler
from aimd_lab.drivers.replica_log import ReplicaLog
from aimd_shared.control import Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.scaling.replica_set import Demand, ReplicaSet

STEP_S = 0.25


class MemoryCluster(Cluster):
    """Replicas join in any order. Like a Deployment, it replaces one that dies, under a new name."""

    def __init__(self, count, draws):
        self.draws = draws
        self.now = 0.0
        self.names = (f"pod-{number}" for number in itertools.count(1))
        self.joins_at = dict.fromkeys(itertools.islice(self.names, count), 0.0)
        self.stopped = []
        self.autoscaler = ""

    def observe(self):
        return ClusterView(len(self.joins_at), list(self.joins_at), autoscaler=self.autoscaler)

    def set_count(self, count, remove=()):
        staying = [name for name in self.joins_at if name not in remove]
        # Left to choose, it stops any.
        kept = self.draws.sample(staying, min(count, len(staying)))
        self.stopped += [name for name in self.joins_at if name not in kept]
        self.joins_at = {name: at for name, at in self.joins_at.items() if name in kept}
        for name in itertools.islice(self.names, count - len(kept)):
            self.joins_at[name] = self.now + self.draws.uniform(0.5, 4)

    def workers(self, held=0):
        return [
            {"name": name, "host": name, "w": held} for name, at in self.joins_at.items() if at <= self.now
        ]


class Told(ScalingPolicy):
    count = 3

    def decide(self, seen):
        return Scale(self.count, "told")


@pytest.mark.parametrize("seed", range(30))
def test_no_ready_replica_is_stopped_and_the_cluster_ends_at_the_wanted_count(seed):
    draws = random.Random(seed)
    cluster = MemoryCluster(3, draws)
    spec = ScalingSpec(10, startup_s=draws.choice([0, 3]), min=0)
    policy = Told(spec)
    replicas = ReplicaSet(policy, spec, "123", last_number=3, drain_s=5, on_record=lambda row: None)
    reconciler = Reconciler(cluster, cluster.observe(), replicas)
    for step in range(400):
        now = cluster.now = step * STEP_S
        if now < 70 and draws.random() < 0.15:
            policy.count = draws.randrange(7)
        if now < 70 and draws.random() < 0.02:
            # Somebody else scales it up.
            cluster.set_count(len(cluster.joins_at) + 2)
        if now < 70 and cluster.joins_at and draws.random() < 0.02:
            cluster.set_count(len(cluster.joins_at), [draws.choice(list(cluster.joins_at))])
        reconciler.follow(now, cluster.workers(held=draws.randrange(2)))
        replicas.decide(now, Demand(0, 0, 0, 0.0, {}))
        reconciler.on_cordoned(now)
        serving = {worker["name"] for worker in reconciler.joined.values()}
        cluster.stopped.clear()
        reconciler.act(now)
        assert not serving.intersection(cluster.stopped)
    assert len(cluster.workers()) == len(cluster.joins_at) == len(replicas.ready) == policy.count


def log_of(cluster, counts, autoscaler=""):
    """The rows of a recording in which the count is set every 10 s."""
    cluster.autoscaler = autoscaler
    log = ReplicaLog(cluster)
    for step in range(40 * len(counts)):
        cluster.now = step * STEP_S
        cluster.set_count(counts[step // 40])
        log.note(cluster.now, {"workers": cluster.workers()})
    return log


def test_a_recording_counts_a_replica_as_wanted_before_it_is_ready():
    log = log_of(MemoryCluster(1, random.Random(0)), [1, 2, 1], "HorizontalPodAutoscaler web")
    assert [(row.wanted, row.ready) for row in log.rows] == [(1, 1), (2, 1), (2, 2), (1, 1)]
    assert (log.rows[1].time, log.rows[1].reason) == (10, "HorizontalPodAutoscaler web")
    assert not log.scaled_by_hand


def test_a_count_that_never_changes_is_recorded_only_if_an_autoscaler_chose_it():
    assert not log_of(MemoryCluster(2, random.Random(0)), [2]).rows
    assert len(log_of(MemoryCluster(2, random.Random(0)), [2], "HorizontalPodAutoscaler web").rows) == 1
