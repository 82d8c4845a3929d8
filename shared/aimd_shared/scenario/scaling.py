"""The `[scaling]` table of a scenario."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from aimd_shared.control import ScalingSpec
from aimd_shared.control.registry import Kind, built_in_traits, policy_class
from aimd_shared.control.traits import ScalingTraits
from aimd_shared.errors import SettingError
from aimd_shared.scenario.sections import Number, Section, Text, Whole

MAX_REPLICAS = 10_000
DEFAULT_MAX = 100
SERVICE_BALANCER = ScalingTraits().balancer
_QUEUE_METRICS = ("queue", "waiting", "backlog", "delivered")
DEFAULT_SCRAPE_S = 15.0
MAX_PRICE = 1e12


class Warmup(Section):
    """The extra CPU that a new replica uses, such as for a JIT compiler. An HPA reads it as load."""

    seconds: Number = Field(ge=0, le=86_400)
    """How long it lasts once the replica is ready."""
    cpu: Number = Field(ge=0, le=1000)
    """In cores."""


class Scaling(Section):
    policy: Text | None = None
    min: Whole | None = Field(default=None, ge=0, le=MAX_REPLICAS)
    max: Whole | None = Field(default=None, ge=1, le=MAX_REPLICAS)
    options: dict[str, Any] | None = None
    startup: Number = Field(default=0.0, ge=0, le=86_400)
    """Seconds from the decision to add a replica until it serves requests."""
    drain: Number = Field(default=300.0, ge=0, le=86_400)
    """Seconds in which a replica that is being removed may finish the requests that it holds."""
    scrape: Number | None = Field(default=None, ge=0, le=3600)
    """Seconds between scrapes of an HPA's or KEDA's metrics. 0 gives fresh ones."""
    warmup: Warmup | None = None
    manifest: Text | None = None
    """A Kubernetes file. Before a run it is replaced by its policy, bounds and options. `options` wins."""
    name: Text | None = None
    """Which of the manifest's autoscalers to take."""
    price: Number | None = Field(default=None, ge=0, le=MAX_PRICE)
    """Of one replica for one hour, in any currency. Alone in the table, it prices a fixed set of workers."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.manifest is not None:
            for key in ("policy", "min", "max"):
                if getattr(self, key) is not None:
                    raise SettingError(f"{key} cannot go with a manifest, which gives it")
        elif self.policy is None:
            raise SettingError("policy is missing; give hpa, kpa, keda, adaptive, module:Class or a manifest")
        elif self.name is not None:
            raise SettingError("name picks among the autoscalers of a manifest, and there is no manifest")
        if self.scrape and self.scrape < 1:
            raise SettingError(f"scrape must be 0, for fresh metrics, or at least 1 s, got {self.scrape:g}")
        if (spec := self.spec(1.0)).min > spec.max:
            raise SettingError(f"min must be at most max, {spec.max:,}, got {spec.min:,}")
        return self

    def spec(self, capacity: float) -> ScalingSpec:
        least = self.min
        if least is None:
            least = 0 if built_in_traits("scaling", self.policy or "").scales_to_zero else 1
        return ScalingSpec(
            capacity,
            self.startup,
            least,
            self.max or DEFAULT_MAX,
            scrape_s=DEFAULT_SCRAPE_S if self.scrape is None else self.scrape,
            warmup_s=self.warmup.seconds if self.warmup else 0.0,
            warmup_cores=self.warmup.cpu if self.warmup else 0.0,
        )


def without_lone_price(scenario: Any) -> tuple[Any, float | None]:
    """Take out a `[scaling]` table that has only a price, since it asks for no autoscaler."""
    table = scenario.get("scaling") if isinstance(scenario, Mapping) else None
    if not isinstance(table, Mapping) or table.keys() != {"price"}:
        return scenario, None
    try:
        price = Scaling.parse({"policy": "fixed", **table}).price
    except SettingError as error:
        raise SettingError(f"scaling.{error}") from None
    return {key: value for key, value in scenario.items() if key != "scaling"}, price


def with_usual_policies(scenario: Any) -> Any:
    """Default `admission` and `allocation` to those that the autoscaler has in a real cluster."""
    if isinstance(scenario, Mapping) and scenario.get("service") is not None:
        return _with_service_defaults(scenario)
    if not isinstance(scenario, Mapping) or not isinstance(scaling := scenario.get("scaling"), Mapping):
        return scenario
    if "admission" in scenario and "allocation" in scenario:
        return scenario
    admission = _traits("admission", scenario.get("admission"))
    if admission.follows_paper or _traits("allocation", scenario.get("allocation")).law:
        return scenario
    groups, options = scenario.get("workers"), scenario.get("allocation_options")
    sized = isinstance(groups, list) and all(isinstance(g, Mapping) and g.get("max_rate") for g in groups)
    if not (sized or (isinstance(options, Mapping) and "rate" in options)):
        return scenario
    if "manifest" in scaling:
        return {"allocation": "static", **scenario}
    usual = _traits("scaling", scaling.get("policy"))
    if not sized and not built_in_traits("allocation", usual.allocation).fixed_rate:
        # With no max_rate, only a fixed rate gives a replica a size.
        usual = ScalingTraits()
    return {"admission": usual.admission, "allocation": usual.allocation, **scenario}


def _with_service_defaults(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """A real service has no pace, and gets its requests from a load balancer or a queue."""
    options = scenario.get("allocation_options")
    # As beside an autoscaler, a rate alone stands for the policy that takes it.
    has_rate = isinstance(options, Mapping) and "rate" in options
    defaults = {"allocation": "static" if has_rate else "none", "workers": [{"count": 1}]}
    scaling = scenario.get("scaling")
    if "admission" in scenario:
        return {**defaults, **scenario}
    if not isinstance(scaling, Mapping):
        return {**defaults, "admission": SERVICE_BALANCER, **scenario}
    if "manifest" in scaling:
        return {**defaults, **scenario}
    return {**defaults, "admission": _real_balancer(scaling), **scenario}


def _real_balancer(scaling: Mapping[str, Any]) -> str:
    """Replicas that scale on a queue's length are its consumers. Any others are behind a balancer."""
    traits = _traits("scaling", scaling.get("policy"))
    usual: str = "pull" if traits.admission == "pull" else traits.balancer
    options = scaling.get("options")
    if not isinstance(options, Mapping):
        return usual
    several = options.get("metrics")
    tables = several if isinstance(several, list | tuple) else [options]
    metrics = [table for table in tables if isinstance(table, Mapping) and "metric" in table]
    # A metric of type `pods` is each replica's own queue.
    if any(metric["metric"] in _QUEUE_METRICS and metric.get("type") != "pods" for metric in metrics):
        return "pull"
    return SERVICE_BALANCER if metrics and usual == "pull" else usual


def _traits(kind: Kind, name: object) -> Any:
    """`name` has not been checked yet, and may be of any type."""
    name = name if isinstance(name, str) else ""
    try:
        return policy_class(kind, name).traits
    except SettingError:
        # A missing or wrong name is reported when the policy is made.
        return built_in_traits(kind, "")
