"""Drives the services' own control classes in virtual time, one whole request at a time."""

from array import array
from bisect import bisect_right
from collections import deque
from heapq import heappop, heappush
from math import inf, nan

import numpy as np

from aimd_lab.drivers.plan import MAX_CYCLE_ROWS, Plan, too_many_cycles
from aimd_lab.drivers.simulated_scaling import SimulatedAutoscaler
from aimd_lab.runs.run import Cycles, Probes, Rates, Replicas, Requests, Run
from aimd_shared.control import WorkerSpec
from aimd_shared.control.policy import bad_admission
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
        self._arrivals: list[float] = []
        self._sizes: list[float] = []
        for at, size in plan.schedule:
            self._arrivals.append(at)
            self._sizes.append(size)
        self._preloads = [(s.name, size) for s in plan.initial_workers for size in s.initial_sizes()]
        self._sizes += [size for _, size in self._preloads]
        count = len(self._sizes)
        self._worker = [""] * count
        self._admitted = [nan] * count
        self._started = [nan] * count
        self._finished = [nan] * count
        self._lost_attempts: list[int] = []
        self._cycles: list[CycleRecord] = []
        self._rates = array("d"), list[str](), array("d")
        """As columns, which take far less memory than rows."""
        self._probes: list[ProbeRecord] = []
        self._samples = min(max(_LOOKS // max(len(plan.workers), 1), _FEWEST_SAMPLES), _MOST_SAMPLES)
        self.servers: dict[str, RateServer[int]] = {}
        self._crashed: dict[str, list[int]] = {}
        self._lease_ends: dict[str, float] = {}
        self._returned: deque[int] = deque()
        self._completions: list[tuple[float, str]] = []
        self._watched: dict[str, float] = {}
        self._events: list[tuple[float, int, str, str]] = [
            (event.at, order, event.action, str(event.worker)) for order, event in enumerate(plan.timeline)
        ]
        self._taken = 0
        """As of the last event."""
        self._autoscaler, self._scale_at = None, 0.0
        if plan.scenario.scaling:
            self._autoscaler = SimulatedAutoscaler(plan, self, self._arrivals, self._sizes)
            self._scale_by(0.0)

    def run(self) -> Run:
        for spec in self._plan.initial_workers:
            self.join(0.0, spec)
        first_arrival = self._arrivals[0] if self._arrivals else 0.0
        heappush(self._events, (first_arrival, -1, "preload", ""))
        end = self._admit_all()
        for server in self.servers.values():
            while len(server) and (due := server.deadline()) < self._give_up_at:
                server.advance(due)
                end = max(end, due)
        for server in self.servers.values():
            server.close(end)
        return self._result(first_arrival)

    def _admit_all(self) -> float:
        """The event loop. Returns the time from which the admission policy has nothing more to do."""
        arrivals, sizes, servers, events = self._arrivals, self._sizes, self.servers, self._events
        returned, completions = self._returned, self._completions
        worker_of, admitted_at = self._worker, self._admitted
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
            if arrived < total and arrivals[arrived] <= now:
                arrived += 1
                if arrived < total and arrivals[arrived] <= now:
                    arrived = bisect_right(arrivals, now, arrived)
            backlog = arrived - taken + len(returned)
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
                if returned:
                    request = returned.popleft()
                else:
                    request = taken
                    taken += 1
                worker_of[request], admitted_at[request] = name, now
                if name in servers:
                    servers[name].admit(now, request, sizes[request])
                    if watching:
                        self._watch(name)
                else:
                    self._admit_to_crashed(name, request)
            if decision.cycles:
                for name, cycle in decision.cycles.items():
                    if name in servers:
                        servers[name].begin_cycle(now, cycle)
                        if watching:
                            self._watch(name)
            if policy.watches_queues != watching:
                watching = self._follow_watching(now)

    def _follow_watching(self, now: float) -> bool:
        """A policy may start or stop watching at any call, as a balancer does when a worker has a limit."""
        if not self._policy.watches_queues:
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
        waiting = bisect_right(self._arrivals, at) - taken + len(self._returned)
        held = sum(server.length_at(at) for server in self.servers.values()) + sum(
            map(len, self._crashed.values())
        )
        slice_s, number = self._scenario.duration / self._samples, len(self._probes) + 1
        self._probes.append(ProbeRecord((number - 1) * slice_s, slice_s, "", waiting, held))
        return (number + number * _GOLDEN % 1) * slice_s if number < self._samples else inf

    def _drained(self, taken: int, now: float) -> bool:
        if taken < len(self._arrivals) or self._returned or any(self._crashed.values()):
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
        """Tell the policy of this queue, and come back when its server next has something due."""
        server = self.servers[name]
        self._policy.on_queue_length(name, len(server))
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
        scaler, finished = self._autoscaler, self._finished
        self.servers[spec.name] = RateServer(
            self._scenario.allocation_policy(spec),
            on_start=self._started.__setitem__,
            on_finish=scaler.counting(spec.name, finished) if scaler else finished.__setitem__,
            on_record=self._record,
            on_rate=lambda at, rate: self._record_rate(at, spec.name, rate),
            actuation_delay_s=self._scenario.actuation_delay,
        )
        self._policy.on_join(now, spec)

    def cordon(self, now: float, name: str) -> None:
        """Admit nothing more to this worker. Its ramp ends here, and its records must say so."""
        self._policy.on_limit(now, name, 0.0)
        server = self.servers[name]
        if cycle := server.log.cycle:
            server.begin_cycle(now, cycle._replace(at=now, u=0.0, start_rate=0.0, limit=0.0))
        if self._policy.watches_queues:
            self._watch(name)

    def backlog(self, now: float) -> int:
        return bisect_right(self._arrivals, now) - self._taken + len(self._returned)

    def _scale_by(self, at: float) -> None:
        self._scale_at = at
        heappush(self._events, (at, len(self._plan.timeline), "scale", ""))

    def _record(self, row: CycleRecord) -> None:
        self._cycles.append(row)
        if len(self._cycles) > MAX_CYCLE_ROWS:
            raise too_many_cycles()

    def _record_rate(self, at: float, name: str, rate: float) -> None:
        times, names, rates = self._rates
        times.append(at)
        names.append(name)
        rates.append(rate)

    def _apply(self, now: float, action: str, name: str) -> None:
        if action == "preload":
            self._preload(now)
        elif action == "scale":
            if self._autoscaler and now >= self._scale_at:
                self._scale_by(self._autoscaler.step(now))
        elif action == "wake":
            for name, server in self.servers.items():
                server.wake(now)
                if self._policy.watches_queues:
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
        for request, (name, size) in enumerate(self._preloads, start=len(self._arrivals)):
            if name in self.servers:
                self._worker[request], self._admitted[request] = name, now
                self.servers[name].preload(now, request, size)
            else:
                self._returned.append(request)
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
        if in_service:
            self._started[held[0]] = nan
        if crash:
            # The dispatcher goes on admitting to a dead worker until its lease lapses.
            self._lost_attempts += held[:in_service]
            self._lease_ends[name] = now + WORKER_LEASE_S
            heappush(self._events, (self._lease_ends[name], -1, "reclaim", name))
        else:
            self._reclaim(now, name)

    def _reclaim(self, now: float, name: str) -> None:
        if name in self._crashed:
            self._returned.extendleft(reversed(self._crashed.pop(name)))
            self._policy.on_leave(now, name)

    def _result(self, first_arrival: float) -> Run:
        scenario, preloads = self._scenario, len(self._preloads)
        started, finished = np.array(self._started), np.array(self._finished)
        attempts = (~np.isnan(started)).astype(np.int64)
        np.add.at(attempts, self._lost_attempts, 1)
        ids = [*map(str, range(len(self._arrivals))), *(f"w0-{n}" for n in range(preloads))]
        requests = Requests(
            id=np.array(ids, dtype=object),
            worker=np.array(self._worker, dtype=object),
            scheduled=np.array(self._arrivals + [nan] * preloads),
            arrived=np.array(self._arrivals + [first_arrival] * preloads),
            admitted=np.array(self._admitted),
            started=started,
            finished=finished,
            attempts=attempts,
            outcome=np.array(["done", "unfinished"], dtype=object)[np.isnan(finished).astype(int)],
            size=np.array(self._sizes),
        )
        if preloads:
            requests = requests.select(np.roll(np.arange(len(requests)), preloads))
        cycles = Cycles.from_rows(self._cycles)
        self._cycles.clear()
        rates = Rates(*map(np.array, self._rates, Rates.dtypes.values()))
        return Run(
            mode="simulated",
            scenario=scenario,
            duration_s=scenario.duration,
            requests=requests,
            cycles=cycles.select(np.argsort(cycles.start, kind="stable")),
            admission=scenario.admission,
            allocation=scenario.allocation,
            warnings=list(self._plan.warnings),
            rates=rates.select(np.argsort(rates.time, kind="stable")),
            probes=Probes.from_rows(self._probes),
            replicas=Replicas.from_rows(self._autoscaler.rows if self._autoscaler else ()),
        )
