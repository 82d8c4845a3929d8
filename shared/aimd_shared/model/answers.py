"""The three questions of a verdict, and the rules that answer them. The report and the live page share them.

1. Did the system follow the paper's laws?
2. How near is the paper's formula to the measured latency, and why?
3. Did the machine keep up?
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, nan
from statistics import fmean, pvariance
from typing import Literal, NamedTuple, get_args

from aimd_shared.control.traits import Traits
from aimd_shared.model.breaches import Breach, Law, Tallies
from aimd_shared.wording import counted, duration, name_workers, number, percent

Question = Literal["laws", "formula", "machine"]


class Allowance(NamedTuple):
    """A share of the measured latency, or some seconds if that is more."""

    share: float
    least_s: float

    def of(self, measured_s: float) -> float:
        return max(self.share * measured_s, self.least_s)


UNEXPLAINED_OVERALL, UNEXPLAINED_AT_A_WORKER = Allowance(0.03, 0.002), Allowance(0.05, 0.003)
FORMULA_OVERALL, FORMULA_AT_A_WORKER = Allowance(0.08, 0.003), Allowance(0.20, 0.005)
"""How far the corrected formula may be from the measurement, beyond noise."""
ROUGH_FACTOR = 2.5
"""Where the formula is known to be imprecise, it is still wrong if it is this many times off."""
MOST_OVERHEAD_S = 0.025
"""Late timers and Redis usually add 2 to 6 ms."""
MOST_BUNCHING_S = 0.06
"""The spread, from p1 to p99, of the time from a request's schedule to its arrival. Usually under 15 ms."""
LONG_GUARD_SHARE = 0.75
"""A guard of this share of a cycle begins to decide when cycles end."""
FEWEST_CYCLES = 6
FEWEST_REQUESTS = 50
_NOTABLE_ERROR = 0.15


@dataclass(frozen=True)
class Answer:
    question: Question
    passed: bool | None
    """None if the question does not apply, or the records cannot tell."""
    summary: str
    """One sentence, which can lead a report."""
    detail: str = ""

    @property
    def text(self) -> str:
        return f"{self.summary} {self.detail}".strip()


class MeanLatency(NamedTuple):
    """The mean latency at one worker, or at all, beside its predictions. NaN where there is none."""

    worker: str | None
    measured_s: float
    formula_s: float = nan
    fcfs_s: float = nan
    corrected_s: float = nan
    """The formula with both corrections, for the FCFS batch queue and for whole requests."""
    corrected_noise_s: float = 0.0
    """Half the 95% interval of measured less corrected."""
    timers_s: float = 0.0
    redis_s: float = 0.0
    real_work_s: float = 0.0
    unexplained_s: float = nan
    unexplained_noise_s: float = 0.0

    @property
    def overhead_s(self) -> float:
        return self.timers_s + self.redis_s

    @property
    def formula_error(self) -> float:
        return self.measured_s / self.formula_s - 1 if self.formula_s > 0 else nan

    @property
    def formula_gap_s(self) -> float:
        """Measured less the corrected formula.

        The recorded queues already hold some of the overhead, so any part of it may count.
        """
        gap_s = self.measured_s - self.real_work_s - self.corrected_s
        return max(gap_s - self.overhead_s, 0.0) if gap_s > 0 else gap_s

    @property
    def excess_unexplained_s(self) -> float:
        """By how much the unexplained part is over its allowance."""
        allowance = UNEXPLAINED_AT_A_WORKER if self.worker else UNEXPLAINED_OVERALL
        return abs(self.unexplained_s) - allowance.of(self.measured_s)

    @property
    def departs_from_ledger(self) -> bool:
        return self.excess_unexplained_s > self.unexplained_noise_s

    def contradicts_formula(self, *, precisely: bool) -> bool:
        if not precisely:
            # Bunched arrivals and a slow worker add waits that the formula cannot see, but take none away.
            lowest_s = min(self.corrected_s, self.formula_s)
            too_high = lowest_s > ROUGH_FACTOR * (self.measured_s - self.real_work_s)
            return self.worker is None and too_high
        allowance = FORMULA_AT_A_WORKER if self.worker else FORMULA_OVERALL
        return abs(self.formula_gap_s) > allowance.of(self.measured_s) + self.corrected_noise_s


