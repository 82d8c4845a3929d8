"""A load generator process."""

import asyncio
import logging

from aimd_loadgen.pacer import Pacer
from aimd_loadgen.plans import plan_load
from aimd_loadgen.sender import Sender
from aimd_loadgen.settings import LoadSettings
from aimd_loadgen.steering import Steering
from aimd_shared.records import GeneratorReport
from aimd_shared.runtime.events import tell_parent
from aimd_shared.runtime.monitoring import serve_monitoring
from aimd_shared.runtime.serving import first_to_end, listen, url_of
from aimd_shared.workload.traces import TraceReader

log = logging.getLogger(__name__)


async def run_generator(
    settings: LoadSettings, read_trace: TraceReader, stop: asyncio.Event
) -> GeneratorReport:
    plan = plan_load(settings, read_trace)
    listener = listen(settings.host, settings.metrics_port)

    def on_start(at: float) -> None:
        log.info("sending; metrics at %s/metrics", url_of(listener))
        tell_parent(started=at)

    sender = Sender(settings.url, settings.token)
    pacer = Pacer(plan, sender, on_start, Steering(settings, sender, read_trace))
    try:
        await first_to_end(
            pacer.run(settings.wait_for_dispatcher_s, stop),
            serve_monitoring(listener, pacer.tally.metrics, lambda: pacer.problem),
        )
    finally:
        await sender.close()
    report = pacer.tally.report(pacer.planned_s)
    tell_parent(report=report)
    return report


def describe(report: GeneratorReport) -> str:
    figures = (
        f"{report.accepted:,} of {report.scheduled + report.retried:,} requests accepted, "
        f"at {report.achieved_rate:,.2f} a second against a target of {report.target_rate:,.2f}. "
        f"Send lag: p50 {report.lag_p50_s * 1000:.1f} ms, "
        f"p99 {report.lag_p99_s * 1000:.1f} ms, most {report.lag_max_s * 1000:.1f} ms."
    )
    if report.retried or report.shed:
        figures += f" {report.retried:,} were retries, and the overload policy refused {report.shed:,}."
    if report.missed:
        figures += f" {report.missed:,} were missed: they fell due while the generator was stopped."
    return f"The generator missed its rate.\n{figures}" if report.missed_rate else figures
