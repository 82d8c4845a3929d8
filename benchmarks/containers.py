"""Measures the compose stack in CPU mode: the table of docs/running.md.

    python benchmarks/containers.py

It exits with 1 if, in CPU mode, a worker delivers more than 10% off its γ. Run it on a quiet machine.
"""

import argparse
import sys
import time

from compose_stack import Stack

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.analysis.results import relative_error
from aimd_lab.drivers.measured import measure

SETTLE_S = 20
DELIVERY_BOUND = 0.1


def settled(stack: Stack, duration_s: float) -> Analysis:
    time.sleep(SETTLE_S)
    return analyse(measure(stack.client, duration_s, progress=False))


def cpu_mode(duration_s: float) -> bool:
    with Stack("docker-compose.cpu.yml") as stack:
        stack.up("prometheus", workers=4)
        analysis = settled(stack, duration_s)
    cpu, latency = analysis.cpu, analysis.steady.latency
    assert cpu is not None
    print("\n| worker | mean γ | served | error | γ while busy | served while busy | error |")
    print("|---" * 7 + "|")
    errors = []
    for number, worker in enumerate(cpu.workers, start=1):
        errors += [overall := relative_error(worker.throughput, worker.mean_gamma), worker.error]
        print(
            f"| {number} | {worker.mean_gamma:.1f} | {worker.throughput:.1f} | {overall:+.1%} "
            f"| {worker.commanded_rate:.1f} | {worker.delivered_rate:.1f} | {worker.error:+.1%} |"
        )
    print(
        f"\nActuation delay over {cpu.actuations} updates: p50 {cpu.delay_p50_s * 1000:.0f} ms, "
        f"p99 {cpu.delay_p99_s * 1000:.0f} ms. Latency {latency.measured_s * 1000:.0f} ms, "
        f"{latency.formula_error:+.1%} from the formula."
    )
    return all(abs(error) <= DELIVERY_BOUND for error in errors)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--duration", type=float, default=60, help="seconds to record")
    return not cpu_mode(parser.parse_args().duration)


if __name__ == "__main__":
    sys.exit(main())
