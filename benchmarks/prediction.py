"""How well `aimd profile` and `aimd simulate` predict three real services, with k6 as the judge.

    python benchmarks/prediction.py [--keep FOLDER] [SERVICE ...]

Each service is profiled on one replica. k6 then measures one and three replicas at 30, 60 and 85% of the
capacity that k6 itself found. It needs k6, Docker and a quiet machine, and five minutes a service.
It exits with 1 if the median error is clearly worse than the published one.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from real_services import k6, replicas
from reliability.rig import describe_machine

from aimd_lab import api

CASES = [(count, share) for count in (1, 3) for share in (0.3, 0.6, 0.85)]
PROFILE_S = 80
CAPACITY_S = 10
MEASURE_S = {1: 45, 3: 25}
PUBLISHED_MEDIAN_ERROR = 0.072
MARGIN = 1.75


class Cell(NamedTuple):
    share: float
    measured_s: float
    predicted_s: float
    low_s: float
    high_s: float

    @property
    def error(self) -> float:
        return self.predicted_s / self.measured_s - 1

    @property
    def is_inside(self) -> bool:
        return self.low_s <= self.measured_s <= self.high_s

    def __str__(self) -> str:
        measured, predicted, low, high = (f"{1000 * seconds:,.0f}" for seconds in self[1:])
        outside = "" if self.is_inside else ", outside"
        return f"{measured} | {predicted} ({low} to {high}) | {self.error:+.0%}{outside}"


def measure(service: str, folder: Path) -> None:
    """Whatever the folder already holds is not measured again."""
    missing = [case for case in CASES if not _k6_file(folder, *case).exists()]
    if not missing:
        return
    with replicas.running(service, 3) as running:
        first = running[0]
        if not (folder / "service.toml").exists():
            flags = [*first.cpu_flags, f"--duration={PROFILE_S}", f"--out={folder / 'service.toml'}"]
            subprocess.run([sys.executable, "-m", "aimd_lab", "profile", first.url, *flags], check=True)
            found = k6.capacity(first.url, CAPACITY_S, folder / "saturated.csv")
            (folder / "capacity.json").write_text(json.dumps(found))
        for count, share in missing:
            urls = [replica.url for replica in running[:count]]
            partial = folder / "partial.csv"
            k6.send_poisson(
                urls, _rate(folder, count, share), MEASURE_S[count], CASES.index((count, share)), partial
            )
            partial.rename(_k6_file(folder, count, share))


def compare(folder: Path) -> Iterator[tuple[int, Cell, Cell]]:
    """The prediction sees the profile, the rate and the count, and nothing that k6 timed."""
    profiled = api.load_scenario(folder / "service.toml")
    for count, share in CASES:
        load = {"kind": "poisson", "rate": _rate(folder, count, share)}
        scenario = profiled.with_changes(load=load, workers=[{"count": count}], duration=MEASURE_S[count])
        prediction = api.analyse(api.simulate(scenario)).prediction
        _, durations_s = k6.read_ends_and_durations(_k6_file(folder, count, share))
        p50, p99 = (
            Cell(share, float(np.percentile(durations_s, percent)), each.middle, each.low, each.high)
            for percent, each in ((50, prediction.p50_s), (99, prediction.p99_s))
        )
        yield count, p50, p99


def _rate(folder: Path, count: int, share: float) -> float:
    return float(count * share * json.loads((folder / "capacity.json").read_text()))


def _k6_file(folder: Path, count: int, share: float) -> Path:
    return folder / f"k6-{count}-{share}.csv"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("services", nargs="*", metavar="SERVICE", help=", ".join(replicas.SERVICES))
    parser.add_argument("--keep", type=Path, help="a folder for the measurements, which a later call reuses")
    options = parser.parse_args()
    if unknown := set(options.services) - replicas.SERVICES.keys():
        parser.error(f"no such service: {', '.join(sorted(unknown))}")
    if not shutil.which("k6"):
        parser.error("k6 is not installed")
    rows, cells = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for service in options.services or replicas.SERVICES:
            folder = Path(options.keep or scratch, service)
            folder.mkdir(parents=True, exist_ok=True)
            measure(service, folder)
            for count, p50, p99 in compare(folder):
                rows.append(f"| {service} | {count} | {p50.share:.0%} | {p50} | {p99} |")
                cells += [p50, p99]
    print(f"\n{describe_machine()}. Times are in ms.\n")
    print(
        "| service | replicas | load | p50 measured | predicted | error | p99 measured | predicted | error |"
    )
    print(f"{'|---' * 9}|", *rows, sep="\n")
    typical = median(abs(cell.error) for cell in cells)
    worst = max(abs(cell.error) for cell in cells if cell.share <= 0.6)
    print(f"\nThe median error is {typical:.1%}, and the worst at 60% of capacity or less is {worst:.1%}.")
    print(f"{sum(cell.is_inside for cell in cells)} of {len(cells)} measurements are inside their intervals.")
    return int(typical > PUBLISHED_MEDIAN_ERROR * MARGIN)


if __name__ == "__main__":
    sys.exit(main())
