"""Times `aimd simulate` on a week of traffic, report included, beside Ciw. Prints a table of docs/figures.md.

    python benchmarks/week.py [--days 7] [--times 10]

The load is a made-up trace of requests a minute, brought to a mean of 200 a second. An HPA scales on CPU,
with its metrics' usual lag and a start-up of 60 s. Run it on a quiet machine.

It exits with 1 if the week is under 150 times Ciw's rate, if a run takes 1 GB, or if the longer run is not
linear in time and flat in memory.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from math import exp, pi, sin
from pathlib import Path
from typing import NamedTuple

from timing.simulators import ciw_network_rate, ciw_replicas_rate

RATE, SLOTS, MEAN_S, SIGMA = 200, 4, 0.08, 0.6
CIW_REPLICAS = 7
"""About the HPA's mean."""
CIW_REQUESTS = 40_000
LEAST_TIMES_CIW = 150
MOST_MB = 1000
MOST_GROWTH = 1.3
"""Of the time for each request, and of the peak memory, in the longer run."""
SCENARIO = f"""
[service]
slots = {SLOTS}
time = {{ kind = "lognormal", mean = {MEAN_S}, sigma = {SIGMA} }}
cpu = 0.003

[[workers]]
count = 8

[scaling]
policy = "hpa"
startup = 60
options = {{ target = 0.6, request = 0.15 }}
"""


class Timed(NamedTuple):
    what: str
    requests: int
    seconds: float
    cpu_s: float
    peak_mb: float
    folder_mb: float

    @property
    def rate(self) -> float:
        return self.requests / self.cpu_s


def write_trace(path: Path, days: float) -> None:
    """A daily wave, quieter at weekends, with a sharp rise each evening."""
    lines = ["time,requests"]
    for minute in range(round(days * 1440)):
        date = datetime(2026, 3, 2) + timedelta(minutes=minute)
        hour = minute / 60 % 24
        level = 1 + 0.6 * sin(2 * pi * (hour - 9) / 24) + 1.5 * exp(-(((hour - 20) / 0.5) ** 2))
        lines.append(f"{date},{round(10_000 * level * (0.7 if date.weekday() > 4 else 1))}")
    path.write_text("\n".join(lines) + "\n")


def simulate(what: str, days: float, keep: str, shared: Path) -> Timed:
    """The whole command, from the start of Python until the report is written. `shared` holds the trace."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        load = f'kind = "trace"\npath = "{shared}/trace.csv"\nrate = {RATE}\nwindow = [0, {days * 86_400}]'
        (folder / "scenario.toml").write_text(f'keep = "{keep}"\n{SCENARIO}\n[load]\n{load}\n')
        command = [sys.executable, "-m", "aimd_lab", "simulate", "scenario.toml", "--out", "run"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(shared)}
        began = time.perf_counter()
        child = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            sys.exit(f"aimd simulate failed on {what}")
        outcomes = json.loads((folder / "run/summary.json").read_text())["results"]["outcomes"]
        peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        folder_mb = sum(file.stat().st_size for file in (folder / "run").iterdir()) / 1e6
    return Timed(what, outcomes["done"], seconds, usage.ru_utime + usage.ru_stime, peak_mb, folder_mb)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=float, default=7, help="of the main run")
    parser.add_argument("--times", type=int, default=10, help="as long, for the longer run; 0 leaves it out")
    given = parser.parse_args()

    with tempfile.TemporaryDirectory() as temporary:
        shared = Path(temporary)
        # Every run plays a window of one trace, since reading a large file loads Arrow and takes 80 MB.
        write_trace(shared / "trace.csv", max(given.days * max(given.times, 1), 1))
        runs = [simulate("3 hours, first run on a machine, which compiles", 1 / 8, "intervals", shared)]
        runs.append(simulate("3 hours", 1 / 8, "intervals", shared))
        runs.append(simulate("3 hours, with a row for each request", 1 / 8, "requests", shared))
        ciw = {
            f"Ciw, {CIW_REPLICAS} fixed replicas of the same service": ciw_replicas_rate(
                CIW_REQUESTS, RATE, CIW_REPLICAS, SLOTS, MEAN_S, SIGMA
            ),
            "Ciw, four single servers behind a balancer": ciw_network_rate(CIW_REQUESTS),
        }
        runs.append(week := simulate(f"{given.days:g} days", given.days, "intervals", shared))
        if given.times:
            days = given.times * given.days
            runs.append(simulate(f"{days:g} days", days, "intervals", shared))

    fastest = max(ciw.values())
    print(
        "| run | requests | seconds | CPU seconds | requests a CPU second | times the faster Ciw "
        "| peak MB | folder MB |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for run in runs:
        figures = f"{run.requests:,} | {run.seconds:,.1f} | {run.cpu_s:,.1f} | {run.rate:,.0f}"
        figures += f" | {run.rate / fastest:,.0f}"
        print(f"| {run.what} | {figures} | {run.peak_mb:,.0f} | {run.folder_mb:,.1f} |")
    for what, rate in ciw.items():
        print(f"| {what} | {CIW_REQUESTS:,} | | {CIW_REQUESTS / rate:,.1f} | {rate:,.0f} | | | |")
    print(
        "\nOur seconds are the whole command's, report included. Ciw's are the best of "
        "three, with no autoscaler, shared cores or report."
    )

    longer = runs[-1]
    faults = {
        f"it is under {LEAST_TIMES_CIW} times Ciw's rate": week.rate < LEAST_TIMES_CIW * fastest,
        f"it takes {MOST_MB:,} MB or more": max(week.peak_mb, longer.peak_mb) >= MOST_MB,
        "time grows faster than the requests": week.rate > MOST_GROWTH * longer.rate,
        "memory grows with the requests": longer.peak_mb > MOST_GROWTH * week.peak_mb,
    }
    for fault in filter(faults.get, faults):
        print(f"Missed: {fault}.", file=sys.stderr)
    return int(any(faults.values()))


if __name__ == "__main__":
    sys.exit(main())
