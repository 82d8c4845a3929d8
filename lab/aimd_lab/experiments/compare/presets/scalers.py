"""Replica scalers. All have the scenario's replicas, start-up time and bounds."""

from dataclasses import replace
from typing import Any

from aimd_lab.experiments.compare.contenders import Contender, pair_of
from aimd_lab.experiments.compare.search import Knobs, Range
from aimd_shared.control.scaling.adaptive import DEFAULT_HEADROOM
from aimd_shared.scenario import Scenario

FORM = "module:Class"
PARTS = ("trend", "steps", "learning", "backlog", "hold")
LIVE = ("adaptive", "hpa", "kpa", "keda")
_SHARED = {"admission": "pull", "admission.prefetch": 1, "allocation": "static"}
"""A rival's best case: one queue, from which any replica takes a request as soon as it is free."""
_HPA_TIMING: Knobs = {"down_window": Range(1, 300), "period": Range(1, 15)}
_QUICK_HPA = {"down_window": 20, "period": 5}


def presets(scenario: Scenario) -> list[Contender]:
    assert scenario.scaling is not None
    capacity = scenario.replica_capacity()
    spec = scenario.scaling.spec(capacity)
    ours = Contender(
        "adaptive",
        {"policy": "adaptive", "admission": "adaptive", "allocation": "adaptive"},
        knobs={"headroom": Range(-0.4, 1.0)},
        starts=[{"headroom": DEFAULT_HEADROOM}],
        role="ours",
    )
    return [
        ours,
        *_upstream(capacity, spec.min),
        Contender(
            "smoothed",
            _SHARED | {"policy": "smoothed"},
            knobs={
                "headroom": Range(-0.3, 1.5),
                "memory": Range(1.0, 600.0),
                "drain": Range(2.0, 600.0),
                "hold": Range(1, 300),
            },
            starts=[
                {"headroom": 0.1, "memory": 5.0, "drain": 150.0, "hold": 10},
                {"headroom": 0.1, "memory": 100.0, "drain": 50.0, "hold": 10},
            ],
            about="a smoothed arrival rate, plus the backlog",
        ),
        Contender(
            "fixed",
            _SHARED | {"policy": "fixed"},
            knobs={"replicas": Range(max(spec.min, 1), spec.max)} if spec.max > max(spec.min, 1) else {},
            about="one count throughout",
        ),
        *(
            replace(ours, name=f"adaptive-no-{part}", options={**ours.options, **without}, role="ablation")
            for part, without in _WITHOUT.items()
        ),
        Contender(
            "foresight",
            _SHARED | {"policy": "aimd_lab.experiments.compare.foresight:ForesightScaling"},
            knobs={"headroom": Range(0.0, 0.5), "wait": Range(0.1, 100.0)},
            starts=[{"headroom": 0.0, "wait": 1.0}, {"headroom": 0.0, "wait": 10.0}],
            role="bound",
            about="knows every arrival in advance",
        ),
    ]


_WITHOUT: dict[str, dict[str, Any]] = {
    **{part: {part: False} for part in PARTS},
    "aimd": _SHARED,
}


def unlisted(name: str) -> Contender | None:
    return Contender(name, _SHARED | {"policy": name}) if ":" in name else None


def own(scenario: Scenario) -> Contender:
    assert scenario.scaling is not None
    options = {"policy": scenario.scaling.policy, **pair_of(scenario), **(scenario.scaling.options or {})}
    return Contender("scenario", options)


def _upstream(capacity: float, least: int) -> list[Contender]:
    # An HPA cannot read a replica's metric when there is none.
    hpa = _SHARED | {"policy": "hpa"} | ({} if least else {"min": 1})
    kpa = _SHARED | {"policy": "kpa"}
    kpa_timing: Knobs = {"window": Range(6, 300), "panic_threshold": Range(1.1, 10.0)}
    quick_kpa = {"window": 20, "panic_threshold": 4.0}
    rates, busy = Range(0.2 * capacity, 1.3 * capacity), float(f"{0.85 * capacity:.3g}")
    return [
        Contender(
            "hpa",
            hpa,
            knobs={"target": Range(0.2, 0.98), **_HPA_TIMING},
            starts=[{"target": 0.8, **_QUICK_HPA}],
        ),
        Contender(
            "hpa-rps",
            hpa | {"metric": "rps", "target": 0.8 * capacity},
            knobs={"target": rates, **_HPA_TIMING},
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
            _SHARED | {"policy": "keda"},
            knobs={"target": Range(0.5, max(100 * capacity, 10.0)), **_HPA_TIMING},
            starts=[{"down_window": 60, "period": 5}],
        ),
    ]
