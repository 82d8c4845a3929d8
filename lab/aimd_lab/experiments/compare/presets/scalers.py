"""Replica scalers. All have the scenario's replicas, start-up time and bounds."""

from dataclasses import replace
from typing import Any

from aimd_lab.experiments.compare.contenders import Contender, pair_of
from aimd_shared.control import SearchContext
from aimd_shared.control.registry import search_ranges
from aimd_shared.control.scaling.adaptive import DEFAULT_HEADROOM
from aimd_shared.scenario import Scenario

FORM = "module:Class"
PARTS = ("trend", "steps", "learning", "backlog", "hold")
LIVE = ("adaptive", "hpa", "kpa", "keda")
FRESH = {"hpa-fresh": "hpa", "hpa-rps-fresh": "hpa-rps"}
_SHARED = {"admission": "pull", "admission.prefetch": 1, "allocation": "static"}
"""A rival's best case: one queue, from which any replica takes a request as soon as it is free."""
_QUICK_HPA = {"down_window": 20, "period": 5}


def presets(scenario: Scenario) -> list[Contender]:
    contenders = _contenders(scenario)
    if scenario.service:
        # One differs only in its balancer, and the other would have no CPU to read.
        left_out = ("adaptive-no-aimd",) if scenario.service.cpu else ("adaptive-no-aimd", "hpa")
        contenders = [_behind_own_balancer(scenario, one) for one in contenders if one.name not in left_out]
    return [_with_ranges(scenario, contender) for contender in contenders]


def _behind_own_balancer(scenario: Scenario, contender: Contender) -> Contender:
    """A real service keeps its load balancer, whichever scaler it gets."""
    options = {key: value for key, value in contender.options.items() if key not in _SHARED}
    return replace(contender, options=options | pair_of(scenario))


def _contenders(scenario: Scenario) -> list[Contender]:
    ours = Contender(
        "adaptive",
        {"policy": "adaptive", "admission": "adaptive", "allocation": "adaptive"},
        starts=[{"headroom": DEFAULT_HEADROOM}],
        role="ours",
    )
    return [
        ours,
        *_upstream(scenario),
        Contender(
            "smoothed",
            _SHARED | {"policy": "smoothed"},
            starts=[
                {"headroom": 0.1, "memory": 5.0, "drain": 150.0, "hold": 10},
                {"headroom": 0.1, "memory": 100.0, "drain": 50.0, "hold": 10},
            ],
            about="a smoothed arrival rate, plus the backlog, with no lag",
        ),
        Contender(
            "fixed",
            _SHARED | {"policy": "fixed"},
            about="one count throughout",
        ),
        *(
            replace(
                ours,
                name=f"adaptive-no-{part}",
                options={**ours.options, **without},
                role="ablation",
                without=part,
            )
            for part, without in _WITHOUT.items()
        ),
        Contender(
            "foresight",
            _SHARED | {"policy": "aimd_lab.experiments.compare.foresight:ForesightScaling"},
            starts=[{"headroom": 0.0, "wait": 1.0}, {"headroom": 0.0, "wait": 10.0}],
            role="bound",
            about="knows every arrival in advance",
        ),
    ]


_WITHOUT: dict[str, dict[str, Any]] = {
    **{part: {part: False} for part in PARTS},
    "aimd": _SHARED,
}


def unlisted(scenario: Scenario, name: str) -> Contender | None:
    """A user's own class, or an HPA whose metrics have no lag. They run only if they are named."""
    if name in FRESH and (lagged := {one.name: one for one in presets(scenario)}.get(FRESH[name])):
        about = f"{lagged.name}, with no lag"
        return replace(lagged, name=name, options={**lagged.options, "scrape": 0}, about=about)
    if ":" not in name:
        return None
    pair = pair_of(scenario) if scenario.service else _SHARED
    return _with_ranges(scenario, Contender(name, pair | {"policy": name}))


def own(scenario: Scenario) -> Contender:
    assert scenario.scaling is not None
    options = {"policy": scenario.scaling.policy, **pair_of(scenario), **(scenario.scaling.options or {})}
    return Contender("scenario", options)


def _with_ranges(scenario: Scenario, contender: Contender) -> Contender:
    assert scenario.scaling is not None
    capacity = scenario.replica_capacity()
    spec = scenario.scaling.spec(capacity)
    context = SearchContext(contender.options, capacity, min_replicas=spec.min, max_replicas=spec.max)
    return replace(contender, knobs=search_ranges("scaling", contender.options["policy"], context))


def _upstream(scenario: Scenario) -> list[Contender]:
    """Kubernetes' HPA, Knative's KPA and KEDA."""
    assert scenario.scaling is not None
    spec = scenario.scaling_spec()
    capacity = spec.capacity
    lag = f"scraped every {spec.scrape_s:g} s" if spec.scrape_s else "with no lag"
    # KEDA asks a broker for its queue's length directly, unless the scenario says that it is scraped.
    is_direct = scenario.scaling.scrape is None
    # With this CPU request, a service is at 100% when it is at its capacity.
    request = {"request": float(f"{spec.cores_used(capacity):.3g}")} if scenario.service else {}
    # An HPA reads its metric from the replicas, so it needs at least one.
    hpa = _SHARED | {"policy": "hpa"} | ({} if spec.min else {"min": 1})
    kpa = _SHARED | {"policy": "kpa"}
    quick_kpa = {"window": 20, "panic_threshold": 4.0}
    busy = float(f"{0.85 * capacity:.3g}")
    return [
        Contender(
            "hpa",
            hpa | request,
            starts=[{"target": 0.8, **_QUICK_HPA}],
            about=f"CPU, {lag}",
        ),
        Contender(
            "hpa-rps",
            hpa | {"metric": "rps", "target": 0.8 * capacity},
            starts=[{"target": busy, **_QUICK_HPA}],
            about=f"the arrival rate, {lag}",
        ),
        Contender(
            "kpa",
            kpa,
            starts=[quick_kpa],
            about="concurrency, with no lag",
        ),
        Contender(
            "kpa-rps",
            kpa | {"metric": "rps", "target": capacity},
            starts=[{"target": float(f"{busy / 0.7:.3g}"), **quick_kpa}],
            about="the arrival rate, with no lag",
        ),
        Contender(
            "keda",
            _SHARED | {"policy": "keda"} | ({"scrape": 0} if is_direct else {}),
            starts=[{"down_window": 60, "period": 5}],
            about=f"the queue's length, {'with no lag' if is_direct else lag}",
        ),
    ]
