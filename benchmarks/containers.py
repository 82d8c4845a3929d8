"""Measures CPU mode under Compose or on Kubernetes: the figures of docs/figures.md.

    python benchmarks/containers.py [--kubernetes]

It exits with 1 if a worker delivers more than 10% off its γ. Run it on a quiet machine.
"""

import argparse
import sys
import tempfile
import time

from compose_stack import Stack
from kubernetes_stack import NAMESPACE, kubernetes_stack

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.analysis.results import relative_error
from aimd_lab.api import load_run
from aimd_lab.drivers.measured import measure

SETTLE_S = 20
DELIVERY_BOUND = 0.1


def under_compose(duration_s: float) -> Analysis:
    with Stack("docker-compose.cpu.yml") as stack:
        stack.up("prometheus", workers=4)
        time.sleep(SETTLE_S)
        return analyse(measure(stack.client, duration_s, progress=False))


def on_kubernetes(duration_s: float) -> Analysis:
    with kubernetes_stack() as stack, tempfile.TemporaryDirectory() as folder:
        stack.deploy("kubernetes-cpu")
        stack.wait_for_workers(4)
        stack.wait_for_rollout("deployment/actuator", "deployment/loadgen")
        time.sleep(SETTLE_S)
        done = stack.aimd("measure", "--namespace", NAMESPACE, "--duration", duration_s, "--out", folder)
        if done.returncode:
            sys.exit(done.stderr)
        return analyse(load_run(folder))


def within_bound(analysis: Analysis) -> bool:
    """It also prints the figures."""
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
    parser.add_argument("--kubernetes", action="store_true", help="on the one-node cluster of .ci/kubernetes")
    flags = parser.parse_args()
    return not within_bound((on_kubernetes if flags.kubernetes else under_compose)(flags.duration))


if __name__ == "__main__":
    sys.exit(main())
