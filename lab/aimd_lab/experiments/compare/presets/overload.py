"""Overload policies. All stand before the scenario's own admission and allocation."""

from aimd_lab.experiments.compare.contenders import Contender
from aimd_lab.experiments.compare.search import Range
from aimd_shared.scenario import Scenario
from aimd_shared.scenario.overload import Overload

FORM = "module:Class"
LIVE = ("deadline", "none", "queue-limit", "codel", "concurrency")


def presets(scenario: Scenario) -> list[Contender]:
    assert scenario.client is not None
    timeout_s = float(scenario.client.timeout)
    in_time = rate_limit(scenario) * timeout_s or 100
    return [
        Contender("deadline", {"policy": "deadline"}, knobs={"margin": Range(0.0, 0.5)}, role="ours"),
        Contender("none", {"policy": "none"}),
        Contender(
            "queue-limit",
            {"policy": "queue-limit"},
            knobs={"limit": Range(max(round(in_time / 10), 1), round(1.5 * in_time) + 2)},
            starts=[{"limit": max(round(0.7 * in_time), 1)}],
        ),
        Contender(
            "codel",
            {"policy": "codel"},
            knobs={
                "target": Range(timeout_s / 50, timeout_s / 2),
                "interval": Range(timeout_s / 10, timeout_s),
            },
        ),
        Contender(
            "concurrency",
            {"policy": "concurrency"},
            knobs={"latency": Range(timeout_s / 5, timeout_s), "backoff": Range(0.5, 0.98)},
            starts=[{"latency": 0.75 * timeout_s, "backoff": 0.9}],
        ),
    ]


def unlisted(name: str) -> Contender | None:
    return Contender(name, {"policy": name}) if ":" in name else None


def own(scenario: Scenario) -> Contender:
    overload = scenario.overload or Overload()
    return Contender("scenario", {"policy": overload.policy, **overload.options})


def rate_limit(scenario: Scenario) -> float:
    """The requests a second that the workers can serve, or 0 if that is not one number."""
    if scenario.scaling or scenario.events or not all(group.max_rate for group in scenario.workers):
        return 0.0
    return sum((group.max_rate or 0.0) * group.count for group in scenario.workers)
