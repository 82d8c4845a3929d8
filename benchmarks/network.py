"""What separate hosts do to a run: a wrong clock, a slow link, and a link that is cut.

python benchmarks/network.py

It needs faketime, and for the cut root, iproute2 and nftables.
"""

import argparse
import signal
import sys
from statistics import median

import numpy as np
from reliability.hosts import STORE_ADDRESS, TwoHosts, wrong_clock
from reliability.proxy import Proxy
from reliability.rig import PATIENCE_S, Rig, describe_machine, wait_until
from reliability.traffic import Traffic

from aimd_lab.analysis import analyse
from aimd_lab.drivers.measured import measure
from aimd_lab.runs.run import Run
from aimd_shared.client import Client
from aimd_shared.errors import AimdError

CASES = ("plain", "clock", "delay", "cut")
RATE = 100
WORKERS = ("1", "2", "3", "4")
"""With the default α and β, at this rate, they have the cycle of the paper's example. The last is far."""
CLOCK_ERROR_S = 5
WARM_UP_CYCLES = 5
MAX_CLOCK_EFFECT_S = 0.05
PUBLISHED_TAKE_BACK_S, PUBLISHED_REJOIN_S = 3.2, 0.6
MARGIN_S = 1.5
FEWEST_TIMED_CUTS = 3
"""With fewer cuts the times are too noisy to judge."""


def record(case: str, options: argparse.Namespace) -> Run:
    with Rig("everysec") as rig, Proxy(rig.redis_port) as link:
        url = rig.dispatcher("dispatcher")
        *near, far = WORKERS
        for name in near:
            rig.worker(name)
        if case == "clock":
            rig.worker(far, ["env", *map("=".join, wrong_clock(CLOCK_ERROR_S).items())])
        elif case == "delay":
            link.delay_s = options.delay / 1000
            rig.worker(far, redis=f"redis://{link.address}")
        else:
            rig.worker(far)
        rig.wait_for_workers(url, len(WORKERS))
        rig.load(url=url, rate=RATE, duration=options.duration + 3 * PATIENCE_S)
        with Client(url) as client:
            wait_until("the warm-up", lambda: (client.state()["cycle"]["k"] or 0) >= WARM_UP_CYCLES)
            run = measure(client, options.duration, progress=False)
        rig.check()
        # libfaketime removes its shared memory only on a clean exit.
        rig.services[far].signal(signal.SIGTERM)
        rig.services[far].reap()
        return run


def compare(case: str, run: Run) -> bool:
    """Prints a row for each worker. A clock's error must not show in the latency; a delay may."""
    analysis = analyse(run)
    for worker in analysis.steady.workers:
        latency = worker.latency
        print(
            f"| {case} | {worker.name} | {latency.requests:,} | {latency.measured_s * 1000:.1f} | "
            f"{latency.formula_s * 1000:.1f} | {latency.formula_error:+.1%} | "
            f"{latency.whole_request_error:+.1%} |"
        )
    failed = [f"{check.name}: {check.detail}" for check in analysis.checks if not check.passed]
    if case == "clock":
        # Redis stamps the admission and the worker the start, so the least gap shows a clock's error.
        requests = run.requests
        gaps, is_far = requests.started - requests.admitted, requests.worker == WORKERS[-1]
        effect_s = np.min(gaps[is_far]) - np.min(gaps[~is_far])
        if not abs(effect_s) < MAX_CLOCK_EFFECT_S:
            failed.append(f"the far worker's timestamps are {effect_s:+.3f} s off")
    for failure in failed:
        print(f"{case}: {failure}", file=sys.stderr)
    return not failed


def cut_and_reconnect(cuts: int) -> bool:
    """Redis has a host of its own too. Its neighbours reach it by a Unix socket, which crosses namespaces."""
    with (
        TwoHosts() as hosts,
        Rig("everysec", ["--bind", STORE_ADDRESS, "--protected-mode", "no"], inside=hosts.store) as rig,
    ):
        url = rig.dispatcher("dispatcher", record_ttl=3600)
        flags = {"alpha": 400, "handler": "rig_handlers:stamp_slowly", "concurrency": 64, "max_attempts": 100}
        rig.worker("near", (), **flags)
        rig.worker("far", hosts.worker, redis=f"redis://{STORE_ADDRESS}:{rig.redis_port}", **flags)
        rig.wait_for_workers(url, 2)

        def far() -> dict[str, int]:
            rig.check()
            return next((worker for worker in client.state()["workers"] if worker["name"] == "far"), {})

        def wait_for_far_to_serve() -> None:
            served = far().get("served", 0)
            wait_until("the far worker to serve", lambda: far().get("served", 0) > served + 20)

        dropped_s, rejoined_s = [], []
        with Client(url) as client, Traffic([url], rig.redis_url, 2 * RATE) as traffic:
            for _ in range(cuts):
                wait_for_far_to_serve()
                with hosts.cut():
                    dropped_s.append(wait_until("the far worker to be dropped", lambda: not far()))
                    traffic.wait_for_results(RATE)
                rejoined_s.append(wait_until("the far worker to rejoin", far))
            wait_for_far_to_serve()
            traffic.drain()
            findings, returned = traffic.check(rig.folder / "executions"), client.state()["jobs"]["returned"]
    print(f"\ncuts: {cuts}, jobs taken back: {returned:,}, {findings}")
    print(f"at most {max(dropped_s):.1f} s to take its jobs back, and {max(rejoined_s):.1f} s to rejoin")
    is_slow = cuts >= FEWEST_TIMED_CUTS and (
        median(dropped_s) > PUBLISHED_TAKE_BACK_S + MARGIN_S
        or median(rejoined_s) > PUBLISHED_REJOIN_S + MARGIN_S
    )
    if is_slow:
        print("cut: recovery is clearly slower than published", file=sys.stderr)
    return findings.sound and returned > 0 and not is_slow


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES, action="append", help="repeat it; default: every case")
    parser.add_argument(
        "--duration", type=float, default=120, help="seconds to measure each case but the cut"
    )
    parser.add_argument("--delay", type=float, default=20, help="milliseconds, in each direction")
    parser.add_argument("--cuts", type=int, default=5)
    options = parser.parse_args()
    if not (5 <= options.duration <= 3600 and 0 <= options.delay <= 500 and options.cuts >= 1):
        parser.error("--duration must be 5 to 3600, --delay 0 to 500, and --cuts at least 1")
    cases = options.only or CASES
    try:
        runs = {case: record(case, options) for case in cases if case != "cut"}
        if runs:
            print("| case | worker | requests | measured, ms | formula, ms | error | whole-request error |")
            print("|---" * 7 + "|")
        passed = [compare(case, run) for case, run in runs.items()]
        if "cut" in cases:
            passed.append(cut_and_reconnect(options.cuts))
    except AimdError as error:
        sys.exit(str(error))
    print(f"\n{describe_machine()}")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
