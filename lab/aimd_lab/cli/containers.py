"""Commands that act on a running cluster's workers."""

from typing import Annotated

import typer

from aimd_lab.cli.autoscale import autoscale
from aimd_lab.cli.options import Project, Token, Url, flag
from aimd_lab.cli.settings_flags import with_settings
from aimd_shared.errors import require_between
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS, URL, MonitoringSettings, StoreSettings

app = typer.Typer()
app.command()(autoscale)


# Without this setting, a negative N would be reported as an unknown option.
@app.command(context_settings={"ignore_unknown_options": True})
def scale(
    count: Annotated[int, typer.Argument(metavar="N", help="The number of workers.")],
    url: Url = URL,
    token: Token = None,
    project: Project = None,
    wait: Annotated[float, flag("--wait", "Seconds to wait for the workers to join or leave.")] = 120.0,
) -> None:
    """Set the number of workers of a Compose or `aimd up` cluster, and wait until it has them."""
    from aimd_lab.drivers.containers import scaling

    require_between("N", count, 0, MAX_LOCAL_WORKERS)
    require_between("--wait", wait, 0, 86_400)
    total = scaling.scale(url, token, count, project, wait)
    others = f", and {total - count} started some other way" if total != count else ""
    typer.echo(f"{count} worker{'' if count == 1 else 's'}{others}.")


@app.command()
@with_settings()
def actuator(
    project: Annotated[str, flag("--project", "The Compose project whose workers it may touch.")],
    store: StoreSettings,
    monitoring: MonitoringSettings,
) -> None:
    """Run the actuator of CPU mode: it enforces each worker's γ as its container's CPU quota."""
    from aimd_lab.drivers.containers import engine
    from aimd_lab.drivers.containers.actuator import Actuator
    from aimd_shared.runtime.serving import listen, run_service
    from aimd_shared.store.connection import Store

    service = Actuator(Store(store.redis, store.prefix), engine.Project(engine.connect(), project))
    listener = listen(monitoring.host, monitoring.metrics_port)
    run_service(lambda stop: service.run(listener, store.wait_for_redis_s, stop))
