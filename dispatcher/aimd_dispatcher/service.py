"""A dispatcher process."""

import asyncio
import logging

from aimd_dispatcher.admission.intake import Intake
from aimd_dispatcher.admission.leadership import Leadership
from aimd_dispatcher.admission.overload import OverloadGuard
from aimd_dispatcher.controls.manager import ControlManager
from aimd_dispatcher.http.access import Access
from aimd_dispatcher.http.app import create_app
from aimd_dispatcher.http.components import Components
from aimd_dispatcher.http.result_watcher import ResultWatcher
from aimd_dispatcher.http.server import HttpServer
from aimd_dispatcher.settings import DispatcherSettings
from aimd_dispatcher.watching.history import RecentHistory
from aimd_dispatcher.watching.ledger_keeper import LedgerKeeper
from aimd_dispatcher.watching.progress import ProgressWatch
from aimd_dispatcher.watching.reporter import ReportCommand, Reporter
from aimd_dispatcher.watching.state import State, describe
from aimd_shared.control.registry import make_admission
from aimd_shared.runtime.events import tell_parent
from aimd_shared.runtime.serving import first_to_end, listen, url_of
from aimd_shared.store.connection import Store
from aimd_shared.store.overview import Overview, store_clock
from aimd_shared.store.policy_faults import FaultReporter

log = logging.getLogger(__name__)


async def run_dispatcher(
    settings: DispatcherSettings, stop: asyncio.Event, report_command: ReportCommand | None = None
) -> None:
    store, listener = Store(settings.redis, settings.prefix), listen(settings.host, settings.port)
    make_admission(settings.admission, settings.admission_options)
    clock = store_clock(store)
    ledger = LedgerKeeper(store, clock)
    faults = FaultReporter(store)
    leadership = Leadership(settings, store, clock, faults, ledger.run)
    controls = ControlManager(settings, store, faults)
    guard = OverloadGuard(settings, store, faults)

    def describe_cluster(overview: Overview) -> State:
        return describe(overview, leadership.cycle_view(), settings, ledger.totals, ledger.verdict)

    components = Components(
        settings,
        store,
        Access(settings.token, settings.max_body, settings.allowed_hosts),
        leadership,
        Intake(store, leadership, guard, settings.max_queue),
        ResultWatcher(store),
        ProgressWatch(store),
        RecentHistory(store, describe_cluster, controls.view),
        controls,
        Reporter(settings, url_of(listener), report_command),
        describe_cluster,
    )
    server = HttpServer(create_app(components))

    async def stop_http() -> None:
        await stop.wait()
        server.should_exit = True
        while True:
            components.results.release_all()
            await asyncio.sleep(0.05)

    async def connect() -> None:
        await store.open(settings.wait_for_redis_s)
        await clock.sync()
        await controls.open()

    try:
        await first_to_end(connect(), stop.wait())
        if not stop.is_set():
            log.info("listening on %s", url_of(listener))
            tell_parent(listening=url_of(listener))
            await first_to_end(
                leadership.run(),
                components.intake.run(),
                components.results.run(),
                components.progress.run(),
                components.history.run(),
                controls.run(),
                guard.run(),
                faults.run(),
                server.serve([listener]),
                stop_http(),
            )
            await controls.close()
    finally:
        await store.close()
