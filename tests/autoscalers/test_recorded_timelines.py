"""Our HPA against timelines of the controller of Kubernetes 1.34.3, recorded in closed loop on imitated pods.

A case is a manifest and a start-up time. Its metrics are `fresh`, or such as `ms15p7`: scraped every 15 s,
7.5 s after a tick. `wanted` is the controller's count, as second:count.
"""

import csv
from itertools import accumulate, groupby
from pathlib import Path
from statistics import median

import numpy as np
import pytest
import yaml

from aimd_lab import api
from aimd_lab.scenarios.plan import resolve_scaling
from aimd_shared.control.scaling.replica_set import Demand

RECORDED = Path(__file__).with_name("recorded")
ROWS = list(csv.DictReader((RECORDED / "timelines.csv").read_text().splitlines()))
STEPS, DURATION_S, CAPACITY = [[0, 20], [67, 100], [367, 20]], 840, 10
SEEDS = range(15)


def scrape_of(row):
    return 0 if row["metrics"] == "fresh" else int(row["metrics"][2:].partition("p")[0])


GROUPS = {key: list(rows) for key, rows in groupby(ROWS, lambda row: (row["case"], scrape_of(row)))}


def scenario_of(case, scrape, seed=0, phase=None):
    kind, _, startup = case.rpartition("-s")
    manifest = RECORDED / f"{kind}.yaml"
    count = next(yaml.safe_load_all(manifest.read_text()))["spec"]["replicas"]
    scaling = {"manifest": str(manifest), "startup": int(startup), "scrape": scrape}
    return api.parse_scenario(
        {
            "duration": DURATION_S,
            "seed": seed,
            "load": {"kind": "steps", "steps": STEPS},
            "workers": [{"alpha": 10, "beta": 0.5, "max_rate": CAPACITY, "count": count}],
            "scaling": scaling if phase is None else scaling | {"options": {"phase": phase}},
        }
    )


def simulated(scenario):
    """Replica-seconds and p99, counted as the recordings were."""
    run = api.simulate(scenario)
    spans_s = np.diff(np.minimum([*run.replicas.time, DURATION_S], DURATION_S))
    return spans_s @ run.replicas.wanted, np.percentile(run.requests.finished - run.requests.arrived, 99)


def as_fluid(scenario):
    """The same autoscaler on a fluid, in steps of a second. It is quick enough for many seeds."""
    replicas = resolve_scaling(scenario)[0].replica_set(lambda row: None)
    queues, left_behind = dict.fromkeys(replicas.ready, 0.0), []
    arrived, cost, latencies_s, rates = 0, 0, [], []
    for now in range(DURATION_S):
        for name in [name for name, due in replicas.starting.items() if due <= now]:
            replicas.on_ready(now, name)
            queues[name] = 0.0
        if now >= replicas.deadline:
            replicas.decide(now, Demand(arrived, round(sum(queues.values()) + sum(left_behind)), 0, 0.0, {}))
            left_behind += [queues.pop(name) for name in list(queues) if name not in replicas.ready]
        rate = [rate for since, rate in STEPS if since <= now][-1]
        # The shortest queues fill up to one level.
        level = min((held + rate) / n for n, held in enumerate(accumulate(sorted(queues.values())), start=1))
        for name, held in queues.items():
            served = min(max(held, level), CAPACITY)
            queues[name] = max(held, level) - served
            replicas.ready[name].work += served
        left_behind = [held - CAPACITY for held in left_behind if held > CAPACITY]
        arrived += rate
        cost += replicas.wanted
        latencies_s.append(level / CAPACITY - 1)
        rates.append(rate)
    return cost, np.percentile(np.repeat(latencies_s, rates), 99)


def is_near(value, rows, column, margin):
    real = [float(row[column]) for row in rows]
    return (1 - margin) * min(real) <= value <= (1 + margin) * max(real)


def test_every_recording_is_used():
    assert sum(map(len, GROUPS.values())) == 46


@pytest.mark.parametrize("case", [case for case, scrape in GROUPS if not scrape and case != "queue-s15"])
def test_with_fresh_metrics(case):
    cost, p99_s = simulated(scenario_of(case, 0))
    (real,) = GROUPS[case, 0]
    assert cost == pytest.approx(float(real["replica_seconds"]), rel=0.03)
    assert p99_s == pytest.approx(float(real["p99_s"]), rel=0.1)


def test_the_recording_that_is_further_off_is_explained_by_its_late_ticks():
    """It scaled at 76 s and 91 s. That second adds to the queue, and so to the peak count."""
    (real,) = GROUPS["queue-s15", 0]
    assert real["wanted"].startswith("0:3 76:6 91:12")
    cost, p99_s = simulated(scenario_of("queue-s15", 0))
    assert cost / float(real["replica_seconds"]) - 1 == pytest.approx(-0.0304, abs=0.0005)
    assert p99_s == pytest.approx(float(real["p99_s"]), rel=0.1)
    cost, _ = simulated(scenario_of("queue-s16", 0))
    assert cost == pytest.approx(float(real["replica_seconds"]), rel=0.03)


@pytest.mark.parametrize(("case", "scrape"), [key for key, rows in GROUPS.items() if len(rows) > 1])
def test_with_lag_the_median_seed_is_in_the_real_range_over_the_phases(case, scrape):
    costs, p99s = zip(*(as_fluid(scenario_of(case, scrape, seed)) for seed in SEEDS), strict=True)
    assert is_near(median(costs), GROUPS[case, scrape], "replica_seconds", 0.07)
    assert is_near(median(p99s), GROUPS[case, scrape], "p99_s", 0.1)


SINGLE = [rows[0] for (_, scrape), rows in GROUPS.items() if scrape and len(rows) == 1]


@pytest.mark.parametrize("row", SINGLE, ids=lambda row: f"{row['case']}-{row['metrics']}")
def test_at_the_one_phase_that_was_recorded(row):
    """The kubelet's sample times were chance, so for CPU the recording must be near one of our seeds."""
    phase = int(row["metrics"].partition("p")[2]) + 0.5
    seeds = SEEDS if row["case"].startswith("cpu") else [0]
    found = [as_fluid(scenario_of(row["case"], scrape_of(row), seed, phase)) for seed in seeds]
    assert any(
        is_near(cost, [row], "replica_seconds", 0.07) and is_near(p99, [row], "p99_s", 0.1)
        for cost, p99 in found
    )


@pytest.mark.parametrize(("case", "scrape"), [("cpu-s60", 15), ("queue-s15", 15)])
def test_the_fluid_stands_for_the_simulator(case, scrape):
    scenario = scenario_of(case, scrape, seed=3)
    assert as_fluid(scenario) == pytest.approx(simulated(scenario), rel=0.03)
