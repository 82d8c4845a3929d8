"""The workers of a simulation, and all that happens to them: requests, joins, crashes and scaling."""

from array import array
from collections.abc import Mapping
from functools import partial
from heapq import heappop, heappush
from math import inf, nan, nextafter
from typing import Literal, NamedTuple

from aimd_lab.drivers.simulated.batch_queue import SimulatedBatchQueue
from aimd_lab.drivers.simulated.log import SimulatedLog
from aimd_lab.drivers.simulated.overload import SimulatedOverload
from aimd_lab.drivers.simulated.requests import SimulatedRequests
from aimd_lab.drivers.simulated.scaling import SimulatedAutoscaler
from aimd_lab.scenarios.plan import Plan
from aimd_shared.control import CycleStart, WorkerSpec
from aimd_shared.control.policy import bad_admission
from aimd_shared.control.queue.expiries import remove_from
from aimd_shared.control.queue.server import RateServer
from aimd_shared.control.queue.service_server import ServiceServer
from aimd_shared.records import CycleRecord
from aimd_shared.runtime.leases import WORKER_LEASE_S

_BEFORE_THE_TIMELINE = -1


class ClusterEvent(NamedTuple):
    at: float
    order: int
    """Among events at one time: first our own, then the scenario's in its order, and last the autoscaler."""
    action: Literal["join", "leave", "crash", "reclaim", "preload", "wake", "scale"]
    worker: str = ""


