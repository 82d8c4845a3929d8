"""Sets `aimd autoscale` on Compose beside its simulated twin: the table of docs/figures.md.

    python benchmarks/autoscaling.py [--policy hpa|kpa|keda|adaptive]

It exits with 1 if replica-seconds differ by more than 10%, or a job is lost. Run it on a quiet machine.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import tomlkit
from compose_stack import Stack

from aimd_lab.api import analyse, load_run, parse_scenario, simulate
from aimd_shared.scenario import Scenario

BOUND = 0.1
LOAD_S, TAIL_S = 110, 10
STEPS = [[0, 18], [20, 68], [65, 18]]
OPTIONS: dict[str, dict[str, Any]] = {
    "hpa": {"target": 0.6, "down_window": 30, "scrape": 0, "behavior": {}},
    "kpa": {"metric": "rps", "target": 20, "window": 20},
    "keda": {"target": 60, "down_window": 30},
    "adaptive": {},
}


def scenario_of(policy: str, delay_s: float = 0.0) -> Scenario:
    """The generator is a process of its own, so its load begins `delay_s` after the autoscaler does."""
    steps = [[at + delay_s, rate] for at, rate in [*STEPS, [LOAD_S, 0]]]
    return parse_scenario(
        {
            "duration": LOAD_S + TAIL_S,
            "load": {"kind": "steps", "steps": [[0, 0], *steps] if delay_s else steps},
            "workers": [{"alpha": 12.5, "beta": 0.5, "max_rate": 20, "count": 2}],
            "scaling": {"policy": policy, "min": 1, "max": 8, "startup": 10, "options": OPTIONS[policy]},
        }
    )


def in_containers(scenario: Scenario, folder: Path) -> dict[str, int]:
    """Returns the dispatcher's own counts of jobs."""
    file = folder / "scenario.toml"
    file.write_text(tomlkit.dumps(scenario.model_dump(mode="json")))
    aimd = [sys.executable, "-m", "aimd_lab"]
    with Stack(admission=scenario.admission, allocation=scenario.allocation, max_rate=20, workers=2) as stack:
        stack.up("dispatcher", "worker", workers=2)
        flags = [f"--url={stack.url}", f"--duration={scenario.duration}", f"--out={folder / 'run'}"]
        with subprocess.Popen(
            [*aimd, "autoscale", file, *flags], stdout=subprocess.PIPE, text=True
        ) as scaler:
            assert scaler.stdout is not None
            print(scaler.stdout.readline(), end="")
            load = [*aimd, "load", f"--scenario={file}", f"--url={stack.url}", f"--duration={LOAD_S}"]
            subprocess.run(load, check=True, capture_output=True)
            print(scaler.stdout.read())
        if scaler.returncode:
            sys.exit("aimd autoscale failed")
        return dict(stack.client.state()["jobs"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--policy", choices=OPTIONS, default="hpa")
    policy = parser.parse_args().policy
    with tempfile.TemporaryDirectory() as folder:
        jobs = in_containers(scenario_of(policy), Path(folder))
        live = load_run(Path(folder, "run"))
    twin = simulate(scenario_of(policy, float(live.requests.arrived.min())))
    print(
        "| | replica-seconds | ready | changes | most replicas | p99 (s) | jobs done |\n" + "|---" * 7 + "|"
    )
    costs = []
    for name, run in (("containers", live), ("simulated", twin)):
        found = analyse(run)
        assert found.scaling is not None
        costs.append(found.scaling.replica_seconds)
        print(
            f"| {name} | {costs[-1]:.0f} | {found.scaling.ready_seconds:.0f} | {found.scaling.changes} "
            f"| {found.scaling.most} | {found.service.p99_s:.1f} | {found.outcomes.done:,} |"
        )
    error, sent = costs[0] / costs[1] - 1, len(twin.requests)
    lost = sent - min(jobs["done"], len(set(live.requests.id[live.requests.outcome == "done"])))
    print(f"\nReplica-seconds differ by {error:+.1%} (bound {BOUND:.0%}); {lost} of {sent:,} jobs lost.")
    return abs(error) > BOUND or lost != 0


if __name__ == "__main__":
    sys.exit(main())
