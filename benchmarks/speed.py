"""Times the testbed beside its peers, and prints the tables of docs/figures.md.

    make bench [BENCH_ARGS="PART ..."]

It exits with 1 if a figure is worse than the published one by more than its margin for noise.
Run it on a quiet machine, with wrk installed.
"""

import argparse
import functools
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from reliability.rig import describe_machine
from timing import ours, peers, simulators, usage

from aimd_lab.api import analyse, parse_scenario
from aimd_lab.drivers.local.live import run_live
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import AimdError

BATCHED_MULTIPLES = (10, 9, 8, 7, 6, 5, 4, 2)
HANDLER_MULTIPLES = (6, 5, 4, 3, 2, 1)
NO_OP_HANDLER = {"handler": "rig_handlers:nothing", "concurrency": 1000}


CLIENT_TUNINGS = (
    (1, "aimd", "tangent"),
    (2, "aimd", "tangent"),
    (1, "round-robin", "static"),
    (2, "pull", "static"),
)
"""Workers, admission and allocation: as many tunings as Dramatiq gets."""

MARGIN = 1.5
"""How many times worse than published a figure may be. Two runs on one machine have differed by 1.2 times."""


class Result(NamedTuple):
    what: str
    figure: str
    bound: str = ""
    met: bool | None = None


def at_least(what: str, figure: str, ratio: float, *, published: float) -> Result:
    return Result(what, figure, f"≥ {published / MARGIN:.2g} ×", ratio >= published / MARGIN)


def at_most(what: str, figure: str, value: float, unit: str, *, published: float) -> Result:
    return Result(what, figure, f"≤ {published * MARGIN:.3g} {unit}", value <= published * MARGIN)


