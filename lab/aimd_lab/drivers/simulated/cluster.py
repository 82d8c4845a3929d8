"""The workers and queues of a simulation, and what happens to them between admissions."""

from array import array
from bisect import bisect_right
from collections import deque
from heapq import heappush
from math import inf, nan, nextafter

from aimd_lab.drivers.simulated.log import SimulatedLog
from aimd_lab.drivers.simulated.overload import SimulatedOverload
from aimd_lab.drivers.simulated.requests import SimulatedRequests
from aimd_lab.drivers.simulated.scaling import SimulatedAutoscaler
from aimd_lab.scenarios.plan import Plan
from aimd_shared.control import WorkerSpec
from aimd_shared.control.policy import bad_admission
from aimd_shared.control.queue.expiries import remove_from
from aimd_shared.control.queue.server import RateServer
from aimd_shared.records import CycleRecord
from aimd_shared.runtime.leases import WORKER_LEASE_S


class SimulatedCluster:
    """Requests are indices into the columns. Servers are advanced only when something looks at them."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._scenario, self.log = plan, plan.scenario, SimulatedLog(plan)
        self.policy = plan.scenario.admission_policy()
        self.requests = requests = SimulatedRequests(plan)
        guarded = plan.scenario.client or plan.scenario.overload
        self.overload = SimulatedOverload(plan.scenario, requests, self) if guarded else None
        self.arrivals = array("d") if guarded else requests.arrivals
        """Those that need no door. The batch queue is a range of these, behind `queued`."""
        self.servers: dict[str, RateServer[int]] = {}
        self.crashed: dict[str, list[int]] = {}
        self._lease_ends: dict[str, float] = {}
        self.queued: deque[int] = deque()
        """Requests that came back from a worker, or through the door."""
        self.completions: list[tuple[float, str]] = []
        self._watched: dict[str, float] = {}
        self.events: list[tuple[float, int, str, str]] = [
            (event.at, order, event.action, str(event.worker)) for order, event in enumerate(plan.timeline)
        ]
        self.taken = 0
        """As of the last event."""
        self.autoscaler, self._scale_at = None, 0.0
        if plan.scenario.scaling:
            self.autoscaler = SimulatedAutoscaler(
                plan, self, requests, array("d") if guarded else requests.arrivals
            )
            self._scale_by(0.0)
        for spec in plan.initial_workers:
            self.join(0.0, spec)
        heappush(self.events, (requests.preloaded_at, -1, "preload", ""))

    def held_at(self, at: float) -> int:
        alive = sum(server.length_at(at) for server in self.servers.values())
        return alive + sum(map(len, self.crashed.values()))

    def follow_watching(self, now: float) -> bool:
        """A policy may start or stop watching at any call, as a balancer does when a worker has a limit."""
        if not self.policy.watches_queues:
            if not self.overload:
                self._watched.clear()
            return False
        for name, server in self.servers.items():
            server.advance(now)
            self.watch(name)
        for name, held in self.crashed.items():
            self.policy.on_queue_length(name, len(held))
        return True

    def drained(self, taken: int, now: float) -> bool:
        if taken < len(self.arrivals) or self.queued or any(self.crashed.values()):
            return False
        for server in self.servers.values():
            server.advance(now)
            if len(server):
                return False
        return True

    def admit_to_crashed(self, name: str, request: int) -> None:
        if name not in self.crashed:
            raise bad_admission(self.policy, f"chose {name!r}, which is not a worker")
        self.crashed[name].append(request)
        self.policy.on_queue_length(name, len(self.crashed[name]))

    def watch(self, name: str) -> None:
        """Come back when this server next has something due, if the policy or the door follows it."""
        server = self.servers[name]
        if self.policy.watches_queues:
            self.policy.on_queue_length(name, len(server))
        elif not self.overload:
            return
        due = server.deadline()
        if due < self._watched.get(name, inf) and len(server):
            self._watched[name] = due
            heappush(self.completions, (due, name))

    def complete(self, due: float, name: str) -> None:
        if self._watched.get(name) == due:
            del self._watched[name]
            self.servers[name].advance(due)
            self.watch(name)

    def join(self, now: float, spec: WorkerSpec) -> None:
        scaler, overload, requests = self.autoscaler, self.overload, self.requests
        on_finish = scaler.counting(spec.name) if scaler else requests.finished.__setitem__
        self.servers[spec.name] = RateServer(
            self._scenario.allocation_policy(spec),
            on_start=overload.on_start if overload else requests.started.__setitem__,
            on_finish=overload.after(on_finish) if overload else on_finish,
            on_record=self._record,
            on_rate=lambda at, rate: self._record_rate(at, spec.name, rate),
            actuation_delay_s=self._scenario.actuation_delay,
        )
        self.policy.on_join(now, spec)
        if overload:
            overload.on_worker(spec.name, spec)

    def enqueue(self, now: float, request: int) -> None:
        self.queued.append(request)
        if self.autoscaler and self.autoscaler.on_accepted(now):
            self._scale_by(now)

    def drop(self, now: float, request: int) -> bool:
        """False if it has just started, or a dead worker holds it."""
        requests = self.requests
        if (name := requests.worker[request]) in self.servers:
            self.servers[name].advance(now)
            dropped = self.servers[name].drop(request)
            self.watch(name)
        else:
            dropped = not name and remove_from(self.queued, request.__eq__)
        if dropped and self.autoscaler:
            self.autoscaler.on_ended(now)
        return dropped

    def cordon(self, now: float, name: str) -> None:
        """Admit nothing more to this worker. Its ramp ends here, and its records must say so."""
        self.policy.on_limit(now, name, 0.0)
        server = self.servers[name]
        if cycle := server.log.cycle:
            server.begin_cycle(now, cycle._replace(at=now, u=0.0, start_rate=0.0, limit=0.0))
        self.watch(name)
        if self.overload:
            self.overload.on_worker(name, None)

    def backlog(self, now: float) -> int:
        return bisect_right(self.arrivals, now) - self.taken + len(self.queued)

    def _scale_by(self, at: float) -> None:
        self._scale_at = at
        heappush(self.events, (at, len(self._plan.timeline), "scale", ""))

    def _record(self, row: CycleRecord) -> None:
        self.log.add_cycle(row)
        if self.overload:
            self.overload.on_cycle(row)

    def _record_rate(self, at: float, name: str, rate: float) -> None:
        self.log.add_rate(at, name, rate)
        if self.overload:
            self.overload.on_rate(name, rate)

    def apply(self, now: float, action: str, name: str) -> None:
        if action == "preload":
            self._preload(now)
        elif action == "scale":
            if self.autoscaler and now >= self._scale_at:
                self._scale_by(self.autoscaler.step(now))
        elif action == "wake":
            for name, server in self.servers.items():
                server.wake(now)
                self.watch(name)
        elif action == "join":
            self._reclaim(now, name)
            self.join(now, self._plan.workers[int(name) - 1])
        elif action == "reclaim":
            # It may have come back and crashed again since, and then holds a later lease.
            if now >= self._lease_ends[name]:
                self._reclaim(now, name)
        elif name in self.servers:
            self.stop(now, name, crash=action == "crash")
            if self.autoscaler:
                self._scale_by(now)

    def _preload(self, now: float) -> None:
        requests = self.requests
        for request, name in requests.preloads.items():
            if name in self.servers:
                requests.worker[request], requests.admitted[request] = name, now
                self.servers[name].preload(now, request, requests.sizes[request])
            else:
                self.queued.append(request)
        # After the admission policy has had its chance to announce a cycle.
        heappush(self.events, (nextafter(now, inf), -1, "wake", ""))

    def stop(self, now: float, name: str, *, crash: bool) -> None:
        server = self.servers.pop(name)
        self._watched.pop(name, None)
        server.close(now)
        self._record_rate(now, name, 0.0)
        in_service = len(server) > len(server.waiting)
        held = self.crashed[name] = server.abandon()
        if self.autoscaler:
            self.autoscaler.on_stopped(now, name, len(held))
        if self.overload:
            self.overload.on_worker(name, None)
        if in_service:
            self.requests.started[held[0]] = nan
        if crash:
            # The dispatcher goes on admitting to a dead worker until its lease lapses.
            self.requests.lost_attempts += held[:in_service]
            self._lease_ends[name] = now + WORKER_LEASE_S
            heappush(self.events, (self._lease_ends[name], -1, "reclaim", name))
        else:
            self._reclaim(now, name)

    def _reclaim(self, now: float, name: str) -> None:
        if name in self.crashed:
            held = self.crashed.pop(name)
            self.queued.extendleft(reversed(held))
            for request in held:
                self.requests.worker[request], self.requests.admitted[request] = "", nan
            if self.overload:
                self.overload.on_returned(held)
            self.policy.on_leave(now, name)
