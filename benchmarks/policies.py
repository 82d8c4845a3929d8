"""Sets the adaptive rate policy against its tuned rivals: the tables of docs/figures.md.

    python benchmarks/policies.py FOLDER_OF_THE_AZURE_TRACES --out runs/policies

It prints Markdown, and writes a report for each workload. It exits with 1 if the p99 of `adaptive`,
over that of the best rival at equal capacity and changes, is more than 10% above the published ratio.
All is simulated, so the machine need not be quiet. An interrupted run resumes if it is given the same --out.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple

from bounds import print_markdown

from aimd_lab.api import compare
from aimd_lab.report.publish import prepare_folder
from aimd_shared.errors import AimdError

DURATION_S, PEAK_MARGIN, TRIES = 1200, 1.2, 20
COMMON = {"actuation_delay": 0.1, "workers": [{"alpha": alpha, "beta": 0.5} for alpha in (5, 10, 15, 20)]}
FIELD = ("adaptive headroom=0.15", "smoothed", "hpa-rps", "paper", "foresight", "drain", "kpa-rps")
PARTS = ("shares", "debt", "detours", "windows", "spare", "drain")
PUBLISHED_RATIOS = {
    "steps": 0.83,
    "poisson": 1.13,
    "conversation": 1.10,
    "code": 0.86,
    "fast-steps": 0.80,
    "fast-poisson": 1.05,
}
MARGIN = 1.1
Row = Mapping[str, Any]


class Case(NamedTuple):
    load: dict[str, Any]
    duration_s: int = DURATION_S
    policies: Sequence[str] = FIELD
    tries: int = TRIES


def cases(traces: Path) -> dict[str, Case]:
    def trace(name: str) -> dict[str, Any]:
        path = traces / f"AzureLLMInferenceTrace_{name}.csv"
        return {"kind": "trace", "path": str(path), "rate": 30, "window": [0, DURATION_S]}

    def steps(low: float, duration_s: int) -> dict[str, Any]:
        pairs = [[at, 5 * low if at % 180 == 60 else low] for at in range(0, duration_s, 60)]
        return {"kind": "steps", "steps": pairs, "spacing": "random"}

    return {
        "steps": Case(steps(15, DURATION_S)),
        "poisson": Case({"kind": "poisson", "rate": 30}),
        "conversation": Case(trace("conv"), policies=FIELD[:5]),
        "code": Case(trace("code"), policies=FIELD[:5]),
        # These two are too short for the autoscalers' windows.
        "fast-steps": Case(steps(100, 180), 180, FIELD[:2]),
        "fast-poisson": Case({"kind": "poisson", "rate": 100}, 180, FIELD[:2]),
        "parts": Case(steps(15, 360), 360, ["adaptive", *(f"adaptive-no-{part}" for part in PARTS)], 6),
    }


def cell(row: Row | None) -> str:
    if row is None or not row["complete"]:
        return "not run" if row is None else "left requests unserved"
    spread = "" if isnan(row["p99_s_interval"]) else f" ± {1000 * row['p99_s_interval']:,.0f}"
    costs = f"{row['capacity']:.2f} ({row['rate_changes_per_worker_s']:.2f})"
    mark = "" if row["equal_cost"] else " †"
    return f"{1000 * row['p99_s']:,.0f}{spread} at {costs}{mark}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("traces", type=Path, help="the folder of AzureLLMInferenceTrace_{conv,code}.csv")
    parser.add_argument("--out", type=Path, help="folder for the reports")
    parser.add_argument("--only", action="append", choices=cases(Path()), help="one workload")
    parser.add_argument("--policy", action="append", help="as in aimd compare")
    parser.add_argument("--tune", type=int, help="settings that each policy may try")
    parser.add_argument("--jobs", type=int, help="runs at once")
    arguments = parser.parse_args()
    out, measured = prepare_folder(arguments.out, "policies"), {}
    for name, case in cases(arguments.traces).items():
        if not arguments.only or name in arguments.only:
            result = compare(
                COMMON | {"duration": case.duration_s, "load": case.load},
                arguments.policy or case.policies,
                tune=arguments.tune or case.tries,
                peak_margin=PEAK_MARGIN,
                out=out / name,
                jobs=arguments.jobs,
            )
            rows = [dict(zip(result, values, strict=True)) for values in zip(*result.values(), strict=True)]
            measured[name] = {row["policy"] + ", defaults" * row["reference"]: row for row in rows}
            print(f"{name}: {' '.join(result.findings)}\n", flush=True)
    print("p99 in ms at capacity (rate changes per worker per second). † costs more than adaptive.\n")
    policies = dict.fromkeys(policy for column in measured.values() for policy in column)
    print_markdown(
        ["policy", *measured], ([p, *(cell(c.get(p)) for c in measured.values())] for p in policies)
    )
    best = {name: row for name, column in measured.items() for row in column.values() if row["best_rival"]}
    if arguments.policy or arguments.tune:
        return 0  # The published ratios are of other rivals, or of another search.
    regressed = False
    for name in [name for name in PUBLISHED_RATIOS if name in measured]:
        ratio, published = 1 / best[name]["ratio"], PUBLISHED_RATIOS[name]
        print(f"{name}: adaptive has {ratio:.2f} times the best rival's p99; published, {published:.2f}.")
        regressed |= not ratio <= published * MARGIN
    return regressed


if __name__ == "__main__":
    try:
        sys.exit(main())
    except AimdError as error:
        sys.exit(f"error: {error}")
