"""The testbed under load, with its default retention, and with records and metrics being read."""

import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import httpx
from reliability.rig import Rig, wait_until

from aimd_lab.drivers.local.child import Child, aimd_command, stop_all
from aimd_lab.drivers.local.embedded_store import free_port
from aimd_lab.drivers.recorder import Recorder
from aimd_shared.client import Client
from aimd_shared.errors import AimdError
from timing.peers import WARM_UP_JOBS
from timing.usage import cpu_seconds, cpu_seconds_of, cpu_seconds_since

RATE_BOUND = 0.001
GROWTH_BOUND_S = 0.1
"""The mean backlog of the last quarter may exceed the second's by this many seconds of arrivals."""
_SCRAPE_S = 2.0
_POLL_S = 0.25
_WRK_SCRIPT = """wrk.method = "POST"
wrk.headers["Content-Type"] = "application/json"
wrk.body = '{"payload": null}'
"""


class Cluster:
    """Equal workers, whose α and u(0) give the paper's cycle of 4/3 s at `rate`."""

    def __init__(self, rig: Rig, rate: float, workers: int, **flags: object) -> None:
        self.rig = rig
        self.url = rig.dispatcher("dispatcher")
        ports = [free_port() for _ in range(workers)]
        share = rate / workers
        for number, port in enumerate(ports, start=1):
            rig.worker(f"worker {number}", alpha=share / 2, u0=share * 4 / 3, metrics_port=port, **flags)
        rig.wait_for_workers(self.url, workers)
        self._pages = [f"{self.url}/metrics", *(f"http://127.0.0.1:{port}/metrics" for port in ports)]
        self.client = Client(self.url)
        self.http = httpx.Client(trust_env=False)
        self.recorder = Recorder(self.client)
        self._scraped_at = 0.0

    def watch(self) -> int:
        """Do what `aimd run` and Prometheus would in the next moment. Returns the unfinished jobs."""
        time.sleep(_POLL_S)
        self.rig.check()
        self.recorder.poll()
        if time.monotonic() > self._scraped_at + _SCRAPE_S:
            self._scraped_at = time.monotonic()
            for page in self._pages:
                self.http.get(page).raise_for_status()
        return int(self.client.state()["jobs"]["unfinished"])

    def drain(self) -> int:
        """Returns the jobs that were accepted, each of which must have a result and a record."""
        wait_until("the last jobs", lambda: not self.client.state()["jobs"]["unfinished"])
        self.drained_at = time.monotonic()
        self.recorder.poll()
        jobs = self.client.state()["jobs"]
        if not jobs["accepted"] == jobs["done"] == self.recorder.request_count:
            raise AimdError(f"{self.recorder.request_count:,} records for {jobs}")
        return int(jobs["accepted"])


@contextmanager
def cluster_for(rate: float, fsync: str, workers: int = 4, **flags: object) -> Iterator[Cluster]:
    with Rig(fsync) as rig:
        cluster = Cluster(rig, rate, workers, **flags)
        with cluster.client, cluster.http:
            yield cluster


class Held(NamedTuple):
    rate: float
    generator: dict[str, Any]
    early_backlog_s: float
    late_backlog_s: float
    cpu_us: dict[str, float]
    """A job, by role."""

    @property
    def rate_error(self) -> float:
        return float(self.generator["achieved_rate"]) / self.rate - 1

    @property
    def held(self) -> bool:
        steady = self.late_backlog_s - self.early_backlog_s <= GROWTH_BOUND_S
        return steady and abs(self.rate_error) <= RATE_BOUND and not self.generator["missed_rate"]


def hold(cluster: Cluster, rate: float, duration_s: float) -> Held:
    """Send `rate` through `aimd load`, which batches what is due."""
    flags = {"--url": cluster.url, "--rate": rate, "--duration": duration_s, "--json": True}
    before, own_before = cpu_seconds(cluster.rig), time.process_time()
    generator = Child("the load generator", aimd_command("load", flags.items()), wanted=("{",))
    backlogs_s, generator_s = [], 0.0
    try:
        while (summary := generator.next_line(0)) is None:
            if generator.process.poll():
                raise generator.failure()
            generator_s = max(cpu_seconds_of(generator), generator_s)
            backlogs_s.append(cluster.watch() / rate)
    finally:
        stop_all([generator])
    jobs = cluster.drain()
    used = cpu_seconds_since(cluster.rig, before)
    used |= {"generator": generator_s, "recorder": time.process_time() - own_before}
    quarter = len(backlogs_s) // 4
    return Held(
        rate,
        json.loads(summary),
        mean(backlogs_s[quarter : 2 * quarter]),
        mean(backlogs_s[-quarter - 2 : -2]),
        {role: seconds / jobs * 1e6 for role, seconds in used.items()},
    )


def single_rate(cluster: Cluster, duration_s: int) -> float:
    """Jobs a second with one to a POST, from wrk's start until the last result is stored."""
    script = Path(cluster.rig.folder, "post.lua")
    script.write_text(_WRK_SCRIPT)
    command = ["wrk", "-t1", "-c64", f"-d{duration_s}s", f"-s{script}", f"{cluster.url}/jobs"]
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
        while wrk.poll() is None:
            cluster.watch()
        said = wrk.communicate()[0]
    if wrk.returncode or re.search("Non-2xx|Socket errors", said):
        raise AimdError(f"wrk met errors:\n{said}")
    return cluster.drain() / (cluster.drained_at - began)


def client_rate(fsync: str, jobs: int, workers: int, admission: str, allocation: str) -> float:
    """Jobs a second from one Python client through a plain function, timed as `peers.peer_rate` times."""
    with Rig(fsync) as rig:
        url = rig.dispatcher("dispatcher", admission=admission)
        for number in range(1, workers + 1):
            rig.worker(
                f"worker {number}",
                handler="rig_handlers:nothing_blocking",
                alpha=2000,
                allocation=allocation,
                **({"allocation_option": "rate=100000"} if allocation == "static" else {}),
            )
        rig.wait_for_workers(url, workers)
        _seconds_to_finish(url, WARM_UP_JOBS)
        return jobs / _seconds_to_finish(url, jobs)


def _seconds_to_finish(url: str, jobs: int) -> float:
    command = [sys.executable, str(Path(__file__).with_name("submit_singly.py")), url, str(jobs)]
    producer = Child("our producer", command, wanted=("ready",))

    def finished() -> bool:
        if producer.process.poll():
            raise producer.failure()
        return not producer.running and not client.state()["jobs"]["unfinished"]

    try:
        with Client(url) as client:
            wait_until("the producer", lambda: producer.next_line(0) or producer.check())
            producer.release()
            return wait_until("our jobs", finished)
    finally:
        stop_all([producer])
