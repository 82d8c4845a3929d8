"""The user's own limits on a run's figures: reading them, and judging a run by them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from math import inf, isfinite, isnan, nan
from numbers import Real

from aimd_lab.analysis.figures import LIMITED, PREDICTED, SLOW_MINUTES, RunFigures
from aimd_lab.analysis.results import Requirement as Requirement
from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario import Scenario

HIGH = "_high"
"""After a name, it means the upper end of that figure's prediction interval."""
_NAMES = (*LIMITED, *(name + HIGH for name in PREDICTED))
_LISTED = f"the names are {', '.join(LIMITED)}; for a profiled service also such as p99{HIGH}"
_UNITS = {"time": {"ms": 1000, "s": 1}, "unserved": {"%": 100}, "minutes": {"%": 100}, "cost": {}}
"""What a value with each unit is divided by."""
_A_SHARE = "a share from 0 to 1, such as 0.01 or 1%"
_EXAMPLES = {"time": "a time such as 0.5 or 500ms", "unserved": _A_SHARE, "minutes": _A_SHARE}
_VALUE = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?)\s*(\S*)\s*")

Required = Mapping[str, float | str] | Iterable[str] | str


def read_required(given: Required | None) -> dict[str, float]:
    """From texts such as "p99=0.5", or a dict. A name that is given twice keeps its lower limit."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif given is None or isinstance(given, Iterable):
        pairs = [_split(text) for text in ([given] if isinstance(given, str) else given or ())]
    else:
        raise SettingError(f'require must be a dict such as {{"p99": 0.5}}, got {shown(given)}')
    required: dict[str, float] = {}
    for written, value in pairs:
        # summary.json writes p99 as p99_s.
        name = str(written).strip().lower().removesuffix("_s")
        if name not in _NAMES:
            raise SettingError(f"--require cannot name {shown(written)}; {_LISTED}")
        required[name] = min(_limit(name, value), required.get(name, inf))
    if SLOW_MINUTES in required and "p99" not in required:
        raise SettingError(
            f"--require {SLOW_MINUTES} counts the minutes whose p99 is over a limit, so give that too, "
            "as in --require p99=0.5"
        )
    return required


def _split(text: object) -> tuple[str, float | str]:
    name, equals, value = str(text).partition("=")
    if not equals or name.endswith(("<", ">")):
        raise SettingError(f"--require takes NAME=LIMIT, such as p99=0.5, got {shown(text)}; {_LISTED}")
    return name, value


def _limit(name: str, value: object) -> float:
    about = LIMITED[name.removesuffix(HIGH)].about
    divisors = {"": 1} | _UNITS[about]
    limit = nan
    if isinstance(value, Real) and not isinstance(value, bool):
        limit = float(value)
    elif isinstance(value, str) and (found := _VALUE.fullmatch(value)) and found[2] in divisors:
        limit = float(Decimal(found[1]) / divisors[found[2]])
    if not (isfinite(limit) and 0 <= limit <= (1 if "%" in divisors else inf)):
        wanted = _EXAMPLES.get(about, "a number, 0 or more")
        raise SettingError(f"--require {name} takes {wanted}, got {shown(value)}")
    return limit


def require_measurable(required: Mapping[str, float], scenario: Scenario, *, live: bool) -> None:
    """Refuse, before the run, a limit on a figure that it cannot give."""
    if scenario.price is None and required.keys() & {"cost", f"cost{HIGH}"}:
        raise SettingError(
            "--require cost needs the price of a replica-hour: add price to the scenario's [scaling] table"
        )
    if live or not (scenario.service and scenario.service.fit):
        require_no_prediction(required)


def require_no_prediction(required: Mapping[str, float]) -> None:
    for name in required:
        if name.endswith(HIGH):
            raise SettingError(
                f"--require {name} is the upper end of a prediction, and only a simulation of a service "
                f"from `aimd profile` gives one; write {name.removesuffix(HIGH)}"
            )


def judge(required: Mapping[str, float], run: RunFigures) -> tuple[Requirement, ...]:
    """A run could look fast, or cheap, by turning requests away. So they count against it.

    If the user has set a limit on `unserved`, that alone judges them. Otherwise they count as slower than
    any limit on time; and if only costs have limits, there may be none.
    """
    # An edited summary.json may hold any name.
    required = read_required(required)
    judged = [_judged(name, required, run) for name in required]
    only_costs = {LIMITED[name.removesuffix(HIGH)].about for name in required} == {"cost"}
    if only_costs and run.unserved and run.finished:
        why = "A limit on cost alone allows no unserved request. To allow some, require unserved too."
        judged.append(replace(_judged("unserved", {"unserved": 0.0}, run), note=why))
    return tuple(judged)


def _judged(name: str, required: Mapping[str, float], run: RunFigures) -> Requirement:
    figure, limit = name.removesuffix(HIGH), required[name]
    kind = LIMITED[figure]
    value = run.slow_minutes(required["p99"]) if figure == SLOW_MINUTES else run.value(figure)
    predicted = run.predicted(figure)
    note = ""
    if kind.about == "time" and run.unserved and "unserved" not in required:
        value = _time_with_unserved(kind.percentile, run)
        note = (
            f"{run.unserved:,} of {run.requests:,} requests were refused, failed or not answered in time, "
            "and count as slower than any limit. To allow some, require unserved too."
        )
    high = max(value, predicted.high) if predicted else None
    if name.endswith(HIGH):
        value = nan if high is None else high
    if why_not := _why_not_measured(value, run):
        return Requirement(name, limit, nan, met=False, high=None, sure=False, note=why_not)
    met = bool(value <= limit)
    return Requirement(name, limit, value, met, high, sure=met and (high is None or high <= limit), note=note)


def _time_with_unserved(percentile: float | None, run: RunFigures) -> float:
    """With 0.5% unserved, the p99 of all requests is about the p99.5 of those that finished."""
    if percentile is None or 100 * run.unserved > (100 - percentile) * run.requests:
        return inf
    return run.percentile(min(percentile * run.requests / run.finished, 100))


def _why_not_measured(value: float, run: RunFigures) -> str:
    if run.interrupted:
        return "The run was cut short."
    if not run.finished:
        return "No request finished."
    return "The run does not have this figure." if isnan(value) else ""
