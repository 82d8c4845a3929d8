"""Breaks every service under load. Fails if a job is lost or has two results, or if work stalls for 10 s.

python benchmarks/faults.py
"""

import argparse
import contextlib
import itertools
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path

from reliability.fault_plan import DISPATCHERS, KINDS, TARGETS, WORKERS, plan_rounds
from reliability.hosts import SteppedClock
from reliability.ledger import Findings
from reliability.release import RELEASE, unpack_release
from reliability.rig import Rig, describe_machine
from reliability.stalls import MAX_STALL_S, Stall
from reliability.target import Target
from reliability.traffic import Traffic

from aimd_shared.errors import AimdError
from aimd_shared.runtime.janitor import temporary_folder
from aimd_shared.store.controls import read_changes
from aimd_shared.store.jobs import read_entries

FAULTS_IN_A_LEG = 105
"""Five upgrades, and five times the 20 faults of DECK. A leg has its own cluster, and can be rerun alone."""
PROGRESS_S = 30
TOP_UP = 20_000


@dataclass
class Tally:
    began: float = field(default_factory=time.monotonic)
    made: Counter[tuple[str, str]] = field(default_factory=Counter)
    findings: Findings = field(default_factory=Findings)
    longest: Stall = field(default=Stall(0.0, "nobody"))
    stalls: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def say(self, text: str) -> None:
        print(f"{time.monotonic() - self.began:5.0f} s  {text}", flush=True)


def plant_stall(rig: Rig, traffic: Traffic) -> None:
    """Freeze every worker behind the checker's back."""
    rig.note("planting a stall")
    workers = [service for name, service in rig.services.items() if name not in ("redis", *DISPATCHERS)]
    for worker in workers:
        worker.signal(signal.SIGSTOP)
    time.sleep(MAX_STALL_S + 0.7)
    for worker in workers:
        worker.signal(signal.SIGCONT)
    traffic.wait_for_results(1)


def plant_errors(traffic: Traffic) -> None:
    """Erase two finished jobs behind the services' backs, and run one of them again."""
    ids = lost, doubled = "planted-loss", "planted-double"
    traffic.submit(ids)
    traffic.wait_until("the planted jobs", lambda: all(name in traffic.ledger.records for name in ids))
    traffic.with_store(lambda store: store.command("HDEL", store.key("jobs"), lost, doubled))
    traffic.ask(lambda client: client.submit(doubled, id=doubled))


def require_sound_policies(traffic: Traffic) -> None:
    """A service survives a policy's error, but in a built-in policy it is a bug of ours."""
    for change in traffic.with_store(read_changes):
        if change.controls == ["fault"]:
            raise AimdError(change.text)


