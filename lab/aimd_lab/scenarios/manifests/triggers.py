"""What each kind of KEDA trigger measures."""

import re
from dataclasses import replace
from typing import NamedTuple

from aimd_lab.scenarios.manifests.cpu import PodCpu, cpu_metric
from aimd_lab.scenarios.manifests.fields import Fields
from aimd_lab.scenarios.manifests.manifest_file import ManifestFile, ManifestMetric
from aimd_lab.scenarios.manifests.names import GUESSED, NOT_MODELLED, UNKNOWN, Meaning, meaning_of_name
from aimd_shared.control.scaling.hpa_metrics import RATES
from aimd_shared.errors import shown


class _Broker(NamedTuple):
    default_target: float
    target_keys: tuple[str, ...]
    is_direct: bool = False
    """Whether KEDA gets the present value from the broker, with no scrape or statistics in between."""
    has_partitions: bool = False


_BROKERS = {
    "activemq": _Broker(10, ("targetQueueSize",), is_direct=True),
    "apache-kafka": _Broker(10, ("lagThreshold",), is_direct=True, has_partitions=True),
    "artemis-queue": _Broker(10, ("queueLength",), is_direct=True),
    "aws-sqs-queue": _Broker(5, ("queueLength",)),
    "azure-eventhub": _Broker(64, ("unprocessedEventThreshold",), has_partitions=True),
    "azure-queue": _Broker(5, ("queueLength",)),
    "azure-servicebus": _Broker(5, ("messageCount",)),
    "gcp-pubsub": _Broker(10, ("value", "subscriptionSize")),
    "kafka": _Broker(10, ("lagThreshold",), is_direct=True, has_partitions=True),
    "nats-jetstream": _Broker(10, ("lagThreshold",), is_direct=True),
    "pulsar": _Broker(10, ("msgBacklogThreshold", "msgBacklog")),
    "rabbitmq": _Broker(20, ("value", "queueLength")),
    "redis": _Broker(5, ("listLength",), is_direct=True),
    "redis-streams": _Broker(5, ("lagCount", "pendingEntriesCount", "streamLength"), is_direct=True),
}
_RABBITMQ_RATES = {"MessageRate": Meaning("rps"), "DeliverGetRate": Meaning("throughput")}
_QUERY_TARGETS = ("threshold", "targetValue", "targetQueryValue", "queryValue", "targetMetricValue")
_QUERIES = ("query", "nrql", "expression", "metricName", "valueLocation", "filter")
_ADDRESSES = (
    r"(?i).*(FromEnv|host|hosts|port|ports|address|addresses|servers|url|endpoint|name|namespace|region|"
    r"owner|password|tls|ssl|group|index|modes)|topic|stream|protocol|sasl|account|cloud|consumer|"
    r"dimensionValue"
)
"""Fields that say where the queue is, and how to reach it."""


def read_trigger(trigger: Fields, pod: PodCpu, file: ManifestFile) -> ManifestMetric:
    kind, metadata = trigger.text("type"), trigger.table("metadata")
    kind = kind.replace("redis-cluster", "redis").replace("redis-sentinel", "redis")
    target_type = trigger.text("metricType")
    target_keys: tuple[str, ...] = ("value",)
    if kind == "cpu":
        value, container = metadata.positive("value"), metadata.text("containerName")
        if (target_type or metadata.text("type")) == "AverageValue":
            metric = cpu_metric(trigger, pod, file, cores=value, container=container)
        else:
            metric = cpu_metric(trigger, pod, file, percent=value, container=container)
    elif kind in _BROKERS:
        target_keys = _BROKERS[kind].target_keys
        metric = _broker_metric(trigger, kind)
    elif metadata.text(*_QUERY_TARGETS):
        target_keys = _QUERY_TARGETS
        query = metadata.text(*_QUERIES) or kind
        meaning = _query_meaning(kind, query, metadata)
        label = shown(" ".join(query.split()))
        metric = meaning.as_metric(trigger, label, metadata.positive(*target_keys), _activation(metadata))
    else:
        return ManifestMetric(trigger, kind)
    metric.target_field = metadata.field_name(*target_keys)
    if target_type == "Value" and kind != "cpu":
        metric.options["type"] = "value"
    metadata.skip(_ADDRESSES)
    return metric


def _activation(metadata: Fields) -> float:
    return metadata.quantity(*(key for key in metadata if key.startswith("activation"))) or 0.0


