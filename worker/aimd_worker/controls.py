"""Applies to a worker's settings what a user has changed with the cluster's controls."""

import logging
from dataclasses import replace

from aimd_shared.control.registry import ALLOCATION_POLICIES, make_allocation
from aimd_shared.errors import SettingError
from aimd_shared.runtime.plugins import PLUGIN_ERRORS, describe_error
from aimd_shared.store.controls import Controls
from aimd_worker.settings import WorkerSettings

log = logging.getLogger(__name__)


def apply_controls(own: WorkerSettings, controls: Controls) -> WorkerSettings:
    """The settings to run with. The worker keeps its own if it cannot run what the controls ask for.

    The dispatcher checks a change only against the workers of that moment, and this one may be newer.
    """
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
    except PLUGIN_ERRORS as error:
        log.warning("worker %s keeps its own settings: %s", own.name, describe_error(error))
        return own
    return settings
