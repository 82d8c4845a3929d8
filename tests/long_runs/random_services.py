"""Random scenarios that the compiled path can take, and a comparison of two runs' records."""

from random import Random

import numpy as np

from aimd_lab.scenarios.long_runs import COMPILED_BALANCERS
from aimd_shared.control import Scale, ScalingPolicy
from aimd_shared.scenario import parse_scenario


class Restless(ScalingPolicy):
    """Every figure that a scaler can see changes its answer, so a wrong one shows in the records."""

    def decide(self, seen):
        own = [(r.name, round(r.ready_s, 6), r.held, r.served, round(r.work, 6)) for r in seen.ready]
        facts = (seen.now, seen.wanted, own, seen.arrived, seen.unfinished, seen.backlog)
        random = Random(repr(facts))
        reason = f"{seen.request_s + 1e-4 * np.pi:.3f}"
        return Scale(random.choice([0, 1, 2, 3, 5, 12, None]), reason, seen.now + random.choice([1, 2, 2.7]))


def random_scenario(seed):
    """Round numbers, equal times and even arrivals are common, since ties are where two simulators differ."""
    random = Random(seed)
    pick = random.choice
    mean = pick([0.05, 0.125, 0.25, 1.0, random.uniform(0.03, 0.6)])
    service = {
        "slots": pick([1, 2, 4, 9, 50]),
        "time": pick(
            [
                {"kind": "equal", "mean": mean},
                {"kind": "exponential", "mean": mean},
                {"kind": "lognormal", "mean": mean, "sigma": 1.2},
                {"kind": "quantiles", "mean": mean, "quantiles": [[0, 0.1], [0.9, 0.1], [1, 2]]},
            ]
        ),
        "cpu": mean * pick([0, 0.1, 0.5, 1]),
        "cores": pick([1, 1, 2, 0.25, 0.5, 1.5]),
        "network": pick([0, 0, 0.25, 0.013]),
    }
    rate = pick([2, 8, 16, 25])
    spacing = pick(["even", "random"])
    settings = {
        "seed": seed,
        "duration": pick([20, 33.3, 45]),
        "service": service,
        "admission": COMPILED_BALANCERS[seed % len(COMPILED_BALANCERS)],
        "workers": [{"count": pick([1, 2, 3, 11])}, *pick([[], [], [], [{"count": 2}]])],
        "sizes": pick([{}, {}, {"kind": "exponential"}]),
        "load": pick(
            [
                {"kind": "constant", "rate": rate},
                {"kind": "poisson", "rate": rate},
                {"kind": "bursts", "rate": 2 * rate, "on": 4, "off": 9, "spacing": spacing},
                {"kind": "steps", "steps": [[3, rate], [8, 0], [17, 2 * rate]], "spacing": spacing},
            ]
        ),
    }
    if settings["admission"] == "sticky":
        settings["admission_options"] = {"connections": pick([1, 7, 100]), **pick([{}, {"lifetime": 2}])}
    if settings["admission"] == "pull":
        settings["admission_options"] = pick([{}, {"prefetch": 1}, {"prefetch": 7}])
    if random.random() < 0.4:
        settings["client"] = {"timeout": pick([0.25, 1, 3.7])}
    if random.random() < 0.3:
        settings["warmup"] = 5
    if random.random() < 0.85:
        settings["scaling"] = {
            "max": 14,
            "startup": pick([0, 1, 2.5]),
            "drain": pick([0, 0.5, 3, 300]),
            **_random_scaler(random, service["cpu"]),
        }
    return parse_scenario(settings)


def _random_scaler(random, cpu):
    hpa = {"period": 3, "down_window": 4}
    restless = {"policy": f"{__name__}:Restless", "min": random.choice([0, 1])}
    by_cpu = {"target": 0.5} if cpu else {"metric": "rps", "type": "pods", "target": 4}
    return random.choice(
        [
            restless,
            restless,
            restless,
            {"policy": "hpa", "scrape": random.choice([0, 5]), "options": hpa | by_cpu},
            {"policy": "keda", "scrape": 0, "options": hpa | {"target": 3, "polling": 2, "cooldown": 2}},
            {"policy": "kpa", "options": {"target": 2, "window": 6}},
            {"policy": "adaptive"},
        ]
    )


def differences(first, second):
    """The columns in which two runs' tables are not exactly equal."""
    found = []
    for name in ("requests", "replicas", "cycles", "rates", "probes"):
        tables = [getattr(run, name) for run in (first, second)]
        if name in ("cycles", "rates"):
            # Rows at one moment may come in either order.
            times = "start" if name == "cycles" else "time"
            tables = [t.select(np.lexsort((t.worker.astype(str), getattr(t, times)))) for t in tables]
        for column, values in tables[0].as_dict().items():
            other = getattr(tables[1], column)
            if not np.array_equal(values, other, equal_nan=values.dtype.kind == "f"):
                found.append(f"{name}.{column}")
    return found