def laws_answer(tallies: Tallies, traits: Traits) -> Answer:
    if breaches := tallies.breaches():
        # One fault may break several laws. The earliest in `Law` is the nearest to its cause.
        broken = [[b for b in breaches if b.law == law] for law in get_args(Law)]
        first, *others = (_breach_sentence(own) for own in broken if own)
        also = " ".join(f"Also, {other}." for other in others)
        return Answer("laws", False, f"The system broke the paper's laws: {first}.", also)
    if not traits.admission.follows_paper:
        return Answer("laws", None, "This admission policy is not the paper's, so its laws do not apply.")
    if not tallies.checked("ramp"):
        return Answer("laws", None, "Cannot tell: no whole cycle was recorded.")
    if not tallies.checked("gamma"):
        why = (
            "Too few cycles show γ." if traits.allocation.law else "This allocation policy has no law for γ."
        )
        return Answer("laws", None, "Every back-off and ramp follows the paper's laws.", why)
    checked = counted(tallies.checked("ramp"), "cycle record")
    laws = "the paper's laws" if traits.allocation.law != "damped" else "the paper's laws and damped's floor"
    return Answer("laws", True, f"Every back-off, ramp and γ follows {laws}, in {checked}.")


def _breach_sentence(breaches: Sequence[Breach]) -> str:
    """They are all of one law."""
    worst = max(breaches, key=lambda breach: breach.size)
    who, found, expected = f"worker {worst.worker}", number(worst.found), number(worst.expected)
    match worst.law:
        case "back-off":
            text = f"{who} backed off by a factor of {found} where its β is {expected}"
        case "alpha" | "ramp":
            text = f"{who}'s admission ramp climbed with α = {found} where its α is {expected}"
        case "gamma":
            text = f"{who} set its service rate γ to {found} a second where the law gives {expected}"
        case "announcement" if worst.found > 0:
            text = f"a clearance was announced to {who} {duration(worst.found)} late"
        case "announcement":
            text = (
                f"a clearance was announced with a time {duration(-worst.found)} later than {who} acted on it"
            )
        case "clearance":
            text = (
                f"a clearance was announced late, when credit for {found} requests had found the queue empty"
            )
    others = [breach.worker for breach in breaches if breach is not worst]
    likewise = f"; likewise {name_workers(others)}" if others else ""
    return f"{text} (cycle {worst.cycle}{likewise})"


def formula_answer(latencies: Sequence[MeanLatency], rough_because: str = "") -> Answer:
    """`latencies` has that of all workers first.

    `rough_because` is a clause that says why the formula is imprecise here. Then only a gross error counts.
    """
    precisely = not rough_because
    overall, *workers = latencies
    wrong = [own for own in latencies if own.contradicts_formula(precisely=precisely)]
    if wrong:
        worst = overall if wrong[0] is overall else max(wrong, key=lambda own: abs(own.formula_gap_s))
        where = f" at worker {worst.worker}" if worst.worker else ""
        summary = (
            f"The paper's formula is wrong{where}: it gives {duration(worst.formula_s)}, and the measured "
            f"latency is {duration(worst.measured_s)}."
        )
        detail = (
            f"Corrected for whole requests and the FCFS batch queue it gives {duration(worst.corrected_s)}, "
            f"which is still {duration(abs(worst.formula_gap_s))} off."
        )
        return Answer("formula", False, summary, detail)
    if rough_because or isnan(overall.corrected_s):
        return rough_formula(overall, rough_because or "its corrections do not hold")
    summary = f"Latency is {duration(overall.measured_s)}, {_against_formula(overall)}"
    detail = f"Corrected for whole requests, the formula gives {duration(overall.corrected_s)}"
    if overall.overhead_s:
        detail += f", and measured overhead is {duration(overall.overhead_s)}"
    if overall.real_work_s:
        detail += f", and real work accounts for {duration(overall.real_work_s)}"
    detail += f". A match allows {FORMULA_OVERALL.share:.0%} beyond that and noise"
    compared = [own for own in workers if not isnan(own.formula_error + own.corrected_s)]
    furthest = max(compared, key=lambda own: abs(own.formula_error), default=overall)
    if furthest.worker and len(workers) > 1 and abs(furthest.formula_error) > _NOTABLE_ERROR:
        summary += f"; worker {furthest.worker} is {_off(furthest)} it, mostly from {_main_cause(furthest)}"
        detail += (
            f". At worker {furthest.worker} the corrected formula gives {duration(furthest.corrected_s)}, "
            f"and {duration(furthest.measured_s)} was measured"
        )
    elif abs(overall.formula_error) > 0.02:
        summary += f", mostly from {_main_cause(overall)}"
    if furthest.worker and abs(furthest.formula_error) <= _NOTABLE_ERROR and len(workers) > 1:
        detail += f". The furthest is worker {furthest.worker}, {_off(furthest)} the formula"
    return Answer("formula", True, f"{summary}.", f"{detail}.")


def rough_formula(overall: MeanLatency, because: str) -> Answer:
    latency = f"Latency is {duration(overall.measured_s)}, {_against_formula(overall)}"
    return Answer("formula", None, f"{latency}, which is only rough here because {because}.")


