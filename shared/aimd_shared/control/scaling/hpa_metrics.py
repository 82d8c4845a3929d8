"""The metrics that an HPA or KEDA can scale on, and the options of each."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import msgspec

from aimd_shared.control.scaling.interface import ScalingSpec
from aimd_shared.errors import SettingError, suggest

MEANINGS = {
    "utilization": "CPU use",
    "queue": "the unfinished requests, waiting or in service",
    "waiting": "the requests that are not yet in service",
    "backlog": "the requests that no replica has taken",
    "delivered": "the requests that replicas have taken and not finished",
    "in_service": "the requests in service",
    "concurrency": "the average number of unfinished requests",
    "rps": "the requests that arrive each second",
    "throughput": "the requests that finish each second",
}
DEFAULT_TARGETS = dict.fromkeys(MEANINGS) | {"utilization": 0.8, "queue": 5.0, "waiting": 5.0}
RATES = ("rps", "throughput")
_SURELY_A_PERCENTAGE = 10


class Metric(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    metric: str
    target: Annotated[float, msgspec.Meta(ge=1e-6, le=1e12)]
    type: Literal["pods", "average", "value"] = "average"
    """Read from each replica; a total, with a target for each replica; or a total, with a total target."""
    request: Annotated[float, msgspec.Meta(ge=0, le=1e12)] = 1.0
    """The CPU request in cores, which is 100% utilization. With 0, for none, the HPA gets no reading."""
    activation: Annotated[float, msgspec.Meta(ge=0)] = 0.0
    """KEDA scales up from zero replicas when the metric is above this."""
    window: Annotated[float, msgspec.Meta(ge=0, le=7 * 86_400)] = 0.0
    """Seconds over which it is averaged. With 0, a rate is over the time between two scrapes."""
    scrape: Annotated[float, msgspec.Meta(ge=0, le=3600)] = 0.0
    """Seconds between scrapes. With 0, it is measured at the moment of asking."""
    mean: bool = False
    """Whether the total is divided by the ready replicas, as PromQL's avg() over pods does."""
    partitions: Annotated[int, msgspec.Meta(ge=1, le=10**6)] | None = None
    """KEDA caps a Kafka topic's lag so that it asks for at most one replica for each partition."""

    @property
    def is_per_pod(self) -> bool:
        return self.type == "pods" or self.metric == "utilization"

    def show(self, value: float) -> str:
        return f"{value:.0%}" if self.metric == "utilization" else f"{round(value, 2):,g}"


def parse_metrics(
    spec: ScalingSpec, only: Mapping[str, Any], several: Sequence[Mapping[str, Any]] | None, default: str
) -> list[Metric]:
    """Either `several`, a list of tables, or `only`, the options of one metric with None for unset."""
    only = {key: value for key, value in only.items() if value is not None}
    if several is not None and (only or not isinstance(several, list | tuple) or not several):
        raise SettingError("metrics must be a list of tables, in place of metric, target and the like")
    return [_parse(spec, given, default) for given in several or [only]]


def _parse(spec: ScalingSpec, given: Mapping[str, Any], default: str) -> Metric:
    if not isinstance(given, Mapping):
        raise SettingError("each of metrics must be a table, such as { metric = 'queue', target = 5 }")
    name = str(given.get("metric", default))
    if name not in DEFAULT_TARGETS:
        raise SettingError(f"unknown metric {name!r}; {suggest(name, DEFAULT_TARGETS)}")
    if given.get("target", DEFAULT_TARGETS[name]) is None:
        raise SettingError(f"the metric {name} needs a target")
    defaults = {"target": DEFAULT_TARGETS[name], "request": spec.cores, "scrape": spec.scrape_s}
    try:
        metric = msgspec.convert({**defaults, **given, "metric": name}, Metric)
    except msgspec.ValidationError as error:
        raise SettingError(f"the metric {name}: {error}".replace("`$.", "`")) from None
    if 0 < metric.scrape < 1:
        raise SettingError(f"scrape must be 0, for fresh metrics, or at least 1 s, got {metric.scrape:g}")
    if name == "backlog" and metric.is_per_pod:
        raise SettingError("the metric backlog belongs to no replica, so its type cannot be pods")
    if name == "utilization":
        spec.require_capacity()
        if spec.cpu_s == 0:
            raise SettingError(
                "it scales on CPU, so give [service] cpu: the CPU seconds that a request takes"
            )
        if metric.window:
            raise SettingError("utilization takes no window: it is the CPU use between two scrapes")
        if metric.target * metric.request / spec.cores >= _SURELY_A_PERCENTAGE:
            raise SettingError(
                f"a target of utilization is a share, such as 0.5 for 50%, got {metric.target:g}"
            )
    return metric
