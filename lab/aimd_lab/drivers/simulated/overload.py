"""Clients that time out and retry, the overload policy, and deadlines, in virtual time."""

from collections import deque
from collections.abc import Callable, Iterable
from heapq import heappop, heappush
from math import inf, isnan
from typing import Protocol

from aimd_lab.drivers.simulated.requests import SimulatedRequests
from aimd_shared.control import Ending, Offer, Pressure, WorkerSpec
from aimd_shared.control.overload.wait_limit import patience_s, start_by
from aimd_shared.control.queue.expiries import Expiries
from aimd_shared.records import CycleRecord
from aimd_shared.scenario import Scenario
from aimd_shared.workload.retries import Retries


class GuardedQueues(Protocol):
    """The part of the simulated cluster that the overload policy acts on."""

    def enqueue(self, now: float, request: int) -> None: ...

    def drop(self, now: float, request: int) -> bool: ...


class SimulatedOverload:
    """It decides which tries enter the batch queue, and takes out those that expire."""

    def __init__(self, scenario: Scenario, requests: SimulatedRequests, queues: GuardedQueues) -> None:
        self._requests = requests
        self._queues = queues
        self._duration = scenario.duration
        self._is_rate_fixed = scenario.traits().allocation.fixed_rate
        self._autoscaled = scenario.scaling is not None
        self._policy = scenario.overload_policy()
        clients = scenario.client
        self._timeout_s = clients.timeout if clients else inf
        self._retries = Retries(clients, scenario.seed) if clients and clients.retries else None
        self._first_tries_sent = 0
        self._due_retries: list[tuple[float, int]] = []
        self._timeouts: deque[tuple[float, int]] = deque()
        self._expiries = Expiries[int]()
        self._patience_s: dict[int, float] = {}
        """How long each accepted try may wait in a queue. A try is here until it ends."""
        self._unfinished_preloads = len(requests.preloads)
        self._workers: dict[str, WorkerSpec] = {}
        self._rates: dict[str, float] = {}
        self._service_rate = self._rate_limit = self._alpha = self._period_s = 0.0

    def due(self) -> float:
        """When a try is next sent, times out or expires."""
        arrivals = self._requests.arrivals
        sent = self._first_tries_sent
        return min(
            arrivals[sent] if sent < len(arrivals) else inf,
            self._due_retries[0][0] if self._due_retries else inf,
            self._timeouts[0][0] if self._timeouts else inf,
            self._expiries.earliest(),
        )

    def step(self, now: float) -> None:
        """Drop what has expired, fail what has timed out, and send the tries that are due."""
        requests = self._requests
        for request in self._expiries.take_due(now):
            if self._queues.drop(now, request):
                requests.finished[request] = now
                requests.expired.append(request)
                self._end(now, request, expired=True)
        while self._timeouts and self._timeouts[0][0] <= now:
            if (request := self._timeouts.popleft()[1]) in self._patience_s:
                self._fail(now, request)
        while (
            self._first_tries_sent < len(requests.arrivals)
            and requests.arrivals[self._first_tries_sent] <= now
        ):
            self._first_tries_sent += 1
            if self._retries:
                self._retries.on_first_try()
            self._offer(now, self._first_tries_sent - 1)
        while self._due_retries and self._due_retries[0][0] <= now:
            self._offer(now, requests.add_retry(heappop(self._due_retries)[1], now))

    def on_admit(self, now: float, request: int) -> None:
        if self._patience_s.get(request, inf) < inf:
            self._set_expiry(now, request)

    def on_returned(self, requests: Iterable[int]) -> None:
        for request in requests:
            if request in self._patience_s:
                self._set_expiry(self._requests.sent_at(request), request)

    def on_start(self, request: int, at: float) -> None:
        self._requests.started[request] = at
        self._expiries.discard(request)

    def finish_callback(self, on_finish: Callable[[int, float], object]) -> Callable[[int, float], None]:
        """Wrap a server's `on_finish`, so that the overload policy also hears of each finish."""

        def finish(request: int, at: float) -> None:
            on_finish(request, at)
            if request in self._patience_s:
                self._end(at, request, expired=False)
            else:
                self._unfinished_preloads -= 1

        return finish

    def on_worker_joined(self, spec: WorkerSpec) -> None:
        self._workers[spec.name] = spec
        self._add_up_workers()

    def on_worker_closed(self, name: str) -> None:
        """The worker takes no more requests: it drains, has left or has crashed."""
        self.on_rate(name, 0.0)
        self._workers.pop(name, None)
        self._add_up_workers()

    def on_rate(self, name: str, rate: float) -> None:
        if name in self._workers:
            self._service_rate = max(self._service_rate + rate - self._rates.get(name, 0.0), 0.0)
            self._rates[name] = rate

    def on_cycle(self, row: CycleRecord) -> None:
        if not isnan(row.start_rate) and row.limit != 0:
            self._period_s = row.period

    def _add_up_workers(self) -> None:
        self._rate_limit = sum(worker.rate_limit for worker in self._workers.values())
        self._alpha = sum(worker.alpha for worker in self._workers.values())

    def _offer(self, now: float, request: int) -> None:
        """Send a try, which the overload policy accepts or refuses."""
        unfinished = len(self._patience_s) + self._unfinished_preloads
        fixed_rate = self._service_rate if self._is_rate_fixed else None
        seen = Pressure(
            now,
            unfinished,
            len(self._workers),
            self._service_rate,
            min(self._rate_limit, fixed_rate or inf),
            self._alpha,
            self._period_s,
            self._autoscaled,
        )
        patience = patience_s(self._policy, seen, Offer(self._requests.sizes[request], self._timeout_s))
        if not patience:
            self._requests.rejected.append(request)
            self._fail(now, request)
            return
        self._patience_s[request] = patience
        self._set_expiry(now, request)
        if self._retries:
            self._timeouts.append((now + self._timeout_s, request))
        self._queues.enqueue(now, request)

    def _set_expiry(self, queued_at: float, request: int) -> None:
        if self._timeout_s < inf:
            sent = self._requests.sent_at(request)
            self._expiries.add(request, start_by(sent, queued_at, self._timeout_s, self._patience_s[request]))

    def _end(self, now: float, request: int, *, expired: bool) -> None:
        del self._patience_s[request]
        sent = self._requests.sent_at(request)
        waited_s = (now if expired else self._requests.started[request]) - sent
        self._policy.on_end(now, Ending(waited_s, now - sent, self._timeout_s, expired))
        # After its time-out the client has already counted it as failed, and must not retry twice.
        if expired and now <= sent + self._timeout_s:
            self._fail(now, request)

    def _fail(self, now: float, request: int) -> None:
        """The client sees this try fail, and plans a retry if it has one left."""
        pause_s = self._retries.pause_after(self._requests.try_number(request)) if self._retries else None
        if pause_s is not None and now + pause_s < self._duration:
            heappush(self._due_retries, (now + pause_s, request))