def formula_out_of_scope(overall: MeanLatency, why: str) -> Answer:
    """Outside its assumptions, the formula's error is a figure and not a finding."""
    summary = f"Latency is {duration(overall.measured_s)}, {_against_formula(overall)}."
    return Answer("formula", None, summary, f"The formula does not apply here. {why}")


def given_the_laws(formula: Answer, laws: Answer, overall: MeanLatency) -> Answer:
    if laws.passed is False and overall.formula_s > 0:
        return formula_out_of_scope(overall, "It assumes the laws, which were broken.")
    return formula


def is_uneven(counts: Sequence[int]) -> bool:
    """Whether these counts of arrivals, one for each second, vary more than evenly spaced arrivals do.

    Their variance over their mean is near 0 for those, and 1 for random ones. Rounding to whole requests
    alone gives a variance of up to a quarter.
    """
    return len(counts) > 1 and pvariance(counts) > 0.25 + 0.25 * fmean(counts)


def _against_formula(latency: MeanLatency) -> str:
    return f"{_off(latency)} the {duration(latency.formula_s)} of the paper's formula"


def _off(latency: MeanLatency) -> str:
    side = "above" if latency.formula_error >= 0 else "below"
    return f"{percent(latency.formula_error, signed=False)} {side}"


def _main_cause(latency: MeanLatency) -> str:
    """The term that closes most of the gap between the formula and the measurement.

    They are the ledger's terms where there is one, so that the sentence agrees with the table under it.
    """
    whole_requests_s = latency.corrected_s - latency.fcfs_s
    left_s = latency.formula_gap_s
    if not isnan(latency.unexplained_s):
        left_s = latency.unexplained_s
        replayed_s = latency.measured_s - latency.overhead_s - latency.real_work_s - left_s
        whole_requests_s = replayed_s - latency.fcfs_s
    causes = {
        "sharing one FCFS batch queue with workers of another β": latency.fcfs_s - latency.formula_s,
        "serving whole requests rather than a fluid": whole_requests_s,
        "the overhead of timers and Redis": latency.overhead_s,
        "the time that real work took": latency.real_work_s,
        "variation that the corrections do not capture": left_s,
    }
    sign = 1 if latency.formula_error > 0 else -1
    return max(causes, key=lambda cause: sign * causes[cause])


def machine_fault(latencies: Sequence[MeanLatency], bunching_s: float, *, judge_gaps: bool) -> Answer | None:
    """None if the machine kept up. `judge_gaps` says whether the ledger has a term for all that happened."""
    faults = []
    if bunching_s > MOST_BUNCHING_S:
        faults.append(
            f"The machine did not keep up: requests reached the dispatcher in bunches, up to "
            f"{duration(bunching_s)} late, because it or the load generator stalled."
        )
    if slow := [own for own in latencies if own.overhead_s > MOST_OVERHEAD_S]:
        worst = max(slow, key=lambda own: own.overhead_s)
        names = [own.worker for own in slow if own.worker]
        everywhere = len(names) in (0, sum(own.worker is not None for own in latencies))
        where = "" if everywhere else f" at {name_workers(names)}"
        cause = "late timers" if worst.timers_s > worst.redis_s else "the trip through Redis"
        faults.append(
            f"The machine did not keep up{where}: overhead of up to {duration(worst.overhead_s)} a request, "
            f"mostly from {cause}, where 2 to 6 ms is usual."
        )
    if gaps := [own for own in latencies if judge_gaps and own.departs_from_ledger]:
        names = [own.worker for own in gaps if own.worker]
        worst = max([own for own in gaps if own.worker] or gaps, key=lambda own: abs(own.unexplained_s))
        where = f"at {name_workers(names)}" if names else "overall"
        size = ("up to " if len(names) > 1 else "") + duration(abs(worst.unexplained_s))
        side = "longer" if worst.unexplained_s > 0 else "less"
        faults.append(
            f"Latency departs from the model {where}: requests took {size} {side} than the recorded rates "
            "and overhead explain."
        )
    if not faults:
        return None
    advice = "Look for a starved CPU, a slow link, a wrong clock or a service rate that is not kept."
    return Answer("machine", False, faults[0], " ".join([*faults[1:], advice]))


def uncertain_gap(gaps: Sequence[MeanLatency], why: str) -> Answer:
    size = duration(max(abs(gap.unexplained_s) for gap in gaps))
    return Answer("machine", None, f"Cannot tell whether an unexplained gap of up to {size} is real.", why)


def machine_kept_up(overall: MeanLatency) -> Answer:
    left = "" if abs(overall.unexplained_s) < 5e-5 else f" to within {duration(abs(overall.unexplained_s))}"
    if not overall.overhead_s:
        return Answer("machine", True, f"A replay of the recorded rates matches the latency{left}.")
    summary = f"Timers and Redis added {duration(overall.overhead_s)} of measured overhead."
    return Answer("machine", True, summary, f"With that, a replay of the run matches the latency{left}.")