def make_faults(
    target: Target, traffic: Traffic, leg: int, options: argparse.Namespace, tally: Tally
) -> None:
    count = min(options.faults - (leg - 1) * FAULTS_IN_A_LEG, FAULTS_IN_A_LEG)
    said_at = time.monotonic()
    for faults in plan_rounds(f"{options.seed}/{leg}", count, options.without):
        actual = target.wait_for_everyone()
        if faults[0].kind != "upgrade":
            faults = [fault._replace(target=actual.get(fault.target, fault.target)) for fault in faults]
        target.rig.note(f"round: {', '.join(map(str, faults))}")
        with ThreadPoolExecutor(len(faults)) as threads:
            list(threads.map(target.suffer, faults))
        tally.made.update((fault.kind, fault.role) for fault in faults)
        if time.monotonic() > said_at + PROGRESS_S:
            said_at, jobs = time.monotonic(), tally.findings.acknowledged + len(traffic.ledger.acknowledged)
            tally.say(f"{tally.made.total():,} faults, {jobs:,} jobs")
    target.wait_for_everyone()
    while (missing := ceil(options.jobs * count / options.faults) - len(traffic.ledger.acknowledged)) > 0:
        traffic.flood(min(missing, TOP_UP))
        traffic.wait_for_results(min(missing, TOP_UP) // 2)


def run_leg(
    leg: int, options: argparse.Namespace, scratch: Path, release: dict[str, str] | None, tally: Tally
) -> None:
    clock = None if "clock" in options.without else SteppedClock(scratch / "clock")
    with contextlib.ExitStack() as stack:
        target = Target(stack, clock, release, options.backlog)
        rig, traffic, findings, errors = target.rig, target.open(options.rate), Findings(), []
        try:
            make_faults(target, traffic, leg, options, tally)
            if options.plant:
                plant_errors(traffic)
                plant_stall(rig, traffic)
            rig.note("draining")
            traffic.drain()
            rig.check()
            require_sound_policies(traffic)
            findings = traffic.check(rig.folder / "executions")
            culprits = [*findings.lost[:100], *findings.two_results[:100]]
            entries = traffic.with_store(lambda store: read_entries(store, culprits))
            for job_id, entry in zip(culprits, entries, strict=True):
                first = traffic.ledger.first_results.get(job_id)
                rig.note(f"{job_id} first ended as {first!r}, and is now {entry!r:.500}")
        except AimdError as error:
            errors.append(f"leg {leg}: {error}")
            rig.note(f"{error}; {traffic.observer.overview}")
        watch = traffic.observer.stalls
        tally.findings += findings
        tally.longest = max(tally.longest, watch.longest)
        tally.stalls += [f"{stall} in leg {leg}" for stall in watch.too_long]
        tally.errors += errors
        tally.say(errors[0] if errors else f"leg {leg}: longest stall {watch.longest}; {findings}")
        if errors or watch.too_long or not findings.sound:
            rig.stop()
            kept = tempfile.mkdtemp(prefix=f"aimd-faults-seed{options.seed}-leg{leg}-", dir=options.evidence)
            shutil.copytree(rig.folder, kept, ignore=shutil.ignore_patterns("*.failed"), dirs_exist_ok=True)
            tally.say(f"its log, executions and Redis data are in {kept}")


def report(tally: Tally, seed: int) -> None:
    print(f"\n| faults | {' | '.join(KINDS)} |\n|---|{'---|' * len(KINDS)}")
    for role in TARGETS:
        print(f"| {role} | {' | '.join(str(tally.made[kind, role] or '') for kind in KINDS)} |")
    print(f"\nseed {seed}, {time.monotonic() - tally.began:.0f} s, {describe_machine()}")
    print(f"{tally.made.total():,} faults, {tally.findings}")
    print(f"{len(tally.stalls)} stalls over {MAX_STALL_S:g} s; the longest: {tally.longest}")
    for line in itertools.chain(
        map("stall: {}".format, tally.stalls), map("unfinished: {}".format, tally.errors)
    ):
        print(line)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1)
    add("--faults", type=int, default=1000, help="25 hold every kind")
    add("--jobs", type=int, default=1_000_000, help="at least this many")
    add("--rate", type=float, default=600, help="jobs a second, besides the backlogs")
    add("--backlog", type=int, default=40_000, help="the most jobs to send at once")
    add("--leg", type=int, help=f"run only this leg of {FAULTS_IN_A_LEG} faults, counted from 1")
    add(
        "--without",
        choices=KINDS,
        action="append",
        default=[],
        help=f"upgrade needs git's {RELEASE}, and clock faketime",
    )
    add("--evidence", type=Path, help="where to keep what a failed leg leaves; default: the temporary folder")
    add("--plant", action="store_true", help="plant a loss, a second result and a stall, so that it fails")
    options = parser.parse_args()
    if options.faults < len(WORKERS + DISPATCHERS) or not 1 <= options.rate <= 20_000:
        parser.error(f"--faults must be at least {len(WORKERS + DISPATCHERS)}, and --rate 1 to 20,000")
    if not 0 <= options.backlog <= 90_000:
        parser.error("--backlog must be 0 to 90,000")
    if {*options.without, "upgrade"} == set(KINDS):
        parser.error("--without must leave a kind besides upgrade")
    if options.evidence and not options.evidence.is_dir():
        parser.error(f"--evidence: {options.evidence} is not a folder")
    options.legs = range(1, ceil(options.faults / FAULTS_IN_A_LEG) + 1)
    if options.leg is not None and options.leg not in options.legs:
        parser.error(f"--leg must be 1 to {options.legs[-1]} for {options.faults} faults")
    return options


def main() -> int:
    options, tally = parse_options(), Tally()
    try:
        with temporary_folder() as scratch:
            release = None if "upgrade" in options.without else unpack_release(scratch)
            for leg in [options.leg] if options.leg else options.legs:
                run_leg(leg, options, scratch, release, tally)
    except AimdError as error:
        sys.exit(str(error))
    report(tally, options.seed)
    return 0 if tally.findings.sound and not tally.stalls and not tally.errors else 1


if __name__ == "__main__":
    sys.exit(main())
