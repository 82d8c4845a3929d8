"""Reads a HorizontalPodAutoscaler, a ScaledObject or a Knative Service into a `[scaling]` table."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from aimd_lab.scenarios.manifests.documents import read_objects
from aimd_lab.scenarios.manifests.fields import Fields
from aimd_lab.scenarios.manifests.hpa import read_hpa
from aimd_lab.scenarios.manifests.keda import read_scaled_object
from aimd_lab.scenarios.manifests.knative import read_service
from aimd_lab.scenarios.manifests.metrics import ManifestFile
from aimd_shared.errors import SettingError, shown, suggest
from aimd_shared.scenario import Scenario

__all__ = ["resolve_manifest"]

_MOST_NAMED = 20
_ABOUT_THE_OBJECT = r"(?!autoscaling\.(keda\.sh|knative\.dev)/).*"
Reader = Callable[[Fields, ManifestFile], dict[str, Any]]


def resolve_manifest(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with `manifest` replaced by the policy, bounds and options in it, and any warnings."""
    scaling = scenario.scaling
    if scaling is None or scaling.manifest is None:
        return scenario, []
    path = Path(scaling.manifest)
    try:
        file = ManifestFile(read_objects(path))
        root, reader = _choose(file, scaling.name)
        table = reader(root, file)
        changes: dict[str, Any] = {}
        if (prefetch := table.pop("prefetch", None)) and "admission" in scenario.model_fields_set:
            file.left_out.append("the hard limit of containerConcurrency")
        elif prefetch:
            changes = {"admission": "pull", "admission_options": {"prefetch": prefetch}}
        timing = {"startup": scaling.startup, "drain": scaling.drain}
        resolved = scenario.with_changes(scaling=table | timing, **changes)
        root.table("metadata", "annotations").skip(_ABOUT_THE_OBJECT)
        root.table("metadata").skip()
        root.skip("apiVersion|kind|status")
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None
    notes = list(dict.fromkeys(file.notes))
    if left := [*file.left_out, *root.unread()]:
        more = f", and {len(left) - _MOST_NAMED:,} more" * (len(left) > _MOST_NAMED)
        notes.insert(0, f"Not modelled, and so ignored: {', '.join(left[:_MOST_NAMED])}{more}.")
    return resolved, [f"{path.name}: {note}" for note in notes]


def _choose(file: ManifestFile, wanted: str | None) -> tuple[Fields, Reader]:
    found = [(root, reader) for root in map(Fields, file.objects) if (reader := _reader_of(root))]
    names = [root.table("metadata").text("name") for root, _ in found]
    if not found:
        kinds = ", ".join(dict.fromkeys(each["kind"][:60] for each in file.objects[:50] if each["kind"]))
        raise SettingError(
            "it has no HorizontalPodAutoscaler, ScaledObject or Knative Service"
            + f", only {kinds}" * bool(kinds)
        )
    if wanted is None:
        # A dump of a cluster also has the HPA that KEDA generated and a Service's revisions. Skip those.
        found = [each for each in found if not _is_generated(each[0])] or found
        if len(found) > 1:
            listed = ", ".join(shown(root.table("metadata").text("name")) for root, _ in found[:_MOST_NAMED])
            raise SettingError(f"it has {len(found)} autoscalers; pick one with name: {listed}")
        return found[0]
    named = [each for each, name in zip(found, names, strict=True) if name == wanted]
    if not named:
        raise SettingError(f"it has no autoscaler named {shown(wanted)}; {suggest(wanted, names)}")
    if len(named := [each for each in named if not _is_generated(each[0])] or named) > 1:
        raise SettingError(f"it has {len(named)} autoscalers named {shown(wanted)}; keep one in the file")
    return named[0]


def _reader_of(root: Fields) -> Reader | None:
    kind = root.text("kind")
    if root.text("apiVersion").startswith("serving.knative.dev/"):
        return read_service if kind in ("Service", "Configuration", "Revision") else None
    return {"HorizontalPodAutoscaler": read_hpa, "ScaledObject": read_scaled_object}.get(kind)


def _is_generated(root: Fields) -> bool:
    owners = root.table("metadata").tables("ownerReferences")
    for owner in owners:
        owner.drop()
    return any(owner.text("kind") in ("ScaledObject", "Service", "Configuration") for owner in owners)
