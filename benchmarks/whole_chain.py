"""Predicts a real service under the real HPA from its profile and manifest, and then runs it three times.

    nice -n -10 python benchmarks/whole_chain.py FOLDER [--image IMAGE] [--plot FILE.png]

It needs k6, what .ci/kubernetes/node needs, and about 12 minutes. FOLDER keeps the profile, the prediction
and every request. If it already has them, nothing runs, and the table and the plot are made from them.
It exits with 1 if the prediction is clearly further off than the published one.
"""

import argparse
import json
import sys
from pathlib import Path
from statistics import fmean

from chain_rig import pods
from chain_rig.plot import draw
from chain_rig.predicting import predict
from chain_rig.timelines import real_timelines
from kubernetes_cluster import Node, why_no_node

MOST_ERROR = {"replica_seconds": 0.2, "p99_s": 0.5}


def measure(folder: Path, image: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with Node() as node:
        pods.prepare(node, image)
        pods.profile_one_pod(node, folder)
        pods.write_manifest(node, folder)
        predict(folder)
        pods.run_all(node, folder)


def print_table(folder: Path) -> dict[str, float]:
    """Returns each figure's error against the mean of the real runs."""
    predicted = json.loads((folder / "prediction.json").read_text())["figures"]
    runs = real_timelines(folder)
    rows = (
        ("replica_seconds", "replica-seconds", ",.0f", [run.replica_seconds() for run in runs]),
        ("p50_s", "p50 (s)", ".3f", [run.response_s(50) for run in runs]),
        ("p95_s", "p95 (s)", ".1f", [run.response_s(95) for run in runs]),
        ("p99_s", "p99 (s)", ".1f", [run.response_s(99) for run in runs]),
    )
    print("| | predicted (95% interval) | real runs | their mean | error |\n|---|---|---|---|---|")
    errors = {}
    for key, title, style, real in rows:
        low, middle, high = (predicted[key][part] for part in ("low", "middle", "high"))
        errors[key] = middle / fmean(real) - 1
        each = ", ".join(format(value, style) for value in real)
        print(
            f"| {title} | {middle:{style}} ({low:{style}} to {high:{style}}) | {each} "
            f"| {fmean(real):{style}} | {errors[key]:+.0%} |"
        )
    answered, failed = sum(len(run.due) for run in runs), sum(run.failed for run in runs)
    print(f"\n{answered:,} requests were answered, and {failed:,} failed.")
    print(f"k6 sent none more than {max(run.most_lag_s for run in runs):.2f} s late.")
    print(f"The load average was {json.loads((folder / 'runs.json').read_text())['load_average']:.0f}.")
    return errors


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument(
        "--image", default="python:3.13-slim", help="any with python3 that Docker already has"
    )
    parser.add_argument("--plot", type=Path, help="a PNG file for the timelines; it needs Chromium")
    options = parser.parse_args()
    folder = options.folder.resolve()
    if not (folder / "runs.json").exists():
        if reason := why_no_node():
            parser.error(reason)
        measure(folder, options.image)
    errors = print_table(folder)
    if options.plot:
        draw(folder, options.plot)
    return int(any(abs(errors[key]) > most for key, most in MOST_ERROR.items()))


if __name__ == "__main__":
    sys.exit(main())
