"""Drives policies in virtual time through their public methods."""

from bisect import bisect_right
from collections import Counter
from math import inf

import numpy as np

from aimd_lab.api import simulate
from aimd_shared.control import WorkerSpec
from aimd_shared.control.queue.server import RateServer
from aimd_shared.scenario import parse_scenario

ALPHAS = (5, 10, 15, 20)
WORKERS = [WorkerSpec(str(number), alpha, 0.5) for number, alpha in enumerate(ALPHAS, start=1)]


def evenly(rate, start, end):
    return [start + index / rate for index in range(round((end - start) * rate))]


class Gate:
    """A dispatcher's side of the admission seam, with no workers behind it."""

    def __init__(self, policy, arrivals, workers=WORKERS, now=0.0):
        self.policy, self.arrivals, self.now = policy, sorted(arrivals), now
        self.admitted, self.cycles, self.decisions = [], [], 0
        for worker in workers:
            policy.on_join(now, worker)

    def run(self, until):
        while True:
            arrived = bisect_right(self.arrivals, self.now)
            backlog = arrived - len(self.admitted)
            decision = self.policy.decide(self.now, backlog)
            self.decisions += 1
            assert len(decision.workers) <= backlog
            assert self.decisions < 1_000_000, "the policy spins"
            self.admitted += [(self.now, name) for name in decision.workers]
            if decision.cycles:
                self.cycles.append(decision.cycles)
            upcoming = decision.deadline
            if arrived == len(self.admitted) and arrived < len(self.arrivals):
                upcoming = min(upcoming, self.arrivals[arrived])
            if upcoming > until:
                self.now = until
                return self
            self.now = max(upcoming, self.now)

    def counts(self, start=0, end=inf):
        return Counter(name for at, name in self.admitted if start <= at < end)

    def shares(self, start=0, end=inf):
        counts = self.counts(start, end)
        return [counts[name] / counts.total() for name in sorted(counts)]

    def events(self, name="4"):
        return [cycle[name] for cycle in self.cycles if name in cycle]

    def periods(self):
        return np.diff([event.at for event in self.events()])

    def waits(self):
        return np.array([at for at, _ in self.admitted]) - self.arrivals[: len(self.admitted)]


class Bench:
    """One worker's server, and what it reported."""

    def __init__(self, policy, **settings):
        self.started, self.finished, self.records = {}, {}, []
        self.server = RateServer(
            policy,
            on_start=self.started.__setitem__,
            on_finish=self.finished.__setitem__,
            on_record=self.records.append,
            **settings,
        )

    def rates_at(self, arrivals, moments):
        """Admit the arrivals, and read the service rate at each moment."""
        rates = []
        for at, is_reading in sorted([(at, False) for at in arrivals] + [(at, True) for at in moments]):
            if is_reading:
                self.server.advance(at)
                rates.append(self.server.service_rate)
            else:
                self.server.admit(at, at)
        return rates


def simulated(load, duration, *, alphas=ALPHAS, beta=0.5, max_rate=None, **settings):
    workers = [{"alpha": alpha, "beta": beta, "max_rate": max_rate} for alpha in alphas]
    return simulate(parse_scenario({"load": load, "duration": duration, "workers": workers, **settings}))
