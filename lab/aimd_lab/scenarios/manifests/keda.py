"""A KEDA ScaledObject."""

from collections.abc import Sequence
from typing import Any

from aimd_lab.scenarios.manifests.fields import Fields, given
from aimd_lab.scenarios.manifests.hpa import metric_options, read_behavior
from aimd_lab.scenarios.manifests.metrics import ManifestFile

_QUEUES: dict[str, tuple[float, tuple[str, ...]]] = {
    "activemq": (10, ("targetQueueSize",)),
    "apache-kafka": (10, ("lagThreshold",)),
    "artemis-queue": (10, ("queueLength",)),
    "aws-sqs-queue": (5, ("queueLength",)),
    "azure-eventhub": (64, ("unprocessedEventThreshold",)),
    "azure-queue": (5, ("queueLength",)),
    "azure-servicebus": (5, ("messageCount",)),
    "gcp-pubsub": (10, ("value", "subscriptionSize")),
    "kafka": (10, ("lagThreshold",)),
    "nats-jetstream": (10, ("lagThreshold",)),
    "pulsar": (10, ("msgBacklogThreshold",)),
    "rabbitmq": (20, ("value", "queueLength")),
    "redis": (5, ("listLength",)),
    "redis-streams": (5, ("pendingEntriesCount", "streamLength", "lagCount")),
}
"""For each trigger on a queue, its default target and the names of that field."""
_QUERY_TARGETS = ("threshold", "targetValue", "targetQueryValue", "queryValue", "targetMetricValue")
_QUERIES = ("query", "metricName", "valueLocation", "expression")
_ADDRESSES = (
    r"(?i).*(FromEnv|host|hosts|port|ports|address|addresses|servers|url|endpoint|name|namespace|region|"
    r"owner|password|tls|ssl|group|index|mode|modes)|topic|stream|protocol|sasl|account|cloud|consumer"
)
"""Fields that say where the queue is, and how to reach it."""


def read_scaled_object(root: Fields, file: ManifestFile) -> dict[str, Any]:
    spec = root.table("spec")
    containers = file.containers_of(spec.table("scaleTargetRef"))
    metrics = file.require_some([_trigger(each, containers, file) for each in spec.tables("triggers")])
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
        behavior=read_behavior(hpa.table("behavior")),
    )
    return given(
        policy="keda",
        min=0 if idle == 0 else least,
        max=spec.whole("maxReplicaCount"),
        options=metric_options(metrics) | options,
    )


def _trigger(trigger: Fields, containers: Sequence[Fields], file: ManifestFile) -> dict[str, Any] | None:
    kind, metadata = trigger.text("type"), trigger.table("metadata")
    kind = kind.replace("redis-cluster", "redis").replace("redis-sentinel", "redis")
    trigger.skip("name|authenticationRef")
    measure = trigger.text("metricType")
    if kind == "cpu":
        if (measure or metadata.text("type")) == "AverageValue":
            return file.cpu(containers, cores=metadata.positive("value"))
        return file.cpu(containers, percent=metadata.positive("value"))
    ours: str | None
    if kind in _QUEUES:
        default, keys = _QUEUES[kind]
        target = metadata.positive(*keys, default=default)
        only_waiting = (
            metadata.text("excludeUnacknowledged") == "true" or metadata.text("scaleOnInFlight") == "false"
        )
        ours = {"MessageRate": "rps", "OldestUnackedMessageAge": None}.get(
            metadata.text("mode"), "waiting" if only_waiting else "queue"
        )
        if ours is None:
            file.leave_out(trigger, metadata.text("mode"))
    elif metadata.text(*_QUERY_TARGETS):
        target = metadata.positive(*_QUERY_TARGETS)
        ours = file.by_name(trigger, metadata.text(*_QUERIES) or kind, "queue")
    else:
        file.leave_out(trigger, kind)
        return None
    if ours is None:
        return None
    metadata.skip(_ADDRESSES)
    activation = metadata.quantity(*(key for key in metadata if key.startswith("activation")))
    return given(
        metric=ours, target=target, activation=activation, type="value" if measure == "Value" else None
    )
