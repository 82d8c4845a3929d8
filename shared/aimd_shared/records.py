"""The raw records of a run. Live services and the simulator write the same ones.

Each class is the one definition of a table. A new column goes last, with the default that older runs get.
"""

import re
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple, TypeVar

CLOCK_SLACK_S = 0.005
"""Live timestamps come from several processes, each with its own estimate of the store's clock."""
MAX_DEADLINE_S = 365 * 86_400
"""Far under the Unix time, so that a date given by mistake is refused."""
MAX_CLIENT_TIMEOUT_S, MAX_RETRIES = 3600, 20
Record = TypeVar("Record", bound=NamedTuple)


class RequestRecord(NamedTuple):
    """One request, from its own timestamps. A time that does not apply is NaN."""

    id: str
    worker: str
    scheduled: float
    arrived: float
    admitted: float
    started: float
    finished: float
    attempts: int
    outcome: str
    """`done`, `failed`, `rejected`, `expired`, or `unfinished` if the run ended first."""
    size: float
    deadline: float = nan
    """The seconds that it was given. An expired request's `finished` is when it was dropped."""
    try_number: int = 1
    """Above 1 for a client's retry."""


def id_of_try(first_id: str, try_number: int) -> str:
    return first_id if try_number == 1 else f"{first_id} (try {try_number})"


def try_number_in(job_id: str) -> int:
    found = job_id.endswith(")") and re.search(r" \(try ([1-9][0-9]{0,5})\)$", job_id)
    return int(found[1]) if found else 1


class CycleRecord(NamedTuple):
    """One worker's cycle, or one allocation interval under a policy with no clearances."""

    k: int
    worker: str
    start: float
    period: float
    alpha: float
    beta: float
    u: float
    u_av: float
    gamma: float
    w: float
    w_next: float
    queueing_time: float
    admitted: int
    served: int
    saturated: float
    """Seconds of the cycle in which max_rate or a slow handler held the worker back."""
    rate_changes: int
    start_rate: float = nan
    """The admission rate just after the back-off, if the row is a cycle."""
    limit: float = nan
    """The rate at which its ramp levelled off, if any."""


def queueing_time(w: float, w_next: float, u_av: float) -> float:
    """The paper's T_i(k) = (w_i(k) + w_i(k+1)) / (2 u_av,i(k)). NaN if nothing is admitted."""
    return (w + w_next) / (2 * u_av) if u_av > 0 else nan


class RateRecord(NamedTuple):
    """A worker's γ from this time on."""

    time: float
    worker: str
    gamma: float


class ProbeRecord(NamedTuple):
    """One process's queue length and overhead, over a short time. The dispatcher's `worker` is empty."""

    start: float
    period: float
    worker: str
    batch_queue: float
    worker_queue: float
    """The two are means of sampled lengths. A time with no row had an empty queue."""
    timers: int = 0
    lateness: float = 0.0
    """The sum, over those timers, of how late the loop came to each."""
    trips: int = 0
    transit: float = 0.0
    """The sum, over those trips, of the time on the way through Redis."""
    clock_step: float = 0.0
    """By how much the process found that Redis's clock had moved since its last row."""
    steps: int = 0
    """How many times the loop came to its timers. At high rates it takes several at once."""
    round_trip: float = 0.0
    """The mean of a worker's recent round trips to Redis."""


class ReplicaRecord(NamedTuple):
    """An autoscaler's replicas from this time on."""

    time: float
    wanted: int
    """Those that are ready, and those that are starting."""
    ready: int
    reason: str
    draining: int = 0
    replica: str = ""
    """The one that became ready or stopped at this time, if any."""
    returned: int = 0
    """The requests that it still held when it stopped."""


@dataclass(frozen=True)
class GeneratorReport:
    """What the load generator says of itself. Lag is the time from a request's schedule to its send."""

    scheduled: int
    accepted: int
    rejected: int
    target_rate: float
    achieved_rate: float
    lag_p50_s: float
    lag_p99_s: float
    lag_max_s: float
    missed: int = 0
    """Of those scheduled, the ones never sent, since they fell due while the generator was stopped."""
    retried: int = 0
    """Tries beyond those scheduled. `accepted` and `rejected` count them too."""
    shed: int = 0
    """Of those rejected, the ones that an overload policy turned away. That is no fault of the load."""

    @property
    def missed_rate(self) -> bool:
        """Whether the load differed enough from the plan to distort the run."""
        return (
            self.rejected - self.shed + self.missed > 0
            or self.achieved_rate < 0.99 * self.target_rate
            or self.lag_p99_s > 0.1
        )


@dataclass(frozen=True)
class RecordPage:
    """A page of the live record stream."""

    cursor: str
    """Pass it as `after` to read on."""
    newest: int
    """The number of the last entry ever written."""
    entries: list[tuple[int, str, str]]
    """Number, kind and body. Numbers rise by one, so a gap shows what expired unread."""


def parse_record(kind: type[Record], fields: list[Any]) -> Record:
    """From a JSON array, with null for NaN. Another release may have written fewer fields, or more."""
    values = kind._field_defaults | dict(zip(kind._fields, fields, strict=False))
    return kind._make(nan if values[name] is None else values[name] for name in kind._fields)
