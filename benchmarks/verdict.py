"""Whether the verdict catches planted faults, and whether it raises false alarms on sound runs.

python benchmarks/verdict.py simulated    # 500 random scenarios
python benchmarks/verdict.py live         # 30 random tunings, on 2 to 16 local workers
python benchmarks/verdict.py faults       # each planted fault, live
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import planted_faults
from random_scenarios import for_a_live_run, for_the_simulator

from aimd_lab.analysis import analyse
from aimd_lab.analysis.results import Verdict
from aimd_lab.api import parse_scenario, save_run, simulate
from aimd_lab.drivers.local.live import run_live
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.scenario import Scenario

COUNTS = {"simulated": 500, "live": 30}


def live_run(scenario: Scenario, out: Path | None, name: str) -> Run:
    run = run_live(make_plan(scenario, live=True), progress=False)
    if out:
        save_run(run, out / name)
    return run


def sound_run(seed: int, options: argparse.Namespace) -> tuple[Scenario, Verdict]:
    if options.part == "simulated":
        scenario = for_the_simulator(seed)
        return scenario, analyse(simulate(scenario)).verdict
    scenario = for_a_live_run(seed, options.duration)
    return scenario, analyse(live_run(scenario, options.out, f"sound-{seed}")).verdict


def false_alarms(options: argparse.Namespace) -> int:
    seeds = range(options.first_seed, options.first_seed + (options.count or COUNTS[options.part]))
    answers = {question: Counter() for question in ("laws", "formula", "machine")}
    alarms = 0
    with ProcessPoolExecutor(options.at_once) as pool:
        for seed, (scenario, verdict) in zip(
            seeds, pool.map(sound_run, seeds, [options] * len(seeds)), strict=True
        ):
            for answer in verdict.answers:
                answers[answer.question][answer.passed] += 1
            # On a machine that is busy, saying so is no false alarm.
            true_finding = options.busy and verdict.laws is not False and verdict.formula is not False
            alarm = verdict.kind == "faulty" or (verdict.failed and not true_finding)
            alarms += alarm
            if alarm or options.part == "live":
                label = "FALSE ALARM" if alarm else verdict.kind
                print(
                    f"seed {seed}, {len(scenario.worker_specs())} workers, {label}: {verdict.headline}",
                    flush=True,
                )
    print(f"\n{alarms} false alarms in {len(seeds)} runs.\n")
    print("| question | yes | no | not judged |\n|---|---|---|---|")
    for question, counts in answers.items():
        print(f"| {question} | {counts[True]} | {counts[False]} | {counts[None]} |")
    return alarms


def missed_faults(options: argparse.Namespace) -> int:
    # The services import the faulty policies by name.
    os.environ["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")])
    )
    workers = [{"alpha": alpha, "beta": 0.5} for alpha in (20, 30, 40)]
    sound = parse_scenario({"duration": options.duration, "load": {"rate": 100}, "workers": workers})
    missed = 0

    def report(name: str, verdict: Verdict, question: str, words: tuple[str, ...]) -> None:
        nonlocal missed
        named = getattr(verdict, question) is False and all(word in verdict.headline for word in words)
        missed += not named or verdict.kind == "agrees"
        print(f"| {name} | {'caught' if named else '**missed**'} | {verdict.headline} |", flush=True)

    print(f"| fault | result | first sentence |\n{'|---' * 3}|")
    for name, fault in planted_faults.LAW_FAULTS.items():
        run = live_run(sound.with_changes(**fault.settings), options.out, name)
        report(name, analyse(run).verdict, "laws", fault.words)
    run = live_run(sound.with_changes(admission="planted_faults:BlocksEachSecond"), options.out, "stalls")
    report("dispatcher-stalls", analyse(run).verdict, "machine", ("did not keep up", "stalled"))
    run = live_run(sound, options.out, "sound")
    with planted_faults.formula_times_ten():
        report("formula-times-10", analyse(run).verdict, "formula", ("formula is wrong",))
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["simulated", "live", "faults"])
    parser.add_argument("--count", type=int, help="how many sound runs")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--duration", type=float, default=12, help="of each live run, in seconds")
    parser.add_argument("--at-once", type=int, default=1, help="sound runs at a time")
    parser.add_argument("--busy", action="store_true", help="the machine has other work, and may not keep up")
    parser.add_argument("--out", type=Path, help="keep the live runs' records here")
    options = parser.parse_args()
    return int(bool(missed_faults(options) if options.part == "faults" else false_alarms(options)))


if __name__ == "__main__":
    sys.exit(main())
