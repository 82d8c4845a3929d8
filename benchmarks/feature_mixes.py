"""Seeded random scenarios that draw every feature together, since faults lie where two features meet."""

from random import Random
from typing import Any

from aimd_shared.control.registry import ADMISSION_POLICIES, ALLOCATION_POLICIES, SCALING_POLICIES
from aimd_shared.scenario import Scenario, parse_scenario

_ALLOCATIONS = [name for name in ALLOCATION_POLICIES if name != "none"]


def under_capacity(seed: int, requests: int = 1500) -> Scenario:
    """Clients with a time-out, at 10 to 90% of what the workers could serve. It has no overload policy."""
    random = Random(f"mix {seed}")

    def sometimes(share: float) -> bool:
        return random.random() < share

    count, each = random.choice([1, 2, 4, 4, 8, 16, 50]), random.choice([5, 10, 25, 100])
    rate = random.uniform(0.1, 0.9) * count * each
    duration = min(max(requests / rate, 8), 120)
    workers: dict[str, Any] = {"count": count, "alpha": each * random.uniform(0.1, 2), "max_rate": each}
    workers["beta"] = random.uniform(0.3, 0.8)
    timeout = max(random.choice([0.25, 0.5, 1, 2, 5]), 2 / each)
    settings: dict[str, Any] = {
        "seed": seed,
        "duration": duration,
        "workers": [workers],
        "load": _load(random, rate, duration),
        "client": {"timeout": timeout, "retries": random.choice([0, 0, 2])},
    }
    if sometimes(0.7):
        settings["admission"] = random.choice(list(ADMISSION_POLICIES))
        settings["allocation"] = random.choice(_ALLOCATIONS)
    if sometimes(0.15):
        slots = random.choice([1, 4])
        time = {"kind": random.choice(["equal", "exponential"]), "mean": slots / each}
        settings["service"] = {"slots": slots, "time": time, "cpu": 0.8 / each}
        settings["client"]["timeout"] = max(timeout, 2 * slots / each)
    elif sometimes(0.3):
        settings["sizes"] = {"kind": "exponential"}
    if sometimes(0.2):
        workers["w0"] = random.choice([1.5, 10])
    if sometimes(0.25):
        workers["count"] = random.randint(1, count)
        settings["scaling"] = _scaling(random, count)
        settings["duration"] = max(duration, min(4 * requests / rate, 60))
    elif sometimes(0.25) and settings.get("allocation") in (None, "tangent", "damped", "smoothed", "drain"):
        del workers["max_rate"]
    if workers["count"] > 1 and "scaling" not in settings and sometimes(0.2):
        settings["events"] = [
            {"at": 0.4 * duration, "action": random.choice(["leave", "crash"]), "worker": 1},
            {"at": 0.6 * duration, "action": "join", "worker": 1},
        ]
    return parse_scenario(settings)


def _load(random: Random, rate: float, duration: float) -> dict[str, Any]:
    steps = [[0, rate / 3], [duration / 3, rate], [0.8 * duration, rate * random.choice([0, 0.5])]]
    return random.choice(
        [
            {"rate": rate},
            {"kind": "poisson", "rate": rate},
            {"kind": "poisson", "rate": rate},
            {"kind": "bursts", "rate": rate, "on": 3, "off": random.uniform(1, 5), "spacing": "random"},
            {"kind": "steps", "steps": steps, "spacing": "random"},
        ]
    )


def _scaling(random: Random, count: int) -> dict[str, Any]:
    policy = random.choice([name for name in SCALING_POLICIES if name != "fixed"])
    scaling = {"policy": policy, "max": 2 * count, "startup": random.choice([0, 2, 5])}
    if policy in ("kpa", "keda"):
        scaling["min"] = random.choice([0, 1])
    return scaling
