"""How fast large traces are read.

    python benchmarks/traces.py

It times `aimd trace` on a CSV of a million requests and on a line of 5 million counts, against a plain
loop of `csv` and `fromisoformat` over that CSV. Each is a whole process, start-up included, and the best of
several turns. It exits with 1 if either ratio of wall times exceeds the published one by the margin.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

PUBLISHED = {"a million rows": 0.76, "a line of 5 million counts": 2.4}
"""Wall time over the plain loop's, as in docs/figures.md."""
MARGIN = 1.5
"""On a shared machine, single turns of the same code differ by this much."""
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


def best(runs: Sequence[dict[str, float]], clock: str) -> float:
    return min(took[clock] for took in runs)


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
    plain, table_runs = zip(*pairs, strict=True)
    print(f"the plain loop: {best(plain, 'wall'):.2f} s, and {best(plain, 'CPU'):.2f} s of CPU")
    has_slowed = False
    for (name, published), runs in zip(PUBLISHED.items(), (table_runs, lines), strict=True):
        ratio = best(runs, "wall") / best(plain, "wall")
        print(f"{name}: {best(runs, 'wall'):.2f} s, and {best(runs, 'CPU'):.2f} s of CPU")
        print(
            f"  {ratio:.2f} times the plain loop; published {published}, and at most {published * MARGIN:.2f}"
        )
        has_slowed |= ratio > published * MARGIN
    return int(has_slowed)


if __name__ == "__main__":
    sys.exit(main())
