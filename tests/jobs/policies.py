"""Policies that go wrong."""

import sys
from functools import partial
from math import inf, nan

from aimd_shared.control import (
    Admission,
    Allocation,
    AllocationPolicy,
    CycleStart,
    OverloadPolicy,
    Scale,
    ScalingPolicy,
)
from aimd_shared.control.admission.round_robin import RoundRobinAdmission


class AdmitsNothing(RoundRobinAdmission):
    def decide(self, now, backlog):
        return Admission()


class _Faulty:
    """Misbehaves in the method `where`, the first `times` times, in the manner `how`."""

    def configure(self, where, how, times):
        self._where, self._how, self._left = where, how, times

    def answer(self, method, usual, nonsense=None):
        if method != self._where or self._left <= 0:
            return usual()
        self._left -= 1
        if self._how == "raise":
            raise ZeroDivisionError("planted \x1b[2J")
        if self._how == "exit":
            sys.exit(3)
        return nonsense[self._how] if self._how != "none" else None


class FaultyAdmission(_Faulty, RoundRobinAdmission):
    def __init__(self, where="decide", how="raise", times=1):
        super().__init__()
        self.configure(where, how, times)

    def decide(self, now, backlog):
        nonsense = {
            "stranger": Admission(["nobody"] * backlog),
            "too many": Admission(["a"] * (backlog + 1)),
            "nan": Admission((), nan),
            "spin": Admission((), now),
            "bad cycle": Admission((), inf, {"a": CycleStart(0, now, nan, -1, 1, None, 0, 0)}),
        }
        return self.answer("decide", partial(super().decide, now, backlog), nonsense)

    def on_join(self, now, worker):
        self.answer("on_join", partial(super().on_join, now, worker))

    def rates(self, now):
        return self.answer("rates", dict, {"nan": {"a": nan}})

    def snapshot(self, now):
        return self.answer("snapshot", dict, {"object": object()})


class FaultyAllocation(_Faulty, AllocationPolicy):
    def __init__(self, worker, how="raise", times=1):
        super().__init__(worker)
        self.configure("decide", how, times)

    def decide(self, seen):
        nonsense = {"nan": Allocation(nan), "text": Allocation("fast"), "past": Allocation(1, seen.now)}
        return self.answer("decide", partial(Allocation, 1000.0), nonsense)


class FaultyOverload(OverloadPolicy):
    """A request's size says how to fail on it."""

    def decide(self, seen, offer):
        if offer.size == 2:
            raise ZeroDivisionError("planted")
        if offer.size == 3:
            sys.exit(3)
        return {4: None, 5: nan, 6: "yes"}.get(offer.size, inf)

    def on_end(self, now, ending):
        raise KeyError("planted")


class FaultyScaling(ScalingPolicy):
    """It raises, then answers nonsense, and then asks for two replicas."""

    calls = 0

    def decide(self, seen):
        self.calls += 1
        if self.calls == 1:
            raise ZeroDivisionError("planted")
        return Scale(2, "recovered") if self.calls > 2 else Scale(nan)
