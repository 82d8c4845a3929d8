"""A run's verdict: the three answers, and the sentence that matters most."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan, nan

from aimd_lab.analysis.caveats import is_the_papers_system
from aimd_lab.analysis.checks import overtaking
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.needed_duration import needed_duration_s, too_short
from aimd_lab.analysis.phase_answers import judge_formula, mean_latencies
from aimd_lab.analysis.results import Check, Phase, ScalingResult, Service, Verdict, VerdictKind
from aimd_lab.analysis.statistics import mean
from aimd_lab.analysis.wording import counted, duration, name_workers, number
from aimd_shared.control.traits import Traits
from aimd_shared.model.answers import (
    FEWEST_REQUESTS,
    Answer,
    MeanLatency,
    given_the_laws,
    laws_answer,
    machine_fault,
    machine_kept_up,
    uncertain_gap,
)
from aimd_shared.model.breaches import Tallies

NO_DATA = Verdict("no-data", "No request was served.", "There is nothing to measure.")
_UNPROBED_S = 0.008
"""The most that timers and Redis add on a quiet machine, for live folders that are older than the probes."""


def verdict(
    records: IndexedRun,
    phases: Sequence[Phase],
    tallies: Tallies,
    checks: Sequence[Check],
    service: Service,
    scaling: ScalingResult | None,
) -> Verdict:
    failed_checks = [check for check in checks if not check.passed]
    if isnan(service.mean_s) and not failed_checks:
        return NO_DATA
    laws = laws_answer(tallies, _traits_for_laws(records))
    formula, compared = _formula(records, phases)
    machine, explained, unexplained_workers = _machine(records, phases)
    formula = given_the_laws(formula, laws, mean_latencies(compared)[0])
    answers = (laws, formula, machine)
    short = _is_only_short(compared) or not any(map(_has_enough_for_the_ledger, phases))
    found = Verdict(
        kind=_kind(answers, compared, explained),
        headline="",
        detail="",
        explained=explained,
        unexplained_workers=unexplained_workers,
        laws=laws.passed,
        formula=formula.passed,
        machine=machine.passed,
        answers=answers,
        formula_error=compared.latency.formula_error,
        needed_duration_s=needed_duration_s(records, compared) if short else nan,
    )
    if failed_checks:
        return _faulty(records, found, failed_checks)
    headline = _headline(found, compared, service, scaling)
    sentences = [sentence for answer in answers for sentence in (answer.summary, answer.detail)]
    return replace(found, headline=headline, detail=" ".join(s for s in sentences if s and s != headline))


def _headline(found: Verdict, compared: Phase, service: Service, scaling: ScalingResult | None) -> str:
    laws, formula, machine = found.answers
    # A broken law or a machine that fell behind may be why the formula is off, so they come first.
    for answer in (laws, machine, formula):
        if answer.passed is False:
            return answer.summary
    if is_the_papers_system(compared.caveat_kinds) and not scaling:
        return formula.summary
    return response_headline(service, scaling)


def response_headline(service: Service, scaling: ScalingResult | None) -> str:
    replicas = f", with {number(scaling.mean_replicas)} replicas on average" if scaling else ""
    return (
        f"Response time is {duration(service.p99_s)} at p99 and {duration(service.p50_s)} at p50{replicas}."
    )


def _kind(answers: Sequence[Answer], compared: Phase, explained: bool | None) -> VerdictKind:
    laws, formula, machine = (answer.passed for answer in answers)
    if laws is False or formula is False:
        return "differs"
    if compared.caveats:
        return "inconclusive" if _is_only_short(compared) else "not-applicable"
    if explained is False:
        return "differs"
    return "agrees" if laws and formula and machine else "inconclusive"


def _faulty(records: IndexedRun, found: Verdict, failed: Sequence[Check]) -> Verdict:
    names = tuple(dict.fromkeys([*overtaking(records), *found.unexplained_workers]))
    detail = " ".join(f"{check.name}? No: {check.detail}." for check in failed)
    if names:
        detail += f" Unexplained: {name_workers(names)}."
    first = failed[0]
    headline = f"The records fail {counted(len(failed), 'check')}: {first.detail}."
    return replace(
        found, kind="faulty", headline=headline, detail=detail, explained=False, unexplained_workers=names
    )


def _traits_for_laws(records: IndexedRun) -> Traits:
    """If the policy changed, the answer is about the part of the run that was nearest to the paper's."""
    each = [period.traits for _, _, period in records.by_policy()]
    return max(each, key=lambda traits: (traits.follows_paper, traits.admission.follows_paper))


def _is_only_short(phase: Phase) -> bool:
    """Whether the formula could have been judged, had the phase been longer."""
    kinds = set(phase.caveat_kinds)
    return "few-cycles" in kinds and kinds <= {"few-cycles", "opening-backlog", "bunched-arrivals"}


