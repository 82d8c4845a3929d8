"""The objects of a manifest file, and what the readers make of its metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from aimd_lab.scenarios.manifests.fields import Fields
from aimd_shared.errors import SettingError, shown


@dataclass
class ManifestMetric:
    """One metric of an HPA, or one trigger of a ScaledObject."""

    part: Fields
    label: str
    """What the manifest calls it."""
    options: dict[str, Any] = field(default_factory=dict)
    """As the policy takes them. `metric` is absent if it is not modelled, or its meaning is unknown."""
    target_field: str = ""
    """Where its target is in the autoscaler, such as spec.triggers[0].metadata.threshold."""
    factor: float = 1.0
    """The manifest's target divided by ours: 100 for a CPU percentage, 60 for requests a minute."""
    is_unknown: bool = False
    """Whether the user must say what it measures."""
    remark: str = ""
    """A sentence on what was assumed."""


@dataclass
class ScalingTable:
    """What a reader makes of an autoscaler."""

    policy: str
    min: int | None
    max: int | None
    options: dict[str, Any]
    """Those that belong to no one metric."""
    metrics: list[ManifestMetric] = field(default_factory=list)
    prefetch: int | None = None
    """A hard limit on the requests that one replica may hold."""


@dataclass
class ManifestFile:
    """The objects in a manifest file, and the warnings collected while reading it."""

    objects: Sequence[dict[str, Any]]
    has_service: bool = False
    """Whether the scenario says how much CPU a request takes."""
    namespace: str = ""
    """The chosen autoscaler's."""
    cpu_limit: float | None = None
    """Of the workload that it scales, once that has been read."""
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def of_kind(self, kind: str) -> list[Fields]:
        return [Fields(each) for each in self.objects if each["kind"] == kind]

    def in_namespace(self, objects: Sequence[Fields]) -> list[Fields]:
        """Those in the autoscaler's namespace. One with none goes wherever kubectl is told to put it."""
        spaces = [each.table("metadata").text("namespace") for each in objects]
        for wanted in (self.namespace, "" if self.namespace else "default"):
            if wanted in spaces:
                return [each for each, space in zip(objects, spaces, strict=True) if space == wanted]
        return [] if self.namespace else list(objects)

    def workload(self, kind: str, name: str) -> Fields | None:
        found = self.in_namespace(_named(self.of_kind(kind), name))
        if len(found) > 1:
            raise SettingError(
                f"it has {len(found)} of the kind {kind} named {shown(name)}; "
                "keep one in the file, or give the autoscaler a namespace"
            )
        return found[0] if found else None

    def config_map(self, name: str) -> Fields:
        """The data of one of the cluster's own ConfigMaps, which are in another namespace. May be empty."""
        found = _named(self.of_kind("ConfigMap"), name)
        return found[0].table("data") if found else Fields({})


def _named(objects: Sequence[Fields], name: str) -> list[Fields]:
    return [each for each in objects if each.table("metadata").text("name") == name]
