"""The scaler service: gives a cluster the number of workers that the live page's controls ask for."""

import asyncio
import logging
from collections.abc import Callable

from aimd_lab.clusters.interface import Cluster
from aimd_shared.errors import AimdError
from aimd_shared.runtime.monitoring import serve_monitoring
from aimd_shared.runtime.serving import first_to_end, listen
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS, MonitoringSettings, StoreSettings
from aimd_shared.store.connection import Store
from aimd_shared.store.controls import Change, add_change, serve_as_scaler
from aimd_shared.store.overview import read_overview

log = logging.getLogger(__name__)


async def run_scaler(
    open_cluster: Callable[[], Cluster],
    settings: StoreSettings,
    monitoring: MonitoringSettings,
    stop: asyncio.Event,
) -> None:
    """It takes only a number from the store, so the store cannot make it start anything but workers."""
    store = Store(settings.redis, settings.prefix)
    listener = listen(monitoring.host, monitoring.metrics_port)

    def set_count(count: int) -> None:
        with open_cluster() as cluster:
            cluster.set_count(min(count, MAX_LOCAL_WORKERS))

    async def scale(count: int) -> None:
        try:
            await asyncio.to_thread(set_count, count)
            log.info("the cluster has %d workers", count)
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
