"""Drives the services' own control classes in virtual time, one whole request at a time."""

from array import array
from bisect import bisect_right
from collections import deque
from heapq import heappop, heappush
from math import inf, nan

import numpy as np

from aimd_lab.drivers.plan import MAX_CYCLE_ROWS, Plan, too_many_cycles
from aimd_lab.drivers.simulated_overload import SimulatedOverload
from aimd_lab.drivers.simulated_requests import SimulatedRequests
from aimd_lab.drivers.simulated_scaling import SimulatedAutoscaler
from aimd_lab.runs.run import Cycles, Probes, Rates, Replicas, Run
from aimd_shared.control import WorkerSpec
from aimd_shared.control.policy import bad_admission
from aimd_shared.control.queue.expiries import remove_from
from aimd_shared.control.queue.server import RateServer
from aimd_shared.records import CycleRecord, ProbeRecord
from aimd_shared.runtime.leases import WORKER_LEASE_S

MAX_DRAIN_S = 86_400.0
"""A policy that leaves requests waiting this long after the last arrival has stranded them."""
_MAX_DECISIONS_AT_ONCE = 1000
_MOST_SAMPLES, _FEWEST_SAMPLES, _LOOKS = 4000, 200, 40_000
_GOLDEN = (5**0.5 - 1) / 2


def run_simulated(plan: Plan, *, probes: bool = True, drain_s: float = MAX_DRAIN_S) -> Run:
    """The same plan, seed included, gives the same records. Probes and the drain are most of a short run."""
    return _Simulation(plan, probes, drain_s).run()


