"""Replica scalers. All have the scenario's replicas, start-up time and bounds."""

from dataclasses import replace
from typing import Any

from aimd_lab.experiments.compare.contenders import Contender, pair_of
from aimd_lab.experiments.compare.search import Choice, Knobs, Range
from aimd_shared.control.scaling.adaptive import DEFAULT_HEADROOM
from aimd_shared.scenario import Scenario

FORM = "module:Class"
LIVE = ("adaptive", "hpa", "kpa", "keda")
_BALANCED = {"admission": "shortest-queue", "allocation": "static"}
_FEEDS: Knobs = {"admission": Choice(("shortest-queue", "pull"))}
"""Ours keeps a backlog where new replicas can take from it, so a rival may too."""
_HPA_TIMING: Knobs = {"down_window": Range(1, 300), "period": Range(1, 15)}
_QUICK_HPA = {"down_window": 20, "period": 5, "admission": "pull"}


def presets(scenario: Scenario) -> list[Contender]:
    assert scenario.scaling is not None
    capacity = scenario.replica_capacity()
    spec = scenario.scaling.spec(capacity)
    ours = Contender(
        "adaptive",
        {"policy": "adaptive", "admission": "adaptive", "allocation": "adaptive"},
        knobs={"headroom": Range(0.0, 1.0)},
        starts=[{"headroom": DEFAULT_HEADROOM}],
        role="ours",
    )
    return [
        ours,
        *_upstream(capacity, spec.min),
        Contender(
            "smoothed",
            _BALANCED | {"policy": "smoothed", "admission": "pull"},
            knobs={
                "headroom": Range(-0.2, 1.0),
                "memory": Range(1.0, 120.0),
                "drain": Range(2.0, 600.0),
                "hold": Range(1, 120),
            },
            starts=[{"headroom": 0.1, "memory": 10.0, "drain": 60.0, "hold": 5}],
            about="a smoothed arrival rate, plus the backlog",
        ),
        Contender(
            "fixed",
            _BALANCED | {"policy": "fixed", "admission": "pull"},
            knobs={"replicas": Range(max(spec.min, 1), spec.max)} if spec.max > max(spec.min, 1) else {},
            about="one count throughout",
        ),
        *(
            replace(ours, name=f"adaptive-no-{part}", options={**ours.options, **without}, role="ablation")
            for part, without in _PARTS.items()
        ),
        Contender(
            "foresight",
            _BALANCED
            | {"policy": "aimd_lab.experiments.compare.foresight:ForesightScaling", "admission": "pull"},
            knobs={"headroom": Range(0.0, 0.5), "wait": Range(0.1, 100.0)},
            starts=[{"headroom": 0.0, "wait": 1.0}, {"headroom": 0.0, "wait": 10.0}],
            role="bound",
            about="knows every arrival in advance",
        ),
    ]


_PARTS: dict[str, dict[str, Any]] = {
    **{part: {part: False} for part in ("trend", "learning", "backlog", "hold")},
    "aimd": _BALANCED,
}


def unlisted(name: str) -> Contender | None:
    return Contender(name, _BALANCED | {"policy": name}) if ":" in name else None


def own(scenario: Scenario) -> Contender:
    assert scenario.scaling is not None
    options = {"policy": scenario.scaling.policy, **pair_of(scenario), **(scenario.scaling.options or {})}
    return Contender("scenario", options)


def _upstream(capacity: float, least: int) -> list[Contender]:
    # An HPA cannot read a replica's metric when there is none.
    hpa = _BALANCED | {"policy": "hpa"} | ({} if least else {"min": 1})
    kpa = _BALANCED | {"policy": "kpa"}
    kpa_timing: Knobs = {"window": Range(6, 300), "panic_threshold": Range(1.1, 10.0), **_FEEDS}
    quick_kpa = {"window": 20, "panic_threshold": 4.0, "admission": "pull"}
    rates, busy = Range(0.3 * capacity, 1.3 * capacity), float(f"{0.85 * capacity:.3g}")
    return [
        Contender(
            "hpa",
            hpa,
            knobs={"target": Range(0.3, 0.98), **_HPA_TIMING, **_FEEDS},
            starts=[{"target": 0.8, **_QUICK_HPA}],
        ),
        Contender(
            "hpa-rps",
            hpa | {"metric": "rps", "target": 0.8 * capacity},
            knobs={"target": rates, **_HPA_TIMING, **_FEEDS},
            starts=[{"target": busy, **_QUICK_HPA}],
        ),
        Contender(
            "kpa",
            kpa,
            knobs={"target": Range(0.5, max(50 * capacity, 200.0)), **kpa_timing},
            starts=[quick_kpa],
        ),
        Contender(
            "kpa-rps",
            kpa | {"metric": "rps", "target": capacity},
            knobs={"target": Range(rates.low / 0.7, rates.high / 0.7), **kpa_timing},
            starts=[{"target": float(f"{busy / 0.7:.3g}"), **quick_kpa}],
        ),
        Contender(
            "keda",
            _BALANCED | {"policy": "keda", "admission": "pull"},
            knobs={"target": Range(0.5, max(100 * capacity, 10.0)), **_HPA_TIMING},
            starts=[{"down_window": 60, "period": 5}],
        ),
    ]
