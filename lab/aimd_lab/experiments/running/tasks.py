"""One run of an experiment, and the few figures that are kept of it."""

from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field, replace
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.analysis.checks import count_outcomes, run_checks
from aimd_lab.analysis.end_to_end import whole_run
from aimd_lab.analysis.goodput import goodput
from aimd_lab.analysis.indexed import IndexedRun, index_run
from aimd_lab.analysis.replicas import scaling_result
from aimd_lab.analysis.results import Check, Goodput, Outcomes, ScalingResult, Service
from aimd_lab.analysis.statistics import mean, ratio
from aimd_lab.drivers.simulated import DEFAULT_TARGET_S, run_planned
from aimd_lab.drivers.simulated import usual_target_s as usual_target_s
from aimd_lab.experiments.running.users_code import imported_files
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.own_policies import own_policy_names
from aimd_lab.scenarios.plan import Plan
from aimd_shared.scenario import Scenario

Figures = Mapping[str, float]
Measure = Callable[[Plan], "RunSummary"]
SCALING_FIGURES = ("replica_seconds", "scaling_changes")
GOODPUT_FIGURES = (
    "offered_rate", "try_rate", "throughput", "goodput", "rate_limit",
    "refused_share", "expired_share", "wasted_work_share",
)  # fmt: skip
SIMULATING: ContextVar[Plan | None] = ContextVar("simulating", default=None)
"""The plan of the run in progress. Only the foresight policies read it."""


@dataclass(frozen=True)
class Task:
    """One run to make."""

    scenario: Scenario
    target_s: float = DEFAULT_TARGET_S
    """The latency that a request should not exceed."""
    with_model: bool = False
    """Whether to compare the run with the paper's formula and the ledger too. That doubles its cost."""
    live_folder: Path | None = None
    """If set, the run is live. A live run cannot be reproduced, so its records are saved in this folder."""
    label: str = ""
    """Names the run in an error message, such as "alpha = 5"."""
    measure: Measure | None = None
    """Simulates the plan in its own way, such as only a part of it. It must be picklable."""


@dataclass(frozen=True)
class RunSummary:
    """What an experiment keeps of a run."""

    figures: dict[str, float]
    """Over the whole run."""
    faults: Sequence[str] = ()
    """Reasons not to trust the figures."""
    steady: dict[str, float] = field(default_factory=dict)
    """For a task `with_model`: the figures of the busiest phase, after its warm-up."""
    caveats: Sequence[str] = ()
    """For a task `with_model`: the reasons why the fluid model does not apply."""
    code: dict[str, str] = field(default_factory=dict)
    """With a user's own policy: the digest of each of their source files that the run may have used."""
    stretches: Sequence[Mapping[str, Any]] = ()
    """From a task's own `measure`: what it kept of each stretch of the run."""

    @property
    def row(self) -> dict[str, float]:
        """Every figure. One that is in both sets, such as `capacity`, is renamed `whole_run_capacity`."""
        if not self.steady:
            return self.figures
        return self.steady | {f"whole_run_{k}" if k in self.steady else k: v for k, v in self.figures.items()}

    def warnings(self, *, reports_goodput: bool = False) -> list[str]:
        """Where goodput is reported, requests that were not served are the result, and need no warning."""
        unserved = self.figures["unserved"]
        # The analysis of a task `with_model` has already warned of them.
        if not unserved or reports_goodput or self.steady:
            return list(self.faults)
        total = self.figures["requests"]
        return [f"{unserved:,} of {total:,} requests were not served; latency omits them.", *self.faults]


def simulate(plan: Plan, target_s: float, with_model: bool, measure: Measure | None = None) -> RunSummary:
    if measure:
        summary = measure(plan)
    else:
        summary = summarise(simulated_run(plan, probes=with_model, target_s=target_s), target_s, with_model)
    return replace(summary, code=imported_files()) if own_policy_names(plan.scenario) else summary


def simulated_run(plan: Plan, **how: Any) -> Run:
    """As `run_planned`, and with the plan shown to a policy that has foresight."""
    token = SIMULATING.set(plan)
    try:
        return run_planned(plan, **how)
    finally:
        SIMULATING.reset(token)


def summarise(run: Run, target_s: float, with_model: bool = False) -> RunSummary:
    if with_model or isinstance(run, LongRun):
        return summarise_analysis(run, analyse(run), target_s)
    records = index_run(run)
    return RunSummary(
        _whole_run(records, target_s), _faults(run, run_checks(records, count_outcomes(records)))
    )


