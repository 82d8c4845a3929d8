"""Finds the policies in a scenario that are a user's own code."""

from aimd_shared.scenario import Scenario

OUR_PACKAGES = ("aimd_shared", "aimd_loadgen", "aimd_lab", "aimd_dispatcher", "aimd_worker")


def own_policy_names(scenario: Scenario) -> list[str]:
    """Each has the form `module:Class`."""
    names = [scenario.admission, scenario.allocation]
    names += [table.policy for table in (scenario.scaling, scenario.overload) if table and table.policy]
    return [name for name in names if ":" in name and name.partition(".")[0] not in OUR_PACKAGES]
