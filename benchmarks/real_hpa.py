"""Our model of the HPA beside the real controller, on random manifests and loads: docs/figures.md.

    python benchmarks/real_hpa.py [--seed N] [--out FILE.json]

It needs the programs that .ci/kubernetes/install fetches. All cases run at once on one control plane, in real
time, for 13 minutes. The pods, their requests and their metrics are imitated. It exits with 1 if a group's
median error is well above the published one. Ticks that come late on a busy machine add to the error.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

import numpy as np
from hpa_rig.cases import Case, random_case
from hpa_rig.cluster import run_cases
from kubernetes_cluster import why_no_control_plane

from aimd_lab import api

KUBELET_SEEDS = 9
"""The times of a kubelet's samples are chance, so such a case is predicted by the median of several seeds."""
MOST_MEDIAN_ERRORS = {"fresh": (0.03, 0.08), "scraped": (0.03, 0.08), "CPU from the kubelet": (0.06, 0.2)}
"""Of replica-seconds and of p99, for each group of cases."""


class Outcome(NamedTuple):
    replica_seconds: float
    p99_s: float
    wanted: list[tuple[float, int]]


def outcome(case: Case, wanted: Sequence[Sequence[Any]], p99_s: float) -> Outcome:
    changes = [(float(at), int(count)) for at, count in wanted if at < case.duration_s]
    spans = pairwise([*changes, (case.duration_s, 0)])
    return Outcome(sum(count * (until - at) for (at, count), (until, _) in spans), p99_s, changes)


def group_of(case: Case) -> str:
    if not case.scrape_s:
        return "fresh"
    return "CPU from the kubelet" if "cpu" in case.kind else "scraped"


def predict(case: Case) -> list[Outcome]:
    with tempfile.TemporaryDirectory() as folder:
        manifest = Path(folder, "manifest.json")
        manifest.write_text(json.dumps(case.manifest()))
        outcomes = []
        for seed in range(KUBELET_SEEDS if group_of(case).startswith("CPU") else 1):
            run = api.simulate(api.parse_scenario(case.scenario(str(manifest), seed)))
            rows = zip(run.replicas.time, run.replicas.wanted, [-1, *run.replicas.wanted], strict=False)
            wanted = [(at, count) for at, count, before in rows if count != before]
            p99_s = float(np.percentile(run.requests.finished - run.requests.arrived, 99))
            outcomes.append(outcome(case, wanted, p99_s))
        return outcomes


def measure(cases: Sequence[Case]) -> list[dict[str, Any]]:
    return [
        {
            "wanted": workload.wanted,
            "p99_s": float(np.percentile(workload.latencies_s, 99)),
            "tick_s": mean(later - earlier for earlier, later in pairwise(workload.ticks)),
        }
        for workload in run_cases(cases)
    ]


def report(cases: Sequence[Case], measured: Sequence[dict[str, Any]]) -> bool:
    """Returns whether every group is within its bounds."""
    errors: dict[str, list[tuple[float, float]]] = {}
    inside = []
    for case, found in zip(cases, measured, strict=True):
        real, ours = outcome(case, found["wanted"], found["p99_s"]), predict(case)
        costs, p99s = [each.replica_seconds for each in ours], [each.p99_s for each in ours]
        error = median(costs) / real.replica_seconds - 1, median(p99s) / real.p99_s - 1
        errors.setdefault(group_of(case), []).append(error)
        if len(ours) > 1:
            inside.append(min(costs) <= real.replica_seconds <= max(costs))
        print(
            f"{case.name}: {case.kind}, scrape {case.scrape_s} s: {real.replica_seconds:,.0f} "
            f"replica-seconds (ours {error[0]:+.1%}), p99 {real.p99_s:.2f} s (ours {error[1]:+.1%})"
        )
        for name, each in (("real", real), ("ours", ours[0])):
            print(f"  {name}", *(f"{at:.0f}:{count}" for at, count in each.wanted))
    print("\n| metrics | cases | replica-seconds: median error | worst | p99: median error | worst |")
    print("|---" * 6 + "|")
    is_sound = True
    for group, rows in errors.items():
        cells = []
        for column, bound in zip(zip(*rows, strict=True), MOST_MEDIAN_ERRORS[group], strict=True):
            cells += [f"{median(map(abs, column)):.1%}", f"{max(column, key=abs):+.0%}"]
            is_sound &= median(map(abs, column)) <= bound
        print(f"| {group} | {len(rows)} | {' | '.join(cells)} |")
    print(
        f"\nWith CPU from the kubelet, the real cost is within our seeds' in {sum(inside)} of {len(inside)}."
    )
    print(f"The controller's ticks were {mean(found['tick_s'] for found in measured):.3f} s apart.")
    return is_sound


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=56)
    parser.add_argument("--duration", type=int, default=660, help="seconds that each case lasts")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="keeps the controller's timelines, and is read if it exists")
    arguments = parser.parse_args()
    cases = [random_case(arguments.seed, number, arguments.duration) for number in range(arguments.cases)]
    settings = [arguments.seed, arguments.cases, arguments.duration]
    if arguments.out and arguments.out.exists():
        kept_settings, measured = json.loads(arguments.out.read_text())
        if kept_settings != settings:
            parser.error(f"{arguments.out} is of another seed, number of cases or duration")
    else:
        if reason := why_no_control_plane():
            parser.error(reason)
        measured = measure(cases)
        if arguments.out:
            arguments.out.write_text(json.dumps([settings, measured]))
    return 0 if report(cases, measured) else 1


if __name__ == "__main__":
    sys.exit(main())
