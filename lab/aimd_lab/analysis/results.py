"""What an analysis finds. Times are seconds, errors are fractions, and NaN means "no figure"."""

from dataclasses import dataclass, field
from math import isnan, nan
from typing import Literal

from aimd_lab.analysis.prediction import Prediction
from aimd_shared.model.answers import Answer

VerdictKind = Literal["agrees", "differs", "inconclusive", "not-applicable", "no-data", "faulty"]
CaveatKind = Literal[
    "other-policy",
    "autoscaled",
    "no-requests",
    "few-cycles",
    "uneven-arrivals",
    "varying-load",
    "bunched-arrivals",
    "lost-requests",
    "unequal-sizes",
    "saturated",
    "opening-backlog",
    "few-requests",
    "actuation-delay",
    "long-guard",
]


def relative_error(measured: float, predicted: float) -> float:
    return measured / predicted - 1 if predicted > 0 else nan


@dataclass(frozen=True)
class Latency:
    """The requests admitted in a phase's window, to one worker or to all."""

    requests: int
    measured_s: float
    """The mean of (started + finished) / 2 − arrived."""
    interval_s: float
    """Half the width of its 95% confidence interval."""
    formula_s: float
    fcfs_s: float
    whole_request_s: float
    gap_interval_s: float
    """Half the 95% interval of `measured_s` less `whole_request_s`. The two move together from cycle to
    cycle, so this is narrower than `interval_s`."""
    waiting_s: float
    sojourn_s: float
    p50_s: float
    p95_s: float
    p99_s: float

    @property
    def formula_error(self) -> float:
        return relative_error(self.measured_s, self.formula_s)

    @property
    def fcfs_error(self) -> float:
        return relative_error(self.measured_s, self.fcfs_s)

    @property
    def whole_request_error(self) -> float:
        return relative_error(self.measured_s, self.whole_request_s)


@dataclass(frozen=True)
class Ledger:
    """The measured latency, accounted for. No term is fitted, or read from timestamps that it predicts."""

    terms_s: dict[str, float]
    """In order. Empty if the records allow none."""
    predicted_s: float
    """Their sum."""
    unexplained_s: float
    """Measured less predicted."""
    interval_s: float
    """Half the 95% interval of `unexplained_s`."""

    @property
    def error(self) -> float:
        return relative_error(self.predicted_s + self.unexplained_s, self.predicted_s)


@dataclass(frozen=True)
class LittlesLaw:
    """L = λW, with L from the probes and λW from the request records."""

    in_system: float
    """L: the mean of the sampled queue lengths."""
    arrival_rate: float
    sojourn_s: float
    """W: the time that requests spent in the system during the window, for each that arrived in it."""

    @property
    def error(self) -> float:
        return relative_error(self.in_system, self.arrival_rate * self.sojourn_s)


NO_LEDGER = Ledger({}, nan, nan, nan)


@dataclass(frozen=True)
class WorkerResult:
    name: str
    alpha: float
    beta: float
    latency: Latency
    u: float
    predicted_u: float
    backlog_bound: float
    latency_band_s: tuple[float, float]
    requests_per_cycle: float
    saturated_share: float
    """The share of the window in which max_rate or a slow handler held the worker back."""
    ledger: Ledger = field(default_factory=lambda: NO_LEDGER)

    @property
    def u_error(self) -> float:
        return relative_error(self.u, self.predicted_u)


@dataclass(frozen=True)
class Service:
    """What clients got and what it cost, under any policy."""

    mean_s: float
    """End to end: from a request's scheduled time, or its arrival if it has none, until it finished."""
    p50_s: float
    p95_s: float
    p99_s: float
    max_s: float
    capacity: float
    """∫Σγ dt over the work served. 1 means that no capacity went unused."""
    rate_changes_per_worker_s: float


@dataclass(frozen=True)
class Phase:
    """A stretch with one set of workers and one load. Its figures cover the window after its warm-up."""

    start_s: float
    end_s: float
    window_start_s: float
    window_end_s: float
    cycles: int
    """Whole cycles in the window; 0 under a policy with no clearances."""
    arrival_rate: float
    period_s: float
    predicted_period_s: float
    latency: Latency
    service: Service
    workers: tuple[WorkerResult, ...]
    caveats: tuple[str, ...] = ()
    """Why the fluid model does not apply, if it does not."""
    ledger: Ledger = field(default_factory=lambda: NO_LEDGER)
    littles_law: LittlesLaw = LittlesLaw(nan, nan, nan)
    caveat_kinds: tuple[CaveatKind, ...] = ()
    """What each of `caveats` is about. Code reads these, and never the sentences."""
    admission: str = ""
    allocation: str = ""
    period_interval_s: float = nan
    """Half the 95% interval of `period_s`."""
    bunching_s: float = 0.0
    """How unevenly a live load arrived: the spread, p1 to p99, of the time from schedule to arrival."""
    expected_s: tuple[float, float] | None = field(default=None, metadata={"absent_if_none": True})
    """The lowest and highest mean latency that the settings and λ alone predict, if they predict one."""

    @property
    def period_error(self) -> float:
        return relative_error(self.period_s, self.predicted_period_s)

    @property
    def requests_per_worker_cycle(self) -> float:
        slots = self.cycles * len(self.workers)
        return self.latency.requests / slots if slots else nan

    def worst_error(self, form: Literal["formula", "fcfs", "whole_request"] = "formula") -> float:
        """The error, with its sign, of the worker that is furthest from this form of the formula."""
        errors: list[float] = [getattr(worker.latency, f"{form}_error") for worker in self.workers]
        return max((error for error in errors if not isnan(error)), key=abs, default=nan)


