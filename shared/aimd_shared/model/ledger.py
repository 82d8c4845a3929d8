"""The ledger: where each request's latency came from. The report and the live dispatcher both use it.

It replays a run on ideal parts, in two stages. The first goes from arrivals and ramps to admissions, and
the second from admissions and γ(t) to service. Neither stage reads the timestamp that it predicts.
How long a real job ran is an input, like its size, and what is predicted is how long jobs waited.

Records may come in chunks of any size. A report gives a whole run at once, and the dispatcher gives a
second at a time.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import inf, isnan, nan
from typing import NamedTuple

from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.model.batch_replay import BatchQueueReplay
from aimd_shared.model.overhead import Overhead
from aimd_shared.model.setup import RealWork
from aimd_shared.model.worker_replay import InboxReplay, WorkerReplay
from aimd_shared.records import CycleRecord

QUEUED_S = 1e-9
"""A request that waited longer than this at its worker had to queue."""


class AdmittedRequests(NamedTuple):
    """Columns for some of one worker's requests, in order of admission."""

    arrived: Iterable[float]
    admitted: Iterable[float]
    size: Iterable[float]
    expired_at: Iterable[float]
    """When the worker dropped the request, and NaN if it was served."""
    credit_wait: Iterable[float]
    """From `RequestLedger.credit_waits`."""
    work_s: Iterable[float]
    """How long its real work took, as measured. It is not read for a worker that only keeps a pace."""


class LatencyParts(NamedTuple):
    """Columns of seconds, with a row for each request. NaN where the records allow no prediction."""

    batch_queue: "array[float]"
    worker_queue: "array[float]"
    service: "array[float]"
    """Half of size / γ, since latency ends in the middle of service."""
    real_work: "array[float]"
    """For a job that takes its own time, half of that time, less `service`."""
    bunching: "array[float]"
    """The extra queueing at a worker that Redis causes by bringing it requests unevenly. For a real job,
    the round trip in which Redis counts its attempt."""


@dataclass
class _WorkerAccount:
    queue: WorkerReplay = field(default_factory=WorkerReplay)
    bunched_queue: WorkerReplay | None = None
    """The same queue, fed through `inbox`. Only a live worker has one."""
    inbox: InboxReplay = field(default_factory=InboxReplay)
    ready_at: float = -inf
    departures: list[float] = field(default_factory=list)
    """Under a prefetch limit, a heap of the times at which the requests that it holds will leave."""
    slots_free_at: list[float] = field(default_factory=list)
    """With real work, a heap of the times at which the busy slots become free."""

    def queues(self) -> list[WorkerReplay]:
        return [self.queue, self.bunched_queue] if self.bunched_queue else [self.queue]


