"""Finds a policy by name, or a user's own as `module:Class`."""

import inspect
from collections.abc import Mapping
from typing import Any, Literal, cast

from aimd_shared.control.overload.interface import OverloadPolicy
from aimd_shared.control.policy import AdmissionPolicy, AllocationPolicy, WorkerSpec
from aimd_shared.control.ranges import Choice, Range, Ranges, SearchContext
from aimd_shared.control.scaling.interface import ScalingPolicy, ScalingSpec
from aimd_shared.control.traits import Traits
from aimd_shared.errors import AimdError, SettingError, shown, suggest
from aimd_shared.runtime.plugins import PLUGIN_ERRORS, describe_error, load_object, users_frame

ADMISSION_POLICIES = {
    "aimd": "aimd_shared.control.admission.aimd:AimdAdmission",
    "adaptive": "aimd_shared.control.admission.adaptive:AdaptiveAdmission",
    "round-robin": "aimd_shared.control.admission.round_robin:RoundRobinAdmission",
    "shortest-queue": "aimd_shared.control.admission.shortest_queue:ShortestQueueAdmission",
    "two-choices": "aimd_shared.control.admission.two_choices:TwoChoicesAdmission",
    "pull": "aimd_shared.control.admission.pull:PullAdmission",
    "random": "aimd_shared.control.admission.random_choice:RandomAdmission",
    "sticky": "aimd_shared.control.admission.random_choice:StickyAdmission",
}
ALLOCATION_POLICIES = {
    "tangent": "aimd_shared.control.allocation.tangent:TangentAllocation",
    "damped": "aimd_shared.control.allocation.damped:DampedAllocation",
    "adaptive": "aimd_shared.control.allocation.adaptive:AdaptiveAllocation",
    "smoothed": "aimd_shared.control.allocation.smoothed:SmoothedAllocation",
    "drain": "aimd_shared.control.allocation.drain:DrainAllocation",
    "static": "aimd_shared.control.allocation.static:StaticAllocation",
    "hpa": "aimd_shared.control.allocation.hpa:HpaAllocation",
    "kpa": "aimd_shared.control.allocation.kpa:KpaAllocation",
}
SCALING_POLICIES = {
    "hpa": "aimd_shared.control.scaling.hpa:HpaScaling",
    "kpa": "aimd_shared.control.scaling.kpa:KpaScaling",
    "keda": "aimd_shared.control.scaling.keda:KedaScaling",
    "adaptive": "aimd_shared.control.scaling.adaptive:AdaptiveScaling",
    "smoothed": "aimd_shared.control.scaling.smoothed:SmoothedScaling",
    "fixed": "aimd_shared.control.scaling.fixed:FixedScaling",
}
OVERLOAD_POLICIES = {
    "none": "aimd_shared.control.overload.none:NoOverloadPolicy",
    "queue-limit": "aimd_shared.control.overload.queue_limit:QueueLimit",
    "codel": "aimd_shared.control.overload.codel:Codel",
    "concurrency": "aimd_shared.control.overload.concurrency:ConcurrencyLimit",
    "deadline": "aimd_shared.control.overload.deadline:DeadlineOverload",
}

_NO_ALLOCATION = {"none": "aimd_shared.control.allocation.none:NoAllocation"}
"""The default beside a modelled service. It is the lack of a policy, so no list of policies offers it."""

Kind = Literal["admission", "allocation", "scaling", "overload"]
_KINDS: dict[Kind, tuple[Any, Mapping[str, str]]] = {
    "admission": (AdmissionPolicy, ADMISSION_POLICIES),
    "allocation": (AllocationPolicy, ALLOCATION_POLICIES | _NO_ALLOCATION),
    "scaling": (ScalingPolicy, SCALING_POLICIES),
    "overload": (OverloadPolicy, OVERLOAD_POLICIES),
}
_NUMBERS = (float, int, float | None, int | None)


def policy_class(kind: Kind, name: str) -> Any:
    """The class of that name. A user's module is imported, so its code runs."""
    base, built_in = _KINDS[kind]
    if name not in built_in and ":" not in name:
        raise SettingError(f"unknown {kind} policy {name!r}; {suggest(name, built_in)}")
    found = load_object(built_in.get(name, name))
    if not (isinstance(found, type) and issubclass(found, base)):
        raise SettingError(
            f"{kind} policy {name!r} must be a subclass of aimd_shared.control.{base.__name__}"
        )
    traits, expected = cast(Any, found).traits, type(base.traits)
    if not isinstance(traits, expected):
        raise SettingError(
            f"{kind} policy {name!r}: traits must be an aimd_shared.control.{expected.__name__}, "
            f"got {shown(traits)}"
        )
    return found


