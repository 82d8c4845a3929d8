"""Changes any key of a scenario, named as its errors name it: `load.rate`, `workers[2].alpha`."""

import re
from collections.abc import Collection, Mapping
from copy import deepcopy
from itertools import cycle, islice
from typing import Any

from aimd_lab.scenarios.plan import make_plan, resolve_scaling
from aimd_shared.errors import SettingError, require_positive, shown, suggest
from aimd_shared.scenario import MAX_WORKERS, Scenario, parse_scenario
from aimd_shared.scenario.scaling import with_usual_policies
from aimd_shared.scenario.workers import WorkerGroup

_SHORTHANDS = ("workers", "rate", *WorkerGroup.model_fields)
_KEY = re.compile(r"[\w-]+(\[\d{1,6}\])*(\.[\w-]+(\[\d{1,6}\])*)*")


def with_settings(scenario: Scenario, settings: Mapping[str, Any]) -> Scenario:
    """A checked copy of the scenario. A key into a list with no index, such as `workers.beta`, sets all."""
    if not isinstance(settings, Mapping):
        raise SettingError(f'settings must be a dict such as {{"load.rate": 200}}, got {shown(settings)}')
    for key in settings:
        check_key(key)
    if changes_the_autoscaler(settings):
        scenario = resolve_scaling(scenario)[0]
    data = scenario.model_dump(exclude_none=True)
    if scenario.scaling and (scenario.scaling.manifest or "scaling.policy" in settings):
        _forget_usual_policies(data, scenario)
    _forget_options_of_other_policies(data, settings)
    for key, value in settings.items():
        if key == "workers" and not isinstance(value, list):
            data["workers"] = _repeated(data["workers"], value)
        elif key != "rate":
            full = f"workers.{key}" if key in WorkerGroup.model_fields else key
            data = _put(data, re.findall(r"[\w-]+", full), value, key)
    changed = parse_scenario(data)
    return _at_mean_rate(changed, settings["rate"]) if "rate" in settings else changed


def changes_the_autoscaler(keys: Collection[str]) -> bool:
    """Whether a manifest, if there is one, has to be read in before these keys can be set."""
    names_a_manifest = "scaling.manifest" in keys or "scaling.name" in keys
    return any(key.startswith("scaling.") for key in keys) and not names_a_manifest


def check_key(key: str) -> None:
    if not isinstance(key, str) or not _KEY.fullmatch(key):
        raise SettingError(f"cannot vary {shown(key)}; name a key such as load.rate or workers[2].alpha")
    if (first := re.split(r"[.\[]", key)[0]) not in (known := {*Scenario.model_fields, *_SHORTHANDS}):
        raise SettingError(
            f"cannot vary {key!r}; {suggest(first, known)} A key in a table is as in load.rate"
        )


def _forget_usual_policies(data: dict[str, Any], scenario: Scenario) -> None:
    """Drop the admission and allocation that only came with the old autoscaler, so the new gets its own."""
    assert scenario.scaling is not None
    usual = with_usual_policies({k: v for k, v in data.items() if k not in ("admission", "allocation")})
    if scenario.scaling.manifest and "admission" not in scenario.model_fields_set:
        del data["admission"]
    elif all(usual.get(kind) == data[kind] for kind in ("admission", "allocation")):
        del data["admission"], data["allocation"]


def _forget_options_of_other_policies(data: dict[str, Any], settings: Mapping[str, Any]) -> None:
    """Two policies may both have a `target`, and mean different things by it."""
    for kind in ("admission", "allocation"):
        if settings.get(kind, data.get(kind)) != data.get(kind):
            data.pop(f"{kind}_options", None)
    for kind in ("scaling", "overload"):
        table = data.get(kind, {})
        if settings.get(f"{kind}.policy", table.get("policy")) != table.get("policy"):
            table.pop("options", None)


def _put(holder: Any, path: list[str], value: Any, key: str) -> Any:
    """A copy of `holder` with `value` at `path`. `key` is the path as the user wrote it, for errors."""
    if not path:
        return deepcopy(value)
    step, rest = path[0], path[1:]
    if isinstance(holder, list | tuple):
        if not step.isdigit() and holder:
            return [_put(entry, path, value, key) for entry in holder]
        if not (step.isdigit() and 1 <= int(step) <= len(holder)):
            raise SettingError(f"{key}: the list has {len(holder)} entries, counted from 1")
        return [_put(e, rest, value, key) if n == int(step) else e for n, e in enumerate(holder, start=1)]
    if not isinstance(holder, dict | None):
        raise SettingError(f"{key}: {shown(holder)} is a single value, with no {step} in it")
    holder = holder or {}
    return holder | {step: _put(holder.get(step), rest, value, key)}


def _repeated(groups: list[dict[str, Any]], count: Any) -> list[dict[str, Any]]:
    """`count` workers, made by repeating the scenario's own in turn."""
    if not (type(count) in (int, float) and 1 <= count <= MAX_WORKERS and count == int(count)):
        raise SettingError(f"the count must be a whole number from 1 to {MAX_WORKERS:,}")
    if len(groups) == 1:
        return [groups[0] | {"count": int(count)}]
    each = [group | {"count": 1} for group in groups for _ in range(group["count"])]
    return list(islice(cycle(each), int(count)))


def _at_mean_rate(scenario: Scenario, rate: Any) -> Scenario:
    """The scenario with its load scaled to a mean of `rate` over the run. The load keeps its shape."""
    if type(rate) not in (int, float):
        raise SettingError(f"rate must be a number, got {shown(rate)}")
    require_positive("rate", rate)
    load = scenario.load.model_dump()
    if scenario.load.kind in ("constant", "poisson", "trace"):
        return scenario.with_changes(load=load | {"rate": rate})
    if not (requests := make_plan(scenario).schedule.expected_requests):
        raise SettingError("the load has no request within the duration")
    factor = rate * scenario.duration / requests
    if scenario.load.steps:
        load["steps"] = [(at, step_rate * factor) for at, step_rate in scenario.load.steps]
    scaled = {key: load[key] * factor for key in ("rate", "to_rate", "amplitude", "off_rate") if key in load}
    return scenario.with_changes(load=load | scaled)
