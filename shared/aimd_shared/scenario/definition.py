"""A scenario: the workers, policies, load and timeline of one run."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from aimd_shared.control import (
    AdmissionPolicy,
    AllocationPolicy,
    OverloadPolicy,
    ScalingPolicy,
    ScalingSpec,
    WorkerSpec,
)
from aimd_shared.control.registry import (
    make_admission,
    make_allocation,
    make_overload,
    make_scaling,
    options_key,
    policy_class,
    takes_option,
)
from aimd_shared.control.scaling.replica_set import ReplicaSet
from aimd_shared.control.traits import AllocationTraits, Traits
from aimd_shared.errors import SettingError, shown
from aimd_shared.records import ReplicaRecord
from aimd_shared.scenario.overload import Clients, Overload
from aimd_shared.scenario.scaling import SERVICE_BALANCER, Scaling, with_usual_policies, without_lone_price
from aimd_shared.scenario.sections import Number, Section, Text, Whole, without_absent_keys
from aimd_shared.scenario.service import ReplicaService
from aimd_shared.scenario.toml_files import read_toml
from aimd_shared.scenario.workers import (
    MAX_EVENTS,
    MAX_WORKERS,
    Event,
    WorkerGroup,
    check_timeline,
    present_at_start,
)
from aimd_shared.scenario.workload import MAX_DURATION_S, Load, Sizes


class Scenario(Section):
    duration: Number = Field(default=60.0, gt=0, le=MAX_DURATION_S)
    """If the load is a trace and no duration is given, it is inf until `make_plan` has read the trace."""
    seed: Whole = Field(default=1, ge=-(2**63), le=2**63)
    admission: Text = "aimd"
    allocation: Text = "tangent"
    admission_options: dict[str, Any] = Field(default_factory=dict)
    allocation_options: dict[str, Any] = Field(default_factory=dict)
    actuation_delay: Number = Field(default=0.0, ge=0, le=3600)
    warmup: Number | None = Field(default=None, ge=0)
    keep: Literal["requests", "intervals"] | None = None
    """What a simulation records. By default, a row for each request unless there are too many."""
    load: Load
    sizes: Sizes = Sizes()
    service: ReplicaService | None = None
    workers: list[WorkerGroup] = Field(min_length=1)
    events: list[Event] = Field(default_factory=list, max_length=MAX_EVENTS)
    scaling: Scaling | None = None
    """The autoscaler changes the count of the first group of workers. Any others stay as they are."""
    client: Clients | None = None
    overload: Overload | None = None
    _lone_price: float | None = PrivateAttr(default=None)
    """From a `[scaling]` table with no other key. `scaling` is then None, so the price changes no run."""

    @property
    def price(self) -> float | None:
        """Of a replica-hour, with an autoscaler or without."""
        return self.scaling.price if self.scaling else self._lone_price

    def worker_specs(self) -> list[WorkerSpec]:
        """Every worker, named 1, 2, … in the scenario's order."""
        groups = [group for group in self.workers for _ in range(group.count)]
        return [group.spec(str(number)) for number, group in enumerate(groups, start=1)]

    def timeline(self) -> list[Event]:
        return sorted(self.events, key=lambda event: event.at)

    def initial_workers(self) -> list[WorkerSpec]:
        return present_at_start(self.worker_specs(), self.events)

    def admission_policy(self) -> AdmissionPolicy:
        return make_admission(self.admission, self.admission_options_in_force())

    def admission_options_in_force(self) -> dict[str, Any]:
        """`admission_options`, with the defaults that depend on the rest of the scenario."""
        defaults: dict[str, Any] = {}
        if self.service or policy_class("admission", self.admission).traits.uses_run_seed:
            defaults["seed"] = self.seed
        if self.service:
            # A queue's consumer takes a request for each slot that it has.
            defaults["prefetch"] = self.service.slots
        known = {
            key: value for key, value in defaults.items() if takes_option("admission", self.admission, key)
        }
        return known | self.admission_options

    def allocation_policy(self, worker: WorkerSpec) -> AllocationPolicy:
        return make_allocation(self.allocation, self.as_allocated(worker), self.allocation_options)

    def as_allocated(self, worker: WorkerSpec) -> WorkerSpec:
        """The worker as its allocation policy sees it. A fixed γ defaults to the service's capacity."""
        if self.service:
            traits = policy_class("allocation", self.allocation).traits
            has_rate = worker.max_rate or "rate" in self.allocation_options
            if not traits.paces or (traits.fixed_rate and not has_rate):
                return replace(worker, max_rate=self.service.spec().capacity)
        return worker

    def with_capacity(self, worker: WorkerSpec) -> WorkerSpec:
        """The worker as the dispatcher sees it: its max_rate is no more than its service can do."""
        if not self.service:
            return worker
        return replace(
            worker, max_rate=min(self.as_allocated(worker).rate_limit, self.service.spec().capacity)
        )

    def overload_policy(self) -> OverloadPolicy:
        overload = self.overload or Overload()
        policy = make_overload(overload.policy, overload.options)
        if policy.traits.needs_deadlines and not self.client:
            raise SettingError(
                f"overload.policy {overload.policy!r} needs deadlines: add a [client] table with a timeout"
            )
        return policy

    def traits(self) -> Traits:
        """The traits of its admission and allocation policies. This imports a user's own classes."""
        allocation = self.allocation_policy(self.workers[0].spec("1"))
        return Traits(self.admission_policy().traits, allocation.traits)

    def require_alpha_and_beta(self, needed_by: str) -> None:
        for number, group in enumerate(self.workers, start=1):
            for key in ("alpha", "beta"):
                if getattr(group, key) is None:
                    raise SettingError(f"workers[{number}].{key} is missing; {needed_by} needs it")

    def total_rate_limit(self, allocation: AllocationTraits | None = None) -> float:
        """What all the workers can serve a second, by their max_rate and service; inf if one has no limit."""
        capacity = self.service.spec().capacity if self.service else math.inf
        if self.service and not (allocation or policy_class("allocation", self.allocation).traits).paces:
            return capacity * sum(group.count for group in self.workers)
        return sum(
            min(group.max_rate or math.inf, capacity) * group.count for group in self.workers if group.count
        )

    def replica_capacity(self, allocation: AllocationTraits | None = None) -> float:
        """The requests a second that a worker of the first group can serve; inf if nothing limits it.

        For a stored run, pass its recorded traits. Without them, a user's own class is imported.
        """
        allocation = allocation or policy_class("allocation", self.allocation).traits
        capacity = self.service.spec().capacity if self.service else math.inf
        if self.service and not allocation.paces:
            return capacity
        fixed = self.allocation_options.get("rate") if allocation.fixed_rate else None
        return float(min(self.workers[0].max_rate or math.inf, fixed or math.inf, capacity))

    def scaling_spec(self) -> ScalingSpec:
        assert self.scaling is not None
        spec = replace(self.scaling.spec(self.replica_capacity()), seed=self.seed)
        if self.service is None:
            return spec
        service = self.service.spec()
        return replace(spec, slots=service.slots, cores=service.cores, cpu_s=service.cpu_s)

    def scaling_policy(self) -> ScalingPolicy:
        """A manifest must have been read in already, as by `make_plan`."""
        assert self.scaling is not None
        return make_scaling(self.scaling.policy or "", self.scaling_spec(), self.scaling.options)

    def replica_set(self, on_record: Callable[[ReplicaRecord], object]) -> ReplicaSet:
        """The autoscaler and its replicas. A manifest must have been read in already, as by `make_plan`."""
        assert self.scaling is not None
        return ReplicaSet(
            self.scaling_policy(),
            self.scaling_spec(),
            map(str, range(1, self.workers[0].count + 1)),
            last_number=sum(group.count for group in self.workers),
            drain_s=self.scaling.drain,
            on_record=on_record,
        )

    def with_changes(self, **changes: Any) -> "Scenario":
        """A checked copy with these top-level keys replaced."""
        # The default admission depends on the kind of autoscaler, which is unknown until a manifest is read.
        undecided = {"admission"} - self.model_fields_set if self.scaling and self.scaling.manifest else None
        if changes.get("service") and not self.service:
            undecided = {"admission", "allocation"} - self.model_fields_set
        return parse_scenario(self.model_dump(exclude_none=True, exclude=undecided) | changes)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_policies(cls, data: Any) -> Any:
        return with_usual_policies(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.load.kind == "trace" and "duration" not in self.model_fields_set:
            object.__setattr__(self, "duration", math.inf)
        if self.service and "admission" not in self.model_fields_set:
            # Only a manifest leaves it open. Until that is read, this must not be the paper's policy.
            object.__setattr__(self, "admission", SERVICE_BALANCER)
        if (total := sum(group.count for group in self.workers)) > MAX_WORKERS:
            raise SettingError(f"workers: there are {total:,}, and the limit is {MAX_WORKERS:,}")
        for number, group in enumerate(self.workers, start=1):
            if not group.count and not (self.scaling and number == 1):
                raise SettingError(f"workers[{number}].count must be at least 1, got 0")
        if self.warmup is not None and self.warmup >= self.duration:
            raise SettingError(
                f"warmup must be less than the duration, {self.duration:g}, got {self.warmup:g}"
            )
        if self.sizes.kind == "trace" and self.load.kind != "trace":
            raise SettingError(f"sizes.kind 'trace' needs load.kind 'trace', got {self.load.kind!r}")
        if self.events:
            scaled = self.workers[0].count if self.scaling else None
            check_timeline(self.events, self.worker_specs(), self.duration, scaled)
        _check_policies(self, import_own=False)
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _keep_lone_price(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        data, price = without_lone_price(data)
        scenario = validate(data)
        if price is not None:
            scenario._lone_price = price
        return scenario

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        priced = {} if self._lone_price is None else {"scaling": {"price": self._lone_price}}
        return without_absent_keys(dump(self)) | priced


def _check_policies(scenario: Scenario, *, import_own: bool) -> None:
    """Check each policy's options by making it. A user's own needs `import_own`, since that runs its code."""
    scaling, overload = scenario.scaling, scenario.overload
    for kind, name, options in (
        ("admission", scenario.admission, scenario.admission_options),
        ("allocation", scenario.allocation, scenario.allocation_options),
        *([("scaling", scaling.policy, scaling.options or {})] if scaling and scaling.policy else []),
        *([("overload", overload.policy, overload.options)] if overload else []),
    ):
        for key, value in options.items():
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                raise SettingError(f"{options_key(kind)}.{key} cannot be {shown(value)}") from None
        if ":" in name and not import_own:
            continue
        if kind == "admission":
            if scenario.admission_policy().traits.announces_cycles:
                scenario.require_alpha_and_beta(f"{kind} {name!r}")
        elif kind == "overload":
            scenario.overload_policy()
        elif kind == "scaling" and scaling:
            if import_own or ":" not in scenario.allocation:
                scenario.scaling_policy()
        else:
            if policy_class("allocation", name).traits.law:
                scenario.require_alpha_and_beta(f"{kind} {name!r}")
            for group in scenario.workers:
                scenario.allocation_policy(group.spec("1"))


def parse_scenario(data: dict[str, Any], *, import_own: bool = False) -> Scenario:
    """Check the settings alone. It opens no trace.

    A user's own policy is imported only with `import_own`, or if a `[scaling]` table leaves it to the traits
    of that policy to choose `admission` or `allocation`.
    """
    scenario = Scenario.parse(data)
    if import_own:
        _check_policies(scenario, import_own=True)
    return scenario


def load_scenario(path: str | Path) -> Scenario:
    """Read and check a scenario file. The path of a trace or a manifest is taken from the file's folder."""
    try:
        scenario = parse_scenario(read_toml(Path(path)), import_own=True)
        for table, key in (("load", "path"), ("scaling", "manifest")):
            if (section := getattr(scenario, table)) and (written := getattr(section, key)):
                found = _find_file(f"{table}.{key}", Path(path).parent, written)
                scenario = scenario.with_changes(**{table: section.model_dump() | {key: found}})
        return scenario
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None


def _find_file(key: str, folder: Path, written: str) -> str:
    try:
        file = (folder / Path(written).expanduser()).resolve()
        if file.is_file():
            return str(file)
    except (OSError, RuntimeError, ValueError) as error:
        raise SettingError(f"{key} cannot be {shown(written)}: {error}") from None
    raise SettingError(f"{key}: there is no file {str(file)!r}")
