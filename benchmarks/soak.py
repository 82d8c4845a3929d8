"""Runs steady traffic for an hour with the live page open, and fails unless all memory is flat.

python benchmarks/soak.py
"""

import argparse
import contextlib
import itertools
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import redis
from reliability.browser import OpenPage
from reliability.growth import MAX_GROWTH_MB, measure_growth
from reliability.rig import PATIENCE_S, Rig, describe_machine, wait_until

from aimd_lab.drivers.local.embedded_store import free_port
from aimd_shared.client import Client
from aimd_shared.errors import AimdError

READINGS, LEAST_GAP_S = 120, 3.0
BATCHES_PER_S = 5
FAILING_ONE_IN = 200
DEADLINES_S = (None, 5.0, None, 0.3, None)
"""Batches take them in turn."""
PROGRESS_S = 300
NODES, RENDERER = "page: DOM nodes and listeners, a count", "page: Chromium's renderers"
BOUNDS = {NODES: 100, RENDERER: 20.0}
"""A renderer's caches come and go by megabytes. The page's own heap has the usual bound."""


def family(pid: int) -> list[psutil.Process]:
    return [process := psutil.Process(pid), *process.children(recursive=True)]


def resident_mb(processes: Sequence[psutil.Process], marked: str = "") -> float:
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss * (marked in " ".join(process.cmdline()))
    return total / 1e6


def cpu_s(pid: int) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in family(pid))


def read_services(rig: Rig, store: redis.Redis) -> dict[str, float]:
    """Resident memory. A worker's includes its handler's process, and Redis's leaves out a fork."""
    rig.check()
    readings = {"redis: its data": store.info("memory")["used_memory"] / 1e6}
    for name, service in rig.services.items():
        readings[name] = resident_mb(family(service.child.process.pid)[: 1 if name == "redis" else None])
    return readings


def start_services(rig: Rig, retention_s: float) -> tuple[list[str], list[str]]:
    """The dispatchers' URLs, the leader's first, and the pages that a monitor would read."""
    keep = {"result_ttl": retention_s, "record_ttl": retention_s}
    urls, pages = [rig.dispatcher("leader", controls=True, **keep)], []
    for name, handler in (
        ("paced", None),
        ("plain", "rig_handlers:echo"),
        ("async", "rig_handlers:echo_async"),
    ):
        port, concurrency = free_port(), 16 if name == "async" else 1
        rig.worker(f"{name} worker", alpha=50, handler=handler, concurrency=concurrency, metrics_port=port)
        pages.append(f"http://127.0.0.1:{port}/metrics")
    rig.wait_for_workers(urls[0], 3)
    urls.append(rig.dispatcher("standby", controls=True, **keep))
    rig.wait_for_workers(urls[1], 3)
    paths = ("/metrics", "/state", "/healthz", "/jobs/unknown", "/jobs?state=failed&limit=10")
    return urls, pages + [url + path for url in urls for path in paths]


def send(urls: Sequence[str], pages: Sequence[str], rate: int, enough: threading.Event) -> None:
    numbers, began = itertools.count(), time.monotonic()
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(Client(url, retry_for=PATIENCE_S)) for url in urls]
        http = stack.enter_context(httpx.Client(timeout=PATIENCE_S, trust_env=False))
        for batch in itertools.count():
            if enough.wait(max(began + batch / BATCHES_PER_S - time.monotonic(), 0)):
                return
            client = clients[batch % len(clients)]
            payloads = [
                {"n": n, "fail": n % FAILING_ONE_IN == 0, "text": "x" * 200}
                for n in itertools.islice(numbers, rate // BATCHES_PER_S)
            ]
            ids = client.submit_batch(payloads, deadline=DEADLINES_S[batch % len(DEADLINES_S)])
            if batch % BATCHES_PER_S == 0:
                client.get(ids[0], wait=0.02)
                http.get(pages[batch // BATCHES_PER_S % len(pages)])


def soak(rig: Rig, options: argparse.Namespace) -> dict[str, list[float]]:
    urls, pages = start_services(rig, options.retention)
    series: dict[str, list[float]] = defaultdict(list)
    gap_s, enough = max(options.duration / READINGS, LEAST_GAP_S), threading.Event()
    with (
        OpenPage(urls[0], rig.folder / "profile", animated=options.animated) as page,
        redis.Redis.from_url(rig.redis_url) as store,
        ThreadPoolExecutor(1) as threads,
        contextlib.ExitStack() as afterwards,
    ):
        afterwards.callback(enough.set)
        sender = threads.submit(send, urls, pages, options.rate, enough)
        wait_until("the page to poll", lambda: page.read().answers)
        pids = [page.child.process.pid, *(service.child.process.pid for service in rig.services.values())]
        began, said_at, answers, used_s = time.monotonic(), time.monotonic(), 0, [*map(cpu_s, pids)]
        for number in range(1, int(options.duration / gap_s) + 1):
            time.sleep(max(began + number * gap_s - time.monotonic(), 0))
            if sender.done():
                sender.result()
            seen = page.read()
            if seen.answers <= answers and time.monotonic() < began + (number + 0.5) * gap_s:
                raise AimdError("the page has stopped polling")
            answers = seen.answers
            readings = read_services(rig, store) | {
                "page: its heap": seen.heap_mb,
                NODES: seen.nodes_and_listeners,
                RENDERER: resident_mb(family(pids[0]), "--type=renderer"),
            }
            for name, value in readings.items():
                series[name].append(value)
            if time.monotonic() > said_at + PROGRESS_S:
                said_at = time.monotonic()
                print(f"{said_at - began:5.0f} s ", {k: round(v, 1) for k, v in readings.items()}, flush=True)
        took_s = time.monotonic() - began
        browser, *services = ((cpu_s(pid) - used) / took_s for pid, used in zip(pids, used_s, strict=True))
    with Client(urls[0]) as client:
        wait_until("the last jobs", lambda: client.state()["jobs"]["unfinished"] == 0)
        jobs = client.state()["jobs"]
    print(
        f"{took_s:.0f} s: {jobs['done']:,} jobs done and {jobs['failed']:,} failed, "
        f"of which {jobs['expired']:,} expired; the page got {answers:,} answers\n"
        f"the services used {sum(services):.0%} of a core, and "
        f"Chromium {browser:.0%}; {describe_machine()}"
    )
    return series


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=3600, help="seconds; the page fills for 300")
    parser.add_argument("--rate", type=int, default=100, help="jobs a second, in fives")
    parser.add_argument("--retention", type=float, default=30, help="seconds to keep results and records")
    parser.add_argument("--animated", action="store_true", help="let the page animate, which takes more CPU")
    options = parser.parse_args()
    if not (4 * LEAST_GAP_S <= options.duration <= 1e6 and BATCHES_PER_S <= options.rate <= 5000):
        parser.error(
            f"--duration must be {4 * LEAST_GAP_S:g} to 1,000,000, and --rate {BATCHES_PER_S} to 5,000"
        )
    try:
        with Rig("everysec") as rig:
            series = soak(rig, options)
    except AimdError as error:
        sys.exit(str(error))
    print("\n| MB | second quarter | last quarter | growth | bound | verdict |\n" + "|---" * 6 + "|")
    growths = {name: measure_growth(each, BOUNDS.get(name, MAX_GROWTH_MB)) for name, each in series.items()}
    for name, (early, late, bound) in growths.items():
        verdict = "flat" if growths[name].flat else "**grew**"
        print(f"| {name} | {early:.1f} | {late:.1f} | {late - early:+.1f} | {bound:g} | {verdict} |")
    return 0 if all(growth.flat for growth in growths.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