def built_in_traits(kind: Kind, name: str) -> Any:
    """The traits of a built-in policy, or the defaults for any other name. It runs no code of a user's."""
    base, built_in = _KINDS[kind]
    return (policy_class(kind, name) if name in built_in else base).traits


def traits_from_names(
    admission: str, allocation: str, admission_options: Mapping[str, Any] | None = None
) -> Traits:
    """For data from an older release, which recorded the names of its policies and not their traits."""
    admission_traits = built_in_traits("admission", admission)
    if admission_options and admission in ADMISSION_POLICIES:
        admission_traits = make_admission(admission, admission_options).traits
    return Traits(admission_traits, built_in_traits("allocation", allocation))


def takes_option(kind: Kind, name: str, option: str) -> bool:
    """Whether the policy's constructor has a parameter of that name."""
    return option in inspect.signature(policy_class(kind, name)).parameters


def search_ranges(kind: Kind, name: str, context: SearchContext | None = None) -> Ranges:
    """The policy's ranges, without any that it inherited for options that its own constructor lacks."""
    policy = policy_class(kind, name)
    ranges = policy.search_ranges(context or SearchContext())
    if not (isinstance(ranges, Mapping) and all(isinstance(one, Range | Choice) for one in ranges.values())):
        raise SettingError(
            f"{kind} policy {name!r}: search_ranges must return a Range or a Choice for each option's name, "
            f"got {shown(ranges)}"
        )
    parameters = inspect.signature(policy).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return ranges
    return {option: values for option, values in ranges.items() if option in parameters}


def options_key(kind: str) -> str:
    """Where a scenario gives the options of this kind of policy."""
    return f"{kind}_options" if kind in ("admission", "allocation") else f"{kind}.options"


def make_admission(name: str, options: Mapping[str, Any] | None = None) -> AdmissionPolicy:
    return cast(AdmissionPolicy, _make("admission", name, (), options or {}))


def make_allocation(
    name: str, worker: WorkerSpec, options: Mapping[str, Any] | None = None
) -> AllocationPolicy:
    return cast(AllocationPolicy, _make("allocation", name, (worker,), options or {}))


def make_scaling(name: str, spec: ScalingSpec, options: Mapping[str, Any] | None = None) -> ScalingPolicy:
    return cast(ScalingPolicy, _make("scaling", name, (spec,), options or {}))


def make_overload(name: str, options: Mapping[str, Any] | None = None) -> OverloadPolicy:
    return cast(OverloadPolicy, _make("overload", name, (), options or {}))


def _make(kind: Kind, name: str, arguments: tuple[object, ...], options: Mapping[str, Any]) -> object:
    found = policy_class(kind, name)
    known = dict(list(inspect.signature(found).parameters.items())[len(arguments) :])
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values())
    for key, value in options.items():
        if key not in known and not takes_any:
            raise SettingError(f"{kind} policy {name!r} has no option {key!r}; {suggest(key, known)}")
        # A policy's own range checks would accept true as 1, and would fail on text without naming the key.
        if key in known and known[key].annotation in _NUMBERS and isinstance(value, bool | str | list | dict):
            raise SettingError(f"{options_key(kind)}.{key} must be a number, got {shown(value)}")
        if key in known and known[key].annotation is bool and not isinstance(value, bool):
            raise SettingError(f"{options_key(kind)}.{key} must be true or false, got {shown(value)}")
    try:
        return found(*arguments, **options)
    except PLUGIN_ERRORS as error:
        is_refusal = isinstance(error, AimdError | TypeError | ValueError)
        is_users = users_frame(error, [name]) is not None
        if not (is_refusal or is_users):
            raise
        if isinstance(error, AimdError):
            raise SettingError(f"{kind} policy {name!r}: {error}") from error
        given = f" with options {dict(options)}" if options else ""
        cause = describe_error(error, [name]) if is_users else error
        raise SettingError(f"{kind} policy {name!r}{given}: {cause}") from error
