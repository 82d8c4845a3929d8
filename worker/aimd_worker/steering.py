"""A worker's settings under the controls."""

import logging
from dataclasses import replace

from aimd_shared.control.registry import ALLOCATION_POLICIES, make_allocation
from aimd_shared.errors import SettingError
from aimd_shared.store.controls import Controls
from aimd_worker.settings import WorkerSettings

log = logging.getLogger(__name__)


def steered(own: WorkerSettings, controls: Controls) -> WorkerSettings:
    """Its own, if the controls ask for what it cannot run. It may have joined since they were checked."""
    wanted = controls.in_force(own.steerable(), own.name)
    if wanted == own.steerable():
        return own
    try:
        if wanted["allocation"] != own.allocation:
            if wanted["allocation"] not in ALLOCATION_POLICIES:
                raise SettingError("the controls take only built-in policies")
            wanted["allocation_options"] = {}
        settings = replace(own, **wanted)
        make_allocation(settings.allocation, settings.spec, settings.allocation_options)
    except SettingError as error:
        log.warning("worker %s keeps its own settings: %s", own.name, error)
        return own
    return settings
