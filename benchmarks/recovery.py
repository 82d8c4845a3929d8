"""How soon a lost worker's jobs are back in the batch queue. Fails if that is clearly slower than published.

python benchmarks/recovery.py
"""

import argparse
import random
import signal
import sys
import time
from statistics import median

from reliability.proxy import Proxy
from reliability.rig import NARROW_USER, Rig, describe_machine, wait_until

from aimd_shared.client import Client

PUBLISHED_SLOWEST_S = {signal.SIGKILL: 0.72, signal.SIGSTOP: 3.15}
MARGIN = 1.35
BOUNDS_S = {number: round(MARGIN * seconds, 2) for number, seconds in PUBLISHED_SLOWEST_S.items()}
JOBS, RUNNING = 100, 8


def time_recovery(rig: Rig, client: Client, number: signal.Signals) -> float:
    """From the signal until /state shows every job queued. The one worker is then replaced."""
    worker = rig.services["worker"]
    wait_until("the worker", lambda: worker.ready)
    # The worker holds the waiting jobs too, until it notices that its handler hangs.
    ids = client.submit_batch([None] * JOBS)
    wait_until("jobs to run", lambda: client.get(ids[RUNNING - 1]).state == "running")
    time.sleep(random.uniform(0.1, 0.6))
    began = time.monotonic()
    worker.signal(number)
    while client.state()["batch_queue"] < JOBS and time.monotonic() < began + 60:
        time.sleep(0.01)
    took_s = time.monotonic() - began
    for job_id in ids:
        client.cancel(job_id)
    worker.signal(signal.SIGKILL)
    worker.reap()
    worker.start()
    return took_s


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20, help="and a fifth as many freezes")
    options = parser.parse_args()
    if options.kills < 1:
        parser.error("--kills must be at least 1")
    met = True
    with Rig("everysec", ["--user", *NARROW_USER]) as rig, Proxy(rig.redis_port, idle_s=3) as link:
        redis = f"redis://narrow:secret@{link.address}"
        url = rig.dispatcher("dispatcher", redis=redis)
        rig.worker("worker", redis=redis, alpha=4000, handler="rig_handlers:hang", concurrency=RUNNING)
        rig.wait_for_workers(url, 1)
        print("| signal | times | median, s | slowest, s | bound, s |\n" + "|---" * 5 + "|")
        with Client(url) as client:
            for (number, bound_s), count in zip(
                BOUNDS_S.items(), (options.kills, options.kills // 5 or 1), strict=True
            ):
                times_s = [time_recovery(rig, client, number) for _ in range(count)]
                print(
                    f"| {number.name} | {count} | {median(times_s):.2f} | {max(times_s):.2f} | {bound_s:g} |"
                )
                met &= max(times_s) <= bound_s
    print(f"\n{describe_machine()}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
