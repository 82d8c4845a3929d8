"""The public imports, the objects that they hand out, and the built-in policies."""

import dataclasses
import importlib
import inspect
import re

from aimd_lab import api

EXPORTING_MODULES = ("aimd_lab.api", "aimd_shared.client", "aimd_shared.control")
DOCUMENTED_ELSEWHERE = {"aimd_shared.errors": ["SettingError"]}
POLICIES = {
    "admission": ("aimd", "adaptive", "round-robin", "shortest-queue", "two-choices"),
    "allocation": ("tangent", "adaptive", "static", "hpa", "kpa"),
}
_PROTOCOLS = ("__enter__", "__exit__", "__aenter__", "__aexit__", "__len__")


def imports():
    modules = {name: importlib.import_module(name) for name in (*EXPORTING_MODULES, *DOCUMENTED_ELSEWHERE)}
    public = {
        f"{path}.{name}": getattr(module, name)
        for path, module in modules.items()
        for name in DOCUMENTED_ELSEWHERE.get(path) or module.__all__
        if hasattr(module, name)
    }
    found = {}
    for name, value in public.items():
        found |= _signature(name, value)
        if inspect.isclass(value):
            found |= _members(name, value)
            kinds = {**public, "Exception": Exception, "ValueError": ValueError, "tuple": tuple}
            for other, kind in kinds.items():
                if inspect.isclass(kind) and kind is not value and issubclass(value, kind):
                    found[f"{name} is a {other}"] = {}
            if inspect.isabstract(value):
                found[f"a subclass of {name}"] = {"requires": sorted(value.__abstractmethods__)}
    return found


def attributes():
    """By the way that a program reaches them, since most of their classes cannot be imported."""
    from aimd_shared.client import Job, JobFailed, Refused
    from aimd_shared.control import AllocationPolicy, WorkerSpec

    class Own(AllocationPolicy):
        def decide(self, seen): ...

    scenario = api.paper_example().with_changes(duration=20)
    run = api.simulate(scenario)
    job = Job("a", "failed", None, 1, None, "no", 0.0, None, None, None)
    found = {}
    for name, value in {"run": run, "analysis": api.analyse(run), "model": api.solve(scenario, 2)}.items():
        found |= _reachable(name, value)
    for name, value in {
        "Refused": Refused(404, "no"),
        "JobFailed": JobFailed(job),
        "AllocationPolicy": Own(WorkerSpec("1", 1, 0.5)),
    }.items():
        found |= {f"{name}.{key}": {} for key in vars(value) if not key.startswith("_")}
    return found


def policies():
    found, workers = {}, [{"alpha": 1, "beta": 0.5, "max_rate": 10}]
    for seam, known in POLICIES.items():
        # The refusal of an unknown name lists the policies of later releases.
        offered = re.findall(r"[a-z][a-z-]+", str(_scenario_or_refusal(workers=workers, **{seam: "?"})))
        for name in {*known, *offered}:
            scenario = _scenario_or_refusal(workers=workers, **{seam: name})
            if isinstance(scenario, ValueError):
                continue
            if seam == "admission":
                policy, given = scenario.admission_policy(), 0
            else:
                policy, given = scenario.allocation_policy(scenario.worker_specs()[0]), 1
            found[f"{seam} {name}"] = {}
            for option in list(inspect.signature(type(policy)).parameters.values())[given:]:
                found[f"{seam} {name} {option.name}"] = _default(option)
    return found


def _scenario_or_refusal(**changes):
    try:
        return api.paper_example().with_changes(**changes)
    except ValueError as refusal:
        return refusal


def _default(parameter):
    if parameter.default is parameter.empty:
        return {}
    plain = isinstance(parameter.default, str | int | float | tuple | None)
    value = parameter.default
    # 10 and 10.0 are the same default, and an object's text would name its internal class.
    return {"default": repr(float(value) if type(value) is int else value) if plain else "an object"}


def _signature(name, function):
    try:
        parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    except (TypeError, ValueError):
        return {name: {}}
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    found = {name: {"requires": [p.name for p in named if p.default is p.empty]}}
    if not inspect.isclass(function):
        found[name]["async"] = inspect.iscoroutinefunction(function)
    for position, parameter in enumerate(parameters):
        if parameter not in named:
            found[f"{name}({'*' if parameter.kind is parameter.VAR_POSITIONAL else '**'})"] = {}
            continue
        details = found[f"{name}({parameter.name})"] = _default(parameter)
        if parameter.kind is not parameter.KEYWORD_ONLY:
            details["position"] = position
        if parameter.kind is parameter.POSITIONAL_ONLY:
            found[f"{name}({parameter.name}, /)"] = found.pop(f"{name}({parameter.name})")
    return found


def _members(name, kind):
    found = {}
    for owner in kind.__mro__:
        if not owner.__module__.startswith("aimd_"):
            continue
        for member in {*vars(owner), *inspect.get_annotations(owner)}:
            if member in _PROTOCOLS:
                found[f"{name}.{member}"] = {}
            elif not member.startswith(("_", "model_")):
                value = getattr(kind, member, None)
                found |= _signature(f"{name}.{member}", value if inspect.isroutine(value) else None)
    return found


def _reachable(path, value):
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return _reachable(f"{path}[]", value[0]) if value else {}
    if not type(value).__module__.startswith("aimd_"):
        return {}
    found = {}
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    for name in {*dir(value), *fields}:
        if name.startswith(("_", "model_")):
            continue
        member = getattr(value, name)
        if not callable(member) or name == "as_dict":
            found[f"{path}.{name}"] = {}
            # These two repeat what is listed as the scenario's keys and under `phases`.
            if name not in ("scenario", "steady"):
                found |= _reachable(f"{path}.{name}", member)
    return found
