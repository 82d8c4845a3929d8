"""A scenario's file format. `Scenario` is the checked result."""

from aimd_shared.scenario.definition import MAX_WORKERS, Event, Scenario, load_scenario, parse_scenario

__all__ = ["MAX_WORKERS", "Event", "Scenario", "load_scenario", "parse_scenario"]
