"""Measures the damped law against the latency known beforehand, beside the paper's law: see docs/figures.md.

    python benchmarks/damped.py [starts tunings stalls live busy] [--duration S] [--spinners N]

It prints Markdown. Each bound is a published figure plus a margin for noise, and a miss exits with 1.
`live` needs a quiet machine, and `busy` loads it itself.
"""

import argparse
import os
import random
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from aimd_lab.analysis.expected import expected_at
from aimd_lab.api import analyse, parse_scenario, simulate
from aimd_lab.drivers.local.live import run_live
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.control import Allocation, CycleStart, Observation, WorkerSpec
from aimd_shared.control.allocation.tangent import TangentAllocation
from aimd_shared.scenario import Scenario

LAWS = ("tangent", "damped")
WITH_LAST_PERIODS = (*LAWS, "damped:FromLastPeriods")
RATE, WORKERS, ALPHA, KNOWN_S = 500, 4, 62.5, 1 / 9
"""Each worker gets 167 requests in a cycle of 1.33 s."""
STARTS = ((0, 0), (167, 0), (167, 14), (167, 55), (500, 300))
"""Each worker's u(0) and w(0). At equilibrium they are 167 and 14."""
LIVE_STARTS = STARTS[:2]
TUNING_BOUNDS = {(0.2, 100): 0.04, (0.5, 100): 0.06, (0.8, 100): 0.20, (0.5, 300): 0.02}
"""By β and the fewest requests that a worker gets in a cycle."""
TUNINGS, STALL_SEEDS, STALL_S = 20, 8, 0.3


class FromLastPeriods(TangentAllocation):
    """The damped law with T̂ taken as the shorter of the last two periods, to show why it is not."""

    def __init__(self, worker: WorkerSpec) -> None:
        super().__init__(worker)
        self._starts: deque[float] = deque([0.0] * 3, maxlen=3)

    def decide(self, seen: Observation) -> Allocation:
        if seen.cycle:
            self._starts.append(seen.cycle.at)
        return super().decide(seen)

    def cycle_rate(self, cycle: CycleStart, backlog: float) -> float:
        floor = cycle.start_rate + cycle.alpha * float(np.diff(self._starts).min()) / 2
        return max(super().cycle_rate(cycle, backlog), floor)


def like_workers(law: str, start: tuple[float, float], duration_s: float) -> Scenario:
    group = {"alpha": ALPHA, "beta": 0.5, "u0": start[0], "w0": start[1], "count": WORKERS}
    return parse_scenario(
        {"duration": duration_s, "allocation": law, "load": {"rate": RATE}, "workers": [group]}
    )


def latency_s(run: Run) -> float:
    return analyse(run).steady.latency.measured_s


def print_header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def print_row(cells: Sequence[str], met: bool) -> int:
    """Returns 1 for a miss."""
    print(f"| {' | '.join(cells)} |" + ("" if met else " **missed**"), flush=True)
    return int(not met)


def from_starts(
    title: str,
    run: Callable[[Scenario], Run],
    starts: Sequence[tuple[float, float]],
    duration_s: float,
    bound: float,
) -> int:
    print_header(f"{title}: ms, against {1000 * KNOWN_S:.1f}", "u(0), w(0)", *LAWS)
    missed = 0
    for start in starts:
        found = [latency_s(run(like_workers(law, start, duration_s))) for law in LAWS]
        cells = [f"{1000 * seconds:.1f} ({seconds / KNOWN_S - 1:+.1%})" for seconds in found]
        missed += print_row([f"{start[0]}, {start[1]}", *cells], abs(found[1] / KNOWN_S - 1) <= bound)
    return missed


def starts(_: float) -> int:
    return from_starts("Simulated", simulate, STARTS, 60, 0.04)


def random_scenario(chance: random.Random, beta: float, fewest_requests: int) -> Scenario:
    period_s, workers, rate = chance.uniform(0.5, 2), [], 0.0
    for _ in range(chance.randint(1, 4)):
        mean_rate = chance.uniform(1, 1.5) * fewest_requests / period_s
        alpha = 2 * mean_rate / period_s * (1 - beta) / (1 + beta)
        start = {"u0": chance.uniform(0, 3) * mean_rate, "w0": chance.uniform(0, 2) * alpha * period_s**2}
        workers.append({"alpha": alpha, "beta": beta, **start})
        rate += mean_rate
    return parse_scenario({"duration": 50 * period_s, "load": {"rate": rate}, "workers": workers})


