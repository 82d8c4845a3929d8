"""Reads a HorizontalPodAutoscaler, a ScaledObject or a Knative Service into a `[scaling]` table."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from aimd_lab.scenarios.manifests.corrections import correct
from aimd_lab.scenarios.manifests.documents import Route, objects_in, parse_documents, read_text
from aimd_lab.scenarios.manifests.fields import Fields, given
from aimd_lab.scenarios.manifests.hpa import read_hpa
from aimd_lab.scenarios.manifests.keda import read_scaled_object
from aimd_lab.scenarios.manifests.knative import read_service
from aimd_lab.scenarios.manifests.manifest_file import ManifestFile, ManifestMetric, ScalingTable
from aimd_lab.scenarios.manifests.sentences import describe
from aimd_shared.errors import SettingError, shown, suggest
from aimd_shared.scenario import Scenario

__all__ = ["ManifestMetric", "ManifestReading", "read_manifest", "resolve_manifest"]

_MOST_NAMED = 20
_MOST_METRICS = 100
_ABOUT_THE_OBJECT = r"(?!autoscaling\.(keda\.sh|knative\.dev)/).*"
_READERS = {"HorizontalPodAutoscaler": read_hpa, "ScaledObject": read_scaled_object}
Reader = Callable[[Fields, ManifestFile], ScalingTable]


class ManifestReading(NamedTuple):
    scenario: Scenario
    """With `manifest` replaced by the policy, bounds and options in it."""
    warnings: list[str]
    autoscaler: dict[str, Any]
    """The object that was read."""
    metrics: list[ManifestMetric]
    """Of an HPA or a ScaledObject, in the order of the policy's options."""
    route: Route
    """Where that object is among the file's documents."""


def resolve_manifest(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with its manifest read in, if it has one, and any warnings."""
    if scenario.scaling is None or scenario.scaling.manifest is None:
        return scenario, []
    reading = read_manifest(scenario)
    return reading.scenario, reading.warnings


def read_manifest(scenario: Scenario, documents: list[Any] | None = None) -> ManifestReading:
    """`documents` stand in for those in the file, to find what a changed manifest would mean."""
    scaling = scenario.scaling
    assert scaling is not None and scaling.manifest is not None
    path = Path(scaling.manifest)
    try:
        objects = objects_in(parse_documents(read_text(path).text) if documents is None else documents)
        file = ManifestFile(list(objects.values()), has_service=scenario.service is not None)
        autoscaler, reader = _choose(file, scaling.name)
        root = Fields(autoscaler)
        file.namespace = root.table("metadata").text("namespace")
        table = reader(root, file)
        if len(table.metrics) + len(table.options.get("cron", ())) > _MOST_METRICS:
            raise SettingError(f"an autoscaler may have at most {_MOST_METRICS} metrics")
        resolved = _with_table(scenario, table, file)
        root.table("metadata", "annotations").skip(_ABOUT_THE_OBJECT)
        root.table("metadata").skip()
        root.skip("apiVersion|kind|status")
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None
    assert resolved.scaling is not None
    notes = list(dict.fromkeys([*file.notes, *describe(resolved.scaling, table.metrics)]))
    if left := [*file.left_out, *root.unread()]:
        more = f", and {len(left) - _MOST_NAMED:,} more" if len(left) > _MOST_NAMED else ""
        notes.insert(0, f"Not modelled, and so ignored: {', '.join(left[:_MOST_NAMED])}{more}.")
    warnings = [f"{path.name}: {note}" for note in notes]
    route = next(route for route, each in objects.items() if each is autoscaler)
    return ManifestReading(resolved, warnings, autoscaler, table.metrics, route)


def _with_table(scenario: Scenario, table: ScalingTable, file: ManifestFile) -> Scenario:
    scaling = scenario.scaling
    assert scaling is not None
    for metric in table.metrics:
        if scaling.scrape is not None:
            metric.options.pop("scrape", None)
        # A broker no longer counts a message that a consumer has prefetched.
        is_brokers = metric.part.text("type") in ("redis", "redis-streams", "rabbitmq", "aws-sqs-queue")
        if (
            is_brokers
            and metric.options.get("metric") == "waiting"
            and "prefetch" in scenario.admission_options
        ):
            metric.options["metric"] = "backlog"
    options = correct(table, scaling.options or {}, file)
    kept = scaling.model_dump(exclude_none=True, exclude={"manifest", "name"})
    changes: dict[str, Any] = {
        "scaling": kept | given(policy=table.policy, min=table.min, max=table.max, options=options)
    }
    if table.prefetch and "admission" in scenario.model_fields_set:
        file.left_out.append("the hard limit of containerConcurrency")
    elif table.prefetch:
        changes |= {"admission": "pull", "admission_options": {"prefetch": table.prefetch}}
    if scenario.service and (limit := file.cpu_limit):
        cores = scenario.service.cores
        changes["service"] = scenario.service.model_dump(exclude_none=True) | {
            "cores": min(cores or limit, limit)
        }
        if cores and cores > limit:
            file.notes.append(f"The CPU limit of {limit:g} replaces service.cores, which is {cores:g}.")
        elif cores and cores < limit:
            file.notes.append(
                f"The CPU limit is {limit:g}, but service.cores says that a replica can use only {cores:g}. "
                "If it can use its whole limit, leave service.cores out."
            )
    return scenario.with_changes(**changes)


def _choose(file: ManifestFile, wanted: str | None) -> tuple[dict[str, Any], Reader]:
    """`wanted` is a name, or namespace/name."""
    found = [(each, reader) for each in file.objects if (reader := _reader_of(Fields(each)))]
    if not found:
        kinds = ", ".join(dict.fromkeys(each["kind"][:60] for each in file.objects[:50] if each["kind"]))
        others = f", only {kinds}" if kinds else ""
        raise SettingError(f"it has no HorizontalPodAutoscaler, ScaledObject or Knative Service{others}")
    if wanted is not None:
        names = [_names(each)[0] for each, _ in found]
        found = [(each, reader) for each, reader in found if wanted in _names(each)]
        if not found:
            raise SettingError(f"it has no autoscaler named {shown(wanted)}; {suggest(wanted, names)}")
    # A dump of a cluster also has the HPA that KEDA generated and a Service's revisions. Skip those.
    found = [(each, reader) for each, reader in found if not _is_generated(Fields(each))] or found
    if len(found) == 1:
        return found[0]
    for names in map(list, zip(*(_names(each) for each, _ in found), strict=True)):
        if len(set(names)) == len(names):
            listed = ", ".join(map(shown, names[:_MOST_NAMED]))
            raise SettingError(f"it has {len(found)} autoscalers; pick one with name: {listed}")
    raise SettingError(f"it has {len(found)} autoscalers, and some have the same name; keep one in the file")


def _names(autoscaler: dict[str, Any]) -> tuple[str, str]:
    """Without its namespace, and with it."""
    metadata = Fields(autoscaler).table("metadata")
    return metadata.text("name"), f"{metadata.text('namespace') or 'default'}/{metadata.text('name')}"


def _reader_of(root: Fields) -> Reader | None:
    kind = root.text("kind")
    if root.text("apiVersion").startswith("serving.knative.dev/"):
        return read_service if kind in ("Service", "Configuration", "Revision") else None
    return _READERS.get(kind)


def _is_generated(root: Fields) -> bool:
    owners = root.table("metadata").tables("ownerReferences")
    return any(owner.text("kind") in ("ScaledObject", "Service", "Configuration") for owner in owners)
