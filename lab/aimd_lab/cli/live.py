"""Commands that run or record a live cluster."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.cli.answers import INTERRUPTED, MISSED, Require, end_with_run, has_missed, run_result
from aimd_lab.cli.json_output import give_result, with_json
from aimd_lab.cli.options import (
    Duration,
    KubeContext,
    Namespace,
    Out,
    OwnRedis,
    Price,
    Project,
    ScenarioFile,
    Seed,
    Token,
    Url,
    check_price,
    flag,
    parse_numbers,
    read_scenario,
)
from aimd_lab.cli.settings_flags import with_settings
from aimd_loadgen.settings import LoadSettings
from aimd_shared.errors import SettingError, require_between
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS, URL
from aimd_worker.settings import WorkerSettings

if TYPE_CHECKING:
    from aimd_lab.clusters.connection import ClusterAddress
    from aimd_lab.runs.run import Run

app = typer.Typer()
_COUNTS_HELP = "Scale the cluster through these counts, such as 2,4,8,16, measure each, and restore its own."
_LAST_HELP = "Report on so many seconds that have passed, in place of the next --duration."
_SCALE_WAIT_S = 120.0


@app.command()
@with_json()
def demo(out: Out = None, duration: Duration = None, redis: OwnRedis = None) -> None:
    """Run the paper's example for a minute, and compare its latency with the formula."""
    _run_live(str(Path(__file__).parents[1] / "paper.toml"), out, duration, None, redis, None)


@app.command()
@with_json()
def run(
    file: ScenarioFile,
    out: Out = None,
    duration: Duration = None,
    seed: Seed = None,
    redis: OwnRedis = None,
    require: Require = None,
) -> None:
    """Run a scenario in real time on local processes, and report on it."""
    _run_live(file, out, duration, seed, redis, require)


def _run_live(
    file: str,
    out: Path | None,
    duration: float | None,
    seed: int | None,
    redis: str | None,
    require: list[str] | None,
) -> None:
    from aimd_lab.analysis.requirements import read_required, require_measurable
    from aimd_lab.drivers.local.live import run_live
    from aimd_lab.report.expectation import print_expectation
    from aimd_lab.report.publish import prepare_folder, publish
    from aimd_lab.scenarios.plan import make_plan

    required = read_required(require)
    plan = make_plan(read_scenario(file, duration, seed), live=True)
    require_measurable(required, plan.scenario, live=True)
    folder = prepare_folder(out, Path(file).stem, scenario=plan.scenario)
    print_expectation(plan.scenario)
    publish(replace(run_live(plan, redis), required=required), folder)
    end_with_run(folder)


@app.command()
@with_json()
def measure(
    url: Url = URL,
    duration: Annotated[float, flag("--duration", "Seconds to record.")] = 60.0,
    out: Out = None,
    token: Token = None,
    # AIMD_WORKERS is `aimd up`'s, and must not make a measurement scale the cluster.
    workers: Annotated[str | None, typer.Option("--workers", help=_COUNTS_HELP)] = None,
    project: Project = None,
    namespace: Namespace = None,
    context: KubeContext = None,
    last: Annotated[float | None, typer.Option("--last", help=_LAST_HELP)] = None,
    require: Require = None,
    price: Price = None,
) -> None:
    """Record a running cluster for a while, and report on it.

    The cluster may be that of `aimd up`, of Docker Compose or on Kubernetes.
    """
    from aimd_lab.clusters.connection import ClusterAddress, connect
    from aimd_lab.report.tables import print_line
    from aimd_shared.scenario.workload import MAX_DURATION_S

    require_between("--duration", duration, 0.1, MAX_DURATION_S)
    address = ClusterAddress(url, token, project, namespace, context)
    if last is not None:
        require_between("--last", last, 1, 86_400)
        if workers is not None:
            raise SettingError("--last reads what has passed, so it cannot go with --workers")
    required = _measurable(require, price, looks_back=last is not None)

    def with_flags(run: "Run") -> "Run":
        return replace(run, required=required, given_price=price)

    if workers is not None:
        _measure_counts(address, _counts(workers), duration, out, with_flags)
        return
    from aimd_lab.drivers import measured as recording

    with connect(address, retry_for=recording.RETRY_S, say=print_line) as connection:
        client = connection.client
        # A wrong token should show before a folder is made.
        client.request("GET", "/records")
        # The past is read first, since its records expire while the report's libraries load.
        past = None if last is None else recording.look_back(client, last)
        from aimd_lab.report.publish import prepare_folder, publish

        folder = prepare_folder(out, "measured")
        result = (
            recording.measure(client, duration, cluster=connection.known_cluster) if past is None else past
        )
    publish(with_flags(result), folder)
    end_with_run(folder)