def summarise_analysis(run: Run, analysis: Analysis, target_s: float) -> RunSummary:
    if isinstance(run, LongRun):
        return _summarise_long(run, analysis)
    faults = list(analysis.warnings)
    if analysis.verdict.failed or analysis.verdict.kind == "no-data":
        faults.append(f"{analysis.verdict.headline} {analysis.verdict.detail}")
    if len(analysis.phases) > 1:
        faults.append("The run has several phases. The formula's figures are those of the busiest.")
    figures = _whole_run(index_run(run), target_s)
    return RunSummary(figures, faults, _steady(analysis), list(analysis.steady.caveats))


def _whole_run(records: IndexedRun, target_s: float) -> dict[str, float]:
    lateness = _lateness(records, target_s)
    return _figures(
        count_outcomes(records), whole_run(records), lateness, scaling_result(records.run), goodput(records)
    )


def _summarise_long(run: LongRun, analysis: Analysis) -> RunSummary:
    """Its lateness was counted while it ran, against its own `target_s`."""
    lateness = {
        "late_share": float(ratio(run.intervals.late.sum(), analysis.outcomes.total)),
        "time_outside_share": float(run.intervals.overdue_s.sum() / run.duration_s),
    }
    figures = _figures(analysis.outcomes, analysis.service, lateness, analysis.scaling, analysis.overload)
    return RunSummary(figures, _faults(run, analysis.checks))


def _figures(
    outcomes: Outcomes,
    service: Service,
    lateness: Figures,
    scaling: ScalingResult | None,
    overload: Goodput | None,
) -> dict[str, float]:
    figures = {
        "requests": outcomes.total,
        "unserved": outcomes.total - outcomes.done,
        **asdict(service),
        **lateness,
    }
    if scaling:
        figures |= {"replica_seconds": scaling.replica_seconds, "scaling_changes": scaling.changes}
    if scaling and scaling.cost is not None:
        figures["cost"] = scaling.cost
    if overload:
        figures |= {name: getattr(overload, name) for name in GOODPUT_FIGURES}
    return figures


def _lateness(records: IndexedRun, target_s: float) -> dict[str, float]:
    """The share of requests that missed the target, and the share of the time in which any was overdue.

    A request that was never served counts as late. One that never finished is overdue until the run ends.
    """
    requests = records.requests
    duration_s = records.run.duration_s
    offered = records.offered & np.isfinite(records.offered_at)
    order = np.flatnonzero(offered)[np.argsort(records.offered_at[offered], kind="stable")]
    due = records.offered_at[order] + target_s
    ended = requests.finished[order]
    late = ~records.done[order] | (ended > due)
    ended = np.where(requests.outcome[order] == "unfinished", duration_s, np.fmax(ended, due))
    # The length of the union of the intervals [due, ended], within the run.
    reach = np.maximum.accumulate(np.minimum(ended, duration_s))
    outside_s = np.maximum(reach - np.maximum(due, np.append(0.0, reach)[:-1]), 0.0).sum()
    return {"late_share": mean(late), "time_outside_share": float(outside_s / duration_s)}


def _faults(run: Run, checks: Sequence[Check]) -> list[str]:
    faults = [f"Failed: {check.name} ({check.detail})." for check in checks if not check.passed]
    if run.generator and run.generator.missed_rate:
        faults.append("The load generator missed its rate, so the arrivals differ from the other runs'.")
    return [*faults, *run.warnings]


def _steady(analysis: Analysis) -> dict[str, float]:
    phase = analysis.steady
    latency = phase.latency
    band = [nan, nan]
    if latency.requests:
        weights = [worker.latency.requests for worker in phase.workers]
        band = np.average([worker.latency_band_s for worker in phase.workers], 0, weights).tolist()
    return {
        "measured_s": latency.measured_s,
        "formula_s": latency.formula_s,
        "whole_request_s": latency.whole_request_s,
        "band_low_s": band[0],
        "band_high_s": band[1],
        "period_s": phase.period_s,
        "predicted_period_s": phase.predicted_period_s,
        "requests_per_worker_cycle": phase.requests_per_worker_cycle,
        "end_to_end_p99_s": phase.service.p99_s,
        "capacity": phase.service.capacity,
        "explained_s": phase.ledger.predicted_s,
        "interval_s": latency.interval_s,
    }
