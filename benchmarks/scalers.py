"""Our scaler at its defaults against the best tuned rival, at equal replica-seconds: docs/figures.md.

    python benchmarks/scalers.py TRACES [--parts]

TRACES is a folder with AzureLLMInferenceTrace_conv.csv and _code.csv, from Azure/AzurePublicDataset.
It exits with 1 if our p99 over the best rival's is more than 15% above the published ratio in any case.
All is simulated, so a busy machine changes no figure. With --out it keeps the reports, and resumes.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aimd_lab.api import compare
from aimd_lab.experiments.compare.presets.scalers import FRESH, PARTS
from aimd_shared.control.scaling.adaptive import DEFAULT_HEADROOM

PUBLISHED_RATIOS = {
    "steps, 15 s": 1.06,
    "steps, 60 s": 1.17,
    "sine, 15 s": 0.97,
    "sine, 60 s": 0.65,
    "conversation, 15 s": 1.15,
    "conversation, 60 s": 0.84,
    "code, 15 s": 1.14,
    "code, 60 s": 1.22,
}
MARGIN = 1.15
SEEDS = 5
STARTUPS_S = (15, 60)
UPSTREAM = ("hpa", "hpa-rps", "kpa", "kpa-rps", "keda")
WORKLOADS = ("steps", "sine", "conversation", "code")
Row = dict[str, Any]


def scenario_of(workload: str, startup_s: float, traces: Path) -> dict[str, Any]:
    """A replica serves one request a second. A trace keeps its hour, and each seed draws arrivals from it."""
    steps = [[200 * n, rate] for n, rate in enumerate((5, 10, 20, 8, 15, 5))]
    load, count = {
        "steps": ({"kind": "steps", "steps": steps}, 6),
        "sine": ({"kind": "sine", "rate": 10, "amplitude": 6, "period": 600}, 12),
        "conversation": ({"path": str(traces / "AzureLLMInferenceTrace_conv.csv"), "rate": 5}, 6),
        "code": ({"path": str(traces / "AzureLLMInferenceTrace_code.csv"), "rate": 2.5}, 3),
    }[workload]
    replicas = {
        "workers": [{"alpha": 10, "beta": 0.5, "max_rate": 1, "count": count}],
        "scaling": {"policy": "adaptive", "min": 1, "max": 100, "startup": startup_s},
    }
    if "path" in load:
        return {"load": load | {"kind": "trace"}, **replicas}
    return {"duration": 1200, "load": load | {"spacing": "random"}, **replicas}


def comparisons(
    arguments: argparse.Namespace, policies: list[str], tries: int
) -> Iterator[tuple[str, list[Row]]]:
    for workload in arguments.workloads:
        for startup_s in STARTUPS_S:
            found = compare(
                scenario_of(workload, startup_s, arguments.traces),
                policies,
                seeds=arguments.seeds,
                tune=arguments.tune or tries,
                target=10,
                jobs=arguments.jobs,
                out=arguments.out and arguments.out / f"{workload}-{startup_s}{'-parts' * arguments.parts}",
                progress=sys.stderr.isatty(),
            )
            rows = [dict(zip(found, values, strict=True)) for values in zip(*found.values(), strict=True)]
            yield f"{workload}, {startup_s} s", rows


def against_rivals(arguments: argparse.Namespace) -> bool:
    """Returns whether every case kept its published ratio."""
    _heading(
        "replica-seconds",
        "our p99 (s)",
        "best rival",
        "ours / best rival",
        "best upstream",
        "best HPA with lag",
        "foresight",
    )
    policies = [f"adaptive headroom={DEFAULT_HEADROOM}", *UPSTREAM, *FRESH, "smoothed", "fixed", "foresight"]
    ratios = {}
    for case, (ours, *others) in comparisons(arguments, policies, 20):
        rival = next(row for row in others if row["best_rival"])
        upstream = next(row for row in others if row["policy"] in UPSTREAM)
        lagged = next(row for row in others if row["policy"] in FRESH.values())
        bound = next(row for row in others if row["role"] == "bound")
        ratios[case] = 1 / rival["ratio"]
        _line(
            case,
            f"{ours['replica_seconds']:,.0f}",
            _p99(ours, ours),
            f"`{rival['policy']}` {_p99(rival, ours)}",
            f"{ratios[case]:.2f} ({1 / rival['ratio_high']:.2f} to {1 / rival['ratio_low']:.2f})",
            f"`{upstream['policy']}` {_p99(upstream, ours)}",
            f"`{lagged['policy']}` {_p99(lagged, ours)}",
            _p99(bound, ours),
        )
    if arguments.tune or arguments.seeds != SEEDS:
        return True  # The published ratios are of another search, or of other seeds.
    worse = [case for case, ratio in ratios.items() if not ratio <= PUBLISHED_RATIOS[case] * MARGIN]
    print(f"\nWorse than published: {'; '.join(worse) or 'none'}.")
    return not worse


def without_each_part(arguments: argparse.Namespace) -> None:
    """On a shared queue, which is several times quicker to simulate than AIMD."""
    _heading("whole", *(f"no `{part}`" for part in PARTS))
    whole = f"adaptive-no-aimd headroom={DEFAULT_HEADROOM}"
    policies = [f"adaptive-no-aimd {part}=false headroom=-0.4..1.0" for part in PARTS]
    for case, (ours, *others) in comparisons(arguments, [whole, *policies], 8):
        by_name = {row["policy"]: row for row in others}
        _line(case, _p99(ours, ours), *(_p99(by_name[name], ours) for name in policies))


def _p99(row: Row, ours: Row) -> str:
    """With its cost, where that is more than 3% from ours."""
    cost = row["replica_seconds"] / ours["replica_seconds"] - 1
    latency = f"{row['p99_s']:.1f} ± {row['p99_s_interval']:.1f}"
    return f"{latency} ({cost:+.0%})" if abs(cost) > 0.03 else latency


def _heading(*headings: str) -> None:
    _line("workload, start-up", *headings)
    print("|---" * (len(headings) + 1) + "|")


def _line(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("traces", type=Path)
    parser.add_argument("--parts", action="store_true", help="take each part out of ours, in place of rivals")
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--tune", type=int, help="settings that each may try: 20, and 8 with --parts")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    if arguments.parts:
        without_each_part(arguments)
        return 0
    return not against_rivals(arguments)


if __name__ == "__main__":
    sys.exit(main())
