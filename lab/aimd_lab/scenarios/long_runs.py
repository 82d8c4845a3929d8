"""Which scenarios the simulator's compiled path can take. Only those may be longer than the record limit."""

from importlib.util import find_spec

from aimd_shared.scenario import Scenario

COMPILED_BALANCERS = ("random", "sticky", "round-robin", "shortest-queue", "two-choices", "pull")
_MOST_SLOTS_IN_ALL = 100_000_000


def why_not_compiled(scenario: Scenario) -> str | None:
    """All that stands in the way, as changes to make, or None. A manifest must have been read in already."""
    changes = []
    if scenario.service is None:
        changes.append("describe a replica in a [service] table, which `aimd profile` writes")
    else:
        if scenario.admission not in COMPILED_BALANCERS:
            names = f"{', '.join(COMPILED_BALANCERS[:-1])} or {COMPILED_BALANCERS[-1]}"
            changes.append(f"set admission to {names}, in place of {scenario.admission!r}")
        if scenario.allocation != "none":
            changes.append(f"remove the allocation {scenario.allocation!r} and its options")
        most = sum(group.count for group in scenario.workers)
        if scenario.scaling:
            most = max(most, scenario.scaling.spec(1.0).max)
        if most * scenario.service.slots > _MOST_SLOTS_IN_ALL:
            changes.append(f"keep service.slots times the most replicas under {_MOST_SLOTS_IN_ALL:,}")
    if scenario.client and scenario.client.retries:
        changes.append("remove client.retries")
    if scenario.overload:
        changes.append("remove [overload]")
    if scenario.events:
        changes.append("remove [[events]]")
    if any(group.w0 for group in scenario.workers):
        changes.append("remove w0")
    if scenario.actuation_delay:
        changes.append("remove actuation_delay")
    if not changes and find_spec("numba") is None:
        changes.append("install the numba package, which the services' image leaves out")
    return "; ".join(changes) or None