def _broker_metric(trigger: Fields, kind: str) -> ManifestMetric:
    broker, metadata = _BROKERS[kind], trigger.table("metadata")
    mode = metadata.text("mode")
    label = f"the {kind} trigger's {shown(mode)}" if mode else f"the {kind} trigger"
    target = metadata.positive(*broker.target_keys, default=broker.default_target)
    metric = _broker_meaning(kind, mode, metadata).as_metric(trigger, label, target, _activation(metadata))
    if broker.is_direct or (kind == "rabbitmq" and not mode.endswith("Rate") and not _is_http(metadata)):
        metric.options["scrape"] = 0.0
    if broker.has_partitions:
        if partitions := _listed_partitions(metadata):
            metric.options["partitions"] = partitions
        metric.remark = (
            "At most one replica for each partition can work. The file does not say how many there are, "
            "so no such bound is applied; set [scaling] options = { partitions = N }."
        )
    return metric


def _broker_meaning(kind: str, mode: str, metadata: Fields) -> Meaning:
    """Most brokers count a message until it is acknowledged, and so count those in service too."""
    if kind == "rabbitmq":
        return _rabbitmq_meaning(mode, metadata)
    if kind == "redis-streams":
        if metadata.text("lagCount"):
            return Meaning("waiting")
        if metadata.text("pendingEntriesCount", "consumerGroup"):
            return Meaning("delivered")
        return Meaning("queue", remark="That holds only if consumers delete the entries that they finish.")
    if mode not in ("", "SubscriptionSize", "NumUndeliveredMessages", "NumUnackedMessagesByRegion"):
        return NOT_MODELLED
    only_waiting = (
        kind == "redis"
        or metadata.text("scaleOnInFlight").lower() == "false"
        or metadata.text("queueLengthStrategy").lower() == "visibleonly"
    )
    return Meaning("waiting" if only_waiting else "queue")


def _rabbitmq_meaning(mode: str, metadata: Fields) -> Meaning:
    if mode not in ("", "QueueLength"):
        return _RABBITMQ_RATES.get(mode, NOT_MODELLED)
    only_ready = metadata.text("excludeUnacknowledged").lower() == "true"
    if only_ready or _protocol(metadata).startswith("amqp"):
        return Meaning("waiting")
    if _is_http(metadata):
        return Meaning("queue")
    remark = 'The protocol is taken to be AMQP. For HTTP, set [scaling] options = { metric = "queue" }.'
    return Meaning("waiting", remark=remark)


def _protocol(metadata: Fields) -> str:
    """RabbitMQ's, or the address that begins with it. Empty if the address is in a secret."""
    return metadata.text("protocol").replace("auto", "") or metadata.text("host")


def _is_http(metadata: Fields) -> bool:
    return _protocol(metadata).startswith("http")


def _listed_partitions(metadata: Fields) -> int:
    """From a partitionLimitation such as 1,2,10-20."""
    ranges = re.findall(r"(\d{1,6})(?: *- *(\d{1,6}))?", metadata.text("partitionLimitation"))
    return sum(int(last or first) - int(first) + 1 for first, last in ranges)


def _query_meaning(kind: str, query: str, metadata: Fields) -> Meaning:
    # Imported here, so that commands that read no query do not load the parser.
    from aimd_lab.scenarios.manifests.promql import meaning_of_query

    found = meaning_of_query(query) if kind == "prometheus" else meaning_of_name(query)
    if kind == "aws-cloudwatch":
        found = _cloudwatch_meaning(found, query, metadata)
    elif kind != "prometheus" and found.metric in RATES and re.search(r"(?i)count\s*\(", query):
        # SELECT COUNT(*) FROM requests counts rows, over a time that we cannot tell.
        found = UNKNOWN
    return replace(found, remark=f"{found.remark} {GUESSED}".strip()) if found.metric else found


def _cloudwatch_meaning(found: Meaning, name: str, metadata: Fields) -> Meaning:
    """CloudWatch gives one statistic for each period, so a count of requests is per period."""
    period_s = metadata.positive("metricStatPeriod", default=300)
    is_sum = metadata.text("metricStat") == "Sum"
    if re.search("NumberOfMessages(Sent|Deleted|Received)", name):
        found = Meaning("rps" if "Sent" in name else "throughput")
    if found.metric in RATES and is_sum:
        return Meaning(found.metric, factor=period_s, window_s=period_s, mean="PerTarget" in name)
    if found.metric and (is_sum or found.metric in RATES):
        return UNKNOWN
    return replace(found, window_s=period_s)
