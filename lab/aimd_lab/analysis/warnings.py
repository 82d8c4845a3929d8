"""What a reader must know before trusting a run's figures."""

from collections.abc import Iterator

from aimd_lab.analysis.caveats import SATURATED_SHARE
from aimd_lab.analysis.clock_steps import clock_steps
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.results import Outcomes
from aimd_lab.analysis.service_load import service_load_warnings
from aimd_lab.analysis.statistics import ratio, sums
from aimd_lab.analysis.wording import duration, name_workers, number, percent


def warnings(records: IndexedRun, outcomes: Outcomes) -> Iterator[str]:
    run, cycles, count = records.run, records.cycles, len(records.names)
    if run.interrupted:
        yield "The run was interrupted. The figures cover what was recorded until then."
    if (load := run.generator) and load.missed_rate:
        yield (
            f"The load generator missed its rate: {number(load.achieved_rate)} of {number(load.target_rate)} "
            f"requests a second, {load.rejected:,} refused, p99 lag {duration(load.lag_p99_s)}."
        )
    yield from run.warnings
    yield from service_load_warnings(run)
    for at, size_s in clock_steps(run.probes):
        step = f"{'forward' if size_s > 0 else 'back'} by {duration(abs(size_s))}"
        yield (
            f"Redis's clock was stepped {step} at about {at:,.0f} s. "
            "Later times are corrected, and the seconds around it are left out."
        )
    yield from left_out_of_latency(outcomes)
    held = ratio(*(sums(records.cycle_worker, column, count) for column in (cycles.saturated, cycles.period)))
    if saturated := [
        name for name, share in zip(records.names, held, strict=True) if share > SATURATED_SHARE
    ]:
        cause = "a lack of free slots" if run.serving == "service" else "a slow handler"
        yield (
            f"Saturated: max_rate or {cause} held back {name_workers(saturated)} "
            f"for up to {percent(held[held > 0].max(), signed=False)} of the time."
        )


def left_out_of_latency(outcomes: Outcomes) -> Iterator[str]:
    missing = {kind: getattr(outcomes, kind) for kind in ("failed", "rejected", "expired", "unfinished")}
    if parts := [f"{left:,} {what}" for what, left in missing.items() if left]:
        yield f"Latency counts finished requests only, and so leaves out {', '.join(parts)}."
