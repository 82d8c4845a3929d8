"""Goodput under overload: the tables of docs/figures.md.

    python benchmarks/overload.py [goodput] [harm] [storm] [formula] [handlers] [live]

It prints Markdown, and exits with 1 if a bound is missed. Only the last two need a quiet machine.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
from bounds import Row, print_table
from feature_mixes import under_capacity
from reliability.rig import Rig, wait_until

from aimd_lab.analysis import analyse
from aimd_lab.analysis.goodput import goodput, in_time
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.results import Goodput
from aimd_lab.api import load_scenario
from aimd_lab.drivers.local.live import run_live
from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.client import Client
from aimd_shared.scenario import Scenario, parse_scenario

EXAMPLES = Path(__file__).parents[1] / "examples"
STEADY, STORM = (load_scenario(EXAMPLES / name) for name in ("overload.toml", "retry-storm.toml"))
CAPACITY, SPIKE_END_S = 100, 30
LOADS = (0.5, 0.9, 1.5, 2, 5, 10)
SEEDS, TUNING_SEED, TUNING_LOADS = (1, 2, 3), 1000, (0.5, 0.9, 3)
CANDIDATES: dict[str, tuple[str, tuple[float, ...]]] = {
    "queue-limit": ("limit", (30, 50, 70, 85, 100)),
    "codel": ("target", (0.05, 0.1, 0.15, 0.2, 0.3)),
    "concurrency": ("latency", (0.3, 0.5, 0.7, 0.8, 0.9)),
    "deadline": ("margin", (0.05, 0.1, 0.15, 0.25, 0.4)),
}
LEAST_GOODPUT, MOST_REFUSED, BACK_WITHIN_S, LIVE_POINTS, FORMULA_POINTS = 0.9, 0.001, 5, 5, 0.5
HARM_SEEDS = range(1000, 1300)
PUBLISHED_HARMED = 3
PUBLISHED_WITH_HANDLERS = {1.5: 0.97, 3: 0.975, 10: 0.895}
RECOVERED = 0.95
"""The share of requests that must be answered in time, in every 5 s from then on."""


def at_load(times: float, policy: str, options: dict[str, Any], seed: int) -> Scenario:
    load = {"kind": "poisson", "rate": times * CAPACITY}
    return STEADY.with_changes(load=load, overload={"policy": policy, "options": options}, seed=seed)


def simulate(scenario: Scenario) -> Run:
    return run_simulated(make_plan(scenario), probes=False)


def found(run: Run) -> Goodput:
    result = goodput(index_run(run))
    assert result is not None
    return result


def tuned(policy: str) -> dict[str, Any]:
    key, values = CANDIDATES[policy]

    def score(value: float) -> float:
        runs = (found(simulate(at_load(times, policy, {key: value}, TUNING_SEED))) for times in TUNING_LOADS)
        return mean(run.goodput / min(run.offered_rate, CAPACITY) for run in runs)

    return {key: max(values, key=score)}


def goodput_table() -> int:
    loads = " | ".join(f"{times:g}×" for times in LOADS)
    print(f"### Goodput a second\n\n| policy | {loads} | refused at 0.5× |\n{'|---' * (len(LOADS) + 2)}|")
    missed = 0
    for policy in ("none", *CANDIDATES):
        for options in ({}, tuned(policy)) if policy in CANDIDATES else ({},):
            runs = [[found(simulate(at_load(t, policy, options, seed))) for seed in SEEDS] for t in LOADS]
            cells = [f"{mean(run.goodput for run in own):.1f}" for own in runs]
            refused = mean(run.refused_share for run in runs[0])
            name = " ".join([policy, *(f"{key}={value:g}" for key, value in options.items())])
            print(f"| {name} | {' | '.join(cells)} | {refused:.2%} |", flush=True)
            if name == "deadline":
                worst = min(run.goodput for t, own in zip(LOADS, runs, strict=True) if t > 1 for run in own)
                missed += (worst < LEAST_GOODPUT * CAPACITY) + (refused >= MOST_REFUSED)
    print("\n**missed**\n" if missed else "")
    return missed


def harm_list() -> int:
    """The scenarios under capacity in which `deadline` does worse than no policy."""
    print("### `deadline` against no policy, under capacity\n")
    harmed = helped = 0
    for seed in HARM_SEEDS:
        scenario = under_capacity(seed)
        plain = found(simulate(scenario))
        guarded = found(simulate(scenario.with_changes(overload={"policy": "deadline"})))
        helped += guarded.goodput > 1.05 * plain.goodput
        if guarded.goodput < 0.95 * plain.goodput:
            harmed += 1
            scaler = scenario.scaling.policy if scenario.scaling else "no"
            print(
                f"- seed {seed}: {guarded.goodput / plain.offered_rate:.0%} in time against "
                f"{plain.goodput / plain.offered_rate:.0%}. {scenario.workers[0].count} workers, "
                f"{scenario.admission} and {scenario.allocation}, {scaler} scaler, {scenario.client}",
                flush=True,
            )
    print(f"\nOf {len(HARM_SEEDS)}, it is over 5% worse in {harmed}, and over 5% better in {helped}.\n")
    return harmed > PUBLISHED_HARMED + 2


def handler_rows() -> Iterator[Row]:
    """Four workers whose handler takes 0.2 s. Nobody tells the policy that they can serve 20 a second."""
    seconds, capacity = 12, 20
    for times, published in PUBLISHED_WITH_HANDLERS.items():
        with Rig("no") as rig:
            url = rig.dispatcher("dispatcher", overload="deadline")
            for number in range(4):
                rig.worker(f"worker {number}", handler="rig_handlers:take_200_ms")
            rig.wait_for_workers(url, 4)
            rig.load(url=url, rate=times * capacity, duration=seconds, client_timeout=2)
            with Client(url) as client:
                wait_until("the first job", lambda: client.state()["jobs"]["good"])
                before = client.state()["jobs"]["good"]
                time.sleep(seconds - 2)
                share = (client.state()["jobs"]["good"] - before) / (capacity * (seconds - 2))
        cells = (
            f"{times:g}× capacity",
            f"{share:.1%}",
            f"{published:.1%}",
            f"{share - published:+.1%}",
            "5%",
        )
        yield Row(cells, share >= published - 0.05)


def answered_share(run: Run, start: float, end: float) -> float:
    """Of the requests first sent in this time, those that some try answered in time."""
    records = index_run(run)
    first = records.first_tries & (records.offered_at >= start) & (records.offered_at < end)
    good = {name.partition(" ")[0] for name in run.requests.id[in_time(records)]}
    return float(np.mean([name in good for name in run.requests.id[first]]))


def back_after_s(run: Run) -> float:
    starts = range(SPIKE_END_S, int(run.duration_s) - 5)
    down = [start for start in starts if answered_share(run, start, start + 5) < RECOVERED]
    return np.inf if starts[-1] in down else max(down, default=SPIKE_END_S - 1) + 1 - SPIKE_END_S


def storms() -> dict[str, Scenario]:
    plain = {policy: STORM.with_changes(overload={"policy": policy}) for policy in ("none", *CANDIDATES)}
    budget = plain["none"].with_changes(client={"timeout": 1.0, "retries": 3, "budget": 0.1})
    return plain | {"none, with a retry budget of 0.1": budget}


def storm_table() -> int:
    print(
        "### A retry storm\n\n| policy | answered before | during | after | back within |\n"
        + "|---" * 5
        + "|"
    )
    missed = 0
    for name, scenario in storms().items():
        runs = [simulate(scenario.with_changes(seed=seed)) for seed in SEEDS]
        spans = ((0, 19), (20, SPIKE_END_S), (SPIKE_END_S + BACK_WITHIN_S, 58))
        cells = [f"{mean(answered_share(run, *span) for run in runs):.0%}" for span in spans]
        back_s = [back_after_s(run) for run in runs]
        print(f"| {name} | {' | '.join(cells)} | {'never' if np.inf in back_s else f'{max(back_s)} s'} |")
        missed += {"none": min(back_s) < np.inf, "deadline": max(back_s) > BACK_WITHIN_S}.get(name, False)
    print("\n**missed**\n" if missed else "")
    return missed


def in_points(what: str, one: float, other: float, bound: float) -> Row:
    gap = 100 * (one - other)
    return Row((what, f"{one:.1%}", f"{other:.1%}", f"{gap:+.2f}", f"{bound:g} points"), abs(gap) <= bound)


def formula_rows() -> Iterator[Row]:
    for load, limit in ((0.5, 2), (0.8, 5), (1.0, 10), (1.5, 10), (3.0, 20)):
        scenario = {
            "duration": 3000 / load,
            "admission": "round-robin",
            "allocation": "static",
            "load": {"kind": "poisson", "rate": CAPACITY * load},
            "sizes": {"kind": "exponential"},
            "workers": [{"alpha": 1, "beta": 0.5, "max_rate": CAPACITY}],
            "overload": {"policy": "queue-limit", "options": {"limit": limit}},
        }
        refused = found(simulate(parse_scenario(scenario))).refused_share
        blocked = load**limit / sum(load**n for n in range(limit + 1))
        yield in_points(f"ρ = {load:g}, K = {limit}", refused, blocked, FORMULA_POINTS)


def live_rows() -> Iterator[Row]:
    def twins(scenario: Scenario) -> tuple[Run, Run]:
        live = run_live(make_plan(scenario, live=True), progress=False)
        analysis = analyse(live)
        print(analysis.verdict.headline, file=sys.stderr)
        if failed := [check for check in analysis.checks if not check.passed]:
            sys.exit(f"a live run failed its checks: {failed}")
        return live, simulate(scenario)

    for times in (1.5, 10):
        live, twin = map(found, twins(at_load(times, "deadline", {}, 1)))
        what = f"deadline at {times:g}×: goodput over capacity"
        yield in_points(what, live.goodput / CAPACITY, twin.goodput / CAPACITY, LIVE_POINTS)
    live, twin = map(found, twins(at_load(0.5, "deadline", {}, 1)))
    yield in_points("deadline at 0.5×: refused", live.refused_share, twin.refused_share, 100 * MOST_REFUSED)
    for policy in ("none", "deadline"):
        runs = twins(storms()[policy])
        for when, span in (("during", (20, SPIKE_END_S)), ("after", (SPIKE_END_S + BACK_WITHIN_S, 58))):
            one, other = (answered_share(run, *span) for run in runs)
            yield in_points(f"{policy}: answered {when} the spike", one, other, LIVE_POINTS)


CASES = {
    "goodput": goodput_table,
    "harm": harm_list,
    "storm": storm_table,
    "formula": lambda: print_table("Refusals against M/M/1/K", ("simulated", "formula"), formula_rows()),
    "handlers": lambda: print_table("Goodput with handlers", ("in time", "published"), handler_rows()),
    "live": lambda: print_table("Live against the simulator", ("live", "simulated"), live_rows()),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; all by default")
    names = parser.parse_args().cases or list(CASES)
    if unknown := set(names) - CASES.keys():
        parser.error(f"there is no case {unknown.pop()}")
    return 1 if sum(CASES[name]() for name in names) else 0


if __name__ == "__main__":
    sys.exit(main())