@dataclass(frozen=True)
class Outcomes:
    total: int
    done: int
    failed: int
    rejected: int
    unfinished: int
    retried: int
    expired: int = 0


@dataclass(frozen=True)
class Goodput:
    """What was served in time, from the end of any warm-up until the arrivals end. Rates are per second."""

    start_s: float
    end_s: float
    offered_rate: float
    """First tries only. `try_rate` counts retries too."""
    try_rate: float
    throughput: float
    goodput: float
    """The part of the throughput that finished within its deadline."""
    rate_limit: float
    """The sum of the workers' max_rate, if each has one and they never change."""
    refused_share: float
    expired_share: float
    late_share: float
    """The three shares above are of all tries that were sent."""
    wasted_work_share: float
    """The share of the work served that finished after its deadline."""
    in_time_share: float = nan
    """The share of all tries that were answered within their deadline."""


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class CpuDelivery:
    """One worker in CPU mode. The first two rates count only the time in which it had a request."""

    worker: str
    commanded_rate: float
    delivered_rate: float
    mean_gamma: float
    throughput: float

    @property
    def error(self) -> float:
        return relative_error(self.delivered_rate, self.commanded_rate)


@dataclass(frozen=True)
class CpuResult:
    workers: tuple[CpuDelivery, ...]
    actuations: int
    delay_p50_s: float
    delay_p99_s: float


@dataclass(frozen=True)
class ReplicaChange:
    """An autoscaler's decision to change the number of replicas."""

    time_s: float
    before: int
    after: int
    reason: str


@dataclass(frozen=True)
class ScalingResult:
    policy: str
    seconds: float
    """The time that the figures cover."""
    replica_seconds: float
    """Counts replicas that were starting, ready or draining."""
    ready_seconds: float
    mean_replicas: float
    fewest: int
    most: int
    changes: int
    started: int
    decisions: tuple[ReplicaChange, ...]
    price: float | None = None
    """Of a replica-hour, if one was given."""
    cost: float | None = None
    """The price of `replica_seconds`."""


@dataclass(frozen=True)
class Verdict:
    kind: VerdictKind
    """`agrees` needs a yes to all three questions."""
    headline: str
    detail: str
    """The rest of the three answers."""
    explained: bool | None = None
    """Whether the ledger accounts for the measured latency. None if the run cannot tell."""
    unexplained_workers: tuple[str, ...] = ()
    laws: bool | None = None
    """Whether every back-off, ramp and γ follows the paper's equations. None under a policy with none."""
    formula: bool | None = None
    """Whether the formula, with corrections that are independent of it, matches the measured latency."""
    machine: bool | None = None
    """Whether the machine kept up: overhead and bunching were usual, and the ledger left nothing over."""
    answers: tuple[Answer, ...] = ()
    """Those three, in words."""
    formula_error: float = nan
    """Measured latency over the paper's formula, less one."""
    needed_duration_s: float = nan
    """If the run was too short to judge, a duration that would do."""

    @property
    def failed(self) -> bool:
        """Whether a check of the records failed, or the answer to a question is no."""
        return self.kind == "faulty" or any(answer.passed is False for answer in self.answers)


@dataclass(frozen=True)
class Utilization:
    """How busy a `[service]` was: means over its replicas, and over the time in which requests arrived."""

    replica_capacity: float
    """The requests a second that one replica can serve."""
    load_share: float
    """The rate of first tries over the capacity of the replicas that were serving."""
    busy_slots_share: float
    cpu_cores: float
    """The cores that one replica used. An HPA divides this by the CPU request."""


@dataclass(frozen=True)
class Requirement:
    """One of the user's own limits, and how the run did against it."""

    name: str
    limit: float
    value: float
    """NaN if it could not be measured, and inf for a time when too many requests went unserved."""
    met: bool
    high: float | None
    """For a simulation of a profiled service, the most that the real one is likely to give."""
    sure: bool
    """Whether it is met at `high` too."""
    note: str = ""


@dataclass(frozen=True)
class WorstStretch:
    """The minute in which the slowest request arrived, or the second in a short run.

    In a run that kept only intervals, it is the one with the highest p99.
    """

    unit: Literal["minute", "second"]
    start_s: float
    end_s: float
    p99_s: float
    max_s: float


@dataclass(frozen=True)
class Analysis:
    verdict: Verdict
    warnings: tuple[str, ...]
    outcomes: Outcomes
    checks: tuple[Check, ...]
    service: Service
    """Over the whole run, warm-up and drain included."""
    phases: tuple[Phase, ...]
    """In order of time; never empty."""
    cpu: CpuResult | None
    scaling: ScalingResult | None = None
    overload: Goodput | None = None
    prediction: Prediction | None = None
    """For a simulation of a profiled service."""
    utilization: Utilization | None = None
    worst_stretch: WorstStretch | None = None
    requirements: tuple[Requirement, ...] = ()

    @property
    def steady(self) -> Phase:
        """The only phase of a steady run, or else the one that measured the most requests."""
        return max(self.phases, key=lambda phase: phase.latency.requests)
