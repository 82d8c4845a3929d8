"""The running parts of a dispatcher that its routes call."""

from collections.abc import Callable
from dataclasses import dataclass

from aimd_dispatcher.admission.intake import Intake
from aimd_dispatcher.admission.leadership import Leadership
from aimd_dispatcher.controls.manager import ControlManager
from aimd_dispatcher.http.access import Access
from aimd_dispatcher.http.result_watcher import ResultWatcher
from aimd_dispatcher.settings import DispatcherSettings
from aimd_dispatcher.watching.history import RecentHistory
from aimd_dispatcher.watching.progress import ProgressWatch
from aimd_dispatcher.watching.reporter import Reporter
from aimd_dispatcher.watching.state import State
from aimd_shared.store.connection import Store
from aimd_shared.store.overview import Overview, read_overview


@dataclass(frozen=True)
class Components:
    settings: DispatcherSettings
    store: Store
    access: Access
    leadership: Leadership
    intake: Intake
    results: ResultWatcher
    progress: ProgressWatch
    history: RecentHistory
    controls: ControlManager
    reporter: Reporter
    describe: Callable[[Overview], State]

    async def read_state(self) -> State:
        return self.describe(await read_overview(self.store))
