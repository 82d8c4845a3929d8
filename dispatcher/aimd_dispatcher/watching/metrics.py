"""The dispatcher's metrics. A standby leaves the cluster's to the leader, so that sums count them once."""

from collections.abc import Iterator, Mapping, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from aimd_dispatcher.admission.loop import AdmissionTotals
from aimd_dispatcher.watching.live_verdict import LiveVerdict
from aimd_dispatcher.watching.state import State
from aimd_shared.runtime.monitoring import counter, gauge, split_by
from aimd_shared.store.controls import Change
from aimd_shared.store.policy_faults import POLICY_KINDS

_MOST_MARKS, _MARKED_FOR_S = 50, 300.0
_KINDS = {"autoscaler": "autoscaler", "joined": "worker", "left": "worker"}


def collect(
    state: State | None,
    totals: AdmissionTotals,
    refusals: Mapping[str, int],
    stalled_s: float,
    changes: Sequence[Change],
) -> Iterator[Metric]:
    """`state` is None when Redis does not answer."""
    leads = state is not None and state.role == "leader"
    yield gauge("aimd_dispatcher_store_up", "1 if Redis answers.", state is not None)
    yield gauge("aimd_dispatcher_leader", "1 if this dispatcher admits, 0 if it stands by.", leads)
    yield gauge("aimd_dispatcher_stalled_seconds", "How long work has waited with no progress.", stalled_s)
    yield split_by(
        CounterMetricFamily, "aimd_dispatcher_refusals", "Refused HTTP requests.", "code", refusals
    )
    if state is None or not leads:
        return
    jobs = state.jobs
    yield gauge("aimd_workers", "Workers in the cluster.", len(state.workers))
    yield gauge("aimd_batch_queue_requests", "δ: requests waiting to be admitted.", state.batch_queue)
    yield counter("aimd_batch_queue_request_seconds", "The integral of δ.", totals.backlog_request_s)
    yield gauge("aimd_unfinished_jobs", "Accepted jobs with no result yet.", jobs.unfinished)
    yield counter("aimd_jobs_accepted", "Jobs stored.", jobs.accepted)
    yield counter(
        "aimd_jobs_returned", "Jobs that went back from a worker to the batch queue.", jobs.returned
    )
    yield counter("aimd_jobs_cancelled", "Jobs cancelled. They count as failed too.", jobs.cancelled)
    yield counter("aimd_jobs_retried", "Failed jobs queued again. They count as accepted too.", jobs.retried)
    yield counter("aimd_jobs_good", "Goodput: jobs done by their deadline, or with none.", jobs.good)
    yield counter("aimd_jobs_late", "Wasted work: jobs done after their deadline.", jobs.late)
    yield counter(
        "aimd_jobs_expired", "Jobs not started by their deadline. They count as failed too.", jobs.expired
    )
    yield counter("aimd_jobs_refused", "Jobs refused on arrival, with 429.", jobs.refused)
    outcomes = {"done": jobs.done, "failed": jobs.failed}
    yield split_by(CounterMetricFamily, "aimd_jobs_finished", "Jobs with a result.", "outcome", outcomes)
    yield counter("aimd_clearances", "Cycles that have ended.", totals.clearances)
    yield counter("aimd_cycle_seconds", "The sum of their periods T(k).", totals.cycle_s)
    if state.cycle.last_period is not None:
        yield gauge("aimd_cycle_period_seconds", "T(k) of the last finished cycle.", state.cycle.last_period)
    rates = {worker.name: worker.u for worker in state.workers if worker.u is not None}
    yield split_by(GaugeMetricFamily, "aimd_admission_rate_per_second", "u_i(t).", "worker", rates)
    admitted = {worker.name: totals.admitted[worker.name] for worker in state.workers}
    yield split_by(CounterMetricFamily, "aimd_admitted_requests", "Requests admitted.", "worker", admitted)
    alphas = {worker.name: worker.alpha for worker in state.workers}
    yield split_by(GaugeMetricFamily, "aimd_admission_alpha", "α_i, in requests a second².", "worker", alphas)
    betas = {worker.name: worker.beta for worker in state.workers}
    yield split_by(GaugeMetricFamily, "aimd_admission_beta", "β_i, the back-off's factor.", "worker", betas)
    failing = {kind: kind in state.policy_faults for kind in POLICY_KINDS}
    yield split_by(
        GaugeMetricFamily, "aimd_policy_failing", "1 if it has failed in the last minute.", "kind", failing
    )
    yield from _ledger(state)
    if state.verdict:
        yield from _verdict(state.verdict)
    yield _marks(changes, state.now)
    if decision := state.scaling:
        yield gauge("aimd_autoscaler_wanted_replicas", "What the autoscaler last asked for.", decision.wanted)
        yield gauge("aimd_autoscaler_ready_replicas", "Of those, the ones that serve.", decision.ready)
        yield gauge("aimd_autoscaler_draining_replicas", "Those on their way out.", len(decision.draining))


def _marks(changes: Sequence[Change], now: float) -> Metric:
    """Each text is a series of its own, so only the recent ones are exported."""
    family = GaugeMetricFamily(
        "aimd_change_timestamp_seconds", "When a recent change was made.", labels=["kind", "text"]
    )
    latest = {
        (_KINDS.get(change.controls[0], "control"), change.text): change.at
        for change in changes[-_MOST_MARKS:]
        if change.at > now - _MARKED_FOR_S
    }
    for labels, at in latest.items():
        family.add_metric(labels, at)
    return family


def _verdict(verdict: LiveVerdict) -> Iterator[Metric]:
    answers: dict[str, float] = {
        answer.question: answer.passed for answer in verdict.answers if answer.passed is not None
    }
    about = "1 for yes and 0 for no. A question with no answer has no series."
    yield split_by(GaugeMetricFamily, "aimd_verdict", about, "question", answers)
    broken = GaugeMetricFamily("aimd_law_broken", "1 for each law that is broken.", labels=["law", "worker"])
    for breach in verdict.breaches:
        broken.add_metric([breach.law, breach.worker], 1)
    yield broken


def _ledger(state: State) -> Iterator[Metric]:
    labels = ["worker", "source"]
    seconds = CounterMetricFamily(
        "aimd_ledger_latency_seconds", "Latency, summed by the ledger.", labels=labels
    )
    requests = CounterMetricFamily("aimd_ledger_requests", "The requests behind that sum.", labels=labels)
    for worker in state.workers:
        if (sums := worker.ledger) is None:
            continue
        sources = {
            "measured": (sums.measured_s, sums.requests),
            "explained": (sums.explained_s, sums.requests),
        }
        if state.follows_paper:
            sources["formula"] = sums.formula_s, sums.formula_requests
        for source, (total_s, count) in sources.items():
            seconds.add_metric([worker.name, source], total_s)
            requests.add_metric([worker.name, source], count)
    yield from (seconds, requests)
