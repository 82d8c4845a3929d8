"""`aimd autoscale` on `aimd up`, while other things happen to the cluster."""

import json
from pathlib import Path

import pytest

from aimd_shared.client import Client
from aimd_shared.control import Scale, ScalingPolicy
from tests.harness import ROOT, aimd, error_of, eventually


class ByFile(ScalingPolicy):
    """Wants the count that a file holds, and gives what it has been told as its reason."""

    def __init__(self, spec, file):
        super().__init__(spec)
        self.file = Path(file)

    def decide(self, seen):
        told = {"capacity": self.spec.capacity, "served": sum(r.served for r in seen.ready), "now": seen.now}
        return Scale(int(self.file.read_text() or seen.wanted), json.dumps(told))


class Autoscaled:
    def __init__(self, background, folder, *flags):
        self.gate = folder / "gate"
        self._count = folder / "count"
        self.want(1)
        flags = ("--workers=1", "--port=0", "--alpha=400", "--handler=tests.jobs.handlers:obey", *flags)
        self.up = background("up", *flags, cwd=ROOT)
        self.url = self.up.read_until("Ready").split()[-1]
        self.client = Client(self.url)
        policy = ("--policy=tests.clusters.test_autoscale:ByFile", f"--option=file={self._count}")
        self.command = background(
            "autoscale", *policy, "--min=0", "--max=3", "--url", self.url, "--out", folder / "out", cwd=ROOT
        )
        eventually(self.status)

    def want(self, count):
        self._count.write_text(str(count))

    def status(self):
        return self.client.state()["scaling"]

    def told(self):
        return json.loads(self.status()["reason"])

    def workers(self):
        return [worker["name"] for worker in self.client.state()["workers"]]

    def hold_a_worker(self):
        """Returns a job that runs until the gate opens."""
        job = self.client.submit({"gate": str(self.gate)})
        eventually(lambda: self.client.get(job).state == "running")
        return job


@pytest.fixture
def autoscaled(background, tmp_path):
    made = []
    yield lambda *flags: made.append(Autoscaled(background, tmp_path, *flags)) or made[0]
    made[0].gate.touch()
    made[0].client.close()


def test_a_replica_starts_while_an_older_one_drains_and_the_older_one_is_stopped(autoscaled):
    cluster = autoscaled()
    long_job = cluster.hold_a_worker()
    cluster.want(0)
    eventually(lambda: cluster.status()["draining"] == ["1"])
    cluster.want(1)
    cluster.client.result(cluster.client.submit({}), timeout=40)
    assert cluster.client.get(long_job).state == "running"

    cluster.gate.touch()
    eventually(lambda: cluster.workers() == ["2"])
    assert cluster.client.get(long_job).attempts == 1


def test_the_count_cannot_be_set_by_hand_until_the_autoscaler_stops(autoscaled):
    cluster = autoscaled()
    assert "sets the number of workers" in error_of(aimd("scale", 5, "--url", cluster.url))
    assert cluster.workers() == ["1"]

    # Whoever goes round the refusal is overruled, as by an HPA.
    cluster.client.request("PUT", "/scale", {"workers": 2})
    cluster.up.read_until("worker 2 joined")
    eventually(lambda: cluster.workers() == ["1"])

    cluster.command.process.terminate()
    assert cluster.command.process.wait(40) == 0
    assert aimd("scale", 2, "--url", cluster.url).stdout == "2 workers.\n"


def test_the_policy_is_told_a_capacity_that_the_controls_have_changed(autoscaled):
    cluster = autoscaled("--max-rate=40", "--controls")
    assert cluster.told()["capacity"] == 40
    cluster.client.request("POST", "/controls", {"max_rate": 10})
    eventually(lambda: cluster.told()["capacity"] == 10)
    cluster.want(2)
    eventually(lambda: cluster.status()["ready"] == 2)
    assert cluster.told()["capacity"] == 10


def test_jobs_that_expire_in_a_workers_queue_are_not_its_work(autoscaled):
    cluster = autoscaled("--admission=round-robin", "--allocation=static", "--max-rate=0.5")
    jobs = cluster.client.submit_batch([{}] * 10, deadline=1.0)
    eventually(lambda: not cluster.client.state()["jobs"]["unfinished"])
    done = sum(cluster.client.get(job).state == "done" for job in jobs)
    assert done < 3
    then = cluster.told()["now"]
    eventually(lambda: cluster.told()["now"] > then + 1.5)
    assert cluster.told()["served"] == done
