"""Measures the adaptive policy against the paper's and the baselines: the tables of docs/policies.md.

    python benchmarks/policies.py FOLDER_OF_THE_AZURE_TRACES --out runs/policies

It prints Markdown, writes a comparison report for each workload, and exits with 1 if a goal is missed.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from aimd_lab.experiments.compare.contenders import PRESETS
from aimd_lab.experiments.compare.curves import CurvePoint, best_at_capacity, points_of
from aimd_lab.experiments.compare.output import write_comparison
from aimd_lab.experiments.compare.trials import Result, Trial, plan_trials, run_trials
from aimd_lab.report.publish import prepare_folder
from aimd_shared.control.allocation.adaptive import DEFAULT_HEADROOM
from aimd_shared.errors import AimdError
from aimd_shared.scenario import parse_scenario

PEAK_MARGIN = 1.2
SEEDS = 3
DEFAULT_SETTING = f"headroom={DEFAULT_HEADROOM}"
COMMON = {"actuation_delay": 0.1, "workers": [{"alpha": alpha, "beta": 0.5} for alpha in (5, 10, 15, 20)]}
BASELINES = [name for name in PRESETS if name.startswith(("hpa", "kpa"))]
DEFAULT_WINDOWS = [name for name in BASELINES if not name.endswith("-fast")]
SHRUNKEN_WINDOWS = [name for name in BASELINES if name.endswith("-fast")]


class Workload(NamedTuple):
    settings: dict[str, Any]
    seeds: int = SEEDS
    most_capacity: float | None = None
    """Set where the goals against the paper's policy apply."""
    must_halve_baselines: bool = True
    is_long: bool = False


def workloads(traces: Path) -> dict[str, Workload]:
    def trace(name: str, **more: Any) -> dict[str, Any]:
        path = traces / f"AzureLLMInferenceTrace_{name}.csv"
        return {"load": {"kind": "trace", "path": str(path), "rate": 100, **more}}

    steps = {"kind": "steps", "steps": [[0, 100], [60, 500], [120, 100]]}
    poisson = {"kind": "poisson", "rate": 100}
    return {
        "steps": Workload({"duration": 180, "load": steps}, seeds=1, most_capacity=1.3),
        "random-steps": Workload({"duration": 180, "load": steps | {"spacing": "random"}}, most_capacity=1.3),
        "poisson": Workload({"duration": 120, "load": poisson}, must_halve_baselines=False),
        "conversation": Workload(trace("conv"), is_long=True),
        # The trace opens with a lull, which sizes the baselines too small. This part of it does not.
        "conversation-middle": Workload(trace("conv", window=[600, 1500]), is_long=True),
        "code": Workload(trace("code"), most_capacity=1.6, is_long=True),
    }


def other_workloads(traces: Path) -> dict[str, dict[str, Any]]:
    """Loads, workers and delays that no goal names, to show how far one set of defaults carries."""

    def steps(*rates: float) -> dict[str, Any]:
        pairs = [[20 * index, rate] for index, rate in enumerate(rates)]
        return {"load": {"kind": "steps", "steps": pairs, "spacing": "random"}}

    def workers(count: int, alpha: float, beta: float) -> dict[str, Any]:
        return steps(50, 250, 50) | {"workers": [{"alpha": alpha, "beta": beta, "count": count}]}

    others = {
        "100, 150, 100": steps(100, 150, 100),
        "50, 100, 200": steps(50, 100, 200),
        "20, 1000, 20": steps(20, 1000, 20),
        "300, 30, 300": steps(300, 30, 300),
        "100, 0, 100": steps(100, 0, 100),
        "0, 100, 0": steps(0, 100, 0),
        "300, 30": steps(300, 30) | {"duration": 40},
        "10, 50, 10": steps(10, 50, 10),
        "2, 20, 2": steps(2, 20, 2),
        "sine": {"load": {"kind": "sine", "rate": 100, "amplitude": 90, "period": 20, "spacing": "random"}},
        "1 s of 500 in every 5": {"load": {"kind": "bursts", "rate": 500, "on": 1, "off": 4}},
        "1 worker": workers(1, 10, 0.5),
        "16 workers": workers(16, 10, 0.5),
        "32 workers": workers(32, 10, 0.5),
        "α = 0.1, β = 0.9": workers(4, 0.1, 0.9),
        "α = 500, β = 0.1": workers(4, 500, 0.1),
        "exponential sizes": steps(50, 250, 50) | {"sizes": {"kind": "exponential"}},
        "1 s actuation delay": steps(50, 250, 50) | {"actuation_delay": 1},
    }
    if (elb := traces / "elb_request_count_8c0756.csv").is_file():
        load = {"kind": "trace", "path": str(elb), "rate": 100, "speed": 60, "window": [0, 3 * 3600]}
        others["ELB, 3 hours at 60×"] = {"duration": 180, "load": load}
    return others


def other_rows(traces: Path) -> Iterator[list[str]]:
    for name, settings in other_workloads(traces).items():
        points = points_of(run_deciding(plan({"duration": 60} | settings, seeds=1))[1])
        rivals = (best_rival(points, field) for field in (DEFAULT_WINDOWS, SHRUNKEN_WINDOWS))
        yield [name, *map(cell, (ours(points), *curve(points, "paper"), *rivals))]


