"""Seeded random scenarios of a sound system, on which a verdict must raise no alarm."""

from random import Random

from aimd_shared.control.registry import ADMISSION_POLICIES, ALLOCATION_POLICIES
from aimd_shared.scenario import Scenario, parse_scenario


def _tunings(random: Random, count: int, rate: float, period_s: float) -> list[dict[str, float]]:
    """Random α and β, with α scaled so that T* is `period_s`."""
    common_beta = random.choice([None, random.uniform(0.2, 0.85)])
    groups = [
        {"alpha": random.uniform(1, 4), "beta": common_beta or random.uniform(0.15, 0.85)}
        for _ in range(count)
    ]
    load_per_period = sum(g["alpha"] / 2 * (1 + g["beta"]) / (1 - g["beta"]) for g in groups)
    return [group | {"alpha": group["alpha"] * rate / period_s / load_per_period} for group in groups]


def for_the_simulator(seed: int) -> Scenario:
    """Half are the paper's system alone. The rest mix in any policy, load, limit, client and event."""
    random = Random(seed)
    count, rate = random.choice([1, 2, 3, 4, 6, 8, 16]), 10 ** random.uniform(1, 2.6)
    duration = random.choice([10, 20, 30, 60])
    workers = _tunings(random, count, rate, period_s=10 ** random.uniform(-0.8, 0.4))
    for worker in workers if random.random() < 0.5 else ():
        worker |= {"u0": random.uniform(0, 3 * rate / count), "w0": random.choice([0, random.uniform(0, 80)])}
    laws = [name for name in ("tangent", "damped") if name in ALLOCATION_POLICIES]
    settings = {"seed": seed, "duration": duration, "workers": workers, "load": {"rate": rate}}
    settings["allocation"] = random.choice(laws)
    if seed % 2:
        settings |= _complications(random, rate, duration, workers)
    return parse_scenario(settings)


def _complications(random: Random, rate: float, duration: float, workers: list[dict]) -> dict:
    def sometimes(share: float) -> bool:
        return random.random() < share

    settings = {"admission": "aimd"}
    if sometimes(0.5):
        settings["admission"] = random.choice(list(ADMISSION_POLICIES))
        settings["allocation"] = random.choice([name for name in ALLOCATION_POLICIES if name != "none"])
    elif sometimes(0.2):
        settings["admission_options"] = {"guard": random.choice([0, 0.05, 0.3, 2])}
    if sometimes(0.3) or settings.get("allocation") == "static":
        for worker in workers:
            worker["max_rate"] = rate / len(workers) * random.uniform(0.8, 3)
    steps = [[0, rate], [duration / 2, rate * random.choice([0, 0.3, 2])], [0.8 * duration, rate]]
    settings["load"] = random.choice(
        [
            {"rate": rate},
            {"kind": "poisson", "rate": rate},
            {"kind": "bursts", "rate": rate, "on": 2, "off": random.uniform(1, 6)},
            {"kind": "sine", "rate": rate, "amplitude": rate / 2, "period": 10},
            {"kind": "steps", "steps": steps},
        ]
    )
    if sometimes(0.25):
        settings["sizes"] = {"kind": "exponential"}
    if sometimes(0.2):
        settings["actuation_delay"] = random.choice([0.01, 0.1, 0.7])
    if sometimes(0.3):
        settings["client"] = {"timeout": random.choice([0.2, 1, 3]), "retries": random.choice([0, 2])}
    if sometimes(0.15):
        settings["overload"] = {"policy": random.choice(["queue-limit", "codel", "concurrency"])}
    if sometimes(0.15):
        time = {"kind": "exponential", "mean": 3 * len(workers) / rate}
        settings["service"] = {"slots": 4, "time": time, "network": random.choice([0, 0.005])}
        settings.pop("sizes", None)
        for worker in workers:
            worker.pop("w0", None)
    if len(workers) > 1 and sometimes(0.25):
        settings["events"] = [
            {"at": 0.4 * duration, "action": random.choice(["leave", "crash"]), "worker": 1}
        ]
        if sometimes(0.5):
            settings["events"].append({"at": 0.7 * duration, "action": "join", "worker": 1})
    return settings


def for_a_live_run(seed: int, duration_s: float) -> Scenario:
    """The paper's system with 2 to 16 workers, and cycles short enough that a short run can be judged."""
    random = Random(f"live {seed}")
    count = (2, 3, 4, 6, 8, 12, 16)[seed % 7]
    period_s = random.uniform(0.35, 0.7)
    rate = min(random.uniform(10, 30) * count / period_s, random.uniform(250, 450))
    laws = [name for name in ("tangent", "damped") if name in ALLOCATION_POLICIES]
    workers = _tunings(random, count, rate, period_s)
    for worker in workers:
        # A cold start with a high β would take up most of a short run.
        worker["u0"] = random.uniform(0.8, 1.1) * worker["alpha"] * period_s / (1 - worker["beta"])
    settings = {"workers": workers, "allocation": random.choice(laws)}
    return parse_scenario(settings | {"seed": seed, "duration": duration_s, "load": {"rate": rate}})
