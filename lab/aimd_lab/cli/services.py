"""Commands that run one service each, as a container does."""

import logging
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.cli.json_output import give_result, wants_json, with_json
from aimd_lab.cli.options import KubeContext, flag
from aimd_lab.cli.settings_flags import with_settings
from aimd_loadgen.settings import LoadSettings
from aimd_shared.errors import AimdError
from aimd_shared.runtime import environment
from aimd_shared.runtime.settings import MonitoringSettings, StoreSettings
from aimd_worker.settings import WorkerSettings

app = typer.Typer()


@app.command()
@with_settings()
def dispatcher(settings: DispatcherSettings) -> None:
    """Accept jobs over HTTP, queue them, and hand them to workers."""
    from aimd_dispatcher.service import run_dispatcher
    from aimd_shared.runtime.serving import run_service

    environment.unpack()
    run_service(lambda stop: run_dispatcher(settings, stop, _report_command))


def _report_command(url: str, last_s: float, folder: Path) -> list[str]:
    flags = [f"--url={url}", f"--last={last_s}", f"--out={folder}"]
    return [sys.executable, "-P", "-m", "aimd_lab", "measure", *flags]


@app.command()
@with_settings()
def worker(settings: WorkerSettings) -> None:
    """Take jobs from a dispatcher, and serve them in order at a rate of its own."""
    from aimd_shared.runtime.serving import run_service
    from aimd_worker.service import Worker

    environment.unpack()
    service = Worker(settings)
    if settings.hold:
        sys.stdin.read()
    run_service(service.run)


@app.command()
@with_json()
@with_settings()
def load(settings: LoadSettings) -> None:
    """Send requests to a running cluster, at a rate or from a trace.

    It does not wait for answers before sending more. It reports the rate achieved, and how late it sent.
    """
    from aimd_lab.traces import read_trace
    from aimd_loadgen.service import describe, run_generator
    from aimd_shared.runtime.serving import run_service

    if wants_json():
        logging.disable()
    report = run_service(lambda stop: run_generator(settings, read_trace, stop))
    give_result(asdict(report) | {"missed_rate": report.missed_rate}, describe(report), one_line=True)
    if report.rejected and not report.accepted and not settings.scenario_json:
        raise AimdError("the dispatcher accepted no request")


@app.command()
@with_settings()
def scaler(
    project: Annotated[str, flag("--project", "The Compose project whose workers it may start and stop.")],
    store: StoreSettings,
    monitoring: MonitoringSettings,
) -> None:
    """Start and stop a Compose project's workers as the live page asks."""
    from aimd_lab.clusters.compose import engine
    from aimd_lab.clusters.compose.cluster import ComposeCluster
    from aimd_lab.services.scaler import run_scaler
    from aimd_shared.runtime.serving import run_service

    workers = engine.Project(engine.connect(), project)
    run_service(lambda stop: run_scaler(lambda: ComposeCluster(workers), store, monitoring, stop))


@app.command()
@with_settings()
def actuator(
    *,
    project: Annotated[
        str | None, flag("--project", "The Compose project whose workers it may touch.")
    ] = None,
    namespace: Annotated[str | None, flag("--namespace", "Or their Kubernetes namespace.")] = None,
    context: KubeContext = None,
    store: StoreSettings,
    monitoring: MonitoringSettings,
) -> None:
    """Turn each worker's service rate into a CPU limit on its container."""
    from aimd_lab.clusters.connection import ClusterAddress, workers_to_limit
    from aimd_lab.report.tables import print_line
    from aimd_lab.services.actuator import Actuator
    from aimd_shared.runtime.serving import listen, run_service
    from aimd_shared.store.connection import Store

    address = ClusterAddress(project=project, namespace=namespace, context=context)
    with workers_to_limit(address, print_line) as cluster:
        service = Actuator(Store(store.redis, store.prefix), cluster)
        listener = listen(monitoring.host, monitoring.metrics_port)
        run_service(lambda stop: service.run(listener, store.wait_for_redis_s, stop))
