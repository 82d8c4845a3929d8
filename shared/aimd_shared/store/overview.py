"""The state of a whole testbed, as any process can read it from the store."""

from dataclasses import dataclass
from math import inf
from typing import Literal

import msgspec

from aimd_shared.control import WorkerSpec
from aimd_shared.control.registry import built_in_traits
from aimd_shared.control.traits import AdmissionTraits, AllocationTraits, Traits
from aimd_shared.model.setup import WorkerSetup
from aimd_shared.runtime.clock import SharedClock
from aimd_shared.store.admission_traits import decode_traits
from aimd_shared.store.connection import Store
from aimd_shared.store.controls import Controls, Value, decode_controls


class LatencyTotals(msgspec.Struct):
    """Running sums, all brought up to date at a cycle's end so that they cover the same window."""

    measured_s: float = 0.0
    measured_requests: float = 0.0
    formula_s: float = 0.0
    fcfs_s: float = 0.0
    formula_requests: float = 0.0


class WorkerStatus(msgspec.Struct):
    """The status that a worker reports with each heartbeat."""

    serving: str
    allocation: str
    host: str
    service_rate: float = 0.0
    rate_set_at: float = 0.0
    limit: float | None = None
    """The most requests a second that it can take: its max_rate, or less while its handler lags."""
    saturated: bool = False
    handler_capacity: float | None = None
    """The requests a second that its handler could take, by how long recent jobs took. None at first."""
    served: int = 0
    bound: float | None = None
    """α T² / 2 for the last cycle: the top of the queue's invariant set."""
    latency: LatencyTotals = msgspec.field(default_factory=LatencyTotals)
    cpu_cost_s: float | None = None
    """In CPU mode, the calibrated CPU time of one request."""
    window: int | None = None
    """The most jobs that it should hold at once. None unless it runs real jobs, which may fall behind."""
    activity: Literal["idle", "working", "full"] = "full"
    """`working` means that a job is running and there is room for another. Older workers report no activity.
    """
    reported_at: float | None = None
    latency_sum: tuple[float, int] = (0.0, 0)
    """The sum of latencies in seconds, and their count. Unlike `latency`, it is updated during a cycle too.
    """
    response_sum_s: float | None = None
    """The sum of the same requests' response times. Older workers report none."""
    own: dict[str, Value] = {}
    """The starting values of the settings that the controls can change. Older workers report none."""
    declared_traits: AllocationTraits | None = None
    """None from an older release. Read `traits`, which covers that too."""
    setup: WorkerSetup = WorkerSetup()
    """The settings that the ledger and the check of the laws need. Older workers report none."""

    @property
    def traits(self) -> AllocationTraits:
        traits: AllocationTraits = self.declared_traits or built_in_traits("allocation", self.allocation)
        return traits


class CycleView(msgspec.Struct):
    """The state of the admission cycle, as the leader last stored it."""

    k: int | None = None
    started: float | None = None
    last_period: float | None = None
    idle: bool = False
    at: float = 0.0
    rates: dict[str, float] = {}
    """Each worker's admission rate at time `at`."""
    peaks: dict[str, float] = {}
    """u_i(k): each worker's admission rate just before the back-off. `start_rates` has it just after."""
    start_rates: dict[str, float] = {}


@dataclass(frozen=True)
class Member:
    """A worker in the cluster."""

    session: str
    """The id of this stay in the cluster. A worker that rejoins gets a new one, and the old is refused."""
    lease_until: float
    held: int
    spec: WorkerSpec
    status: WorkerStatus
    preloaded: bool

    @property
    def retired(self) -> bool:
        """Whether its session has been ended. It stays listed until its jobs are back in the batch queue."""
        return self.lease_until == 0

    @property
    def room(self) -> float:
        """How many more jobs are worth sending it."""
        if self.status.limit == 0:
            return 0
        return inf if self.status.window is None else max(self.status.window - self.held, 0)


@dataclass(frozen=True)
class Overview:
    now: float
    batch_queue: int
    due_retries: int
    has_leader: bool
    admission: str | None
    admission_traits: AdmissionTraits
    cycle: CycleView
    members: list[Member]
    controls: Controls
    changes: int
    """How many changes have ever been recorded."""
    roles: dict[str, str]
    """The roles that are filled now, such as `generator`, and the JSON that each holder gave."""
    oldest_arrival: float | None
    """The earliest arrival among the jobs at the front of the batch queue and of each worker's queue."""
    accepted: int
    admitted: int
    finished: int
    failed: int
    returned: int
    cancelled: int
    retried: int
    refused: int
    expired: int
    late: int

    @property
    def traits(self) -> Traits:
        """Of the leader's admission policy and the present workers' allocation policy."""
        workers = (member.status.traits for member in self.members if not member.retired)
        return Traits.of_cluster(self.admission_traits, workers)


async def read_overview(store: Store) -> Overview:
    answer = await store.run("overview")
    now, batch_queue, due_retries, has_leader, meta, counters, workers, roles, arrivals = answer
    admission, view, controls, changes, traits = meta
    leases = zip(roles[::2], map(msgspec.json.decode, roles[1::2]), strict=True)
    members = [
        Member(
            session,
            float(lease_until),
            held,
            msgspec.json.decode(spec, type=WorkerSpec),
            msgspec.json.decode(status, type=WorkerStatus),
            bool(preloaded),
        )
        for session, lease_until, held, spec, status, preloaded in workers
    ]
    members.sort(key=lambda member: (len(member.spec.name), member.spec.name))
    cycle = msgspec.json.decode(view, type=CycleView) if view else CycleView()
    return Overview(
        float(now),
        batch_queue,
        due_retries,
        bool(has_leader),
        admission,
        decode_traits(admission, traits),
        cycle,
        members,
        decode_controls(controls),
        int(changes or 0),
        {role: body for role, (_, ends, body) in leases if ends > float(now)},
        min((float(arrival) for arrival in arrivals if arrival), default=None),
        *counters,
    )


def store_clock(store: Store) -> SharedClock:
    async def read() -> float:
        seconds, microseconds = await store.command("TIME")
        return int(seconds) + int(microseconds) / 1e6

    return SharedClock(read)
