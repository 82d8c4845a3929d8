"""What a custom metric measures, as far as its name tells."""

import re
from dataclasses import dataclass, replace

from aimd_lab.scenarios.manifests.fields import Fields, given
from aimd_lab.scenarios.manifests.manifest_file import ManifestMetric


@dataclass(frozen=True)
class Meaning:
    metric: str | None
    """One of ours, or None if it is not modelled."""
    factor: float = 1.0
    """The manifest's value divided by ours."""
    window_s: float = 0.0
    mean: bool = False
    is_unknown: bool = False
    remark: str = ""

    def as_metric(self, part: Fields, label: str, target: float, activation: float = 0.0) -> ManifestMetric:
        options = given(
            metric=self.metric,
            target=target / self.factor,
            activation=activation / self.factor or None,
            window=self.window_s or None,
            mean=self.mean or None,
        )
        return ManifestMetric(
            part, label, options, factor=self.factor, is_unknown=self.is_unknown, remark=self.remark
        )


NOT_MODELLED = Meaning(None)
UNKNOWN = Meaning(None, is_unknown=True)
GUESSED = (
    "Only its name says so; if that is wrong, set [scaling] options = { metric = ... } to rps, queue or "
    "another metric of docs/autoscaling.md."
)

_OTHER_THINGS = (
    r"latency|duration|time|seconds|milliseconds|ms|age|oldest|p\d\d|quantile|bucket|memory|mem|heap|bytes"
    r"|cpu|gpu|tokens?|utili[sz]ation|util|usage|percent|percentage|perc|ratio|errors?"
)
_FAILURES = r"errors?|failed|failures?|[45] ?xx|dropped|rejected|timeouts?"
_PER_TIME = r"per (second|sec|s|minute|min)|rate( ?\d+[smh])?|rps|qps|tps|rpm"
_FINISHED = r"completed|processed|finished|consumed|delivered|deliver|acked|deleted|success|throughput"
_REQUESTS = r"requests?|reqs?|rq|hits|calls|queries|invocations|transactions|rps|qps|tps|rpm"
_COUNTED = rf"{_REQUESTS}|https?|grpc|messages|jobs|tasks|events|published|sent|received|offset"
_GAUGES = (
    ("queue", r"undelivered|pubsub .*messages|lag|backlog"),
    ("delivered", r"not visible|unacked|unacknowledged|ack pending"),
    ("waiting", r"waiting|ready|visible|pending|queued|enqueued|llen|list length|(celery|tgi) queue"),
    ("in_service", r"running|busy|processing"),
    ("concurrency", r"concurrency|concurrent|in ?flight|in ?progress|outstanding|active(?! messages?)"),
    ("queue", r"queues?|depth|length|messages?"),
    ("concurrency", r"connections"),
    ("rps", _REQUESTS),
    ("throughput", r"throughput"),
)
"""The first that matches wins."""
_BROKERS = r"queues?|lag|backlog|messages|kafka|rabbitmq|redis|sqs|nats|ingress|traefik|haproxy|gateway"
_UNITS_S = {"s": 1, "m": 60, "h": 3600}


def meaning_of_name(name: str) -> Meaning:
    """Such as queue_messages_ready, or requests-per-second."""
    words = _words(name)
    if _last(_PER_TIME, words) >= 0:
        found = meaning_of_counter(re.sub(r"\bper (second|sec|s)\b", "", words))
        window = re.search(r"(\d{1,4})([smh])$", words)
        return replace(
            found,
            factor=60.0 if _last("per minute|per min|rpm", words) >= 0 else 1.0,
            window_s=int(window[1]) * _UNITS_S[window[2]] if window else 0.0,
        )
    places = [(metric, _last(pattern, words)) for metric, pattern in _GAUGES]
    # The later word says what is measured: gpu_queue_length is a queue, and queue_latency is not.
    if _last(_OTHER_THINGS, words) > max(place for _, place in places) or _last("oldest", words) >= 0:
        return NOT_MODELLED
    metric = next((metric for metric, place in places if place >= 0), None)
    if metric == "rps":
        return meaning_of_counter(words)
    return Meaning(metric) if metric else UNKNOWN


def meaning_of_counter(name: str) -> Meaning:
    """What the rate of this counter is."""
    words = _words(name)
    if _last(_FAILURES, words) >= 0:
        return NOT_MODELLED
    # A histogram of request durations counts the requests, and by Little's law its sum gives the concurrency.
    if re.search(r"\b(duration|latency|time|seconds|size|bytes)\b.* count\b", words):
        return Meaning("rps")
    if re.search(r"\b(duration|latency) seconds sum\b", words):
        return Meaning("concurrency")
    counted, finished = _last(_COUNTED, words), _last(_FINISHED, words)
    if _last(_OTHER_THINGS, words) > max(counted, finished):
        return NOT_MODELLED
    if finished >= 0:
        return Meaning("throughput")
    return Meaning("rps") if counted >= 0 else UNKNOWN


def is_from_each_pod(name: str) -> bool:
    """Whether each pod reports its own series. A broker or a gateway reports one for all."""
    words = _words(name)
    return _last(_BROKERS, words) < 0 or _last("vllm|tgi", words) >= 0


def _words(name: str) -> str:
    """ApproximateNumberOfMessages and approximate_number_of_messages give the same."""
    split = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name[:2000])
    return " ".join(re.findall(r"[a-z0-9]+", split.lower()))


def _last(pattern: str, words: str) -> int:
    """Where the last of these words begins, or -1."""
    return max((found.start() for found in re.finditer(rf"\b({pattern})\b", words)), default=-1)
