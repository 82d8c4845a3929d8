"""The event loop."""

from bisect import bisect_right
from heapq import heappop
from math import inf

from aimd_lab.drivers.simulated.cluster import SimulatedCluster
from aimd_shared.control.policy import bad_admission

_MAX_DECISIONS_AT_ONCE = 1000


def run_to_the_end(cluster: SimulatedCluster, duration: float, give_up_at: float, probes: bool) -> None:
    end = _admit_all(cluster, duration, give_up_at, probes)
    for server in cluster.servers.values():
        while len(server) and (due := server.deadline()) < give_up_at:
            server.advance(due)
            end = max(end, due)
    for server in cluster.servers.values():
        server.close(end)


def _admit_all(cluster: SimulatedCluster, duration: float, give_up_at: float, probes: bool) -> float:
    """Returns the time from which the admission policy has nothing more to do."""
    arrivals, sizes, servers, events = (
        cluster.arrivals,
        cluster.requests.sizes,
        cluster.servers,
        cluster.events,
    )
    queued, completions = cluster.queued, cluster.completions
    worker_of, admitted_at, overload = cluster.requests.worker, cluster.requests.admitted, cluster.overload
    policy, decide, watching = cluster.policy, cluster.policy.decide, False
    total = len(arrivals)
    now, deadline, sample_at = 0.0, inf, 0.0 if probes else inf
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
            waiting = bisect_right(arrivals, sample_at) - taken + len(queued)
            sample_at = cluster.log.add_probe(waiting, cluster.held_at(sample_at))
        if upcoming > duration and (upcoming > give_up_at or cluster.drained(taken, now)):
            return max(now, duration)
        if upcoming > now:
            now, repeats = upcoming, 0
        elif (repeats := repeats + 1) > _MAX_DECISIONS_AT_ONCE and deadline <= now:
            raise bad_admission(policy, "keeps asking to decide again at the same moment")
        while events and events[0][0] <= now:
            cluster.taken = taken
            cluster.apply(now, *heappop(events)[2:])
        while completions and completions[0][0] <= now:
            cluster.complete(*heappop(completions))
        if overload:
            overload.step(now)
        elif arrived < total and arrivals[arrived] <= now:
            arrived += 1
            if arrived < total and arrivals[arrived] <= now:
                arrived = bisect_right(arrivals, now, arrived)
        backlog = arrived - taken + len(queued)
        if not servers and not cluster.crashed:
            deadline = inf
            continue
        if policy.watches_queues != watching:
            watching = cluster.follow_watching(now)
        decision = decide(now, backlog)
        deadline = decision.deadline
        for name in decision.workers:
            if not backlog:
                raise bad_admission(policy, "admitted more requests than were waiting")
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
                    cluster.watch(name)
            else:
                cluster.admit_to_crashed(name, request)
        if decision.cycles:
            for name, cycle in decision.cycles.items():
                if name in servers:
                    servers[name].begin_cycle(now, cycle)
                    if watching or overload:
                        cluster.watch(name)
        if policy.watches_queues != watching:
            watching = cluster.follow_watching(now)
