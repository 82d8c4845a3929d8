"""Runs random timelines of joins, leaves and crashes through both drivers, and says how far they differ.

python benchmarks/random_timelines.py --seeds 20
"""

import argparse
import sys
from collections import Counter
from random import Random

import numpy as np

from aimd_lab.drivers.local.live import run_live
from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.control.registry import ADMISSION_POLICIES
from aimd_shared.scenario import Scenario, parse_scenario

RATE = 60
WORKERS = 3


def random_timeline(seed: int, admission: str, duration_s: float = 8.0) -> Scenario:
    """The first worker stays throughout, with no limit. The others come and go, most of them with one."""
    random = Random(seed)
    workers = [
        {"alpha": random.choice([20, 40]), "beta": 0.5, "max_rate": random.choice([None, 15, 30, 60])}
        for _ in range(WORKERS)
    ]
    workers[0]["max_rate"] = None
    present = {number: random.random() < 0.3 for number in range(2, WORKERS + 1)}
    events = []
    for slot in range(4):
        worker = 2 + slot if slot < WORKERS - 1 else random.randint(2, WORKERS)
        action = random.choice(["leave", "crash"]) if present[worker] else "join"
        present[worker] = not present[worker]
        at = (slot + random.uniform(0.3, 0.7)) * duration_s / 4
        events.append({"at": round(at, 2), "action": action, "worker": worker})
    load = {"kind": random.choice(["constant", "poisson"]), "rate": RATE}
    scenario = {"duration": duration_s, "seed": seed, "admission": admission, "load": load}
    return parse_scenario(scenario | {"workers": workers, "events": events})


def both_runs(scenario: Scenario) -> tuple[Run, Run]:
    plan = make_plan(scenario, live=True)
    return run_simulated(plan), run_live(plan, progress=False)


def share_apart(one: Run, other: Run) -> float:
    """The share of the requests that would have to move for every worker's count to agree."""
    surplus = Counter(one.requests.worker) - Counter(other.requests.worker)
    return surplus.total() / len(one.requests)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--duration", type=float, default=8.0)
    options = parser.parse_args()
    policies = list(ADMISSION_POLICIES)
    print("| seed | admission | requests apart | mean latency, simulated | live |\n|---|---|---|---|---|")
    for seed in range(options.seeds):
        admission = policies[seed % len(policies)]
        runs = both_runs(random_timeline(seed, admission, options.duration))
        latencies = [f"{1000 * np.nanmean(r.requests.finished - r.requests.arrived):.0f} ms" for r in runs]
        print(f"| {seed} | {admission} | {share_apart(*runs):.1%} | {' | '.join(latencies)} |", flush=True)
        if unserved := np.isnan(runs[1].requests.finished).sum():
            print(f"{unserved} were not served live: {runs[1].generator} {runs[1].warnings}", file=sys.stderr)


if __name__ == "__main__":
    main()
