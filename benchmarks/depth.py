"""Shows that a deep queue slows neither the workers nor Redis. Fails if a published figure is clearly worse.

python benchmarks/depth.py
python benchmarks/depth.py --part throughput --admission adaptive
"""

import argparse
import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from importlib.resources import files

import redis
from reliability.rig import PATIENCE_S, Rig, describe_machine, wait_until

from aimd_dispatcher.settings import Limits
from aimd_shared.client import Client
from aimd_shared.control.registry import ADMISSION_POLICIES
from aimd_shared.store.connection import script_source
from aimd_shared.store.entry import Head, Ticket

SHALLOW, DEEP = 4_000, 99_000
LEAST_RATIO = 0.75
"""Of the throughput behind a deep queue to that behind a shallow one: the published 1, less noise."""
PUBLISHED_SLOWEST_SCRIPT_MS = {"deep queue": 45, "long ids": 63, "large jobs": 62, "listing": 17}
SCRIPT_MARGIN = 2.5
"""The slowest of thousands of calls is noisy. A script whose time grew with the queue would take seconds."""
LIMITS = Limits()
LARGE = LIMITS.max_body - 200
"""A payload or a result of nearly the largest size."""
SCRIPTS = [file.name.removesuffix(".lua") for file in (files("aimd_shared.store") / "lua").iterdir()]
SLOW_LOG = ("--slowlog-log-slower-than", "1000", "--slowlog-max-len", "1000000")


@contextlib.contextmanager
def cluster(**flags: object) -> Iterator[tuple[Rig, Client, redis.Redis]]:
    with Rig("everysec", SLOW_LOG) as rig, redis.Redis.from_url(rig.redis_url) as store:
        url = rig.dispatcher("dispatcher", **flags)
        rig.wait_for_workers(url, 0)
        for name in SCRIPTS:
            # The log names a script only if it is called by its digest.
            store.script_load(script_source(name)[1])
        with Client(url, retry_for=PATIENCE_S) as client:
            yield rig, client, store


def fill(client: Client, count: int, payload: object = None, stem: str = "") -> list[str]:
    ids = [f"{stem}{number:06}" for number in range(count)]
    for first in range(0, count, LIMITS.max_batch):
        batch = ids[first : first + LIMITS.max_batch]
        client.submit_batch([payload] * len(batch), ids=batch)
    return ids


def slowest_scripts_ms(store: redis.Redis) -> dict[str, float]:
    """The longest call of each script that ever took over a millisecond, slowest first."""
    names = {script_source(name)[0]: name for name in SCRIPTS}
    slowest: dict[str, float] = {}
    for entry in store.slowlog_get(-1):
        verb, *words = entry["command"].decode(errors="replace").split(" ", 2)
        if verb.startswith("EVAL"):
            name = names.get(words[0], "a first call")
            slowest[name] = max(slowest.get(name, 0), entry["duration"] / 1000)
    return dict(sorted(slowest.items(), key=lambda item: -item[1]))


def judge_scripts(case: str, description: str, store: redis.Redis) -> bool:
    slowest = slowest_scripts_ms(store)
    met = max(slowest.values(), default=0) <= SCRIPT_MARGIN * PUBLISHED_SLOWEST_SCRIPT_MS[case]
    worst = ", ".join(f"{name} {ms:.0f} ms" for name, ms in list(slowest.items())[:4])
    verdict = "" if met else "  REGRESSED"
    print(f"  slowest scripts, {description}: {worst or 'none over 1 ms'}{verdict}", flush=True)
    return met


def rate_behind(depth: int, admission: str, seconds: float) -> tuple[float, bool]:
    """Jobs a second from when two workers join, so that whatever the backlog costs at first is counted."""
    with cluster(admission=admission) as (rig, client, store):
        fill(client, depth)
        # At the default α the paper's policy would spend the whole run in its first cycle, with γ = 5.
        alpha = 400 if admission == "aimd" else None
        for name in "ab":
            rig.worker(name, handler="depth_handlers:take_10_ms", alpha=alpha)
        wait_until("the workers", lambda: len(client.state()["workers"]) == 2)
        first = client.state()
        time.sleep(seconds)
        last = client.state()
        rate = (last["jobs"]["done"] - first["jobs"]["done"]) / (last["now"] - first["now"])
        return rate, depth == SHALLOW or judge_scripts("deep queue", admission, store)


def throughput(options: argparse.Namespace) -> bool:
    met = True
    for admission in options.admission or ADMISSION_POLICIES:
        (shallow, _), (deep, quick) = (rate_behind(n, admission, options.seconds) for n in (SHALLOW, DEEP))
        enough = deep >= LEAST_RATIO * shallow > 0
        print(
            f"{admission}: {deep:.0f} jobs/s behind {DEEP:,} and {shallow:.0f} behind {SHALLOW:,}: "
            f"{deep / (shallow or 1):.0%}{'' if enough else '  REGRESSED'}",
            flush=True,
        )
        met &= enough and quick
    return met


