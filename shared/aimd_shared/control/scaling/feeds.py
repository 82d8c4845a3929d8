"""What an autoscaler is told when it asks for a metric: the value at the last scrape, not the present one.

A run joins a workload that is already going. Where a reading reaches back before time 0, the load is taken
to have been what it is in the run's first seconds.
"""

from abc import ABC, abstractmethod
from collections import deque
from math import floor, inf
from random import Random

from aimd_shared.control.scaling.hpa_counts import PodReadings, Reading
from aimd_shared.control.scaling.hpa_metrics import RATES, Metric
from aimd_shared.control.scaling.interface import Fleet, Replica, ScalingSpec

OPENING_S = 10.0
"""The load in this many seconds at the start of a run stands for the load before it."""
_LATE_S = 1.5
"""A replica that became ready this soon after a window began still counts: live ones join a little late."""
_SLIP = 0.001
"""The controller waits its period after it has finished, so its ticks slip against the scrapes.

At this rate a run of four hours meets every phase, and the phase that it began with no longer matters.
"""


class Feed(ABC):
    """One metric's readings."""

    deadline = inf
    """When it next needs to `observe`, whether or not anybody reads it."""
    uses_seed = False

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    def observe(self, seen: Fleet) -> None:  # noqa: B027
        """Called whenever the autoscaler runs, and before `read`."""

    @abstractmethod
    def read(self, seen: Fleet) -> Reading: ...


class ScrapeTimes:
    """One scrape comes `phase_s` after time 0. If that is not given, it is drawn from the seed."""

    def __init__(self, period_s: float, seed: int, phase_s: float | None) -> None:
        self._period_s = period_s * (1 - _SLIP)
        self._phase_s = Random(f"scrape {seed}").random() * period_s if phase_s is None else phase_s

    def after(self, now: float) -> float:
        passed = floor((now - self._phase_s) / self._period_s + 1e-9)
        return self._phase_s + (passed + 1) * self._period_s


class _Series:
    """Samples of a running total, going back `window_s`. With a window of 0, the last two."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._samples: deque[tuple[float, float]] = deque()

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, now: float, total: float) -> None:
        samples = self._samples
        samples.append((now, total))
        while len(samples) > 2 and samples[1][0] <= now - self._window_s:
            samples.popleft()

    def rate(self, *, began_before: bool = True) -> float:
        """Before the first sample, the total grew at its first rate if `began_before`, or else not at all."""
        (first_at, first), (second_at, second) = self._samples[0], self._samples[1]
        first_rate = (second - first) / (second_at - first_at)
        if not self._window_s:
            return first_rate
        last_at, last = self._samples[-1]
        offset_s = last_at - self._window_s - first_at
        earlier = first + first_rate * (offset_s if began_before else max(offset_s, 0.0))
        return (last - earlier) / self._window_s


class _Gauge:
    """The mean of the samples of the last `window_s`. With a window of 0, the last sample."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._samples: deque[tuple[float, int]] = deque()
        self._sum = 0

    def add(self, now: float, value: int) -> float:
        samples = self._samples
        while samples and samples[0][0] <= now - self._window_s:
            self._sum -= samples.popleft()[1]
        samples.append((now, value))
        self._sum += value
        return self._sum / len(samples)


class _ScrapedFeed(Feed):
    """Measures the metric at each scrape, or at each read if it is fresh."""

    def __init__(self, metric: Metric, spec: ScalingSpec, phase_s: float | None) -> None:
        super().__init__(metric)
        self._spec = spec
        self._scrapes = ScrapeTimes(metric.scrape, spec.seed, phase_s)
        self._rate_window_s = max(metric.window, metric.scrape)
        if metric.scrape:
            self.deadline = 0.0
            self.uses_seed = phase_s is None

    def observe(self, seen: Fleet) -> None:
        if seen.now >= self.deadline:
            self._measure(seen)
            # The scrape at the end of the opening stands for the last one before the run.
            self.deadline = self._scrapes.after(seen.now) if self.deadline else OPENING_S

    def read(self, seen: Fleet) -> Reading:
        if not self.metric.scrape:
            self._measure(seen)
        return self._reading(seen)

    @abstractmethod
    def _measure(self, seen: Fleet) -> None: ...

    @abstractmethod
    def _reading(self, seen: Fleet) -> Reading: ...


