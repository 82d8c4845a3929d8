"""Runs steady traffic for 15 minutes, and fails unless memory is flat in every service and in Redis.

python benchmarks/soak.py
"""

import argparse
import itertools
import sys
import time
from collections import defaultdict

import httpx
import psutil
import redis
from reliability.growth import MAX_GROWTH_MB, measure_growth
from reliability.rig import PATIENCE_S, Rig, describe_machine, wait_until

from aimd_lab.drivers.local.embedded_store import free_port
from aimd_shared.client import Client

READINGS = 120
BATCHES_PER_S = 10
FAILING_ONE_IN = 200


def read_memory_mb(rig: Rig, store: redis.Redis) -> dict[str, float]:
    """Resident memory, with a worker's handler processes added to it."""
    readings = {"redis, its data": store.info("memory")["used_memory"] / 1e6}
    for name, service in rig.services.items():
        process = psutil.Process(service.child.process.pid)
        family = [process] if name == "redis" else [process, *process.children()]
        readings[name] = sum(member.memory_info().rss for member in family) / 1e6
    return readings


def soak(rig: Rig, duration_s: float, rate: int, retention_s: float) -> dict[str, list[float]]:
    urls = [rig.dispatcher(f"dispatcher {n}", result_ttl=retention_s, record_ttl=retention_s) for n in "12"]
    pages = [f"{url}{path}" for url in urls for path in ("/metrics", "/state", "/healthz", "/jobs/unknown")]
    for name, handler in (
        ("paced", None),
        ("sync", "rig_handlers:echo"),
        ("async", "rig_handlers:echo_async"),
    ):
        port, concurrency = free_port(), 16 if name == "async" else 1
        rig.worker(f"{name} worker", alpha=50, handler=handler, concurrency=concurrency, metrics_port=port)
        pages.append(f"http://127.0.0.1:{port}/metrics")
    rig.wait_for_workers(urls[0], 3)

    clients = [Client(url, retry_for=PATIENCE_S) for url in urls]
    series: dict[str, list[float]] = defaultdict(list)
    numbers, batches, began = itertools.count(), int(duration_s * BATCHES_PER_S), time.monotonic()
    with (
        httpx.Client(timeout=PATIENCE_S, trust_env=False) as http,
        redis.Redis.from_url(rig.redis_url) as store,
    ):
        for batch in range(batches):
            time.sleep(max(began + batch / BATCHES_PER_S - time.monotonic(), 0))
            client = clients[batch % 2]
            ids = client.submit_batch(
                {"n": n, "fail": n % FAILING_ONE_IN == 0, "text": "x" * 200}
                for n in itertools.islice(numbers, rate // BATCHES_PER_S)
            )
            if batch % 5 == 0:
                client.get(ids[0], wait=0.02)
                http.get(pages[batch // 5 % len(pages)])
            if batch % max(batches // READINGS, 1) == 0:
                rig.check()
                for name, megabytes in read_memory_mb(rig, store).items():
                    series[name].append(megabytes)
    wait_until("the last jobs", lambda: clients[0].state()["jobs"]["unfinished"] == 0)
    jobs = clients[0].state()["jobs"]
    print(f"{jobs['done']:,} jobs done and {jobs['failed']:,} failed in {time.monotonic() - began:.0f} s")
    return series


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=900, help="seconds")
    parser.add_argument("--rate", type=int, default=100, help="jobs a second, in tens")
    parser.add_argument("--retention", type=float, default=30, help="seconds to keep results and records")
    options = parser.parse_args()
    if options.duration < 1 or options.rate < BATCHES_PER_S:
        parser.error(f"--duration must be at least 1, and --rate at least {BATCHES_PER_S}")
    with Rig("everysec") as rig:
        series = soak(rig, options.duration, options.rate, options.retention)
    print(f"{describe_machine()}\n\n| MB | second quarter | last quarter | verdict |\n|---|---|---|---|")
    growths = {name: measure_growth(readings) for name, readings in series.items()}
    for name, growth in growths.items():
        verdict = "flat" if growth.flat else f"GREW by more than {MAX_GROWTH_MB:g} MB"
        print(f"| {name} | {growth.early_mb:.1f} | {growth.late_mb:.1f} | {verdict} |")
    return 0 if all(growth.flat for growth in growths.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
