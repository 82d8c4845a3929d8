"""The event loop: go to the next moment at which anything happens, and let the admission policy decide."""

from bisect import bisect_right
from collections.abc import Callable
from math import inf

from aimd_lab.drivers.simulated.cluster import SimulatedCluster
from aimd_shared.control.policy import bad_admission

_MAX_DECISIONS_AT_ONCE = 1000


def run_to_the_end(
    cluster: SimulatedCluster,
    duration: float,
    give_up_at: float,
    probes: bool,
    on_probe: Callable[[float], object],
) -> None:
    """Requests arrive until `duration`. Those that have not finished by `give_up_at` never will."""
    end = EventLoop(cluster, duration, give_up_at, probes).run(on_probe)
    for server in cluster.servers.values():
        while len(server) and (due := server.deadline()) < give_up_at:
            server.advance(due)
            end = max(end, due)
    for server in cluster.servers.values():
        server.close(end)


class EventLoop:
    def __init__(self, cluster: SimulatedCluster, duration: float, give_up_at: float, probes: bool) -> None:
        self._cluster = cluster
        self._duration = duration
        self._give_up_at = give_up_at
        self._arrivals = cluster.queue.arrivals
        self._arrived = 0
        self._backlog = 0

        # The next moment is the earliest of these three.
        self._next_arrival_at = self._arrivals[0] if self._arrivals else inf
        self._decide_at = inf
        self._cluster_due_at = inf

        self._next_probe_at = 0.0 if probes else inf
        self._repeats = 0
        """How many times in a row the loop has come round with the clock standing still."""

    def run(self, on_probe: Callable[[float], object]) -> float:
        """Returns the time from which the admission policy has nothing more to do."""
        cluster = self._cluster
        now = 0.0
        while True:
            upcoming = self._next_moment(now)
            while self._next_probe_at < upcoming:
                on_probe(self._next_probe_at)
                self._next_probe_at = cluster.probe(self._next_probe_at)
            if upcoming > self._duration and (upcoming > self._give_up_at or cluster.is_drained(now)):
                return max(now, self._duration)
            if upcoming > now:
                now = upcoming
                self._repeats = 0
            else:
                self._refuse_to_spin(now)
            if self._cluster_due_at <= now:
                cluster.do_what_is_due(now)
            if self._next_arrival_at <= now:
                self._count_arrivals(now)
            self._ask_policy(now)

    def _next_moment(self, now: float) -> float:
        cluster = self._cluster
        due = cluster.events[0][0] if cluster.events else inf
        if cluster.visits and cluster.visits[0][0] < due:
            due = cluster.visits[0][0]
        if cluster.overload:
            due = min(due, max(cluster.overload.due(), now))
        self._cluster_due_at = due
        if self._decide_at < due:
            due = self._decide_at
        # An arrival behind a backlog changes nothing for a policy that has said when to ask it again.
        if self._next_arrival_at < due and (not self._backlog or self._decide_at == inf):
            return self._next_arrival_at
        return due

    def _count_arrivals(self, now: float) -> None:
        arrivals = self._arrivals
        arrived = self._arrived + 1
        # Usually only one request has arrived, and no search is needed.
        if arrived < len(arrivals) and arrivals[arrived] <= now:
            arrived = bisect_right(arrivals, now, arrived)
        self._arrived = arrived
        self._next_arrival_at = arrivals[arrived] if arrived < len(arrivals) else inf

    def _ask_policy(self, now: float) -> None:
        """Ask the admission policy what to admit now, and carry out its answer."""
        cluster = self._cluster
        policy = cluster.policy
        backlog = self._backlog = self._arrived - cluster.queue.taken + len(cluster.queue.added)
        if not cluster.servers and not cluster.crashed:
            self._decide_at = inf
            return
        if policy.watches_queues != cluster.reports_lengths:
            cluster.follow_policy_watching(now)
        decision = policy.decide(now, backlog)
        self._decide_at = decision.deadline
        for name in decision.workers:
            if not self._backlog:
                raise bad_admission(policy, "admitted more requests than were waiting")
            self._backlog -= 1
            cluster.admit_next(now, name)
        if decision.cycles:
            cluster.begin_cycles(now, decision.cycles)
        if policy.watches_queues != cluster.reports_lengths:
            cluster.follow_policy_watching(now)

    def _refuse_to_spin(self, now: float) -> None:
        self._repeats += 1
        if self._repeats > _MAX_DECISIONS_AT_ONCE and self._decide_at <= now:
            raise bad_admission(self._cluster.policy, "keeps asking to decide again at the same moment")
