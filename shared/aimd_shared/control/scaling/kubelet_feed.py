"""CPU readings as they reach an HPA through the kubelet and metrics-server.

The kubelet samples each container's CPU time every 10 to 20 s. At each scrape, metrics-server takes the
newest sample, and reports the rate between it and the one that it took before. The controller sets a reading
aside if it began before the pod was ready. So a new pod counts as idle for half a minute after it is ready.

The policy is not woken for each sample. It looks at the pods every few seconds, and plays through the samples
and scrapes since its last look, with each pod's CPU time interpolated between the two.
"""

from collections import deque
from math import inf
from random import Random

from aimd_shared.control.scaling.feeds import OPENING_S, Feed, ScrapeTimes
from aimd_shared.control.scaling.hpa_counts import PodReadings
from aimd_shared.control.scaling.hpa_metrics import Metric
from aimd_shared.control.scaling.interface import Fleet, ScalingSpec

_SAMPLE_GAP_S = 10.0
"""The kubelet waits this long, plus a random time of up to as long again."""
_FIRST_SAMPLE_WITHIN_S = 2.0
_SHORTEST_FIRST_READING_S = 10.0
"""metrics-server uses a young container's start as its first sample, once the container is this old."""
_INITIALIZATION_S = 300.0
"""The controller sets readings aside only while a pod is younger than this."""
_SHORTEST_GAP_S, _GAP_PER_POD_S = 3.0, 0.5
"""Between looks. The mean over many pods' samples is blurred anyway, so they need fewer, which is faster."""


class _Pod:
    """Its container runs from the moment that it is created. A sample is a time and the work done by then."""

    __slots__ = ("created", "known", "last", "next_sample_at", "previous", "random", "ready_at", "sample")

    def __init__(self, created: float, random: Random) -> None:
        self.created = created
        self.random = random
        self.ready_at = inf
        self.known = (created, 0.0)
        """Its work at the last observation."""
        self.next_sample_at = created + _FIRST_SAMPLE_WITHIN_S * random.random()
        self.sample: tuple[float, float] | None = None
        """The kubelet's newest."""
        self.previous: tuple[float, float] | None = None
        self.last: tuple[float, float] | None = None
        """The two that metrics-server holds."""

    def advance(self, now: float, work: float, scrapes: list[float], scrape_s: float) -> None:
        known_at, known_work = self.known
        self.known = (now, work)
        if self.next_sample_at > now and not scrapes:
            return
        rate = (work - known_work) / (now - known_at) if now > known_at else 0.0
        for scrape_at in (*scrapes, inf):
            while (at := self.next_sample_at) <= now and at <= scrape_at:
                self.sample = (at, known_work + rate * (at - known_at) if at > self.ready_at else 0.0)
                self.next_sample_at = at + _SAMPLE_GAP_S * (1 + self.random.random())
            sample = self.sample
            if scrape_at <= now and sample is not self.last and sample is not None:
                is_young = _SHORTEST_FIRST_READING_S <= sample[0] - self.created < scrape_s
                self.previous = (self.created, 0.0) if is_young else self.last
                self.last = sample


class KubeletFeed(Feed):
    uses_seed = True

    def __init__(self, metric: Metric, spec: ScalingSpec, phase_s: float | None) -> None:
        super().__init__(metric)
        self._spec = spec
        self._scrapes = ScrapeTimes(metric.scrape, spec.seed, phase_s)
        # Long enough before the run for the first pods to have a reading at time 0.
        self._history_began = -2 * (metric.scrape + 2 * _SAMPLE_GAP_S)
        self._next_scrape = self._scrapes.after(self._history_began)
        self._ready: dict[str, _Pod] = {}
        self._starting: deque[_Pod] = deque()
        self._pods_made = 0
        self._observed_at: float | None = None

    def observe(self, seen: Fleet) -> None:
        now, scrape_s = seen.now, self.metric.scrape
        self._follow_pods(seen)
        self._observed_at = now
        self.deadline = max(now + max(_SHORTEST_GAP_S, _GAP_PER_POD_S * seen.wanted), OPENING_S)
        if now < OPENING_S:
            return
        scrapes = []
        while self._next_scrape <= now:
            scrapes.append(self._next_scrape)
            self._next_scrape = self._scrapes.after(self._next_scrape)
        for pod in self._starting:
            pod.advance(now, 0.0, scrapes, scrape_s)
        slots, pods = self._spec.slots, self._ready
        for name, _, held, _, work in seen.ready:
            # `work` has only the finished requests. Those in service are half done, on average.
            pods[name].advance(now, work + (held if held < slots else slots) / 2, scrapes, scrape_s)

    def read(self, seen: Fleet) -> PodReadings:
        missing = sum(pod.previous is None for pod in self._starting)
        values = []
        for pod in self._ready.values():
            if pod.previous is None or pod.last is None:
                missing += 1
            elif pod.previous[0] >= pod.ready_at or seen.now >= pod.created + _INITIALIZATION_S:
                (begin, earlier_work), (end, work) = pod.previous, pod.last
                warming_s = pod.ready_at + self._spec.warmup_s - begin
                cores = self._spec.cores_used(
                    (work - earlier_work) / (end - begin), warming_s / (end - begin)
                )
                values.append(cores / self.metric.request)
        return PodReadings(values, seen.wanted - len(values) - missing, missing)

    def _follow_pods(self, seen: Fleet) -> None:
        """A policy does not see pods being created, but knows that they come from its last decision."""
        ready, starting = self._ready, self._starting
        if self._observed_at is None:
            for replica in seen.ready:
                pod = ready[replica.name] = self._new_pod(self._history_began - 10 * _SAMPLE_GAP_S)
                pod.ready_at = -inf
                pod.known = (seen.now, replica.work)
            return
        newly_ready = [replica for replica in seen.ready if replica.name not in ready]
        if not newly_ready and len(ready) == len(seen.ready) == seen.wanted - len(starting):
            return
        were_starting = seen.wanted - len(seen.ready) + len(newly_ready)
        while len(starting) < were_starting:
            starting.append(self._new_pod(self._observed_at))
        while len(starting) > were_starting:
            starting.pop()
        for replica in newly_ready:
            pod = ready[replica.name] = starting.popleft()
            pod.ready_at = seen.now - replica.ready_s
            pod.known = (pod.ready_at, 0.0)
        if len(ready) > len(seen.ready):
            self._ready = {replica.name: ready[replica.name] for replica in seen.ready}

    def _new_pod(self, created: float) -> _Pod:
        # A generator for each pod keeps its samples the same in a live run and in its simulated twin.
        self._pods_made += 1
        return _Pod(created, Random(f"kubelet {self._spec.seed} {self._pods_made}"))
