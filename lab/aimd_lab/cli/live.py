"""Commands that run or record a live cluster."""

from pathlib import Path
from typing import Annotated

import typer

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.cli.options import Duration, Out, OwnRedis, ScenarioFile, Seed, Token, Url, flag, read_scenario
from aimd_lab.cli.settings_flags import with_settings
from aimd_shared.errors import SettingError, require_between
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS, URL
from aimd_worker.settings import WorkerSettings

app = typer.Typer()
INTERRUPTED = 130


@app.command()
def demo(out: Out = None, duration: Duration = None, redis: OwnRedis = None) -> None:
    """Run the paper's example live, and compare measured latency with its formula."""
    run(str(Path(__file__).parents[1] / "paper.toml"), out, duration, None, redis)


@app.command()
def run(
    file: ScenarioFile, out: Out = None, duration: Duration = None, seed: Seed = None, redis: OwnRedis = None
) -> None:
    """Run a scenario live on local processes, and report on it."""
    from aimd_lab.drivers.local.live import run_live
    from aimd_lab.drivers.plan import make_plan
    from aimd_lab.report.publish import prepare_folder, publish

    plan = make_plan(read_scenario(file, duration, seed), live=True)
    folder = prepare_folder(out, Path(file).stem)
    result = run_live(plan, redis)
    publish(result, folder)
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)


@app.command()
def measure(
    url: Url = URL,
    duration: Annotated[float, flag("--duration", "Seconds to record.")] = 60.0,
    out: Out = None,
    token: Token = None,
) -> None:
    """Record a window of a running cluster, such as the compose one, and report on it."""
    from aimd_lab.drivers import measured as recording
    from aimd_lab.report.publish import prepare_folder, publish

    with recording.connect(url, token, duration) as client:
        folder = prepare_folder(out, "measured")
        result = recording.measure(client, duration)
    publish(result, folder)
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)


@app.command()
@with_settings(whole_cluster=True)
def up(
    *,
    workers: Annotated[int, flag("--workers", "How many to start. `aimd scale` changes it later.")] = 4,
    worker: WorkerSettings,
    dispatcher: DispatcherSettings,
    redis: OwnRedis = None,
    data: Annotated[
        Path | None, flag("--data", "Keep the store's data in this folder across restarts.")
    ] = None,
    fsync: Annotated[str, flag("--fsync", "The store's appendfsync: always, everysec or no.")] = "everysec",
) -> None:
    """Keep a local cluster running for your own jobs, until Ctrl-C."""
    from aimd_lab.drivers.local.supervisor import keep_running

    require_between("--workers", workers, 1, MAX_LOCAL_WORKERS)
    if redis and data:
        raise SettingError("--data is for the store that `aimd up` starts, so it cannot go with --redis")
    keep_running(workers, worker, dispatcher, redis_url=redis, data=data, fsync=fsync)
