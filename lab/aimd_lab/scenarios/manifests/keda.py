"""Reads a KEDA ScaledObject into a scenario's scaling settings."""

from typing import Any

from aimd_lab.scenarios.manifests.cpu import read_target
from aimd_lab.scenarios.manifests.fields import Fields, given
from aimd_lab.scenarios.manifests.hpa import read_behavior
from aimd_lab.scenarios.manifests.manifest_file import ManifestFile, ScalingTable
from aimd_lab.scenarios.manifests.triggers import read_trigger


def read_scaled_object(root: Fields, file: ManifestFile) -> ScalingTable:
    spec = root.table("spec")
    pod = read_target(spec.table("scaleTargetRef"), file)
    metrics, crons = [], []
    for trigger in spec.tables("triggers"):
        trigger.skip("name|authenticationRef")
        if trigger.text("type") == "cron":
            crons.append(_cron(trigger.table("metadata")))
        else:
            metrics.append(read_trigger(trigger, pod, file))
    hpa = spec.table("advanced", "horizontalPodAutoscalerConfig")
    hpa.skip("name")
    least, idle = spec.whole("minReplicaCount") or 0, spec.whole("idleReplicaCount")
    if idle:
        raise spec.fault(("idleReplicaCount",), "0, the only value that KEDA supports")
    options = given(
        polling=spec.whole("pollingInterval"),
        cooldown=spec.whole("cooldownPeriod"),
        initial_cooldown=spec.whole("initialCooldownPeriod"),
        active_min=least if idle == 0 and least else None,
        behavior=read_behavior(hpa),
        cron=crons or None,
    )
    return ScalingTable("keda", 0 if idle == 0 else least, spec.whole("maxReplicaCount"), options, metrics)


def _cron(metadata: Fields) -> dict[str, Any]:
    for key in ("start", "end", "timezone", "desiredReplicas"):
        if not metadata.text(key):
            raise metadata.fault((key,), "given")
    times = {key: metadata.text(key) for key in ("start", "end", "timezone")}
    return {**times, "replicas": metadata.whole("desiredReplicas")}
