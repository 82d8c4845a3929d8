"""In what two runs were set up differently, and whether it is fair to compare them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose
from typing import Any

import numpy as np

from aimd_lab.analysis.statistics import ratio
from aimd_lab.analysis.stretches import Stretches
from aimd_lab.analysis.wording import duration, number
from aimd_lab.runs.run import Floats, Run

_LENGTH_TOLERANCE = 0.01
_RATE_TOLERANCE = 0.03
_SHAPE_TOLERANCE = 0.1
_BY_CHANCE = 4.0
"""Standard deviations of a Poisson count."""


@dataclass(frozen=True)
class SettingDifference:
    """A value is None in a run that did not have the key."""

    key: str
    first: Any
    second: Any


def settings_that_differ(first: Run, second: Run) -> tuple[SettingDifference, ...]:
    """A measured run has no scenario, so then only what a recording knows is compared."""
    if first.scenario and second.scenario:
        one, other = (
            _flat({"mode": run.mode, **scenario.model_dump(mode="json", exclude_none=True)})
            for run, scenario in ((first, first.scenario), (second, second.scenario))
        )
    else:
        one, other = _recorded_settings(first), _recorded_settings(second)
        known = [key for key in one if key in other]
        one, other = ({key: settings[key] for key in known} for settings in (one, other))
    keys = [key for key in one | other if one.get(key) != other.get(key)]
    return tuple(SettingDifference(key, one.get(key), other.get(key)) for key in keys)


def _recorded_settings(run: Run) -> dict[str, Any]:
    settings = {
        "mode": run.mode,
        "duration": round(run.duration_s, 1),
        "admission": run.admission,
        "allocation": run.allocation,
        "serving": run.serving,
        "scaling.price": run.price,
        "workers seen": len({*run.cycles.worker, *run.requests.worker} - {""}) or None,
    }
    for key in ("alpha", "beta"):
        values = getattr(run.cycles, key)
        if run.traits.admission.announces_cycles and len(values := values[np.isfinite(values)]):
            settings[f"workers.{key}"] = np.unique(values).tolist()
    return settings


def _flat(value: Any, key: str = "") -> dict[str, Any]:
    """Keys as a sweep names them, such as `workers[2].alpha`."""
    if isinstance(value, dict):
        parts = [_flat(item, f"{key}.{name}" if key else name) for name, item in value.items()]
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        parts = [_flat(item, f"{key}[{place}]") for place, item in enumerate(value, start=1)]
    else:
        return {} if value == [] else {key: value}
    return {name: item for part in parts for name, item in part.items()}


def varies(run: Run, stretches: Stretches) -> bool:
    """Whether its load or its workers changed as it went."""
    counts = stretches.first_tries
    even = counts.sum() * np.diff(stretches.edges) / stretches.edges[-1]
    changed = len(run.replicas) > 1 or bool(run.scenario and run.scenario.events)
    return changed or _counts_differ(counts, even, _RATE_TOLERANCE, even)


def have_same_length(one_s: float, other_s: float) -> bool:
    return isclose(one_s, other_s, rel_tol=_LENGTH_TOLERANCE)


def have_same_traffic(one: Stretches, other: Stretches) -> bool:
    """Judged by the requests themselves, since a trace's file may have moved, or changed under one name."""
    same_length = have_same_length(one.edges[-1], other.edges[-1])
    return same_length and not _rates_differ(one, other) and not _shapes_differ(one, other)


def _rate(stretches: Stretches) -> float:
    return float(stretches.first_tries.sum() / stretches.edges[-1])


def _rates_differ(one: Stretches, other: Stretches) -> bool:
    variance = _rate(one) / one.edges[-1] + _rate(other) / other.edges[-1]
    return _counts_differ(np.array([_rate(one)]), np.array([_rate(other)]), _RATE_TOLERANCE, variance)


def _shapes_differ(one: Stretches, other: Stretches) -> bool:
    rates = [each.first_tries / np.diff(each.edges) for each in (one, other)]
    variance = ratio(rates[0], np.diff(one.edges)) + ratio(rates[1], np.diff(other.edges))
    return len(rates[0]) == len(rates[1]) and _counts_differ(rates[0], rates[1], _SHAPE_TOLERANCE, variance)


def _counts_differ(one: Floats, other: Floats, tolerance: float, variance: Floats | float) -> bool:
    """Whether any pair is apart by more than both the tolerance and chance."""
    allowed = np.maximum(tolerance * np.maximum(one, other), _BY_CHANCE * np.sqrt(variance))
    return bool((np.abs(one - other) > allowed).any())


def reasons_not_to_compare(runs: Sequence[Run], stretches: Sequence[Stretches]) -> tuple[str, ...]:
    one, other = stretches
    reasons = []
    if _rates_differ(one, other):
        reasons.append(
            f"The traffic differs: {number(_rate(one))} requests a second against {number(_rate(other))}. "
            "That alone may explain any difference."
        )
    elif _shapes_differ(one, other):
        reasons.append(
            "The traffic has the same mean rate, but rises and falls differently. "
            "That alone may explain any difference."
        )
    if not have_same_length(runs[0].duration_s, runs[1].duration_s):
        reasons.append(
            f"The runs differ in length: {duration(runs[0].duration_s)} against "
            f"{duration(runs[1].duration_s)}. So compare their replicas on average, and not their totals."
        )
    prices = runs[0].price, runs[1].price
    if None not in prices and prices[0] != prices[1]:
        reasons.append(f"A replica-hour has different prices: {prices[0]:g} against {prices[1]:g}.")
    for run, place in zip(runs, ("first", "second"), strict=True):
        if run.interrupted:
            reasons.append(f"The {place} run was cut short.")
    return tuple(reasons)