class RequestLedger:
    """For each chunk, add its cycles and rates. Then call `credit_waits`, and `explain` for each worker."""

    def __init__(self, admission: AdmissionTraits) -> None:
        self._workers: dict[str, _WorkerAccount] = defaultdict(_WorkerAccount)
        self.change_policy(admission)

    def change_policy(self, admission: AdmissionTraits) -> None:
        """The batch queue starts afresh, and the workers' queues go on."""
        self._admission = admission
        self._batch_queue = BatchQueueReplay(admission)
        for account in self._workers.values():
            account.departures.clear()

    def add_cycles(self, rows: Iterable[CycleRecord]) -> None:
        """In order of their start."""
        for row in rows:
            if not isnan(row.start_rate) and row.alpha > 0:
                self._batch_queue.add_cycle(row)

    def add_rates(self, worker: str, changes: Iterable[tuple[float, float]]) -> None:
        """Each change is a time and the worker's γ from then on, in order of time."""
        changes = list(changes)
        for queue in self._workers[worker].queues():
            queue.changes.extend(changes)

    def add_backlog(self, worker: str, at: float, work: float) -> None:
        """Work that the worker already held when the records began."""
        for queue in self._workers[worker].queues():
            queue.serve(at, work)

    def set_ready_time(self, worker: str, at: float) -> None:
        """A load balancer holds requests until a replica that is starting has become ready."""
        self._workers[worker].ready_at = at

    def credit_waits(self, arrivals: Iterable[float], dispatcher: Overhead) -> "array[float]":
        """How long each request waits for admission credit. The arrivals are all workers', in order."""
        if not self._admission.announces_cycles:
            return array("d", (0.0 for _ in arrivals))
        self._batch_queue.dispatcher = dispatcher
        return array("d", map(self._batch_queue.wait, arrivals))

    def explain(
        self, worker: str, requests: AdmittedRequests, link: Overhead, real_work: RealWork | None = None
    ) -> LatencyParts:
        """`link` is the worker's own overhead."""
        account, admission = self._workers[worker], self._admission
        if link.round_trip_s and account.bunched_queue is None and not real_work:
            account.bunched_queue = deepcopy(account.queue)
        serve, bunched_queue = account.queue.serve, account.bunched_queue
        commit_s = link.round_trip_s if real_work and real_work.starts_after_commit else 0.0
        parts = LatencyParts(*(array("d") for _ in LatencyParts._fields))
        for arrived, admitted, size, expired_at, batch_wait_s, work_s in zip(*requests, strict=True):
            # γ changed by the worker's own time, which trails the admissions by their transit.
            heard = admitted + link.transit_s
            real_work_s = bunching_s = 0.0
            if not isnan(expired_at):
                # It took a place in the queue, but none of the service.
                started, paced_until, left = nan, nan, expired_at
            elif real_work:
                started, paced_until = _start_real_work(account, real_work, heard, size, commit_s + work_s)
                left, bunching_s = started + commit_s + work_s, commit_s
                real_work_s = (work_s - (paced_until - started)) / 2
            else:
                started, paced_until = serve(heard, size)
                left = paced_until
                if bunched_queue:
                    bunched = bunched_queue.serve(account.inbox.hear(admitted, link), size)
                    bunching_s = (sum(bunched) - started - paced_until) / 2
            if admission.admits_when_room:
                room_at = self._take_place(account, left)
                if arrived < room_at < inf:
                    batch_wait_s += room_at - arrived
            parts.batch_queue.append(batch_wait_s)
            parts.worker_queue.append(started - heard)
            parts.service.append((paced_until - started) / 2)
            parts.real_work.append(real_work_s)
            parts.bunching.append(bunching_s)
        return parts

    def forget_worker(self, worker: str) -> None:
        self._workers.pop(worker, None)

    def forget_rates_before(self, moment: float) -> None:
        """A worker that serves nothing would otherwise keep every γ that it has reported."""
        for account in self._workers.values():
            for queue in account.queues():
                while len(queue.changes) > 1 and queue.changes[1][0] < moment:
                    queue.changes.popleft()

    def _take_place(self, account: _WorkerAccount, leaves_at: float) -> float:
        """Returns when the worker had room for the request."""
        prefetch, departures = self._admission.prefetch, account.departures
        if not prefetch:
            return account.ready_at
        room_at = heappop(departures) if len(departures) >= prefetch else account.ready_at
        heappush(departures, inf if isnan(leaves_at) else leaves_at)
        return room_at


def _start_real_work(
    account: _WorkerAccount, work: RealWork, heard: float, size: float, holds_s: float
) -> tuple[float, float]:
    """A job needs a free slot and its turn in the pace. Returns its start, and the end of that turn."""
    busy = account.slots_free_at
    started = paced_until = max(heard, heappop(busy)) if len(busy) >= work.slots else heard
    if work.pace != "none":
        started, paced_until = account.queue.serve(started, size if work.pace == "size" else 1.0)
    if not isnan(free_at := started + holds_s - work.network_s):
        heappush(busy, free_at)
    return started, paced_until


def can_replay(admission: AdmissionTraits) -> bool:
    """If not, the ledger has no batch wait, and the caller adds Little's law on the sampled batch queue."""
    return admission.announces_cycles or admission.admits_when_room
