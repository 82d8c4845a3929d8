"""Turns a policy's counts into replicas that start, serve and drain. Every driver uses it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import floor, inf, isfinite
from numbers import Real
from typing import NamedTuple

from aimd_shared.control.scaling.interface import TICK_S, Fleet, Replica, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.errors import AimdError, shown
from aimd_shared.records import ReplicaRecord
from aimd_shared.runtime.plugins import PLUGIN_ERRORS, describe_error

MAX_REASON_LENGTH = 300
_NUMBERS = (float, int, Real)
"""`Real` covers the first two, but is slow to check."""


@dataclass(slots=True)
class Served:
    """A ready replica's totals, which its driver keeps up to date."""

    since: float
    requests: int = 0
    work: float = 0.0


class Demand(NamedTuple):
    """What a driver measures. The first four fields are as in `Fleet`; `held` is by replica."""

    arrived: int
    unfinished: int
    backlog: int
    request_s: float
    held: Mapping[str, int]


class ReplicaSet:
    """The state of each replica: `starting`, `ready` or `draining`.

    A driver makes its workers match these, and calls `on_ready` and `on_gone` as they come and go.
    A replica's name is a number that is never used again.
    """

    def __init__(
        self,
        policy: ScalingPolicy,
        spec: ScalingSpec,
        ready: Iterable[str],
        *,
        last_number: int,
        drain_s: float,
        on_record: Callable[[ReplicaRecord], object],
    ) -> None:
        self.policy = policy
        self._spec, self._drain_s = spec, drain_s
        self._last_number = last_number
        self._on_record = on_record
        self.starting: dict[str, float] = {}
        """The time at which each starting replica should be ready."""
        self.ready = {name: Served(0.0) for name in ready}
        self.draining: dict[str, float] = {}
        """The time at which each draining replica is stopped, even if it still holds requests."""
        self.reason = "the count at the start"
        """The policy's latest reason, whether or not that decision changed the count."""
        self.deadline = 0.0
        self.wakes_on_request = False
        """Whether to decide before the deadline, as soon as a request comes."""
        self.survives_faults = False
        """Whether to carry on when the policy raises an error or gives an unusable answer."""
        self.fault = ""
        """What was wrong with the latest decision, if anything."""
        self._record(0.0, self.reason)

    @property
    def wanted(self) -> int:
        return len(self.starting) + len(self.ready)

    def decide(self, now: float, demand: Demand) -> None:
        ready = [
            Replica(name, now - served.since, demand.held.get(name, 0), served.requests, served.work)
            for name, served in self.ready.items()
        ]
        self.decide_on(Fleet(now, self.wanted, ready, *demand[:4]))

    def decide_on(self, seen: Fleet) -> None:
        """As `decide`, for a driver that keeps the replicas' totals itself."""
        now, wanted = seen.now, seen.wanted
        asked, reason, deadline = self._ask_policy(seen)
        count = asked = wanted if asked is None else int(asked)
        if not self._spec.min <= asked <= self._spec.max:
            count = min(max(asked, self._spec.min), self._spec.max)
            bound = f"the {'minimum' if count > asked else 'maximum'} is {count}"
            reason = f"{reason}; {bound}" if reason else bound
        elif count != wanted:
            reason = reason or f"{type(self.policy).__name__} gave no reason"
        if reason:
            self.reason = " ".join(reason.split())[:MAX_REASON_LENGTH] or self.reason
        self.deadline = deadline if deadline >= now + TICK_S else max(deadline, floor(now) + TICK_S)
        self.wakes_on_request = not count and not seen.unfinished
        if count != wanted:
            self._resize(now, count)
            self._record(now, self.reason)

    def on_ready(self, now: float, name: str) -> None:
        del self.starting[name]
        self.ready[name] = Served(now)
        self._record(now, f"replica {name} is ready", name)

    def on_gone(self, now: float, name: str, returned: int = 0) -> None:
        """A replica has stopped, still holding `returned` requests. If it was not draining, replace it."""
        if self.draining.pop(name, None) is not None:
            reason = f"replica {name} " + ("ran out of time to drain" if returned else "has drained")
        else:
            count, reason = self.wanted, f"replica {name} was lost, and another starts"
            self.starting.pop(name, None)
            self.ready.pop(name, None)
            self._resize(now, count)
        self._record(now, reason, name, returned)

    def _resize(self, now: float, count: int) -> None:
        while self.wanted < count:
            self._last_number += 1
            self.starting[str(self._last_number)] = now + self._spec.startup_s
        # As in Kubernetes, remove the replicas that are not ready first, and then the newest.
        while self.wanted > count and self.starting:
            self.starting.popitem()
        while self.wanted > count:
            self.draining[self.ready.popitem()[0]] = now + self._drain_s

    def _record(self, now: float, reason: str, name: str = "", returned: int = 0) -> None:
        self._on_record(
            ReplicaRecord(now, self.wanted, len(self.ready), reason, len(self.draining), name, returned)
        )

    def _ask_policy(self, seen: Fleet) -> Scale:
        last_fault, self.fault = self.fault, ""
        try:
            return self._checked(self.policy.decide(seen))
        except PLUGIN_ERRORS as error:
            if not self.survives_faults:
                raise
            self.fault = describe_error(error, with_source=False)
        reason = f"the scaling policy failed: {self.fault}"
        if not last_fault:
            self._record(seen.now, reason)
        # The count stays, but waiting requests must not be left with no replica.
        return Scale(max(self.wanted, min(seen.unfinished, 1)), reason)

    def _checked(self, decision: object) -> Scale:
        if isinstance(decision, Scale):
            count, reason, deadline = decision
            whole = count is None or (isinstance(count, _NUMBERS) and isfinite(count) and count == int(count))
            if whole and isinstance(reason, str) and isinstance(deadline, _NUMBERS) and deadline <= inf:
                return decision
        raise AimdError(
            f"scaling policy {type(self.policy).__name__} must return Scale(replicas, reason), "
            f"with a whole number and a text, but gave {shown(decision)}"
        )