def drain(client: Client) -> None:
    """Wait until every job has ended. It gives up only if jobs stop ending."""
    while left := client.state()["jobs"]["unfinished"]:
        time.sleep(0.5)
        wait_until("a job to end", lambda: client.state()["jobs"]["unfinished"] < left)


def forget_all(rig: Rig, store: redis.Redis) -> None:
    rig.services["dispatcher"].signal(signal.SIGTERM)
    rig.dispatcher("forgetful", result_ttl=1, record_ttl=1)
    wait_until("the results to be forgotten", lambda: not store.exists("aimd:v1:jobs"))


def full_queue() -> bool:
    """A full queue goes to a worker that leaves, then to one that dies, and then to one that serves it."""
    with cluster(admission="round-robin") as (rig, client, store):
        ids = fill(client, LIMITS.max_queue, stem="x" * 194)
        client.cancel(ids[-1])
        client.retry(ids[-1])
        for name, ending in (("leaves", signal.SIGTERM), ("dies", signal.SIGKILL)):
            rig.worker(name, allocation="static", allocation_option="rate=1")
            wait_until("the queue to be admitted", lambda: not client.state()["batch_queue"])
            client.cancel(ids[len(ids) // 2 + ending])
            client.list_jobs("running")
            rig.services[name].signal(ending)
            wait_until("the worker to go", lambda: not store.exists("aimd:v1:leases"))
        cursor = client.request("GET", "/records")["cursor"]
        rig.worker("serves", allocation="static", allocation_option="rate=1000000")
        drain(client)
        client.request("GET", f"/records?after={cursor}")
        forget_all(rig, store)
        return judge_scripts("long ids", f"{LIMITS.max_queue:,} jobs with the longest ids", store)


def large_jobs(count: int) -> bool:
    with cluster(admission="round-robin") as (rig, client, store):
        ids = fill(client, count, LARGE)
        for _ in range(count // 4):
            client.submit("x" * LARGE)
        flags = {"allocation": "static", "allocation_option": "rate=1000", "concurrency": 64}
        rig.worker("a", (), handler="depth_handlers:inflate", **flags)
        drain(client)
        known = [job_id for job_id in ids if store.hexists("aimd:v1:jobs", job_id)]
        client.submit_batch([None] * len(known), ids=known)
        client.list_jobs("done", limit=1000)
        forget_all(rig, store)
        return judge_scripts("large jobs", f"{count:,} results and {count // 4:,} payloads of 1 MiB", store)


def scripts(options: argparse.Namespace) -> bool:
    print("At the default limits of queue, batch, payload and result:", flush=True)
    return all([full_queue(), large_jobs(options.large)])


def listing(options: argparse.Namespace) -> bool:
    """The jobs are stored as by a release without an index, so building that is timed too."""
    with cluster(max_results=10**9) as (_, client, store):
        for first in range(0, options.jobs, 5000):
            entries = {}
            for number in range(first, min(first + 5000, options.jobs)):
                state, text = ("done", "null") if number % 10_000 else ("failed", "ValueError")
                head = Head(state, "0a", "w", "2.0", "3.0", "4.0", "1")
                entries[f"{number:032}"] = f"{head.encode()}{Ticket(f'{number:032}', '1.0').encode()}\t{text}"
            store.hset("filling", mapping=entries)  # type: ignore[arg-type]
        store.rename("filling", "aimd:v1:jobs")
        began = time.monotonic()
        client.list_jobs(limit=1)
        print(f"{options.jobs:,} jobs indexed in {time.monotonic() - began:.1f} s", flush=True)
        fill(client, DEEP, stem="new")
        times = []
        for state in (None, "done", "failed", "queued", "running"):
            began = time.monotonic()
            page = client.list_jobs(state)
            times.append(
                f"{len(page.jobs)} {state or 'of any state'} {(time.monotonic() - began) * 1e3:.0f} ms"
            )
        print(f"  a page, with {DEEP:,} more queued: {', '.join(times)}")
        return judge_scripts("listing", "listing", store)


PARTS = {"throughput": throughput, "scripts": scripts, "listing": listing}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--part", action="append", choices=PARTS, help="Repeat it. Default: all.")
    parser.add_argument("--admission", action="append", help="Repeat it. Default: every policy.")
    parser.add_argument("--seconds", type=float, default=10, help="Of each throughput run.")
    parser.add_argument("--large", type=int, default=1000, help="Results of 1 MiB, in the scripts part.")
    parser.add_argument("--jobs", type=int, default=1_000_000, help="In the listing part.")
    options = parser.parse_args()
    met = [PARTS[part](options) for part in options.part or PARTS]
    print(describe_machine())
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
