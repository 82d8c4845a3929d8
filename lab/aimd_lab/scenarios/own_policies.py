"""Finds the policies in a scenario that are a user's own code."""

from aimd_shared.runtime.plugins import is_ours
from aimd_shared.scenario import Scenario


def own_policy_names(scenario: Scenario) -> list[str]:
    """Each has the form `module:Class`."""
    names = [scenario.admission, scenario.allocation]
    names += [table.policy for table in (scenario.scaling, scenario.overload) if table and table.policy]
    return [name for name in names if ":" in name and not is_ours(name)]
