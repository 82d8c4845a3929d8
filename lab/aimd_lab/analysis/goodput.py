"""What clients got in time, and what was refused, dropped or finished too late."""

from math import inf, nan

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun, Mask
from aimd_lab.analysis.results import Goodput
from aimd_lab.analysis.statistics import ratio
from aimd_lab.runs.run import Run


def in_time(records: IndexedRun) -> Mask:
    """The tries that were answered by their deadline, counted from when each was scheduled to be sent."""
    late = records.requests.finished - records.offered_at > records.requests.deadline
    return np.asarray(records.done & records.offered & ~late)


def goodput(records: IndexedRun) -> Goodput | None:
    """None for a run with no deadline, overload policy or refusal."""
    run, requests = records.run, records.requests
    rejected = requests.outcome == "rejected"
    guarded = run.scenario is not None and run.scenario.overload is not None
    if not (guarded or rejected.any() or np.isfinite(requests.deadline).any()):
        return None
    end = run.duration_s
    start = min((run.scenario.warmup if run.scenario else None) or 0.0, end)
    sent = records.offered & (records.offered_at >= start) & (records.offered_at < end)
    # Requests count when they finish. Counting the drain too would let goodput exceed the capacity.
    served = records.done & records.offered & (requests.finished >= start) & (requests.finished < end)
    good = in_time(records)
    sizes = np.nan_to_num(requests.size, nan=1.0)
    first = sent & records.first_tries

    def per_second(chosen: Mask) -> float:
        return float(ratio(chosen.sum(), end - start))

    def share_of_tries(chosen: Mask) -> float:
        return float(ratio((sent & chosen).sum(), sent.sum()))

    return Goodput(
        start_s=start,
        end_s=end,
        offered_rate=per_second(first),
        try_rate=per_second(sent),
        throughput=per_second(served),
        goodput=per_second(served & good),
        rate_limit=total_rate_limit(run),
        refused_share=share_of_tries(rejected),
        expired_share=share_of_tries(records.expired),
        late_share=share_of_tries(records.done & ~good),
        wasted_work_share=float(ratio(sizes[served & ~good].sum(), sizes[served].sum())),
        in_time_share=share_of_tries(good),
    )


def total_rate_limit(run: Run) -> float:
    """NaN unless every worker has a limit, and the workers never change."""
    scenario = run.scenario
    if scenario is None or scenario.events or scenario.scaling:
        return nan
    limit = scenario.total_rate_limit(run.traits.allocation)
    return limit if limit < inf else nan
