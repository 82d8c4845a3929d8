"""Times a sweep on one core and on two, and sets `aimd simulate` against its own loop.

    python benchmarks/experiments.py [cores] [million] [largest] [--rounds 3]

It exits with 1 if a figure is worse than the published one by more than a margin for noise. `cores` needs a
quiet machine. `largest` runs only if it is named, since it takes five minutes and 5 GB.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import tomlkit
from reliability.rig import describe_machine

from aimd_lab.experiments.running.machine import memory_needed
from aimd_lab.scenarios.plan import MAX_CYCLE_ROWS, MAX_REQUESTS, make_plan
from aimd_shared.scenario import load_scenario

EXAMPLES = Path(__file__).parent.parent / "examples"
PUBLISHED_GAIN = 1.72
"""How many times as fast the sweep is on two cores as on one. See docs/figures.md."""
PUBLISHED_WHOLE_OVER_LOOP = {"4": 13.7 / 7.5, "1,000": 18.3 / 10.8}
PUBLISHED_PEAK_MB = 274
"""For a million requests, by the number of workers. See docs/figures.md."""
TIME_MARGIN = 1.25
MEMORY_MARGIN = 1.15
TIMING_THE_LOOP = """
import sys, time
from aimd_lab.cli import main
from aimd_lab.drivers import simulated

def timed(*arguments, loop=simulated.run_to_the_end):
    began = time.process_time()
    loop(*arguments)
    print(time.process_time() - began, file=sys.stderr)

simulated.run_to_the_end = timed
main()
"""


class GuardedFigure(NamedTuple):
    what: str
    figure: str
    guard: str
    holds: bool


class Cost(NamedTuple):
    loop_s: float
    whole_s: float
    """CPU time from the interpreter's start to its exit."""
    peak_mb: float
    records: dict[str, int]


def simulate(file: Path, folder: Path) -> Cost:
    command = [sys.executable, "-c", TIMING_THE_LOOP, "simulate", file, "--out", folder / "run"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as child:
        said = child.stderr.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(said)
    records = json.loads((folder / "run/summary.json").read_text())["records"]
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Cost(float(said), usage.ru_utime + usage.ru_stime, peak_mb, records)


def write_scenario(
    folder: Path, requests: float, rate: float, workers: int, alpha: float, **more: Any
) -> Path:
    group = {"alpha": alpha, "beta": 0.5, "u0": rate / workers / 0.75, "count": workers}
    settings = {"duration": requests / rate, "load": {"rate": rate}, "workers": [group]} | more
    (file := folder / "scenario.toml").write_text(tomlkit.dumps(settings))
    return file


def cores(folder: Path, rounds: int) -> Iterator[GuardedFigure]:
    aimd = Path(sys.executable).with_name("aimd")
    grid = ["--vary", "workers=1..8", "--vary", "alpha=5,10,20,40", "--replications", "1"]

    def wall_s(jobs: int) -> float:
        command = [aimd, "sweep", EXAMPLES / "workers.toml", *grid, "--duration", "900"]
        began = time.monotonic()
        where = ["--jobs", str(jobs), "--out", folder / str(jobs)]
        subprocess.run([*command, *where], check=True, capture_output=True)
        return time.monotonic() - began

    one_s, two_s = map(median, zip(*((wall_s(1), wall_s(2)) for _ in range(rounds)), strict=True))
    figure = f"{one_s:.1f} s on one core and {two_s:.1f} s on two, {one_s / two_s:.2f} × the speed"
    machine_gain = bare_loop_gain()
    figure += f"; a bare loop gains {machine_gain:.2f} ×"
    # Where two cores give less than twice the work of one, the sweep cannot gain as much either.
    least = PUBLISHED_GAIN * min(machine_gain / 2, 1) / TIME_MARGIN
    what = "a sweep of 32 runs, start and report included"
    yield GuardedFigure(what, figure, f"≥ {least:.2f} ×", one_s / two_s >= least)
    same = (folder / "1/runs.csv").read_bytes() == (folder / "2/runs.csv").read_bytes()
    yield GuardedFigure("its runs.csv on both", "the same" if same else "different", "the same", same)


def bare_loop_gain() -> float:
    """Two cores that share their hardware do less than twice the work of one, whatever the program."""

    def wall_s(processes: int) -> float:
        began, command = time.monotonic(), [sys.executable, "-c", "for n in range(30_000_000): n * 0.5"]
        for child in [subprocess.Popen(command) for _ in range(processes)]:
            child.wait()
        return time.monotonic() - began

    return 2 * wall_s(1) / wall_s(2)


def million(folder: Path, rounds: int) -> Iterator[GuardedFigure]:
    files = {"4": write_scenario(folder, 1e6, 100, 4, 12.5), "1,000": EXAMPLES / "thousand-workers.toml"}
    for workers, file in files.items():
        costs = sorted((simulate(file, folder) for _ in range(rounds)), key=lambda c: c.whole_s / c.loop_s)
        (loop_s, whole_s, *_), peak_mb = costs[rounds // 2], max(cost.peak_mb for cost in costs)
        what = f"a million requests, {workers} workers"
        figure = f"{whole_s:.1f} s, {whole_s / loop_s:.2f} × the loop's {loop_s:.1f} s"
        most = PUBLISHED_WHOLE_OVER_LOOP[workers] * TIME_MARGIN
        yield GuardedFigure(f"{what}: CPU", figure, f"≤ {most:.2f} ×", whole_s / loop_s <= most)
        most_mb = PUBLISHED_PEAK_MB * MEMORY_MARGIN
        yield GuardedFigure(f"{what}: memory", f"{peak_mb:.0f} MB", f"≤ {most_mb:.0f} MB", peak_mb <= most_mb)


def largest(folder: Path, rounds: int) -> Iterator[GuardedFigure]:
    """One run. A sweep uses the estimate to decide how many runs fit in memory, so it must not be too low."""
    # 100 workers at α = 10 make 1.5 cycles a second at this rate.
    alpha = 10 * 0.98 * MAX_CYCLE_ROWS / (100 * 1.5 * MAX_REQUESTS / 1000)
    file = write_scenario(folder, MAX_REQUESTS, 1000, 100, alpha, sizes={"kind": "exponential"})
    cost, estimate_mb = simulate(file, folder), memory_needed(make_plan(load_scenario(file))) / 1e6
    what = f"{cost.records['requests.csv']:,} requests and {cost.records['cycles.csv']:,} worker-cycles"
    figure = f"{cost.peak_mb:,.0f} MB, in {cost.whole_s:.0f} s"
    yield GuardedFigure(what, figure, f"≤ the estimate of {estimate_mb:,.0f} MB", cost.peak_mb <= estimate_mb)


def main() -> int:
    parts = {part.__name__: part for part in (cores, million, largest)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--rounds", type=int, default=3, help="each time is the median of this many")
    arguments = parser.parse_args()
    chosen = arguments.parts or ["cores", "million"]
    if unknown := set(chosen) - parts.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(f"{describe_machine()}\n\n| | measured | guard |\n|---|---|---|")
    regressed = False
    with tempfile.TemporaryDirectory() as folder:
        for part in chosen:
            for what, figure, guard, holds in parts[part](Path(folder), arguments.rounds):
                print(f"| {what} | {figure} | {guard}: {'holds' if holds else 'REGRESSED'} |", flush=True)
                regressed |= not holds
    return int(regressed)


if __name__ == "__main__":
    sys.exit(main())