class _Simulation:
    """Requests are indices into the columns. Servers are advanced only when something looks at them."""

    def __init__(self, plan: Plan, probes: bool, drain_s: float) -> None:
        self._plan, self._scenario, self._takes_probes = plan, plan.scenario, probes
        self._give_up_at = plan.scenario.duration + drain_s
        self._policy = plan.scenario.admission_policy()
        self._requests = requests = SimulatedRequests(plan)
        guarded = plan.scenario.client or plan.scenario.overload
        self._overload = SimulatedOverload(plan.scenario, requests, self) if guarded else None
        self._arrivals = [] if guarded else requests.arrivals
        """Those that need no door. The batch queue is a range of these, behind `_queued`."""
        self._cycles: list[CycleRecord] = []
        self._rates = array("d"), list[str](), array("d")
        """As columns, which take far less memory than rows."""
        self._probes: list[ProbeRecord] = []
        self._samples = min(max(_LOOKS // max(len(plan.workers), 1), _FEWEST_SAMPLES), _MOST_SAMPLES)
        self.servers: dict[str, RateServer[int]] = {}
        self._crashed: dict[str, list[int]] = {}
        self._lease_ends: dict[str, float] = {}
        self._queued: deque[int] = deque()
        """Requests that came back from a worker, or through the door."""
        self._completions: list[tuple[float, str]] = []
        self._watched: dict[str, float] = {}
        self._events: list[tuple[float, int, str, str]] = [
            (event.at, order, event.action, str(event.worker)) for order, event in enumerate(plan.timeline)
        ]
        self._taken = 0
        """As of the last event."""
        self._autoscaler, self._scale_at = None, 0.0
        if plan.scenario.scaling:
            self._autoscaler = SimulatedAutoscaler(plan, self, requests, [] if guarded else requests.arrivals)
            self._scale_by(0.0)

    def run(self) -> Run:
        for spec in self._plan.initial_workers:
            self.join(0.0, spec)
        heappush(self._events, (self._requests.preloaded_at, -1, "preload", ""))
        end = self._admit_all()
        for server in self.servers.values():
            while len(server) and (due := server.deadline()) < self._give_up_at:
                server.advance(due)
                end = max(end, due)
        for server in self.servers.values():
            server.close(end)
        return self._result()

    def _admit_all(self) -> float:
        """The event loop. Returns the time from which the admission policy has nothing more to do."""
        arrivals, sizes, servers, events = self._arrivals, self._requests.sizes, self.servers, self._events
        queued, completions = self._queued, self._completions
        worker_of, admitted_at, overload = self._requests.worker, self._requests.admitted, self._overload
        policy, decide, watching = self._policy, self._policy.decide, False
        duration, total = self._scenario.duration, len(arrivals)
        now, deadline, sample_at = 0.0, inf, 0.0 if self._takes_probes else inf
        arrived = taken = backlog = repeats = 0
        while True:
            upcoming = deadline
            if (not backlog or deadline == inf) and arrived < total and arrivals[arrived] < upcoming:
                upcoming = arrivals[arrived]
            if events and events[0][0] < upcoming:
                upcoming = events[0][0]
            if completions and completions[0][0] < upcoming:
                upcoming = completions[0][0]
            if overload:
                upcoming = min(upcoming, max(overload.due(), now))
            while sample_at < upcoming:
                sample_at = self._sample(sample_at, taken)
            if upcoming > duration and (upcoming > self._give_up_at or self._drained(taken, now)):
                return max(now, duration)
            if upcoming > now:
                now, repeats = upcoming, 0
            elif (repeats := repeats + 1) > _MAX_DECISIONS_AT_ONCE and deadline <= now:
                raise bad_admission(self._policy, "keeps asking to decide again at the same moment")
            while events and events[0][0] <= now:
                self._taken = taken
                self._apply(now, *heappop(events)[2:])
            while completions and completions[0][0] <= now:
                self._complete(*heappop(completions))
            if overload:
                overload.step(now)
            elif arrived < total and arrivals[arrived] <= now:
                arrived += 1
                if arrived < total and arrivals[arrived] <= now:
                    arrived = bisect_right(arrivals, now, arrived)
            backlog = arrived - taken + len(queued)
            if not servers and not self._crashed:
                deadline = inf
                continue
            if policy.watches_queues != watching:
                watching = self._follow_watching(now)
            decision = decide(now, backlog)
            deadline = decision.deadline
            for name in decision.workers:
                if not backlog:
                    raise bad_admission(self._policy, "admitted more requests than were waiting")
                backlog -= 1
                if queued:
                    request = queued.popleft()
                else:
                    request = taken
                    taken += 1
                worker_of[request], admitted_at[request] = name, now
                if overload:
                    overload.on_admit(now, request)
                if name in servers:
                    servers[name].admit(now, request, sizes[request])
                    if watching or overload:
                        self._watch(name)
                else:
                    self._admit_to_crashed(name, request)
            if decision.cycles:
                for name, cycle in decision.cycles.items():
                    if name in servers:
                        servers[name].begin_cycle(now, cycle)
                        if watching or overload:
                            self._watch(name)
            if policy.watches_queues != watching:
                watching = self._follow_watching(now)

    def _follow_watching(self, now: float) -> bool:
        """A policy may start or stop watching at any call, as a balancer does when a worker has a limit."""
        if not self._policy.watches_queues:
            if not self._overload:
                self._watched.clear()
            return False
        for name, server in self.servers.items():
            server.advance(now)
            self._watch(name)
        for name, held in self._crashed.items():
            self._policy.on_queue_length(name, len(held))
        return True

    def _sample(self, at: float, taken: int) -> float:
        """Count the queues once in each slice of the run, at a place that keeps step with nothing."""
        waiting = bisect_right(self._arrivals, at) - taken + len(self._queued)
        held = sum(server.length_at(at) for server in self.servers.values()) + sum(
            map(len, self._crashed.values())
        )
        slice_s, number = self._scenario.duration / self._samples, len(self._probes) + 1
        self._probes.append(ProbeRecord((number - 1) * slice_s, slice_s, "", waiting, held))
        return (number + number * _GOLDEN % 1) * slice_s if number < self._samples else inf

    def _drained(self, taken: int, now: float) -> bool:
        if taken < len(self._arrivals) or self._queued or any(self._crashed.values()):
            return False
        for server in self.servers.values():
            server.advance(now)
            if len(server):
                return False
        return True

    def _admit_to_crashed(self, name: str, request: int) -> None:
        if name not in self._crashed:
            raise bad_admission(self._policy, f"chose {name!r}, which is not a worker")
        self._crashed[name].append(request)
        self._policy.on_queue_length(name, len(self._crashed[name]))

    def _watch(self, name: str) -> None:
        """Come back when this server next has something due, if the policy or the door follows it."""
        server = self.servers[name]
        if self._policy.watches_queues:
            self._policy.on_queue_length(name, len(server))
        elif not self._overload:
            return
        due = server.deadline()
        if due < self._watched.get(name, inf) and len(server):
            self._watched[name] = due
            heappush(self._completions, (due, name))

    def _complete(self, due: float, name: str) -> None:
        if self._watched.get(name) == due:
            del self._watched[name]
            self.servers[name].advance(due)
            self._watch(name)

    def join(self, now: float, spec: WorkerSpec) -> None:
        scaler, overload, requests = self._autoscaler, self._overload, self._requests
        on_finish = scaler.counting(spec.name) if scaler else requests.finished.__setitem__
        self.servers[spec.name] = RateServer(
            self._scenario.allocation_policy(spec),
            on_start=overload.on_start if overload else requests.started.__setitem__,
            on_finish=overload.after(on_finish) if overload else on_finish,
            on_record=self._record,
            on_rate=lambda at, rate: self._record_rate(at, spec.name, rate),
            actuation_delay_s=self._scenario.actuation_delay,
        )
        self._policy.on_join(now, spec)
        if overload:
            overload.on_worker(spec.name, spec)

    def enqueue(self, now: float, request: int) -> None:
        self._queued.append(request)
        if self._autoscaler and self._autoscaler.on_accepted(now):
            self._scale_by(now)

    def drop(self, now: float, request: int) -> bool:
        """False if it has just started, or a dead worker holds it."""
        requests = self._requests
        if (name := requests.worker[request]) in self.servers:
            self.servers[name].advance(now)
            dropped = self.servers[name].drop(request)
            self._watch(name)
        else:
            dropped = not name and remove_from(self._queued, request.__eq__)
        if dropped and self._autoscaler:
            self._autoscaler.on_ended(now)
        return dropped

    def cordon(self, now: float, name: str) -> None:
        """Admit nothing more to this worker. Its ramp ends here, and its records must say so."""
        self._policy.on_limit(now, name, 0.0)
        server = self.servers[name]
        if cycle := server.log.cycle:
            server.begin_cycle(now, cycle._replace(at=now, u=0.0, start_rate=0.0, limit=0.0))
        self._watch(name)
        if self._overload:
            self._overload.on_worker(name, None)

    def backlog(self, now: float) -> int:
        return bisect_right(self._arrivals, now) - self._taken + len(self._queued)

    def _scale_by(self, at: float) -> None:
        self._scale_at = at
        heappush(self._events, (at, len(self._plan.timeline), "scale", ""))

    def _record(self, row: CycleRecord) -> None:
        self._cycles.append(row)
        if self._overload:
            self._overload.on_cycle(row)
        if len(self._cycles) > MAX_CYCLE_ROWS:
            raise too_many_cycles()

    def _record_rate(self, at: float, name: str, rate: float) -> None:
        times, names, rates = self._rates
        times.append(at)
        names.append(name)
        rates.append(rate)
        if self._overload:
            self._overload.on_rate(name, rate)

    def _apply(self, now: float, action: str, name: str) -> None:
        if action == "preload":
            self._preload(now)
        elif action == "scale":
            if self._autoscaler and now >= self._scale_at:
                self._scale_by(self._autoscaler.step(now))
        elif action == "wake":
            for name, server in self.servers.items():
                server.wake(now)
                self._watch(name)
        elif action == "join":
            self._reclaim(now, name)
            self.join(now, self._plan.workers[int(name) - 1])
        elif action == "reclaim":
            # It may have come back and crashed again since, and then holds a later lease.
            if now >= self._lease_ends[name]:
                self._reclaim(now, name)
        elif name in self.servers:
            self.stop(now, name, crash=action == "crash")
            if self._autoscaler:
                self._scale_by(now)

    def _preload(self, now: float) -> None:
        requests = self._requests
        for request, name in requests.preloads.items():
            if name in self.servers:
                requests.worker[request], requests.admitted[request] = name, now
                self.servers[name].preload(now, request, requests.sizes[request])
            else:
                self._queued.append(request)
        # After the admission policy has had its chance to announce a cycle.
        heappush(self._events, (float(np.nextafter(now, inf)), -1, "wake", ""))

    def stop(self, now: float, name: str, *, crash: bool) -> None:
        server = self.servers.pop(name)
        self._watched.pop(name, None)
        server.close(now)
        self._record_rate(now, name, 0.0)
        in_service = len(server) > len(server.waiting)
        held = self._crashed[name] = server.abandon()
        if self._autoscaler:
            self._autoscaler.on_stopped(now, name, len(held))
        if self._overload:
            self._overload.on_worker(name, None)
        if in_service:
            self._requests.started[held[0]] = nan
        if crash:
            # The dispatcher goes on admitting to a dead worker until its lease lapses.
            self._requests.lost_attempts += held[:in_service]
            self._lease_ends[name] = now + WORKER_LEASE_S
            heappush(self._events, (self._lease_ends[name], -1, "reclaim", name))
        else:
            self._reclaim(now, name)

    def _reclaim(self, now: float, name: str) -> None:
        if name in self._crashed:
            held = self._crashed.pop(name)
            self._queued.extendleft(reversed(held))
            for request in held:
                self._requests.worker[request], self._requests.admitted[request] = "", nan
            if self._overload:
                self._overload.on_returned(held)
            self._policy.on_leave(now, name)

    def _result(self) -> Run:
        scenario = self._scenario
        cycles = Cycles.from_rows(self._cycles)
        self._cycles.clear()
        rates = Rates(*map(np.array, self._rates, Rates.dtypes.values()))
        return Run(
            mode="simulated",
            scenario=scenario,
            duration_s=scenario.duration,
            requests=self._requests.table(),
            cycles=cycles.select(np.argsort(cycles.start, kind="stable")),
            admission=scenario.admission,
            allocation=scenario.allocation,
            warnings=list(self._plan.warnings),
            rates=rates.select(np.argsort(rates.time, kind="stable")),
            probes=Probes.from_rows(self._probes),
            replicas=Replicas.from_rows(self._autoscaler.rows if self._autoscaler else ()),
        )
