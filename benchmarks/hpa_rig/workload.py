"""The pods of one case, their requests, and their metrics as the kubelet and a scraper would report them."""

import time
from bisect import bisect_right
from random import Random
from typing import Any

from hpa_rig.cases import CAPACITY, Case

_SERVICE_S = 1 / CAPACITY
_FRESH_WINDOW_S = 15
_HISTORY_S = 180
"""The first rate has been going for this long at time 0."""


def stamp(at: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at))


class Pod:
    def __init__(self, name: str, created: float, random: Random) -> None:
        self.name = name
        self.created = created
        self.ready_at: float | None = None
        self.finishes: list[float] = []
        self._random = random
        self._samples = [created + random.uniform(0, 2)]
        self.previous: float | None = None
        self.last: float | None = None
        """The times of the two samples that metrics-server holds."""

    @property
    def free_at(self) -> float:
        return self.finishes[-1] if self.finishes else 0.0

    def busy_s(self, at: float) -> float:
        done = bisect_right(self.finishes, at)
        partly = max(at - self.finishes[done] + _SERVICE_S, 0) if done < len(self.finishes) else 0
        return done * _SERVICE_S + partly

    def scrape(self, at: float, scrape_s: float) -> None:
        while self._samples[-1] <= at:
            self._samples.append(self._samples[-1] + self._random.uniform(10, 20))
        if not (known := bisect_right(self._samples, at)):
            return
        sample = self._samples[known - 1]
        if 10 <= sample - self.created < scrape_s:
            self.previous = self.created
        elif self.last is not None and sample > self.last:
            self.previous = self.last
        self.last = sample


class Workload:
    """Evenly spaced requests go to the ready pod that is free first. Time 0 is the HPA's first question."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.pods: dict[str, Pod] = {}
        self.zero: float | None = None
        self.wanted = [(0.0, case.count)]
        """The controller's count, and the time from which it held."""
        self.latencies_s: list[float] = []
        self.ticks: list[float] = []
        self._every_pod: list[Pod] = []
        self._arrivals: list[float] = []
        self._next_arrival = self._next_scrape = 0.0

    def add_pod(self, name: str, now: float) -> Pod:
        self.advance(now)
        created = now - 600 if self.zero is None else now
        pod = self.pods[name] = Pod(name, created, Random(f"{self.case.name} {len(self._every_pod)}"))
        self._every_pod.append(pod)
        return pod

    def on_count(self, count: int, now: float) -> None:
        if self.zero is not None and count != self.wanted[-1][1]:
            self.wanted.append((now - self.zero, count))

    def advance(self, now: float) -> None:
        if self.zero is None:
            return
        ready = [pod for pod in self.pods.values() if pod.ready_at is not None]
        while ready and (at := self._next_arrival) <= now:
            pod = min(ready, key=lambda each: each.free_at)
            pod.finishes.append(max(pod.free_at, at) + _SERVICE_S)
            self._arrivals.append(at)
            if 0 <= at - self.zero < self.case.duration_s:
                self.latencies_s.append(pod.free_at - at)
            rate = [rate for since, rate in self.case.steps if since <= max(at - self.zero, 0)][-1]
            self._next_arrival = at + 1 / rate
        while self.case.scrape_s and self._next_scrape <= now:
            for pod in self.pods.values():
                pod.scrape(self._next_scrape, self.case.scrape_s)
            self._next_scrape += self.case.scrape_s

    def cpu_readings(self) -> list[dict[str, Any]]:
        now, items = self._on_question(), []
        for pod in self.pods.values():
            begin, end = pod.previous, pod.last
            if not self.case.scrape_s:
                begin, end = max(now - _FRESH_WINDOW_S, pod.created), now
            if begin is None or end is None or end - begin < 1:
                continue
            warm_at = pod.created + self.case.startup_s + self.case.warmup_s
            warming_s = min(max(warm_at - begin, 0), end - begin)
            used_s = pod.busy_s(end) - pod.busy_s(begin) + warming_s * self.case.warmup_cores
            usage = {"cpu": f"{round(min(used_s / (end - begin), 1) * 1e6)}u", "memory": "1Mi"}
            items.append(
                {
                    "metadata": {"name": pod.name, "namespace": self.case.name},
                    "timestamp": stamp(end),
                    "window": f"{end - begin:.3f}s",
                    "containers": [{"name": "api", "usage": usage}],
                }
            )
        return items

    def external_readings(self, name: str) -> list[dict[str, Any]]:
        begin, end = self._window()
        arrived = bisect_right(self._arrivals, end)
        if name == "queue_length":
            value: float = arrived - sum(bisect_right(pod.finishes, end) for pod in self._every_pod)
        else:
            value = (arrived - bisect_right(self._arrivals, begin)) / (end - begin)
        return [{"metricName": name, "metricLabels": {}, "timestamp": stamp(end), "value": _milli(value)}]

    def pod_rates(self, name: str) -> list[dict[str, Any]]:
        """Of the pods that were ready to be scraped at both ends of the window."""
        begin, end = self._window()
        return [
            {
                "describedObject": {"kind": "Pod", "apiVersion": "/v1", "name": pod.name},
                "metric": {"name": name},
                "timestamp": stamp(end),
                "value": _milli(
                    (bisect_right(pod.finishes, end) - bisect_right(pod.finishes, begin)) / (end - begin)
                ),
            }
            for pod in self.pods.values()
            if pod.ready_at is not None and pod.ready_at <= begin
        ]

    def _window(self) -> tuple[float, float]:
        now, scrape_s = self._on_question(), self.case.scrape_s
        if scrape_s:
            return self._next_scrape - 2 * scrape_s, self._next_scrape - scrape_s
        return now - _FRESH_WINDOW_S, now

    def _on_question(self) -> float:
        now = time.time()
        if self.zero is None:
            self.zero = now
            self._next_arrival = now - _HISTORY_S
            self._next_scrape = now - _HISTORY_S + self.case.phase_s
        if not self.ticks or now > self.ticks[-1] + 5:
            self.ticks.append(now)
        self.advance(now)
        return now


def _milli(value: float) -> str:
    return f"{round(value * 1000)}m"