def _measurable(require: list[str] | None, price: float | None, *, looks_back: bool) -> dict[str, float]:
    """The limits of `--require`, unless one is on a figure that this measurement cannot give."""
    from aimd_lab.analysis.figures import OF_REPLICAS
    from aimd_lab.analysis.requirements import read_required, require_no_prediction

    required = read_required(require)
    require_no_prediction(required)
    check_price(price)
    counts_replicas = price is not None or required.keys() & set(OF_REPLICAS)
    if looks_back and counts_replicas:
        raise SettingError(
            "--last cannot give replica-seconds or a cost, since a cluster keeps no record of its past "
            "replicas; use --duration"
        )
    if "cost" in required and price is None:
        raise SettingError("--require cost needs the price of a replica-hour: give --price")
    return required


def _counts(text: str) -> list[int]:
    for count in (counts := parse_numbers("--workers", text)):
        if count != int(count) or not 1 <= count <= MAX_LOCAL_WORKERS:
            raise SettingError(f"--workers takes whole numbers from 1 to {MAX_LOCAL_WORKERS}, got {count:g}")
    return list(dict.fromkeys(map(int, counts)))


def _measure_counts(
    address: "ClusterAddress",
    counts: list[int],
    duration_s: float,
    out: Path | None,
    with_flags: Callable[["Run"], "Run"],
) -> None:
    from aimd_lab.clusters.connection import connect
    from aimd_lab.clusters.resize import resize
    from aimd_lab.drivers.measured import RETRY_S
    from aimd_lab.experiments.worker_counts import Measurement, measure_counts, require_load
    from aimd_lab.report.many_runs.worker_counts import WORKER_COUNT_FILES, CountsReporter, publish_counts
    from aimd_lab.report.publish import prepare_folder
    from aimd_lab.report.tables import print_line

    def scale(count: int) -> int:
        return resize(connection.cluster, client, count, _SCALE_WAIT_S)

    done: list[Measurement] = []
    with connect(address, retry_for=RETRY_S, say=print_line) as connection:
        client = connection.client
        # A wrong token should show before a folder is made.
        client.request("GET", "/records")
        folder = prepare_folder(out, "workers", WORKER_COUNT_FILES)
        require_load(client)
        try:
            for measurement in measure_counts(
                client, scale, counts, duration_s, folder, CountsReporter(), with_flags
            ):
                done.append(measurement)
        finally:
            if done:
                result = publish_counts(done, folder)
    runs = [run_result(each.folder) for each in done]
    if done:
        give_result({"folder": folder, **result, "runs": runs})
    if len(done) < len(counts):
        raise typer.Exit(INTERRUPTED)
    if any(map(has_missed, runs)):
        raise typer.Exit(MISSED)


@app.command()
@with_settings(whole_cluster=True)
def up(
    *,
    workers: Annotated[int, flag("--workers", "How many to start. `aimd scale` changes it later.")] = 4,
    worker: WorkerSettings,
    dispatcher: DispatcherSettings,
    # AIMD_RATE is `aimd load`'s, and must not send empty jobs to a cluster that has real ones.
    rate: Annotated[float | None, typer.Option("--rate", help="Also run a generator, at this λ.")] = None,
    redis: OwnRedis = None,
    data: Annotated[
        Path | None, flag("--data", "Keep the store's data in this folder across restarts.")
    ] = None,
    fsync: Annotated[str, flag("--fsync", "The store's appendfsync: always, everysec or no.")] = "everysec",
) -> None:
    """Start a cluster on this machine, with its live page, until Ctrl-C."""
    from aimd_lab.drivers.local.supervisor import keep_running

    require_between("--workers", workers, 1, MAX_LOCAL_WORKERS)
    if redis and data:
        raise SettingError("--data is for the store that `aimd up` starts, so it cannot go with --redis")
    load = None if rate is None else LoadSettings(rate=rate, token=dispatcher.token)
    keep_running(workers, worker, dispatcher, load, redis_url=redis, data=data, fsync=fsync)