class SimulatedCluster:
    """A request is an index into `requests`. A server is brought up to date only when it is looked at."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._scenario = scenario = plan.scenario
        self._service = scenario.service.spec() if scenario.service else None
        self.log = SimulatedLog(plan)
        self.policy = scenario.admission_policy()
        self.requests = requests = SimulatedRequests(plan)
        self.overload = None
        if scenario.client or scenario.overload:
            self.overload = SimulatedOverload(scenario, requests, self)
        self.queue = SimulatedBatchQueue(array("d") if self.overload else requests.arrivals)

        self.servers: dict[str, RateServer[int]] = {}
        self.crashed: dict[str, list[int]] = {}
        """The requests of each worker that has crashed, until its lease lapses."""
        self._lease_ends: dict[str, float] = {}
        self.events = [
            ClusterEvent(event.at, order, event.action, str(event.worker))
            for order, event in enumerate(plan.timeline)
        ]
        """A heap."""

        self.reports_lengths = False
        """Whether the admission policy is being told of each change in a worker's queue."""
        self.visits: list[tuple[float, str]] = []
        """A heap of the times at which to look at a server, since it may then finish a request."""
        self._next_visit: dict[str, float] = {}

        self.autoscaler = None
        self._scale_at = 0.0
        if scenario.scaling:
            known_arrivals = array("d") if self.overload else requests.arrivals
            self.autoscaler = SimulatedAutoscaler(plan, self, requests, known_arrivals)
            self._schedule_scaling(0.0)
        for spec in plan.initial_workers:
            self.join(0.0, spec)
        heappush(self.events, ClusterEvent(requests.preloaded_at, _BEFORE_THE_TIMELINE, "preload"))

    # What the event loop calls.

    def do_what_is_due(self, now: float) -> None:
        events, visits = self.events, self.visits
        while events and events[0][0] <= now:
            self._apply(now, heappop(events))
        while visits and visits[0][0] <= now:
            due, name = heappop(visits)
            # Otherwise an earlier visit has replaced this one.
            if self._next_visit.get(name) == due:
                del self._next_visit[name]
                self.servers[name].advance(due)
                self._watch(name)
        if self.overload:
            self.overload.step(now)

    def admit_next(self, now: float, name: str) -> None:
        """Move the request at the front of the batch queue to this worker."""
        queue, requests = self.queue, self.requests
        if queue.added:
            request = queue.added.popleft()
        else:
            request = queue.taken
            queue.taken += 1
        requests.worker[request] = name
        requests.admitted[request] = now
        if self.overload:
            self.overload.on_admit(now, request)
        if name in self.servers:
            self.servers[name].admit(now, request, requests.sizes[request])
            if self.reports_lengths or self.overload:
                self._watch(name)
        elif name in self.crashed:
            self.crashed[name].append(request)
            self.policy.on_queue_length(name, len(self.crashed[name]))
        else:
            raise bad_admission(self.policy, f"chose {name!r}, which is not a worker")

    def begin_cycles(self, now: float, cycles: Mapping[str, CycleStart]) -> None:
        for name, cycle in cycles.items():
            if name in self.servers:
                self.servers[name].begin_cycle(now, cycle)
                if self.reports_lengths or self.overload:
                    self._watch(name)

    def follow_policy_watching(self, now: float) -> None:
        """Start or stop reporting queue lengths. A balancer wants them only while a worker has a limit."""
        self.reports_lengths = self.policy.watches_queues
        if self.reports_lengths:
            for name, server in self.servers.items():
                server.advance(now)
                self._watch(name)
            for name, held in self.crashed.items():
                self.policy.on_queue_length(name, len(held))
        elif not self.overload:
            self._next_visit.clear()

    def probe(self, at: float) -> float:
        """Record the lengths of the queues. Returns when to do so again."""
        held = sum([server.length_at(at) for server in self.servers.values()])
        held += sum(map(len, self.crashed.values()))
        return self.log.add_probe(self.queue.length_at(at), held)

    def is_drained(self, now: float) -> bool:
        if not self.queue.is_finished() or any(self.crashed.values()):
            return False
        for server in self.servers.values():
            server.advance(now)
            if len(server):
                return False
        return True

    # What the clients and the overload policy call.

    def enqueue(self, now: float, request: int) -> None:
        self.queue.added.append(request)
        if self.autoscaler and self.autoscaler.on_accepted(now):
            self._schedule_scaling(now)

    def drop(self, now: float, request: int) -> bool:
        """Take a request out of its queue. False if it has just started, or a crashed worker holds it."""
        name = self.requests.worker[request]
        if name in self.servers:
            self.servers[name].advance(now)
            dropped = self.servers[name].drop(request)
            self._watch(name)
        else:
            dropped = not name and remove_from(self.queue.added, request.__eq__)
        if dropped and self.autoscaler:
            self.autoscaler.on_ended(now)
        return dropped

    # What the timeline and the autoscaler call.

    def join(self, now: float, spec: WorkerSpec) -> None:
        scaler, overload, requests = self.autoscaler, self.overload, self.requests
        on_finish = scaler.finish_callback(spec.name) if scaler else requests.finished.__setitem__
        service = self._service
        make_server = partial(ServiceServer[int], service) if service else RateServer[int]
        self.servers[spec.name] = make_server(
            self._scenario.allocation_policy(spec),
            on_start=overload.on_start if overload else requests.started.__setitem__,
            on_finish=overload.finish_callback(on_finish) if overload else on_finish,
            on_record=self._record_cycle if overload else self.log.add_cycle,
            on_rate=lambda at, rate: self._record_rate(at, spec.name, rate),
            actuation_delay_s=self._scenario.actuation_delay,
        )
        limited = self._scenario.with_capacity(spec)
        self.policy.on_join(now, limited)
        if overload:
            overload.on_worker_joined(limited)

    def cordon(self, now: float, name: str) -> None:
        """Admit nothing more to this worker. Its ramp ends here, and its records must say so."""
        self.policy.on_limit(now, name, 0.0)
        server = self.servers[name]
        if cycle := server.log.cycle:
            server.begin_cycle(now, cycle._replace(at=now, u=0.0, start_rate=0.0, limit=0.0))
        self._watch(name)
        if self.overload:
            self.overload.on_worker_closed(name)

    def stop(self, now: float, name: str, *, crash: bool) -> None:
        server = self.servers.pop(name)
        self._next_visit.pop(name, None)
        server.close(now)
        self._record_rate(now, name, 0.0)
        in_service = len(server) - len(server.waiting)
        held = self.crashed[name] = server.abandon()
        if self.autoscaler:
            self.autoscaler.on_stopped(now, name, len(held))
        if self.overload:
            self.overload.on_worker_closed(name)
        for request in held[:in_service]:
            self.requests.started[request] = nan
        if crash:
            # The dispatcher goes on admitting to a dead worker until its lease lapses.
            self.requests.lost_attempts += held[:in_service]
            self._lease_ends[name] = now + WORKER_LEASE_S
            heappush(self.events, ClusterEvent(self._lease_ends[name], _BEFORE_THE_TIMELINE, "reclaim", name))
        else:
            self._reclaim(now, name)

    def _apply(self, now: float, event: ClusterEvent) -> None:
        action, name = event.action, event.worker
        if action == "scale":
            if self.autoscaler and now >= self._scale_at:
                self._schedule_scaling(self.autoscaler.step(now))
        elif action == "preload":
            self._preload(now)
        elif action == "wake":
            for name, server in self.servers.items():
                server.wake(now)
                self._watch(name)
        elif action == "join":
            self._reclaim(now, name)
            self.join(now, self._plan.workers[int(name) - 1])
        elif action == "reclaim":
            # The worker may have come back and crashed again since, and then holds a later lease.
            if now >= self._lease_ends[name]:
                self._reclaim(now, name)
        elif name in self.servers:
            self.stop(now, name, crash=action == "crash")
            if self.autoscaler:
                self._schedule_scaling(now)

    def _preload(self, now: float) -> None:
        """Queue the requests that stand for w0. Those of a worker that has gone wait in the batch queue."""
        requests = self.requests
        for request, name in requests.preloads.items():
            if name in self.servers:
                requests.worker[request] = name
                requests.admitted[request] = now
                self.servers[name].preload(now, request, requests.sizes[request])
            else:
                self.queue.added.append(request)
        if (
            self.autoscaler
            and requests.preloads
            and self.autoscaler.on_preloaded(now, len(requests.preloads))
        ):
            self._schedule_scaling(now)
        # An instant later, so that the admission policy can first announce a cycle.
        heappush(self.events, ClusterEvent(nextafter(now, inf), _BEFORE_THE_TIMELINE, "wake"))

    def _reclaim(self, now: float, name: str) -> None:
        """Return the requests of a worker that has gone to the front of the batch queue."""
        if name in self.crashed:
            held = self.crashed.pop(name)
            self.queue.added.extendleft(reversed(held))
            for request in held:
                self.requests.worker[request] = ""
                self.requests.admitted[request] = nan
            if self.overload:
                self.overload.on_returned(held)
            self.policy.on_leave(now, name)

    def _watch(self, name: str) -> None:
        """Report this server's length, and plan a visit, if either policy needs to hear of each finish."""
        server = self.servers[name]
        length = len(server)
        if self.policy.watches_queues:
            self.policy.on_queue_length(name, length)
        elif not self.overload:
            return
        if length and (due := server.deadline()) < self._next_visit.get(name, inf):
            self._next_visit[name] = due
            heappush(self.visits, (due, name))

    def _schedule_scaling(self, at: float) -> None:
        self._scale_at = at
        heappush(self.events, ClusterEvent(at, len(self._plan.timeline), "scale"))

    def _record_cycle(self, row: CycleRecord) -> None:
        self.log.add_cycle(row)
        if self.overload:
            self.overload.on_cycle(row)

    def _record_rate(self, at: float, name: str, rate: float) -> None:
        self.log.add_rate(at, name, rate)
        if self.overload:
            self.overload.on_rate(name, rate)