def plan(settings: dict[str, Any], seeds: int) -> list[Trial]:
    return plan_trials(parse_scenario(COMMON | settings), list(PRESETS.values()), seeds, PEAK_MARGIN)


def run_deciding(trials: Sequence[Trial]) -> tuple[list[Trial], list[Result]]:
    """Only the runs that the goals need: each baseline's sweep stops once it spends as much as we do."""
    chosen = [trial for trial in trials if trial.policy == "paper" or trial.setting == DEFAULT_SETTING]
    results = list(run_trials(chosen))
    capacity = ours(points_of(results)).capacity
    for policy in BASELINES:
        # The highest target spends least.
        for setting in reversed(dict.fromkeys(trial.setting for trial in trials if trial.policy == policy)):
            seeded = [trial for trial in trials if (trial.policy, trial.setting) == (policy, setting)]
            chosen += seeded
            results += run_trials(seeded)
            if points_of(results)[-1].capacity >= capacity:
                break
    return chosen, results


def curve(points: Sequence[CurvePoint], policy: str) -> list[CurvePoint]:
    return [point for point in points if point.policy == policy]


def ours(points: Sequence[CurvePoint]) -> CurvePoint:
    return next(p for p in curve(points, "adaptive") if p.setting == DEFAULT_SETTING)


def rival(points: Sequence[CurvePoint], policy: str) -> CurvePoint | None:
    return best_at_capacity(curve(points, policy), ours(points).capacity)


def best_rival(points: Sequence[CurvePoint], policies: Iterable[str]) -> CurvePoint | None:
    rivals = filter(None, (rival(points, policy) for policy in policies))
    return min(rivals, key=lambda point: point.p99_s, default=None)


def goals(workload: Workload, points: Sequence[CurvePoint]) -> Iterator[tuple[str, float, float]]:
    """Each goal's name, its measured value and the most that it may be. NaN is a miss."""
    adaptive = ours(points)
    yield "settings that left a request unserved", sum(not point.complete for point in points), 0
    if workload.most_capacity is not None:
        yield "p99 over the paper's", adaptive.p99_s / curve(points, "paper")[0].p99_s, 0.2
        yield "capacity", adaptive.capacity, workload.most_capacity
        yield "rate changes per worker per second", adaptive.rate_changes_per_worker_s, 2
    if workload.must_halve_baselines:
        for policy in DEFAULT_WINDOWS:
            other = rival(points, policy)
            yield f"p99 over {policy}'s", adaptive.p99_s / other.p99_s if other else float("nan"), 0.5


def cell(point: CurvePoint | None) -> str:
    if point is None:
        return "not reached"
    if not point.complete:
        return "left requests unserved"
    return f"{point.p99_s:.3g} s at {point.capacity:.2f} ({point.rate_changes_per_worker_s:.2f})"


def print_markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(row), "|")
    print()


def print_tables(measured: Mapping[str, Sequence[CurvePoint]]) -> None:
    columns = list(measured.values())
    print("Every setting: p99 at capacity (rate changes per worker per second)\n")
    cells = [{f"{p.policy} {p.setting}".strip(): cell(p) for p in points} for points in columns]
    names = dict.fromkeys(name for column in cells for name in column)
    print_markdown(
        ["policy", *measured], ([name, *(column.get(name, "not run") for column in cells)] for name in names)
    )
    print("Each baseline given at least the adaptive policy's capacity\n")
    rivals = ([policy, *(cell(rival(points, policy)) for points in columns)] for policy in BASELINES)
    print_markdown(
        ["policy", *measured], [["adaptive", *(cell(ours(points)) for points in columns)], *rivals]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("traces", type=Path, help="the folder of AzureLLMInferenceTrace_{conv,code}.csv")
    parser.add_argument("--out", type=Path, help="folder for the reports")
    parser.add_argument(
        "--only", action="append", choices=[*workloads(Path()), "others"], help="one workload"
    )
    parser.add_argument("--whole-curves", action="store_true", help="every setting on the traces too")
    arguments = parser.parse_args()
    chosen = workloads(arguments.traces)
    plans = {
        name: plan(one.settings, one.seeds)
        for name, one in chosen.items()
        if not arguments.only or name in arguments.only
    }
    out, measured = prepare_folder(arguments.out, "policies"), {}
    for name, trials in plans.items():
        print(f"{name}: up to {len(trials)} runs", file=sys.stderr)
        if chosen[name].is_long and not arguments.whole_curves:
            trials, results = run_deciding(trials)
        else:
            results = list(run_trials(trials))
        write_comparison(prepare_folder(out / name, name), trials, results)
        measured[name] = points_of(results)
    if not arguments.only or "others" in arguments.only:
        print("Other workloads, with the best baseline given at least the adaptive policy's capacity\n")
        headings = ["workload", "adaptive", "paper", "default windows", "shrunken windows"]
        print_markdown(headings, other_rows(arguments.traces))
    if not measured:
        return 0
    print_tables(measured)
    checked = [(name, *goal) for name, points in measured.items() for goal in goals(chosen[name], points)]
    print_markdown(
        ["workload", "goal", "measured", "at most", "met"],
        (
            [name, goal, f"{value:.3g}", f"{most:g}", "yes" if value <= most else "NO"]
            for name, goal, value, most in checked
        ),
    )
    return 0 if all(value <= most for _, _, value, most in checked) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except AimdError as error:
        sys.exit(f"error: {error}")
