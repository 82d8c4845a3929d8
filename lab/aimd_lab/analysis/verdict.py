"""The result in a sentence: whether the ledger explains the latency, and how the paper's formula fared."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import NamedTuple

from aimd_lab.analysis.checks import overtaking
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.results import Check, Ledger, Phase, Service, Verdict, VerdictKind
from aimd_lab.analysis.statistics import mean
from aimd_lab.analysis.wording import counted, duration, name_workers, within

OVERALL, EACH_WORKER = (0.03, 0.002), (0.05, 0.003)
"""What may stay unexplained: this share of the measured latency, or these seconds if that is more."""
PERIOD_AGREEMENT = 0.05
_UNPROBED_S = 0.008
"""The most that timers and Redis add on a quiet machine, for live folders that are older than the probes."""
_FEWEST_REQUESTS = 50


class _Gap(NamedTuple):
    """An unexplained part that is over its allowance."""

    worker: str | None
    seconds: float
    certain: bool
    """Whether it is over by more than noise."""


def allowance_s(ledger: Ledger, bounds: tuple[float, float]) -> float:
    return max(bounds[0] * (ledger.predicted_s + ledger.unexplained_s), bounds[1])


def verdict(
    records: IndexedRun, phases: Sequence[Phase], checks: Sequence[Check], service: Service
) -> Verdict:
    judged = [p for p in phases if not isnan(p.ledger.interval_s) and p.latency.requests >= _FEWEST_REQUESTS]
    blind_spot = _blind_spot(records)
    gaps = [gap for phase in judged for gap in _gaps(records, phase)]
    certain = [] if blind_spot else [gap for gap in gaps if gap.certain]
    failed = [check for check in checks if not check.passed]
    out_of_order = overtaking(records) if failed else {}
    names = tuple(dict.fromkeys([*out_of_order, *(gap.worker for gap in certain if gap.worker)]))
    explained = False if names or certain else True if judged and not gaps else None
    if failed:
        detail = " ".join(f"{check.name}? No: {check.detail}." for check in failed)
        detail += f" Unexplained: {name_workers(names)}." if names else ""
        return Verdict("faulty", f"The records fail {counted(len(failed), 'check')}.", detail, False, names)
    if isnan(service.mean_s):
        return Verdict("no-data", "No request was served.", "There is nothing to measure.")

    steady = max(judged or phases, key=lambda phase: phase.latency.requests)
    found = _found(steady, service) + f" in the busiest of {len(phases)} phases" * (len(phases) > 1)
    if explained:
        left = duration(max(abs(phase.ledger.unexplained_s) for phase in judged))
        left = "all of it" if all(abs(p.ledger.unexplained_s) < 5e-5 for p in judged) else f"all but {left}"
        headline, advice = f"{found}, and the ledger explains {left}.", ""
    elif certain:
        worst = max([gap for gap in certain if gap.worker] or certain, key=lambda gap: abs(gap.seconds))
        where = f"at {name_workers(names)}" if names else "overall"
        size = "up to " * (len(names) > 1) + duration(abs(worst.seconds))
        size += " more" if worst.seconds > 0 else " less"
        headline = f"{found}, and it departs from the model {where}: {size} than the ledger explains."
        advice = "Look for a starved CPU, a wrong clock or a service rate that is not kept."
    elif judged:
        size = duration(max(abs(gap.seconds) for gap in gaps))
        headline = f"{found}, and the run cannot tell whether a gap of up to {size} is real."
        advice = blind_spot or "It could be noise. Run for longer, with nothing else busy."
    else:
        headline, advice = f"{found}, but the run is too short to judge.", "Run for longer."
    detail = " ".join(filter(None, [advice, *_about_formula(phases, steady, service)]))
    return Verdict(_kind(phases, explained), headline, detail, explained, names)


def _gaps(records: IndexedRun, phase: Phase) -> Iterator[_Gap]:
    unprobed = records.run.mode != "simulated" and "redis" not in phase.ledger.terms_s
    accounts = [(None, phase.ledger, OVERALL), *((w.name, w.ledger, EACH_WORKER) for w in phase.workers)]
    for name, ledger, bounds in accounts:
        if (over_s := abs(ledger.unexplained_s) - allowance_s(ledger, bounds)) > 0:
            noise_s = ledger.interval_s + _UNPROBED_S * (unprobed and ledger.unexplained_s > 0)
            yield _Gap(name, ledger.unexplained_s, over_s > noise_s)


def _blind_spot(records: IndexedRun) -> str:
    """Why a gap in this run need not be a fault."""
    run = records.run
    if run.serving != "paced":
        return "The workers did real work, and the ledger has no term for how long that takes."
    if records.rescaled and (run.replicas.returned.any() or (run.scenario and run.scenario.events)):
        return "Workers stopped with requests in hand, and the ledger has no term for queueing twice."
    if run.mode != "simulated" and records.traits.admission.prefetch:
        return "The ledger has no term for how soon the dispatcher hears that a worker has room."
    delayed = run.scenario and run.scenario.actuation_delay
    if not len(run.rates) and (delayed or mean(records.cycles.rate_changes > 1) > 0.05):
        return "This older folder has only each cycle's mean γ, and γ changed inside cycles."
    opening = run.probes.batch_queue[run.probes.worker == ""][:1]
    if run.mode == "measured" and opening.sum() > max(len(run.requests) / run.duration_s, 10):
        return "The window opens on a backlog that has no records. Measure again once it has gone."
    return ""


def _found(phase: Phase, service: Service) -> str:
    latency = phase.latency
    if not latency.requests:
        return f"End to end, the mean is {duration(service.mean_s)}"
    beside = (
        "" if isnan(latency.formula_s) else f" against {duration(latency.formula_s)} from the paper's formula"
    )
    return f"Latency is {duration(latency.measured_s)}{beside}"


def _modelled(phases: Sequence[Phase]) -> list[Phase]:
    return [phase for phase in phases if not phase.caveats and not isnan(phase.worst_error())]


def _kind(phases: Sequence[Phase], explained: bool | None) -> VerdictKind:
    if not (modelled := _modelled(phases)):
        phase = max(phases, key=lambda phase: phase.latency.requests)
        only_short = phase.caveat_kinds == ("few-cycles",) and phase.latency.formula_s > 0
        return "inconclusive" if only_short else "not-applicable"
    if explained is False or any(abs(phase.period_error) > PERIOD_AGREEMENT for phase in modelled):
        return "differs"
    return "agrees" if explained else "inconclusive"


def _about_formula(phases: Sequence[Phase], steady: Phase, service: Service) -> Iterator[str]:
    if modelled := _modelled(phases):
        where = f"In {len(modelled)} of {len(phases)} phases, every" if len(phases) > 1 else "Every"
        yield (
            f"{where} worker is within {within(p.worst_error() for p in modelled)} of the paper's formula, "
            f"and the mean cycle within {within(p.period_error for p in modelled)} of T*."
        )
    else:
        yield from ["The run is outside the formula's assumptions."] * bool(steady.caveats)
        yield from steady.caveats
    if len(phases) > 1:
        yield f"That leaves out the changes; with them, p99 is {duration(service.p99_s)} end to end."
