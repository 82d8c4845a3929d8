"""The verdict's three answers for a running cluster, from the last half minute that the ledger has seen."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import nan, sqrt
from statistics import stdev

import msgspec

from aimd_shared.control.traits import Traits
from aimd_shared.model import answers
from aimd_shared.model.answers import Answer, MeanLatency
from aimd_shared.model.breaches import Breach, Tallies
from aimd_shared.model.expected import FEWEST_REQUESTS_PER_CYCLE

WINDOW_S = 30.0
_FEWEST_SLICES = 8
"""The window is longer than WINDOW_S if it must be to hold this many, as when cycles are long."""
_BATCHES, _STUDENT_T = 3, 4.303
"""Noise is judged from the thirds of the window, as a 95% interval."""
Sums = defaultdict[str, float]


def _no_sums() -> Sums:
    return defaultdict(float)


class LiveVerdict(msgspec.Struct):
    """Whether the system follows the paper's laws, how near the formula is, and if the machine keeps up."""

    answers: list[Answer]
    breaches: list[Breach] = []


@dataclass
class Evidence:
    """What the ledger found in a slice of time: one cycle or more, or else one heartbeat."""

    start: float
    end: float
    sums: defaultdict[str, Sums] = field(default_factory=lambda: defaultdict(_no_sums))
    """For each worker, sums over its requests and its cycles. `_mean_latency` names them."""
    laws: Tallies = field(default_factory=Tallies)
    arrivals_by_second: Counter[int] = field(default_factory=Counter)
    arrival_lags_s: list[float] = field(default_factory=list)
    """From schedule to arrival, for a sample of the requests."""
    outside_the_formula: str = ""
    """Why the formula does not apply, if something shows that it does not."""
    blind_spot: str = ""
    """Why a gap in the ledger need not be a fault."""


class RecentEvidence:
    def __init__(self) -> None:
        self._slices: deque[Evidence] = deque()

    def add(self, evidence: Evidence) -> None:
        slices = self._slices
        slices.append(evidence)
        while len(slices) > _FEWEST_SLICES and slices[0].end < evidence.end - WINDOW_S:
            slices.popleft()

    def clear(self) -> None:
        self._slices.clear()

    def verdict(self, traits: Traits) -> LiveVerdict:
        slices = list(self._slices)
        tallies = Tallies(one.laws for one in slices)
        laws = answers.laws_answer(tallies, traits)
        workers = sorted({name for one in slices for name in one.sums})
        latencies = [_with_noise(None, slices), *(_with_noise(name, slices) for name in workers)]
        if _total(None, slices)["requests"] < answers.FEWEST_REQUESTS or len(slices) < _FEWEST_SLICES:
            waiting = "Cannot tell yet: it needs more requests."
            found = [laws, Answer("formula", None, waiting), Answer("machine", None, waiting)]
        else:
            machine = _machine(slices, latencies)
            found = [
                laws,
                answers.given_the_laws(_formula(slices, latencies, traits, machine), laws, latencies[0]),
                machine,
            ]
        return LiveVerdict(found, tallies.breaches())


def no_verdict(why: str) -> LiveVerdict:
    return LiveVerdict([Answer(question, None, why) for question in ("laws", "formula", "machine")])


def _machine(slices: Sequence[Evidence], latencies: Sequence[MeanLatency]) -> Answer:
    lags_s = sorted(lag for one in slices for lag in one.arrival_lags_s) or [0.0]
    bunching_s = lags_s[len(lags_s) * 99 // 100] - lags_s[len(lags_s) // 100]
    blind_spot = max(one.blind_spot for one in slices)
    if fault := answers.machine_fault(latencies, bunching_s, judge_gaps=not blind_spot):
        return fault
    if gaps := [own for own in latencies if own.excess_unexplained_s > 0]:
        return answers.uncertain_gap(gaps, blind_spot or "It could be noise.")
    return answers.machine_kept_up(latencies[0])


def _formula(
    slices: Sequence[Evidence], latencies: Sequence[MeanLatency], traits: Traits, machine: Answer
) -> Answer:
    if not traits.follows_paper or not latencies[0].formula_s > 0:
        return Answer(
            "formula", None, "The formula describes the paper's policy, and this cluster runs another."
        )
    counts = sum((one.arrivals_by_second for one in slices), Counter[int]())
    whole_seconds = range(int(slices[0].start) + 1, int(slices[-1].end))
    outside = max(one.outside_the_formula for one in slices)
    if answers.is_uneven([counts[second] for second in whole_seconds]):
        outside = outside or "Arrivals are uneven, or the load has just changed."
    if outside:
        return answers.formula_out_of_scope(latencies[0], outside)
    rough = ""
    totals = [_total(own.worker, slices) for own in latencies[1:]]
    if any(own["admitted"] < FEWEST_REQUESTS_PER_CYCLE * own["cycles"] for own in totals):
        rough = "workers get too few requests a cycle"
    elif machine.passed is False:
        rough = "the machine fell behind"
    return answers.formula_answer(latencies, rough)


def _total(worker: str | None, slices: Iterable[Evidence]) -> Sums:
    total = _no_sums()
    for one in slices:
        for sums in one.sums.values() if worker is None else [one.sums.get(worker, _no_sums())]:
            for name, value in sums.items():
                total[name] += value
    return total


def _mean_latency(worker: str | None, slices: Sequence[Evidence]) -> MeanLatency:
    sums = _total(worker, slices)

    def mean(name: str, count: str = "requests") -> float:
        return sums[name] / sums[count] if sums[count] else nan

    return MeanLatency(
        worker,
        measured_s=mean("measured"),
        formula_s=mean("paper", "credit"),
        fcfs_s=mean("fcfs", "credit"),
        corrected_s=mean("whole_request", "admitted"),
        timers_s=mean("timers"),
        redis_s=mean("redis"),
        real_work_s=mean("real_work"),
        unexplained_s=mean("measured") - mean("explained"),
    )


def _with_noise(worker: str | None, slices: Sequence[Evidence]) -> MeanLatency:
    count = len(slices)
    batches = [
        _mean_latency(worker, slices[n * count // _BATCHES : (n + 1) * count // _BATCHES])
        for n in range(_BATCHES)
    ]

    def noise_s(values: list[float]) -> float:
        """NaN if the worker was absent for a batch. No comparison with NaN raises an alarm."""
        return _STUDENT_T * stdev(values) / sqrt(_BATCHES) if all(v == v for v in values) else nan

    return _mean_latency(worker, slices)._replace(
        corrected_noise_s=noise_s([batch.measured_s - batch.corrected_s for batch in batches]),
        unexplained_noise_s=noise_s([batch.unexplained_s for batch in batches]),
    )
