"""How fast large traces are read.

    python benchmarks/traces.py

Targets: `aimd trace` reads a CSV of a million requests in at most 1.5 times a plain loop of `csv` and
`fromisoformat`, and a line of 5 million counts in at most 10 s. Each is a whole process, start-up included,
and the best of several turns. The targets hold for wall time and for CPU time.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

MOST_RATIO = 1.5
MOST_LINE_S = 10.0
PLAIN_LOOP = """
import csv, sys
from datetime import datetime
with open(sys.argv[1], newline="") as file:
    rows = csv.reader(file)
    next(rows)
    times = [datetime.fromisoformat(row[0]).timestamp() for row in rows]
print('{"requests": %d}' % len(times))
"""


def write_requests(path: Path, rows: int) -> None:
    random, at = Random(1), datetime(2025, 3, 4)
    with path.open("w") as file:
        file.write("timestamp,context_tokens,generated_tokens\n")
        for _ in range(rows):
            at += timedelta(seconds=random.expovariate(100))
            file.write(
                f"{at.isoformat(timespec='microseconds')}Z,{random.randrange(8000)},{random.randrange(900)}\n"
            )


def cpu_s() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def seconds(requests: int, *command: object) -> dict[str, float]:
    start, start_cpu = time.perf_counter(), cpu_s()
    output = subprocess.run([sys.executable, *map(str, command)], capture_output=True, check=True).stdout
    took = {"wall": time.perf_counter() - start, "CPU": cpu_s() - start_cpu}
    if (found := json.loads(output)["requests"]) != requests:
        sys.exit(f"read {found:,} requests, not {requests:,}")
    return took


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--turns", type=int, default=5)
    turns, rows, trace = parser.parse_args().turns, 1_000_000, ("-m", "aimd_lab", "trace", "--json")
    with tempfile.TemporaryDirectory() as folder:
        table, line = Path(folder, "requests.csv"), Path(folder, "counts.txt")
        write_requests(table, rows)
        pairs = [(seconds(rows, "-c", PLAIN_LOOP, table), seconds(rows, *trace, table)) for _ in range(turns)]
        counts = Random(2).choices(range(200), k=5_000_000)
        line.write_text(" ".join(map(str, counts)))
        untimed = (*trace, line, "--time-column", "none", "--interval", 1)
        lines = [seconds(sum(counts), *untimed) for _ in range(min(turns, 2))]
    missed = False
    for clock in ("wall", "CPU"):
        plain_s, ours_s, line_s = (
            min(took[clock] for took in runs) for runs in (*zip(*pairs, strict=True), lines)
        )
        print(f"{clock} time")
        print(f"  a million rows: {ours_s:.2f} s, against {plain_s:.2f} s for the plain loop")
        print(f"    {ours_s / plain_s:.2f} times; the target is at most {MOST_RATIO}")
        print(f"  a line of 5 million counts: {line_s:.1f} s; the target is at most {MOST_LINE_S:g} s")
        missed |= ours_s > MOST_RATIO * plain_s or line_s > MOST_LINE_S
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
