"""The latency target of an autoscaler's tuning, and how stretches of a run measure up to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from aimd_lab.experiments.tuning.aimd import METRICS
from aimd_lab.runs.run import Floats
from aimd_shared.errors import SettingError, require_between, require_positive, suggest

TAIL_SHARES = np.append(np.linspace(1, 0.2, 41)[:-1], np.geomspace(0.2, 1e-4, 60))
"""A stretch keeps the latency that each of these shares of its requests exceeded."""
_TAIL_WEIGHTS = -np.diff(TAIL_SHARES, append=0.0)


class Stretch(NamedTuple):
    """What is kept of one stretch of a run. In its latencies, a request that was not served takes forever."""

    start_s: float
    seconds: float
    requests: int
    unserved: int
    replica_seconds: float
    latency_s: float
    """The target's metric, over all its requests. NaN if it had none."""
    interval_latencies_s: Sequence[float]
    """The same, for the requests that arrived in each interval."""
    interval_replicas: Sequence[float]
    tail_s: Sequence[float]
    """At each of `TAIL_SHARES`. A percentile over several stretches is estimated from these."""


class Performance(NamedTuple):
    """How one setting did on some traffic."""

    latency_s: float
    """The figure that must not exceed the target: the greater of the next two."""
    overall_s: float
    by_interval_s: float
    """What all but the allowed share of the intervals stay within. 0 if the target has no interval."""
    outside_share: float
    """Of the intervals that had requests, those that were over the target."""
    worst_s: float
    """The latency of the worst interval."""
    replica_seconds: float
    seconds: float
    """How long the traffic lasts."""


@dataclass(frozen=True)
class LatencyTarget:
    latency_s: float
    metric: str = "p99"
    interval_s: float | None = None
    """If set, the target holds in each interval of this length, as well as over the whole."""
    outside: float = 0.0
    """The share of those intervals that may miss it."""

    def __post_init__(self) -> None:
        require_positive("latency", self.latency_s)
        if self.metric not in METRICS:
            raise SettingError(f"metric cannot be {self.metric!r}; {suggest(self.metric, METRICS)}")
        require_share("outside", self.outside, 0.5)
        if self.interval_s is not None:
            require_between("interval", self.interval_s, 1, 7 * 86_400)
        elif self.outside:
            raise SettingError("--outside is a share of the intervals, so give their length with --interval")

    @property
    def percentile(self) -> float | None:
        """None for the mean."""
        return None if self.metric == "mean" else float(self.metric[1:])

    def performance(self, stretches: Sequence[Stretch], weights: Sequence[float] = (1.0,)) -> Performance:
        """A stretch of a sample counts `weights` times, for itself and for those that it stands for."""
        weighted = list(zip(stretches, weights, strict=True))
        latencies_s = np.concatenate([each.interval_latencies_s for each in stretches])
        counts = np.repeat(weights, [len(each.interval_latencies_s) for each in stretches])
        counts = counts[~np.isnan(latencies_s)]
        latencies_s = latencies_s[~np.isnan(latencies_s)]
        overall_s = self._overall_s([(each, weight) for each, weight in weighted if each.requests])
        by_interval_s = _exceeded_by(self.outside, latencies_s, counts) if self.interval_s else 0.0
        return Performance(
            max(overall_s, by_interval_s),
            overall_s,
            by_interval_s,
            float(counts[latencies_s > self.latency_s].sum() / (counts.sum() or 1.0)),
            float(latencies_s.max(initial=0.0)),
            sum(each.replica_seconds * weight for each, weight in weighted),
            sum(each.seconds * weight for each, weight in weighted),
        )

    def _overall_s(self, weighted: Sequence[tuple[Stretch, float]]) -> float:
        # Otherwise the cheapest setting would be one that drops as many requests as a percentile hides.
        if not self.outside and any(each.unserved for each, _ in weighted):
            return inf
        if len(weighted) <= 1:
            return weighted[0][0].latency_s if weighted else 0.0
        requests = np.array([each.requests * weight for each, weight in weighted])
        if self.percentile is None:
            return float(np.average([each.latency_s for each, _ in weighted], weights=requests))
        # Each share of the requests is taken to be as slow as its slowest, which errs towards caution.
        tails_s = np.concatenate([[*each.tail_s[1:], each.tail_s[-1]] for each, _ in weighted])
        return _exceeded_by(1 - self.percentile / 100, tails_s, np.outer(requests, _TAIL_WEIGHTS).ravel())


def require_share(name: str, share: float, most: float) -> None:
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share <= most:
        raise SettingError(f"--{name} is a share from 0 to {most:g}, such as 0.1 for 10%, got {share!r}")


def _exceeded_by(share: float, values: Floats, weights: Floats) -> float:
    """The least value that at most this share of the weight is above. 0 if there are no values."""
    if not len(values):
        return 0.0
    order = np.argsort(-values)
    above = np.searchsorted(np.cumsum(weights[order]), share * weights.sum() * (1 + 1e-9), side="right")
    return float(values[order[min(int(above), len(values) - 1)]])