def tunings(_: float) -> int:
    title = f"Simulated, {TUNINGS} random tunings and starts in each row: above the number known beforehand"
    print_header(title, "β, requests a cycle", *LAWS, "damped, above that plus n / (2λ)")
    missed = 0
    for (beta, requests), bound in TUNING_BOUNDS.items():
        errors = []
        for seed in range(TUNINGS):
            scenario = random_scenario(random.Random(f"{beta} {requests} {seed}"), beta, requests)
            expected = expected_at(scenario, scenario.traits(), 0)
            known_s = expected.range_s[0]
            found = [latency_s(simulate(scenario.with_changes(allocation=law))) for law in LAWS]
            with_service = found[1] / (known_s + expected.half_service_s) - 1
            errors.append([*(seconds / known_s - 1 for seconds in found), with_service])
        cells = [f"{min(column):+.1%} to {max(column):+.1%}" for column in np.transpose(errors)]
        missed += print_row([f"{beta}, {requests}", *cells], np.abs(errors).max(axis=0)[1] <= bound)
    return missed


def stalls(_: float) -> int:
    """Every law gets the same arrivals, which stop four times and then catch up at once."""
    laws, found = WITH_LAST_PERIODS, []
    with TemporaryDirectory() as folder:
        for seed in range(STALL_SEEDS):
            times, trace = np.arange(0, 40, 1 / RATE), Path(folder, f"{seed}.csv")
            for stall in np.random.default_rng(seed).uniform(10, 39, 4):
                times[(times > stall) & (times < stall + STALL_S)] = stall + STALL_S
            np.savetxt(trace, np.sort(times), header="time", comments="", fmt="%.6f")
            load = {"kind": "trace", "path": str(trace)}
            runs = [
                simulate(like_workers(law, STARTS[2], 40).with_changes(load=load)).requests for law in laws
            ]
            found.append([np.mean(((r.started + r.finished) / 2 - r.arrived)[r.arrived > 10]) for r in runs])
    print_header(f"Simulated, with four stalls of {STALL_S} s: mean ms", *LAWS, "T̂ from the last periods")
    means = np.mean(found, axis=0)
    return print_row([f"{1000 * seconds:.0f}" for seconds in means], means[1] < 0.7 * means[0])


def _live(scenario: Scenario) -> Run:
    return run_live(make_plan(scenario, live=True), progress=False)


def live(duration_s: float) -> int:
    return from_starts("Live", _live, LIVE_STARTS, duration_s, 0.10)


@contextmanager
def _spinning(count: int) -> Iterator[None]:
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def _live_latency_s(scenario: Scenario) -> float:
    return latency_s(_live(scenario))


def busy(duration_s: float, spinners: int) -> int:
    """The three clusters run at the same time, so that each meets the same stalls."""
    scenarios = [like_workers(law, STARTS[2], duration_s) for law in WITH_LAST_PERIODS]
    # The workers must be able to import this file.
    os.chdir(Path(__file__).parent)
    with _spinning(spinners), ProcessPoolExecutor(len(scenarios)) as pool:
        found = list(pool.map(_live_latency_s, scenarios))
    title = f"Live, with a load average of {os.getloadavg()[0]:.0f}: mean ms"
    print_header(title, *LAWS, "T̂ from the last periods")
    return print_row([f"{1000 * seconds:.0f}" for seconds in found], found[1] < 1.2 * found[0])


def main() -> int:
    parts = {part.__name__: part for part in (starts, tunings, stalls, live)}
    parts["busy"] = lambda duration_s: busy(duration_s, given.spinners)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--duration", type=float, default=30, help="seconds of arrivals in each live run")
    parser.add_argument("--spinners", type=int, default=4, help="processes that `busy` keeps spinning")
    given = parser.parse_args()
    if unknown := [name for name in given.parts if name not in parts]:
        parser.error(f"no part {unknown[0]!r}; choose from {', '.join(parts)}")
    return int(sum(parts[name](given.duration) for name in given.parts or parts) > 0)


if __name__ == "__main__":
    sys.exit(main())
