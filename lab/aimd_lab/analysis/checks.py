"""Checks on the request records: one result each, first come first served, and timestamps in order."""

from itertools import pairwise

import numpy as np

from aimd_lab.analysis.clock_steps import near_a_step
from aimd_lab.analysis.indexed import IndexedRun, Mask
from aimd_lab.analysis.results import Check, Outcomes
from aimd_lab.analysis.statistics import split
from aimd_lab.analysis.wording import counted, name_workers
from aimd_lab.runs.run import Texts
from aimd_shared.records import CLOCK_SLACK_S


def count_outcomes(records: IndexedRun) -> Outcomes:
    requests = records.requests
    ends = [int((requests.outcome == o).sum()) for o in ("done", "failed", "rejected", "expired")]
    done, failed, rejected, expired = ends
    retried = int((requests.attempts > 1).sum())
    return Outcomes(len(requests), done, failed, rejected, len(requests) - sum(ends), retried, expired)


def run_checks(records: IndexedRun, outcomes: Outcomes) -> tuple[Check, ...]:
    if not outcomes.total:
        return ()
    checks = _served_once(records, outcomes), _first_come_first_served(records), _times_in_order(records)
    return (*checks, _deadlines_kept(records)) if np.isfinite(records.requests.deadline).any() else checks


def _served_once(records: IndexedRun, outcomes: Outcomes) -> Check:
    run, requests = records.run, records.requests
    accepted = int((records.offered & (requests.outcome != "rejected")).sum())
    # A run that was cut short, or a window of a longer one, ends with requests on their way.
    in_flight = outcomes.unfinished if run.interrupted or run.mode == "measured" else 0
    lost = run.generator.accepted - accepted if run.generator and not run.interrupted else 0
    # A client may send a refused id again.
    ids = requests.id[requests.outcome != "rejected"] if outcomes.rejected else requests.id
    faults = {
        "recorded more than once": _repeats(ids),
        "accepted but never recorded": lost,
        "never finished": outcomes.unfinished - in_flight,
    }
    notes = {
        "failed": outcomes.failed,
        "expired": outcomes.expired,
        "on their way at the end": in_flight,
        "retried": outcomes.retried,
    }
    parts = [f"{count:,} {what}" for what, count in (faults | notes).items() if count > 0]
    detail = ", ".join([f"{outcomes.done:,} of {outcomes.total - outcomes.rejected:,} done", *parts])
    return Check("Every accepted request has one result", max(faults.values()) <= 0, detail)


def _repeats(ids: Texts) -> int:
    """How many ids are repeats. Hashes are compared first, since a set of a million strings takes 100 MB."""
    hashes = np.sort(np.fromiter(map(hash, ids), np.int64, len(ids)))
    return len(ids) - len(set(ids)) if (hashes[1:] == hashes[:-1]).any() else 0


def overtaking(records: IndexedRun) -> dict[str, int]:
    """For each worker that served out of order, how many requests started too early."""
    # A retried request keeps the timestamps of more than one attempt.
    chosen = records.done & (records.requests.attempts <= 1) & _on_a_steady_clock(records)
    admitted, started = records.requests.admitted[chosen], records.requests.started[chosen]
    # Requests admitted in one batch share a timestamp, and may start in any order among themselves.
    order = np.lexsort((started, admitted))
    groups = split(records.request_worker[chosen][order], len(records.names))
    overtaken = {}
    for name, own in zip(records.names, groups, strict=True):
        starts = started[order[own]]
        if count := int((starts < np.maximum.accumulate(starts) - 1e-6).sum()):
            overtaken[name] = count
    return overtaken


def _first_come_first_served(records: IndexedRun) -> Check:
    overtaken, once = overtaking(records), records.done & (records.requests.attempts <= 1)
    detail = f"{counted(int(once.sum()), 'request')} started in order of admission"
    if overtaken:
        early = counted(sum(overtaken.values()), "request")
        detail = f"{early} started ahead of one admitted earlier, on {name_workers([*overtaken])}"
    return Check("Each worker served first come, first served", not overtaken, detail)


def _times_in_order(records: IndexedRun) -> Check:
    requests, done = records.requests, records.requests.outcome == "done"
    stamps = pairwise((requests.arrived, requests.admitted, requests.started, requests.finished))
    ordered = np.all([later - earlier >= -CLOCK_SLACK_S for earlier, later in stamps], axis=0)
    wrong = int((done & ~(records.done & (ordered | ~_on_a_steady_clock(records)))).sum())
    detail = "arrived ≤ admitted ≤ started ≤ finished"
    if wrong:
        detail = f"missing or out of order for {counted(wrong, 'request')}"
    return Check("Timestamps are complete and in order", not wrong, detail)


def _deadlines_kept(records: IndexedRun) -> Check:
    requests = records.requests
    over_s = requests.started - requests.arrived - requests.deadline
    late = int(((over_s > CLOCK_SLACK_S) & _on_a_steady_clock(records)).sum())
    detail = f"{counted(late, 'request')} started late" if late else "started ≤ arrived + deadline"
    return Check("No request started after its deadline", not late, detail)


def _on_a_steady_clock(records: IndexedRun) -> Mask:
    requests = records.requests
    stamps = (requests.arrived, requests.admitted, requests.started, requests.finished)
    return ~np.asarray(np.any([near_a_step(records.run.probes, times, times) for times in stamps], axis=0))
