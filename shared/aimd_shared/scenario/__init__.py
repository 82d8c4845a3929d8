"""A scenario's file format. `Scenario` is the checked result."""

from aimd_shared.scenario.definition import Scenario, load_scenario, parse_scenario
from aimd_shared.scenario.workers import MAX_WORKERS, Event

__all__ = ["MAX_WORKERS", "Event", "Scenario", "load_scenario", "parse_scenario"]