def highest_held(
    options: argparse.Namespace, unit: float, multiples: tuple[float, ...], **flags: object
) -> ours.Held:
    """Tries these multiples of Dramatiq's rate, from the top, until one holds."""
    for multiple in multiples:
        rate = -(-unit * multiple // 100) * 100
        with ours.cluster_for(rate, options.fsync, options.workers, **flags) as cluster:
            run = ours.hold(cluster, rate, options.duration)
        costs = ", ".join(f"{role} {cost:.1f}" for role, cost in run.cpu_us.items())
        print(
            f"{rate:,.0f} a second {'held' if run.held else 'DID NOT HOLD'}: rate {run.rate_error:+.3%}, "
            f"lag p99 {run.generator['lag_p99_s'] * 1000:.0f} ms, backlog {run.early_backlog_s:.2f} s "
            f"then {run.late_backlog_s:.2f} s. CPU µs a job: {costs}",
            flush=True,
        )
        if run.held:
            return run
    raise AimdError("no rate held")


@functools.cache
def best_peer_rate(name: str, python: Path, fsync: str) -> float:
    peer, rates = peers.PEERS[name], []
    for tuning in peer.tunings:
        rates.append(peers.peer_rate(peer, tuning, python, fsync))
        print(f"{name}: {rates[-1]:,.0f} a second with {tuning}", flush=True)
    return max(rates)


def beside_dramatiq(options: argparse.Namespace, what: str, rate: float, published: float | None) -> Result:
    ratio = rate / best_peer_rate("Dramatiq", options.peers_python, options.fsync)
    figure = f"{rate:,.0f} /s, {ratio:.2f} × Dramatiq"
    return Result(what, figure) if published is None else at_least(what, figure, ratio, published=published)


def client(options: argparse.Namespace) -> Iterator[Result]:
    """Like for like: on both sides one Python client submits jobs singly, and a plain function runs each."""
    for name in peers.PEERS:
        yield beside_dramatiq(options, name, best_peer_rate(name, options.peers_python, options.fsync), None)
    rates = []
    for tuning in CLIENT_TUNINGS:
        rates.append(ours.client_rate(options.fsync, 6000, *tuning))
        print(f"ours: {rates[-1]:,.0f} a second with workers, admission and allocation {tuning}", flush=True)
    yield beside_dramatiq(options, "ours, a Python client and a handler", max(rates), published=0.15)


def queues(options: argparse.Namespace) -> Iterator[Result]:
    unit = best_peer_rate("Dramatiq", options.peers_python, options.fsync)
    yield beside_dramatiq(options, "a bare stream", peers.stream_rate(options.fsync, 5), None)
    batched = highest_held(options, unit, BATCHED_MULTIPLES)
    yield beside_dramatiq(options, "ours, batched", batched.rate, published=5.0)
    handled = highest_held(options, unit, HANDLER_MULTIPLES, **NO_OP_HANDLER)
    yield beside_dramatiq(options, "ours, batched, through an async handler", handled.rate, published=4.0)
    with ours.cluster_for(3 * unit, options.fsync, options.workers) as cluster:
        single = ours.single_rate(cluster, 30)
    yield beside_dramatiq(options, "ours, one job a POST by wrk, no handler", single, published=1.7)


def pacing(options: argparse.Namespace) -> Iterator[Result]:
    with ours.cluster_for(1000, options.fsync) as cluster:
        lag_ms = ours.hold(cluster, 1000, 30).generator["lag_p99_s"] * 1000
    yield Result("send lag at λ = 1,000, p99", f"{lag_ms:.1f} ms", "< 10 ms", lag_ms < 10)


def overhead(_: argparse.Namespace) -> Iterator[Result]:
    workers = [{"count": 8, "alpha": 12.5, "beta": 0.5}]
    scenario = parse_scenario({"duration": 40, "load": {"rate": 100}, "workers": workers})
    ledger = analyse(run_live(make_plan(scenario, live=True), progress=False)).steady.ledger
    timers_ms, redis_ms = (ledger.terms_s[term] * 1000 for term in ("late_timers", "redis"))
    figure = (
        f"{timers_ms + redis_ms:.2f} ms: {timers_ms:.2f} in timers and {redis_ms:.2f} in Redis, "
        f"with {ledger.unexplained_s * 1000:+.2f} unexplained"
    )
    what = "overhead at λ = 100 with 8 workers"
    yield at_most(what, figure, timers_ms + redis_ms, "ms", published=2.15)


def footprint(options: argparse.Namespace) -> Iterator[Result]:
    with ours.cluster_for(800, options.fsync, workers=32) as cluster:
        ours.hold(cluster, 800, 20)
        largest_mb = usage.largest_worker_mb(cluster.rig)
    yield Result("the largest of 32 workers under load", f"{largest_mb:.0f} MB", "< 60 MB", largest_mb < 60)

    with ours.cluster_for(100, options.fsync) as cluster:
        ours.hold(cluster, 100, 5)
        time.sleep(10)
        before, idle_s = usage.cpu_seconds(cluster.rig), 30
        time.sleep(idle_s)
        share = sum(usage.cpu_seconds_since(cluster.rig, before).values()) / idle_s
    what = "an idle cluster of four, store included"
    yield at_most(what, f"{share:.1%} of a core", 100 * share, "%", published=6.7)

    def help_s() -> float:
        began = time.monotonic()
        subprocess.run([Path(sys.executable).with_name("aimd"), "--help"], check=True, capture_output=True)
        return time.monotonic() - began

    typical_s = median(help_s() for _ in range(11))
    what = "`aimd --help`, the median of 11"
    yield at_most(what, f"{typical_s:.2f} s", typical_s, "s", published=0.3)


def simulator(_: argparse.Namespace) -> Iterator[Result]:
    theirs, own = simulators.ciw_network_rate(40_000), simulators.network_rate(400_000)
    yield Result("Ciw, a dispatcher and four queues", f"{theirs:,.0f} /s")
    figure = f"{own:,.0f} /s, {own / theirs:.1f} × Ciw"
    yield at_least("the simulator, the same network", figure, own / theirs, published=14.4)
    few, many = (simulators.aimd_rate(workers, 500_000) for workers in (4, 1000))
    yield Result("the paper's loop, 4 workers", f"{few:,.0f} /s")
    figure = f"{many:,.0f} /s, {few / many:.2f} × the cost"
    yield Result("the paper's loop, 1,000 workers", figure, "≤ 2 ×", few <= 2 * many)


PARTS = {part.__name__: part for part in (client, queues, overhead, pacing, footprint, simulator)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; all by default")
    parser.add_argument("--peers-python", type=Path, default=Path(".venv-peers/bin/python"))
    parser.add_argument("--fsync", choices=("always", "everysec", "no"), default="everysec")
    parser.add_argument("--duration", type=float, default=60, help="seconds for which a rate must hold")
    parser.add_argument("--workers", type=int, default=4, help="ours, in the part `queues`")
    options = parser.parse_args()
    parts = options.parts or list(PARTS)
    if unknown := set(parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if options.duration < 5 or options.workers < 1:
        parser.error("--duration must be at least 5, and --workers at least 1")
    if {"client", "queues"} & set(parts) and not options.peers_python.exists():
        parser.error("the parts `client` and `queues` need the peers that `make bench` installs")
    if "queues" in parts and not shutil.which("wrk"):
        parser.error("the part `queues` needs wrk")
    results = []
    for part in parts:
        for result in PARTS[part](options):
            print(f"{result.what}: {result.figure}", flush=True)
            results.append(result)
    print(f"\nappendfsync {options.fsync}, {describe_machine()}\n\n| | measured | bound |\n|---|---|---|")
    for what, figure, bound, met in results:
        print(f"| {what} | {figure} | {bound}{'' if met is None else ': met' if met else ': MISSED'} |")
    return any(result.met is False for result in results)


if __name__ == "__main__":
    sys.exit(main())