class TotalFeed(_ScrapedFeed):
    """One value for the whole workload, as an External or Object metric or a KEDA trigger has."""

    def __init__(self, metric: Metric, spec: ScalingSpec, phase_s: float | None) -> None:
        super().__init__(metric, spec, phase_s)
        self._series = _Series(self._rate_window_s)
        self._gauge = _Gauge(metric.window)
        self._value: float | None = None

    def _measure(self, seen: Fleet) -> None:
        metric = self.metric
        if metric.metric in (*RATES, "concurrency"):
            self._series.add(seen.now, self._running_total(seen))
            if len(self._series) < 2:
                return
            value = self._series.rate()
        else:
            value = self._gauge.add(seen.now, self._count(seen))
        if metric.mean:
            value /= max(len(seen.ready), 1)
        self._value = min(value, metric.partitions * metric.target) if metric.partitions else value

    def _reading(self, seen: Fleet) -> float | None:
        return self._value

    def _running_total(self, seen: Fleet) -> float:
        if self.metric.metric == "concurrency":
            return seen.request_s
        return seen.arrived if self.metric.metric == "rps" else seen.arrived - seen.unfinished

    def _count(self, seen: Fleet) -> int:
        name = self.metric.metric
        if name == "queue":
            return max(seen.unfinished, 0)
        if name in ("backlog", "delivered"):
            return seen.backlog if name == "backlog" else max(seen.unfinished - seen.backlog, 0)
        in_service = sum(min(replica.held, self._spec.slots) for replica in seen.ready)
        return in_service if name == "in_service" else max(seen.unfinished - in_service, 0)


class PodsFeed(_ScrapedFeed):
    """A value for each pod, as a Pods metric has. It also gives CPU utilization when that is fresh."""

    def __init__(self, metric: Metric, spec: ScalingSpec, phase_s: float | None) -> None:
        super().__init__(metric, spec, phase_s)
        self._series: dict[str, _Series] = {}
        self._gauges: dict[str, _Gauge] = {}
        self._values: dict[str, float] = {}
        self._measured_at = 0.0

    def _measure(self, seen: Fleet) -> None:
        span_s = seen.now - self._measured_at
        self._measured_at = seen.now
        if self.metric.metric in (*RATES, "utilization"):
            self._series = {replica.name: self._series_of(replica, seen.now) for replica in seen.ready}
            rates = {replica.name: self._rate(replica, seen.now, span_s) for replica in seen.ready}
            self._values = {name: rate for name, rate in rates.items() if rate is not None}
        else:
            window_s = self.metric.window
            self._gauges = {r.name: self._gauges.get(r.name) or _Gauge(window_s) for r in seen.ready}
            self._values = {r.name: self._gauges[r.name].add(seen.now, self._count(r)) for r in seen.ready}

    def _reading(self, seen: Fleet) -> PodReadings:
        values = [self._values[replica.name] for replica in seen.ready if replica.name in self._values]
        others = seen.wanted - len(values)
        if self.metric.metric == "utilization":
            return PodReadings(values, unready=others, missing=0)
        return PodReadings(values, unready=0, missing=others)

    def _series_of(self, replica: Replica, now: float) -> _Series:
        if (series := self._series.get(replica.name)) is None:
            series = _Series(self._rate_window_s)
            if 0 < replica.ready_s < now:
                series.add(now - replica.ready_s, 0.0)
        series.add(now, replica.work if self.metric.metric == "utilization" else replica.served)
        return series

    def _rate(self, replica: Replica, now: float, span_s: float) -> float | None:
        """None until the replica has been ready from one measurement to the next."""
        series = self._series[replica.name]
        if len(series) < 2 or replica.ready_s < max(span_s - _LATE_S, span_s / 2):
            return None
        is_new = replica.ready_s < now - 1e-6
        rate = series.rate(began_before=not is_new)
        if self.metric.metric != "utilization":
            return rate
        warming_s = self._spec.warmup_s - max(replica.ready_s - span_s, 0.0) if is_new else 0.0
        return self._spec.cores_used(rate, warming_s / span_s) / self.metric.request

    def _count(self, replica: Replica) -> int:
        in_service = min(replica.held, self._spec.slots)
        counts = {"in_service": in_service, "waiting": replica.held - in_service}
        return counts.get(self.metric.metric, replica.held)


class BrokenFeed(Feed):
    """CPU utilization of pods that have no CPU request. The controller reports an error each time."""

    def read(self, seen: Fleet) -> None:
        return None