def _formula(records: IndexedRun, phases: Sequence[Phase]) -> tuple[Answer, Phase]:
    """The answer of the phase that says most, and that phase."""

    def importance(judged: tuple[Answer, Phase]) -> tuple[bool, bool, bool, int]:
        answer, phase = judged
        applies = is_the_papers_system(phase.caveat_kinds)
        return answer.passed is False, answer.passed is True, applies, phase.latency.requests

    answer, phase = max(((judge_formula(phase), phase) for phase in phases), key=importance)
    if answer.passed is None and _is_only_short(phase):
        measured = answer.summary if phase.latency.formula_s > 0 else ""
        answer = Answer("formula", None, too_short(records, phase), measured)
    if len(phases) > 1:
        note = f"That is the phase from {phase.start_s:,.0f} to {phase.end_s:,.0f} s, one of {len(phases)}."
        answer = replace(answer, detail=f"{answer.detail} {note}".strip())
    return answer, phase


def _has_enough_for_the_ledger(phase: Phase) -> bool:
    ledger = phase.ledger
    return not isnan(ledger.interval_s + ledger.unexplained_s) and phase.latency.requests >= FEWEST_REQUESTS


def _machine(records: IndexedRun, phases: Sequence[Phase]) -> tuple[Answer, bool | None, tuple[str, ...]]:
    """The answer, whether the ledger explains the latency, and the workers at which it does not."""
    faults, gaps, certain_gaps, blind_spots = [], [], [], []
    for phase in sorted(phases, key=lambda phase: -phase.latency.requests):
        latencies, blind_spot = _ledger_latencies(records, phase), _blind_spot(records, phase, phases)
        enough = _has_enough_for_the_ledger(phase)
        judge_gaps = enough and not blind_spot
        faults.append(machine_fault(latencies, phase.bunching_s, judge_gaps=judge_gaps))
        own_gaps = [latency for latency in latencies if enough and latency.excess_unexplained_s > 0]
        gaps += own_gaps
        certain_gaps += [gap for gap in own_gaps if judge_gaps and gap.departs_from_ledger]
        blind_spots.append(blind_spot if own_gaps else "")
    judged = [phase for phase in phases if _has_enough_for_the_ledger(phase)]
    busiest = max(judged or phases, key=lambda phase: phase.latency.requests)
    explained = False if certain_gaps else True if judged and not gaps else None
    if any(faults):
        answer = next(filter(None, faults))
    elif explained:
        answer = machine_kept_up(mean_latencies(busiest)[0])
    elif judged:
        longer = f"It could be noise. Run for {4 * records.run.duration_s:.0f} s, with nothing else busy."
        answer = uncertain_gap(gaps, next(filter(None, blind_spots), longer))
    else:
        answer = Answer("machine", None, too_short(records, busiest))
    return answer, explained, tuple(dict.fromkeys(gap.worker for gap in certain_gaps if gap.worker))


def _ledger_latencies(records: IndexedRun, phase: Phase) -> list[MeanLatency]:
    latencies = mean_latencies(phase)
    if records.run.mode == "simulated" or "redis" in phase.ledger.terms_s:
        return latencies
    return [
        own._replace(unexplained_noise_s=own.unexplained_noise_s + _UNPROBED_S)
        if own.unexplained_s > 0
        else own
        for own in latencies
    ]


def _blind_spot(records: IndexedRun, phase: Phase, phases: Sequence[Phase]) -> str:
    """Why a gap in this phase need not be a fault."""
    run = records.run
    if run.serving != "paced" and not all(records.setup_of(name).real_work for name in records.names):
        return (
            "The workers ran under a CPU quota, or this older folder does not say how many jobs ran at once."
        )
    if run.serving in ("handler", "upstream", "mixed") and (
        records.cycles.saturated.any() or (run.requests.attempts > 1).any()
    ):
        return "Jobs were retried or given back by a slow handler, and the ledger has no term for that."
    if _after_a_departure(records, phase, phases):
        return "Workers stopped with requests in hand, and the ledger has no term for queueing twice."
    if run.mode != "simulated" and records.under_policy_at(phase.start_s).traits.admission.prefetch:
        return "The ledger has no term for how soon the dispatcher hears that a worker has room."
    delayed = run.scenario and run.scenario.actuation_delay
    if not len(run.rates) and (delayed or mean(records.cycles.rate_changes > 1) > 0.05):
        return "This older folder has only each cycle's mean γ, and γ changed inside cycles."
    opening = run.probes.batch_queue[run.probes.worker == ""][:1]
    if run.mode == "measured" and opening.sum() > max(len(run.requests) / run.duration_s, 10):
        return "The window opens on a backlog that has no records. Measure again once it has gone."
    return ""


def _after_a_departure(records: IndexedRun, phase: Phase, phases: Sequence[Phase]) -> bool:
    """Whether a worker may have given requests back before the phase ended."""
    run = records.run
    if run.replicas.returned.any():
        return True
    if run.scenario:
        return any(event.action != "join" and event.at < phase.end_s for event in run.scenario.events)
    earlier = {worker.name for other in phases if other.start_s < phase.start_s for worker in other.workers}
    return not earlier <= {worker.name for worker in phase.workers}
