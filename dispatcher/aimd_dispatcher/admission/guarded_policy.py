"""Keeps a faulty admission policy from stopping the dispatcher, or from holding up jobs."""

import contextlib
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from itertools import cycle, islice
from math import inf, isnan
from typing import Any

import msgspec

from aimd_shared.control import Admission, AdmissionPolicy, CycleStart, WorkerSpec
from aimd_shared.errors import AimdError, shown
from aimd_shared.runtime.plugins import PLUGIN_ERRORS

_ASK_AGAIN_S = 0.05
_FAILURES_BEFORE_FALLBACK = 3
_MOST_IDLE_REPEATS = 1000
"""Decisions in a row that do nothing and ask to be made again at once. They would block the event loop."""


class GuardedAdmission(AdmissionPolicy):
    """Calls `policy`, and checks its answers. No job belongs to a call, so a fault fails no job.

    A decision that fails is asked for again shortly. While it keeps failing, waiting jobs go to the workers
    in turn.
    """

    def __init__(self, policy: AdmissionPolicy, on_fault: Callable[[BaseException], object]) -> None:
        self._policy, self._on_fault = policy, on_fault
        self.traits, self.watches_queues = policy.traits, policy.watches_queues
        self._limits: dict[str, float] = {}
        self._undelivered: deque[Callable[[float], object]] = deque()
        """Changes among the workers that the policy has yet to take in, oldest first."""
        self._failures = self._idle_repeats = self._turn = 0

    def on_join(self, now: float, worker: WorkerSpec) -> None:
        self._limits[worker.name] = worker.rate_limit
        self._notify(now, lambda at: self._policy.on_join(at, worker))

    def on_leave(self, now: float, name: str) -> None:
        del self._limits[name]
        self._notify(now, lambda at: self._policy.on_leave(at, name))

    def on_limit(self, now: float, name: str, limit: float) -> None:
        self._limits[name] = limit
        self._notify(now, lambda at: self._policy.on_limit(at, name, limit))

    def on_queue_length(self, name: str, length: int) -> None:
        try:
            if not self._undelivered:
                self._policy.on_queue_length(name, length)
        except PLUGIN_ERRORS as error:
            self._on_fault(error)

    def decide(self, now: float, backlog: int) -> Admission:
        try:
            self._deliver(now)
            decision = self._checked(self._policy.decide(now, backlog), now, backlog)
        except PLUGIN_ERRORS as error:
            self._on_fault(error)
            self._failures += 1
            stand_in = self._failures >= _FAILURES_BEFORE_FALLBACK
            return Admission(self._in_turn(backlog) if stand_in else (), now + _ASK_AGAIN_S)
        # A policy may fail only when it has a job to place.
        if decision.workers:
            self._failures = 0
        self.watches_queues = self._policy.watches_queues
        return decision

    def rates(self, now: float) -> Mapping[str, float]:
        def read() -> dict[str, float]:
            rates = self._policy.rates(now)
            return {name: _rate(rates[name]) for name in self._limits if name in rates}

        return self._attempt(read) or {}

    def snapshot(self, now: float) -> Any:
        return self._attempt(lambda: msgspec.Raw(msgspec.json.encode(self._policy.snapshot(now))))

    def restore(self, now: float, snapshot: Any) -> None:
        self._attempt(partial(self._policy.restore, now, snapshot))

    def _attempt(self, call: Callable[[], Any]) -> Any:
        """The call's result, or None if it fails."""
        try:
            return call()
        except PLUGIN_ERRORS as error:
            self._on_fault(error)
            return None

    def _notify(self, now: float, notice: Callable[[float], object]) -> None:
        self._undelivered.append(notice)
        self._attempt(partial(self._deliver, now))
        self.watches_queues = self._policy.watches_queues

    def _deliver(self, now: float) -> None:
        while self._undelivered:
            self._undelivered[0](now)
            self._undelivered.popleft()

    def _in_turn(self, count: int) -> list[str]:
        names = [name for name, limit in self._limits.items() if limit]
        first = self._turn % (len(names) or 1)
        self._turn += count
        return list(islice(cycle(names), first, first + count))

    def _checked(self, decision: Admission, now: float, backlog: int) -> Admission:
        """The decision in plain types. Raises if it cannot be carried out."""
        if not isinstance(decision, Admission):
            raise AimdError(f"decide must return an Admission, but gave {shown(decision)}")
        workers, deadline = list(decision.workers), float(decision.deadline)
        if len(workers) > backlog:
            raise AimdError("it admitted more requests than were waiting")
        if isnan(deadline):
            raise AimdError("its deadline is not a number")
        cycles = decision.cycles and {name: _checked_cycle(event) for name, event in decision.cycles.items()}
        for name in {*workers, *(cycles or ())} - self._limits.keys():
            raise AimdError(f"it chose {shown(name)}, which is not a worker")
        self._idle_repeats = self._idle_repeats + 1 if deadline <= now and not workers else 0
        if self._idle_repeats > _MOST_IDLE_REPEATS:
            raise AimdError("it keeps asking to decide again at the same moment")
        return Admission([*map(str, workers)], deadline, cycles)


def _checked_cycle(event: CycleStart) -> CycleStart:
    """Workers compute with these numbers, so a bad one must not reach them."""
    k, at, u, start_rate, alpha, limit, total_start_rate, total_alpha = event
    if not -inf < at < inf:
        raise AimdError(f"a cycle cannot start at {shown(at)}")
    limit = None if limit in (None, inf) else _rate(limit)
    return CycleStart(
        int(k),
        float(at),
        _rate(u),
        _rate(start_rate),
        _rate(alpha),
        limit,
        _rate(total_start_rate),
        _rate(total_alpha),
    )


def _rate(value: Any) -> float:
    with contextlib.suppress(TypeError):
        if 0 <= value < inf:
            return float(value)
    raise AimdError(f"a rate must be a finite number of 0 or more, but it gave {shown(value)}")
