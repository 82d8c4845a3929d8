"""Carries out the controls' orders for a number of workers, on a Compose project."""

import asyncio
import logging

from aimd_lab.drivers.containers import engine
from aimd_lab.drivers.containers.scaling import resize
from aimd_shared.errors import AimdError
from aimd_shared.runtime.monitoring import serve_monitoring
from aimd_shared.runtime.serving import first_to_end, listen
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS, MonitoringSettings, StoreSettings
from aimd_shared.store.connection import Store
from aimd_shared.store.controls import Change, add_change, serve_as_scaler
from aimd_shared.store.overview import read_overview

log = logging.getLogger(__name__)


async def run_scaler(
    name: str, settings: StoreSettings, monitoring: MonitoringSettings, stop: asyncio.Event
) -> None:
    """All that it takes from the store is a number."""
    store, project = Store(settings.redis, settings.prefix), engine.Project(engine.connect(), name)
    listener = listen(monitoring.host, monitoring.metrics_port)

    async def scale(count: int) -> None:
        try:
            await asyncio.to_thread(resize, project, min(count, MAX_LOCAL_WORKERS))
            log.info("project %s has %d workers", name, count)
        except AimdError as error:
            log.warning("%s", error)
            now = (await read_overview(store)).now
            await add_change(store, Change(["workers"], f"scaling failed: {error}", now))

    async def work() -> None:
        await store.open(settings.wait_for_redis_s)
        await serve_as_scaler(store, scale)

    try:
        await first_to_end(work(), serve_monitoring(listener, tuple, lambda: None), stop.wait())
    finally:
        await store.close()
