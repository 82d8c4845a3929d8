"""Pairs of an admission and an allocation policy."""

from dataclasses import replace

from aimd_lab.experiments.compare.contenders import Contender, pair_of
from aimd_shared.control.allocation.adaptive import DEFAULT_HEADROOM
from aimd_shared.control.registry import policy_class, search_ranges
from aimd_shared.scenario import Scenario

FORM = "ADMISSION/ALLOCATION"
LIVE = ("paper", "adaptive", "hpa", "kpa")
_PARTS = "aimd_lab.experiments.compare.presets.parts"
_FORESIGHT = "aimd_lab.experiments.compare.foresight:ForesightAllocation"
_FAST_PERIOD_S = 0.5
"""The fast autoscalers decide as often as the adaptive policy plans, and their windows shrink to match."""


def presets(scenario: Scenario) -> list[Contender]:
    default = {"headroom": DEFAULT_HEADROOM}
    ours = Contender(
        "adaptive",
        _pair("adaptive", "adaptive"),
        swept={"headroom": (0.0, DEFAULT_HEADROOM, 0.5)},
        knobs=search_ranges("allocation", "adaptive"),
        starts=[default],
        role="ours",
        default=default,
    )
    return [
        Contender("paper", _pair("aimd", "tangent")),
        ours,
        *_simple_rivals(),
        *_autoscalers(),
        Contender("static", _pair("shortest-queue", "static"), needs_max_rate=True),
        *_ablations(ours),
        Contender(
            "foresight",
            _pair("shortest-queue", _FORESIGHT),
            knobs=search_ranges("allocation", _FORESIGHT),
            starts=[
                {"headroom": 0.2, "wait": 0.08, "service": 0.15},
                {"headroom": 0.2, "wait": 0.04, "service": 1.0},
            ],
            role="bound",
            about="knows every arrival in advance",
        ),
    ]


def unlisted(scenario: Scenario, name: str) -> Contender | None:
    """A pair runs as it is written. It is tuned only in ranges that the user wrote, in their own class."""
    admission, slash, allocation = name.partition("/")
    if not slash:
        return None
    contender = Contender(name, _pair(admission, allocation))
    if ":" in allocation and not policy_class("allocation", allocation).search_ranges.__module__.startswith(
        "aimd_shared."
    ):
        return replace(contender, knobs=search_ranges("allocation", allocation))
    return contender


def own(scenario: Scenario) -> Contender:
    options = {key.removeprefix("allocation."): value for key, value in pair_of(scenario).items()}
    return Contender("scenario", options)


def _pair(admission: str, allocation: str) -> dict[str, str]:
    return {"admission": admission, "allocation": allocation}


def _simple_rivals() -> list[Contender]:
    smoothed = Contender(
        "smoothed",
        _pair("shortest-queue", "smoothed"),
        knobs=search_ranges("allocation", "smoothed"),
        # The best settings that long searches found for steps, for steady load and for bursts.
        starts=[
            {"headroom": -0.3, "period": 0.04, "window": 1.5, "drain": 0.25, "tolerance": 0.55},
            {"headroom": 0.05, "period": 0.07, "window": 8.0, "drain": 0.6, "tolerance": 0.13},
            {"headroom": -0.45, "period": 0.03, "window": 0.12, "drain": 0.13, "tolerance": 0.77},
        ],
        about="a smoothed arrival rate, plus the backlog",
    )
    drain = Contender(
        "drain",
        _pair("shortest-queue", "drain"),
        knobs=search_ranges("allocation", "drain"),
        starts=[{"seconds": 0.2, "period": 0.1}, {"seconds": 1.0, "period": 0.8}],
        about="the backlog alone",
    )
    return [smoothed, drain]


def _autoscalers() -> list[Contender]:
    found = []
    for name, metric, targets, fast_window_s in (
        ("hpa", "busy", (0.5, 0.65, 0.8, 0.9), 10.0),
        ("hpa-rps", "rps", (0.5, 0.7, 0.85, 1.0), 10.0),
        ("kpa", "concurrency", (0.5, 0.7, 0.85, 1.0), 15.0),
        ("kpa-rps", "rps", (0.5, 0.7, 0.85, 1.0), 15.0),
    ):
        policy = name.removesuffix("-rps")
        usual = Contender(name, _pair("shortest-queue", policy) | {"metric": metric}, {"target": targets})
        fast = {**usual.options, "period": _FAST_PERIOD_S, "window": fast_window_s}
        knobs = search_ranges("allocation", policy)
        start = {"target": 0.88, "period": _FAST_PERIOD_S, "window": 2.0}
        found += [
            replace(usual, knobs=knobs, starts=[start]),
            replace(usual, name=f"{name}-fast", variant_of=name, options=fast),
        ]
    return found


def _ablations(ours: Contender) -> list[Contender]:
    """The adaptive policy with one part removed at a time, to show what each part is worth."""
    return [
        replace(
            ours,
            name=f"adaptive-no-{part}",
            options={**ours.options, **options},
            swept={},
            role="ablation",
            without=part,
            default=None,
            about=about,
        )
        for part, options, about in (
            ("shares", {"admission": "shortest-queue"}, "the shortest queue in place of AIMD admission"),
            ("debt", {"admission": f"{_PARTS}:NoDebt"}, "each request waits for its credit"),
            ("detours", {"admission.detours": False}, "each request goes to the worker that is owed it"),
            ("windows", {"allocation": f"{_PARTS}:OneWindow"}, "the load is one moving average"),
            ("spare", {"allocation": f"{_PARTS}:NoSpare"}, "a slow worker keeps nothing more to spare"),
            ("drain", {"allocation": f"{_PARTS}:NoDrain"}, "only a queue of most of a second is answered"),
        )
    ]
